from dataclasses import replace

import edfio
import numpy as np
import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, millivolts, read
from tests.formats.writers import simulated_ecg
from tests.formats.writers.binary import write_edf

ECG = simulated_ecg(duration_s=4, fs=200, leads=["I", "II"])


def by_edfio(tmp_path, channels):
    signals = [
        edfio.EdfSignal(ECG.millivolts[1, :: 200 // fs] + 3, fs, label=label, physical_dimension=unit)
        for label, unit, fs in channels
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    return tmp_path / "a.edf"


def test_a_sleep_study_gives_its_ecg_as_edfio_does(tmp_path):
    others = [
        ("EEG Fpz-Cz", "uV", 100),
        ("C3-A2", "uV", 100),
        ("ECG HR", "", 1),
        ("X", "", 10),
        ("SpO2", "%", 1),
    ]
    path = by_edfio(tmp_path, [*others, ("EEG EKG1-REF", "mV", 200), ("ECG V2-V1", "mV", 200)])
    recording = read(path)
    assert (recording.leads, recording.fs, recording.acquired) == (("ECG", "ECG_2"), 200, None)
    assert recording.counts.min() == -32768  # a real sample in EDF
    np.testing.assert_allclose(millivolts(recording)[0], edfio.read_edf(path).signals[5].data)


def test_no_ecg(tmp_path):
    with pytest.raises(FormatError, match="no ECG channel"):
        read(by_edfio(tmp_path, [("Fp1", "uV", 100), ("EOG left", "uV", 100)]))


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("onsets_s", [None, [0, 1, 2, 3]])
def test_an_empty_annotation_channel(bdf, onsets_s, tmp_path):
    recording = read(write_edf(tmp_path / "a", ECG, annotate=False, bdf=bdf, onsets_s=onsets_s))
    assert_holds(recording, ECG)
    assert len(recording.warnings) == bool(onsets_s)


@pytest.mark.parametrize("bdf", [False, True])
def test_gaps_are_missing_samples(bdf, tmp_path):
    expected = np.insert(ECG.millivolts, [400] * 300, np.nan, axis=1)
    assert_holds(
        read(write_edf(tmp_path / "a", ECG, onsets_s=[0.25, 1.25, 3.75, 4.75], bdf=bdf)), ECG, expected
    )


@pytest.mark.parametrize(("onsets_s", "cause"), [([0, 1, 1, 2], "overlap"), ([0, 1, 2, 10**6], "gaps")])
def test_impossible_onsets(onsets_s, cause, tmp_path):
    with pytest.raises(FormatError, match=cause):
        read(write_edf(tmp_path / "a", ECG, onsets_s=onsets_s))


def test_an_unclosed_file(tmp_path):
    path = edit(write_edf(tmp_path / "a", ECG), b"4       1       4   ", b"-1      1       4   ")
    path.write_bytes(path.read_bytes()[:-10])
    assert_holds(read(path), ECG.part(stop=600))


def test_units(tmp_path):
    for unit in ("µV", "UV", "µV".encode().decode("latin-1")):
        assert_holds(read(write_edf(tmp_path / "a", ECG, unit=unit)), ECG)
    with pytest.raises(FormatError, match="--units"):
        read(write_edf(tmp_path / "a", ECG, unit=""))
    assert_holds(read(tmp_path / "a.edf", units="uV"), ECG)


def test_samples_beyond_16_bits(tmp_path):
    ecg = replace(ECG, counts=ECG.counts * 1000)
    assert_holds(read(write_edf(tmp_path / "a", ecg, bdf=True)), ecg)
