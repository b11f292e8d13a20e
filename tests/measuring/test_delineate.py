import tracemalloc

import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.datasets.simulated import write_wfdb
from afplatform.ecg.waves.delineation import MARKS
from afplatform.leads import TWELVE_LEADS
from afplatform.measuring.stretches import stretches
from afplatform.recording import ArraySignals
from tests.measuring.drawn import drawn_record


@pytest.mark.parametrize("fs", [125, 257.3, 500, 1000])
def test_the_marks_lie_where_the_waves_were_drawn(fs):
    table = afplatform.delineate(drawn_record(fs=fs))
    assert table["lead"].unique().tolist() == list(TWELVE_LEADS)
    own = table[table["lead"].isin(["II", "V2", "V5"])]
    assert len(own) == 3 * 11
    drawn_s = [-0.16, -0.11, -0.06, 0, 0.045, 0.09, 0.22, 0.31, 0.4]
    errors_s = own[list(MARKS)].to_numpy() / fs - (0.4 + 0.9 * own["beat"].to_numpy()[:, None] + drawn_s)
    assert np.isfinite(errors_s).all()
    assert (np.abs(errors_s).mean(axis=0) < [0.015, 0.01, 0.015, 0.012, 0.005, 0.012, 0.03, 0.01, 0.02]).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rhythm", ["sinus", "af", "ectopy"])
def test_every_beat_is_found_once_in_order_and_only_conducted_ones_have_a_p_wave(rhythm, seed):
    fs = (128, 250, 360)[seed % 3]
    ecg = afplatform.simulate(rhythm, fs=fs, duration_s=100, seed=seed, mains_mv=0.03)
    table = afplatform.delineate(ecg)
    inner = (ecg.peaks > fs / 2) & (ecg.peaks < 99.3 * fs)
    found = table[table["r_peak"].between(ecg.peaks[inner][0] - 5, ecg.peaks[inner][-1] + 5)]
    np.testing.assert_allclose(found["r_peak"], ecg.peaks[inner], atol=0.012 * fs)
    marks = table[list(MARKS)].to_numpy().ravel()
    assert (np.diff(marks[np.isfinite(marks)]) >= 0).all()
    has_p, kind = found["p_onset"].notna().to_numpy(), ecg.beat_types[inner]
    assert not has_p.any() if rhythm == "af" else has_p[kind == "N"].mean() > 0.97
    assert has_p[kind == "V"].sum() <= 1
    assert found["t_offset"].notna().mean() > 0.97


def test_gain_offset_and_the_order_of_fifteen_leads_change_nothing():
    record = drawn_record()
    signal, leads = (
        np.vstack([record["signal"], record["signal"][-3:] / 2]),
        [*TWELVE_LEADS, "V7", "V8", "V9"],
    )
    expected = afplatform.delineate({"signal": signal, "fs": 500, "leads": leads})
    rescaled = signal * np.linspace(0.5, 4, 15)[:, None] + 3
    found = afplatform.delineate({"signal": rescaled[::-1], "fs": 500, "leads": leads[::-1]})
    assert len(expected) == 15 * 11
    pd.testing.assert_frame_equal(found, expected, atol=1)


def test_a_noisy_lead_is_helped_by_the_others():
    record = drawn_record()
    record["signal"][-1] += np.convolve(
        np.random.default_rng(1).normal(0, 0.04, 5000), np.hanning(15), "same"
    )

    def misplaced(table):
        onsets = table["p_onset"][table["lead"] == "V6"].to_numpy() / 500
        return sum(not (np.abs(onsets - 0.24 - 0.9 * beat) < 0.03).any() for beat in range(11))

    alone = afplatform.delineate({"signal": record["signal"][-1], "fs": 500, "leads": ["V6"]})
    assert misplaced(afplatform.delineate(record)) + 3 <= misplaced(alone)


def test_nothing_is_marked_in_a_gap_or_a_flat_lead():
    record = drawn_record()
    record["signal"][6], record["signal"][7, 1000:2520] = 0.3, np.nan
    table = afplatform.delineate(record)
    assert "V1" not in set(table["lead"])
    marks = table[table["lead"] == "V2"][list(MARKS)].to_numpy()
    assert len(marks) == 7
    assert not ((marks >= 1000) & (marks < 2520)).any()
    assert (table["lead"] == "V3").sum() == 11


@pytest.mark.parametrize("signal", [np.zeros(3000), np.full(3000, np.nan), np.array([0.1]), np.arange(40.0)])
def test_a_record_without_beats_gives_an_empty_table(signal):
    table = afplatform.delineate(signal, fs=250)
    assert table.empty
    assert set(table) == {"lead", "beat", *MARKS}


def test_a_file_a_dataset_and_a_store_agree_and_mistakes_are_named(rhythms):
    path = rhythms.exports / "N/000.hea"
    expected = afplatform.delineate(path)
    pd.testing.assert_frame_equal(afplatform.delineate(afplatform.read(path)), expected)
    pd.testing.assert_frame_equal(afplatform.delineate(rhythms.store, record="N/000"), expected)
    with pytest.raises(afplatform.UsageError, match="choose one of its records"):
        afplatform.delineate(rhythms.store)
    with pytest.raises(afplatform.UnusableRecordError, match="under the 50 Hz needed"):
        afplatform.delineate(np.zeros(400), fs=40)


@pytest.mark.parametrize("seed", range(8))
def test_stretches_cover_the_record_once_however_it_is_cut(seed):
    rng = np.random.default_rng(seed)
    values = np.arange(float(rng.integers(10, 20_000)))[None]
    cuts = np.sort(rng.integers(values.shape[1], size=seed))
    found = list(stretches(ArraySignals(x, 100.0, ("II",)) for x in np.split(values, cuts, axis=1)))
    np.testing.assert_array_equal(np.hstack([one.signals.values[:, one.core] for one in found]), values)
    assert all(one.signals.values[0, 0] == one.first and one.signals.n_samples <= 4800 for one in found)
    assert all(one.core.start == 300 for one in found[1:])


def test_a_holter_file_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("afplatform.workflows.delineate.PIECE_SAMPLES", 50_000)
    minute, peaks_mb = afplatform.simulate(fs=1000, duration_s=60, seed=1).signal, []
    for minutes in (1, 20, 50):
        write_wfdb(tmp_path / "holter", np.tile(minute, minutes), 1000)
        tracemalloc.start()
        afplatform.delineate(tmp_path / "holter.hea")
        peaks_mb.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    assert peaks_mb[2] - peaks_mb[1] < 1.5  # the samples alone are 3.6 MB more, as integers
