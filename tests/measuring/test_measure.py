import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.cli import app
from afplatform.features.measurements import columns
from afplatform.features.measurements.variability import measure_variability
from afplatform.measuring.findings import findings
from afplatform.measuring.summary import measure_beats
from afplatform.recording import ArraySignals
from afplatform.workflows.predict import load_fitted
from tests.cohorts import SMALL_STUDY
from tests.measuring.drawn import drawn_record


def measured(record):
    return afplatform.measure(record).iloc[0]


@pytest.mark.parametrize(
    "drawn",
    [
        {"fs": 500, "rr_s": 0.9, "pr_s": 0.16, "qrs_s": 0.09, "qt_s": 0.40, "axes": (50, 40, 30)},
        {"fs": 250, "rr_s": 1.2, "pr_s": 0.28, "qrs_s": 0.15, "qt_s": 0.50, "axes": (20, -60, 110)},
        {"fs": 1000, "rr_s": 0.8, "pr_s": 0.13, "qrs_s": 0.08, "qt_s": 0.34, "axes": (70, 175, -20)},
    ],
)
def test_intervals_and_axes_are_those_drawn(drawn):
    row = measured(drawn_record(**drawn))
    assert row["heart_rate_bpm"] == pytest.approx(60 / drawn["rr_s"], abs=0.2)
    for name in ("pr", "qrs", "qt"):
        assert row[f"{name}_ms"] == pytest.approx(1000 * drawn[f"{name}_s"], abs=15)
    assert row["qtc_bazett_ms"] == pytest.approx(row["qt_ms"] / drawn["rr_s"] ** (1 / 2), abs=1.5)
    assert row["qtc_fridericia_ms"] == pytest.approx(row["qt_ms"] / drawn["rr_s"] ** (1 / 3), abs=1.5)
    np.testing.assert_allclose(row[columns.names(columns.AXES)].astype(float), drawn["axes"], atol=5)


def test_amplitudes_are_those_drawn():
    row = measured(drawn_record(st_mv=0.2))
    expected = {"V4.r_mv": 1.1, "V4.s_mv": 0, "V4.q_mv": 0, "V2.q_mv": -0.9, "V2.r_mv": 0, "V5.t_mv": 0.25}
    expected |= {"V3.st_mv": 0.2, "V5.st_mv": 0, "II.p_mv": 0.148, "V1.p_mv": -0.08}
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=0.025)
    assert row["p_duration_ms"] == pytest.approx(100, abs=15)
    assert row["p_terminal_force_v1_mv_ms"] == pytest.approx(0.08 * 50, abs=0.8)


def test_a_dead_lead_is_named_and_the_others_are_measured():
    record = drawn_record()
    record["signal"][6] = 0
    row = measured(record)
    assert (row["quality"], row["V1.quality"], row["V2.quality"]) == ("unacceptable", "flat", "good")
    assert "V1.*: the lead cannot be read" in row["reasons"]
    assert row[["V1.r_mv", "p_terminal_force_v1_mv_ms"]].isna().all()
    assert row["qrs_ms"] == pytest.approx(90, abs=15)


