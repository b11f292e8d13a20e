import numpy as np
import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, millivolts, read, records
from tests.formats.writers import Ecg, simulated_ecg
from tests.formats.writers.scp import write_scp

ECG = simulated_ecg(duration_s=4, leads=["I", "II", "aVF"], rr_spread_s=0)
BEATS = [200, 600, 1000, 1400, 1800]


@pytest.mark.parametrize("huffman", [None, "default", "own"])
@pytest.mark.parametrize("differences", [0, 1, 2])
@pytest.mark.parametrize("beats", [(), BEATS], ids=["whole", "subtracted"])
def test_lossless_compression(huffman, differences, beats, tmp_path):
    recording = read(write_scp(tmp_path / "a", ECG, huffman=huffman, differences=differences, beats=beats))
    assert_holds(recording, ECG)
    assert recording.warnings == ()


@pytest.mark.parametrize("decimation", [2, 4])
def test_bimodal_compression_keeps_the_qrs_exactly_and_the_rest_to_the_noise(decimation, tmp_path):
    recording = read(write_scp(tmp_path / "a", ECG, beats=BEATS, decimation=decimation))
    error_mv = millivolts(recording) - ECG.millivolts
    assert recording.fs == 500
    assert np.abs(error_mv[:, np.add.outer(BEATS, np.arange(-30, 30))]).max() < 1e-9
    assert error_mv.std() < 0.013
    assert "lossy" in recording.warnings[0]


@pytest.mark.parametrize(
    "bend",
    [
        {"pointer_shift": -1},
        {"pointer_shift": 40},
        {"name": b""},
        {"announced": None},
        {"huffman": None, "announced": "default"},
        {"first_samples": [0, 0, 0]},
    ],
)
def test_files_that_bend_the_standard(bend, tmp_path):
    path = write_scp(tmp_path / "a", ECG, **bend).rename(tmp_path / "a")
    assert records(tmp_path) == ["a"]
    assert_holds(read(path), ECG)


def test_leads_longer_than_their_byte_count_can_say(tmp_path):
    long = Ecg(np.tile(ECG.counts, 20), ECG.leads, ECG.fs)
    assert_holds(read(write_scp(tmp_path / "a", long, huffman=None, differences=0)), long)
    clipped = read(write_scp(tmp_path / "b", long, huffman=None, differences=0, longest=65534))
    assert_holds(clipped, long.part(stop=32767))
    assert "fewer samples" in clipped.warnings[0]


def test_leads_recorded_in_turn(tmp_path):
    expected = np.full((3, 4000), np.nan)
    expected[:2, :2000], expected[2, 2000:] = ECG.millivolts[:2], ECG.millivolts[2]
    assert_holds(read(write_scp(tmp_path / "a", ECG, first_samples=[1, 1, 2001])), ECG, expected)


def test_a_wrong_checksum_is_flagged_and_wrong_samples_are_refused(tmp_path):
    path = write_scp(tmp_path / "a", ECG)
    data = bytearray(path.read_bytes())
    rhythm = int.from_bytes(data[88:92], "little") - 1
    data[rhythm] ^= 1
    path.write_bytes(data)
    assert_holds(read(path), ECG)
    assert "checksum" in read(path).warnings[0]
    data[rhythm + 100 : rhythm + 104] = b"\xff" * 4
    path.write_bytes(data)
    with pytest.raises(FormatError, match="damaged"):
        read(path)
