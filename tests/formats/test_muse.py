import numpy as np
import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, read
from tests.formats.writers import simulated_ecg
from tests.formats.writers.text import muse_waveform, write_muse

ECG = simulated_ecg(duration_s=4, leads=["I", "II", "V1", "V3R"])
MEDIAN = muse_waveform(ECG.part(stop=600), "Median")


@pytest.mark.parametrize(
    "waveforms",
    [
        [muse_waveform(ECG)],
        [muse_waveform(ECG), MEDIAN],
        [MEDIAN, MEDIAN, muse_waveform(ECG)],
        [muse_waveform(ECG.part(stop=600), ""), muse_waveform(ECG, "")],
        [muse_waveform(ECG.part(leads=["I", "II", "V1"])), MEDIAN, muse_waveform(ECG.part(leads=["V3R"]))],
        [muse_waveform(ECG.part(stop=500)), muse_waveform(ECG.part(start=500), start_ms=1000)],
    ],
    ids=["alone", "median last", "two medians", "untyped", "extra leads", "consecutive"],
)
def test_the_rhythm_is_found_among_the_blocks(waveforms, tmp_path):
    recording = read(write_muse(tmp_path / "a", ECG, waveforms=waveforms))
    assert_holds(recording, ECG)
    assert recording.warnings == ()


def test_of_two_strips_the_longer_is_read(tmp_path):
    waveforms = [muse_waveform(ECG.part(start=1000)), muse_waveform(ECG)]
    recording = read(write_muse(tmp_path / "a", ECG, waveforms=waveforms))
    assert_holds(recording, ECG)
    assert "more than once" in recording.warnings[0]


def test_a_median_alone_is_refused(tmp_path):
    with pytest.raises(FormatError, match="only a median"):
        read(write_muse(tmp_path / "a", ECG, waveforms=[MEDIAN]))


def test_exponent_decimal_comma_and_gap(tmp_path):
    ecg, expected = ECG.part(), ECG.millivolts * 0.976
    ecg.counts[1, 50:60], expected[1, 50:60] = -32768, np.nan
    path = edit(write_muse(tmp_path / "a", ecg), b">5.0<", b">4,88<")
    edit(edit(path, b"Base>500<", b"Base>5<"), b"Exponent>0<", b"Exponent>2<")
    assert_holds(read(path), ecg, expected)


def test_a_wrong_checksum_is_flagged(tmp_path):
    path = edit(write_muse(tmp_path / "a", ECG), b"<LeadDataCRC32>", b"<LeadDataCRC32>1")
    assert "checksum" in read(path).warnings[0]