def test_a_printed_page_is_measured_from_its_columns():
    record, whole = drawn_record(), measured(drawn_record())
    for i, lead in enumerate(record["signal"]):
        lead[np.arange(5000) // 1250 != i // 3] = np.nan
    row, names = measured(record), ["heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qrs_axis_deg"]
    assert row[names].to_dict() == pytest.approx(whole[names].to_dict(), abs=10)
    assert row["V5.r_mv"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_ectopic_beats_are_counted_and_left_out_of_the_variability(seed):
    ecg = afplatform.simulate("ectopy", fs=500, duration_s=100, seed=seed)
    row, normal = measured(ecg), ecg.beat_types == "N"
    assert row["ventricular_ectopics"] == pytest.approx((ecg.beat_types == "V").sum(), abs=1)
    assert row["supraventricular_ectopics"] == pytest.approx((ecg.beat_types == "A").sum(), abs=1)
    nn_ms = np.where(normal[1:] & normal[:-1], 2.0 * np.diff(ecg.peaks), np.nan)
    assert row["sdnn_ms"] == pytest.approx(np.nanstd(nn_ms, ddof=1), abs=1)
    assert row["rmssd_ms"] == pytest.approx(np.sqrt(np.nanmean(np.diff(nn_ms) ** 2)), abs=1)


def test_a_sine_in_each_band_has_half_its_squared_amplitude():
    time_s = np.arange(1, 750) * 0.8
    nn_s = 0.8 + 0.04 * np.sin(2 * np.pi * 0.1 * time_s) + 0.02 * np.sin(2 * np.pi * 0.25 * time_s)
    values = measure_variability(time_s, nn_s, 600).values
    assert [values[name] for name in ("lf_ms2", "hf_ms2", "lf_hf")] == pytest.approx([800, 200, 4], rel=0.03)
    assert values["pnn50_percent"] == 0


def test_af_has_f_waves_and_no_p_wave_or_variability():
    row = measured(afplatform.simulate("af", fs=250, duration_s=60, seed=2, f_wave_hz=6.5, f_wave_mv=0.06))
    assert row[["af_share", "f_wave_hz"]].tolist() == pytest.approx([1, 6.5], abs=0.2)
    assert row["f_wave_mv"] == pytest.approx(2 * 0.06, rel=0.2)
    assert row[["pr_ms", "p_duration_ms", "sdnn_ms", "supraventricular_ectopics"]].isna().all()


def test_a_gap_or_noise_in_a_long_record_is_no_pause_and_no_beat():
    signal = afplatform.simulate(fs=200, duration_s=180, seed=1, heart_rate_bpm=70).signal
    clean = measured({"signal": signal.copy(), "fs": 200})
    signal[5000:5600] = np.nan
    signal[20_000:28_000] = 3 * afplatform.simulate("noise", fs=200, duration_s=40, seed=1).signal
    row = measured({"signal": signal, "fs": 200})
    assert row["measured_s"] == pytest.approx(137, abs=1)
    names = ["heart_rate_bpm", "sdnn_ms", "qt_ms", "ventricular_ectopics"]
    assert row[names].to_dict() == pytest.approx(clean[names].to_dict(), abs=2)


def test_every_empty_value_has_a_reason():
    records = {r: afplatform.simulate(r, fs=200, duration_s=10, seed=1) for r in ("sinus", "af", "noise")}
    records |= {f"{s} s": drawn_record(duration_s=s) for s in (0.1, 2, 2.6, 10)}
    records |= {"slow": drawn_record(fs=40), "missing": {"signal": np.full(2000, np.nan), "fs": 200}}
    table = afplatform.measure(records, workers=0)
    assert table["record"].tolist() == list(records)
    assert table.set_index("record")["qrs_ms"].dropna().index.tolist() == [
        "sinus",
        "af",
        "2 s",
        "2.6 s",
        "10 s",
    ]
    for _, row in table.iterrows():
        named = {name for part in row["reasons"].split("; ") for name in part.partition(": ")[0].split(", ")}
        assert [
            name for name in row.index[row.isna()] if not {name, "all", name.split(".")[0] + ".*"} & named
        ] == []
        assert row[[name for name in named if name in row]].isna().all()


def test_files_stores_workers_and_the_cache_agree(rhythms, tmp_path, caplog):
    store = shutil.copytree(rhythms.store, tmp_path / "store.zarr", ignore=shutil.ignore_patterns("cache"))
    expected = afplatform.measure(rhythms.exports, workers=0)
    assert len(expected) == rhythms.records
    pd.testing.assert_frame_equal(afplatform.measure(store, workers=2), expected)
    caplog.set_level("INFO", "afplatform")
    pd.testing.assert_frame_equal(afplatform.measure(store), expected)
    assert f"0 records computed, {rhythms.records} from the cache" in caplog.text
    afplatform.ingest({"new": drawn_record()}, store)
    assert afplatform.measure(store).set_index("record")["V4.r_mv"].dropna().index.tolist() == ["new"]
    assert f"1 records computed, {rhythms.records} from the cache" in caplog.text


def test_an_unreadable_file_has_a_row_and_an_exit_code(rhythms, tmp_path, capsys):
    (tmp_path / "=broken.xml").write_text("<RestingECG>")
    words = ["measure", str(tmp_path), str(rhythms.exports / "N/000.hea"), "--out", str(tmp_path / "out.csv")]
    assert app(words, standalone_mode=False) == app(words, standalone_mode=False) == 3
    assert "; 0 unacceptable, 1 not measured" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out.csv")
    assert table[["record", "quality"]].values.tolist() == [
        ["000", "acceptable"],
        ["'=broken", "unacceptable"],
    ]


def test_they_are_a_feature_set_and_a_baseline(hospital):
    signal = {"leads": ["I", "II", "V1"], "fs_hz": 200, "window_s": 10}
    spec = SMALL_STUDY | {"name": "measured", "signal": signal}
    features = afplatform.compute_features(
        spec | {"features": ["heart_rate", "measurements"]}, hospital.store
    )
    table = afplatform.measure(hospital.store, workers=0)
    for name, tolerance in (("pr_ms", 2), ("qt_ms", 2), ("qrs_axis_deg", 2), ("aVF.r_mv", 0.02)):
        np.testing.assert_allclose(features[f"measured_{name}"], table[name], atol=tolerance)
    result = afplatform.run(spec | {"baselines": ["measurements"]}, hospital.store, workers=0)
    assert result.baselines["measurements"]["auc"] > 0.95
    assert "the standard ECG measurements" in Path(result.report).read_text(encoding="utf-8")


def test_the_manual_has_the_registrys_table():
    page = Path(__file__).parents[2] / "docs/reference/measurements.md"
    assert columns.markdown_table() in page.read_text("utf-8")


def test_the_devices_own_intervals(real_data):
    from benchmarks.measurements import DEVICE_FILES, device_values

    paths = [real_data / "formats" / f"{name}.xml" for name in DEVICE_FILES]
    theirs = pd.DataFrame(map(device_values, paths))
    ours = pd.DataFrame([measured(path)[theirs.columns] for path in paths]).reset_index(drop=True)
    assert ((ours - theirs).abs().mean() < [2, 10, 15, 15, 10, 10, 10]).all()


def test_a_held_value_is_no_pause():
    record = drawn_record()
    record["signal"][:, 2000:3000] = 0.4
    row = measured(record)
    assert row[["measured_s", "heart_rate_bpm"]].tolist() == pytest.approx([8, 60 / 0.9], abs=0.2)


def test_a_missed_beat_does_not_count_as_variability():
    time_s = np.cumsum(nn_s := np.tile([0.79, 0.81], 50))
    nn_s[40] = 1.6
    values = measure_variability(time_s, nn_s, 80).values
    assert [values["sdnn_ms"], values["rmssd_ms"]] == pytest.approx([10, 20], abs=0.2)


def test_a_low_rate_is_noted():
    notes = afplatform.measure([drawn_record(fs=80), drawn_record(fs=100)])["note"]
    assert ["too coarsely" in note for note in notes] == [True, False]


def test_af_that_the_model_misses_in_one_stretch_gives_no_variability():
    ecg = afplatform.simulate("af", fs=200, duration_s=60, seed=2)
    first, second = (
        one for one, _ in findings([ArraySignals(ecg.signal[None], 200, ("II",))], load_fitted(None))
    )
    second.measured.values["af_share"] = 0.0
    assert measure_beats([first, second], 60).reasons["sdnn_ms"] == "in AF"
    assert "sdnn_ms" in measure_beats([second], 30).values
