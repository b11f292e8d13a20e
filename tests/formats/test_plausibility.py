import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import afplatform
from afplatform.cli import app
from afplatform.formats import ReadOptions, discover, read_pieces, read_recording
from afplatform.formats.plausibility import warnings_of
from afplatform.recording import Recording
from tests.formats.writers import WRITERS
from tests.formats.writers.simulated import SOMEONE, simulated_ecg

ECG = simulated_ecg()  # at 75 bpm


def warnings(signal=ECG.millivolts, leads=ECG.leads, fs=ECG.fs, **fields):
    recording = Recording.from_millivolts(signal, leads=leads, fs=fs, format="array", **fields)
    return "; ".join(warnings_of(recording).values())


def beats(rate_bpm, fs, t_mv=0.2, t_s=0.04):
    since_s = np.arange(20 * fs) / fs % (60 / rate_bpm) - 0.1
    waves = np.exp(-0.5 * (since_s / 0.012) ** 2) + t_mv * np.exp(-0.5 * ((since_s - 0.28) / t_s) ** 2)
    return waves[None]


@pytest.mark.parametrize("fs", [100, 128, 300, 1000])
def test_slow_fast_and_irregular_hearts_raise_no_alarm(fs):
    for rate_bpm in (28, 45, 120, 230):
        assert warnings(beats(rate_bpm, fs), ("II",), fs) == ""
        assert warnings(beats(rate_bpm, fs), ("II",), fs, heart_rate_bpm=rate_bpm) == ""
    for seed, rhythm in enumerate(["af", "ectopy", "noise"] * 3):
        assert (
            warnings(afplatform.simulate(rhythm, fs=fs, duration_s=12, seed=seed).signal[None], ("I",), fs)
            == ""
        )


@pytest.mark.parametrize(
    ("fs", "expected"), [(30_000, "4500 bpm"), (2500, "380 bpm"), (100, "15 bpm"), (8, "8 Hz")]
)
def test_a_rate_that_is_far_out_is_flagged(fs, expected):
    assert expected in warnings(fs=fs)


def test_the_files_own_heart_rate_settles_a_smaller_error():
    assert warnings(heart_rate_bpm=76) == ""
    assert "the file gives 75 bpm" in warnings(fs=1000, heart_rate_bpm=75)
    assert "the file gives 75 bpm" in warnings(fs=360, heart_rate_bpm=75)


def test_tall_t_waves_do_not_contradict_the_files_heart_rate():
    assert warnings(beats(50, 500, t_mv=1.6, t_s=0.025), ("II",), heart_rate_bpm=50) == ""


def test_a_breathing_trace_is_no_ecg():
    assert "too slow for QRS" in warnings(np.sin(np.arange(10_000) / 300)[None], ("ECG",))


def test_exchanged_limb_leads_are_named_even_with_gaps_and_offsets():
    signal = ECG.millivolts + np.arange(12)[:, None]
    signal[2, :2000] = np.nan
    assert warnings(signal) == ""
    assert "Einthoven" not in warnings(signal * 1000)
    assert "aVL, aVF cannot be had from I and II" in warnings(signal[[0, 1, 2, 3, 5, 4, *range(6, 12)]])


def test_a_long_record_warns_once_and_only_of_what_all_pieces_show(tmp_path):
    def found(counts):
        (source,) = discover([WRITERS["wfdb"](tmp_path / "a", replace(ECG, counts=counts))]).sources
        return [warning for piece in read_pieces(source, ReadOptions(), 30_000) for warning in piece.warnings]

    exchanged = ECG.counts[[1, 0, *range(2, 12)]]
    assert ["Einthoven" in warning for warning in found(exchanged)] == [True]
    assert found(np.hstack([ECG.counts[:, :2500], exchanged[:, 2500:]])) == []


def test_peaked_t_waves_are_not_counted(real_data):
    recording = read_recording(path := real_data / "exports" / "generated" / "peaked_t_50bpm.csv")
    assert len(afplatform.detect_r_peaks(recording.millivolts(0, 0, recording.n_samples), recording.fs)) == 25
    assert warnings_of(replace(recording, heart_rate_bpm=50)) == {}
    assert afplatform.inspect(path)["heart_rate_bpm"] == 50


def inspect(*arguments):
    result = CliRunner().invoke(app, ["inspect", *map(str, arguments)])
    return result.exit_code, result.output


@pytest.mark.parametrize("name", WRITERS)
def test_inspect_describes_every_format_without_identity(name, tmp_path):
    path = WRITERS[name](tmp_path / "a", ECG)
    (code, text), (_, as_json) = inspect(path), inspect(path, "--json")
    facts = json.loads(as_json)
    assert (code, facts["fs"], facts["fs_from"], facts["duration_s"]) == (0, 500, "the file", 10)
    assert abs(facts["heart_rate_bpm"] - 75) <= 2
    assert "500 Hz, from the file" in text
    for secret in (*SOMEONE.secrets, SOMEONE.acquired.date().isoformat()):
        assert secret not in text + as_json


def test_inspect_tells_what_the_options_gave_and_why_a_file_is_refused(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", ECG.millivolts[1] * 1000, "%d", header="II (uV)", comments="")
    code, text = inspect(path)
    assert code == 3
    assert "CSV" in text
    assert "pass --fs" in text
    facts = afplatform.inspect(path, fs=500, units="mV")
    assert (facts["fs_from"], facts["unit"], facts["unit_from"]) == (
        "--fs",
        "uV",
        "the file, so --units is not used",
    )
    with pytest.raises(afplatform.UsageError, match="folder"):
        afplatform.inspect(tmp_path)


def test_inspect_one_record_of_several(tmp_path):
    stack = np.array([ECG.millivolts] * 2)
    np.savez(path := tmp_path / "a.npz", ecg=stack, fs=[500, 400], units="mV", exam_id=[7, 3])
    assert [afplatform.inspect(path, record=record)["fs"] for record in (None, "3")] == [500, 400]
    code, text = inspect(path, "--record", 3)
    assert (code, "400 Hz" in text, "2, of which one" in text) == (0, True, True)
    with pytest.raises(afplatform.UsageError, match="choose one of 7, 3"):
        afplatform.inspect(path, record="5")
