from dataclasses import replace

import numpy as np
import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, millivolts, read, records
from tests.formats.writers import Ecg, Identity, simulated_ecg
from tests.formats.writers.scp import LEAD_CODES, write_healforce, write_scp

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


@pytest.mark.parametrize("left_over", ["verbatim", "mean", "dropped"])
@pytest.mark.parametrize("huffman", [None, "default", "own"])
def test_samples_left_over_before_a_protected_zone(left_over, huffman, tmp_path):
    rng = np.random.default_rng(0)
    for leads in (["II"], ECG.leads) * 3:
        ecg, beats = ECG.part(leads, stop=2000 - rng.integers(4)), BEATS + rng.integers(-2, 3, 5)
        settings = {"huffman": huffman, "left_over": left_over, "decimation": int(rng.choice([2, 4]))}
        error_mv = millivolts(read(write_scp(tmp_path / "a", ecg, beats=beats, **settings))) - ecg.millivolts
        assert np.abs(error_mv[:, np.add.outer(beats, np.arange(-30, 33))]).max() < 1e-9
        assert np.abs(error_mv).max() < 0.1


def test_decimated_samples_that_fit_no_layout_are_refused(tmp_path):
    path = write_scp(tmp_path / "a", ECG, beats=BEATS, decimation=4, left_over="mean")
    zone, shorter = (np.array([571, last], "<u4").tobytes() for last in (633, 590))
    with pytest.raises(FormatError, match="do not fit"):
        read(edit(path, zone, shorter))


def test_a_derived_lead_has_its_name_unless_the_measured_one_is_there(tmp_path, monkeypatch):
    monkeypatch.setitem(LEAD_CODES, "I", 32)
    monkeypatch.setitem(LEAD_CODES, "aVF", 38)
    expected = replace(ECG.part(["II", "aVF", "I"]), leads=("II", "V6", "II_2"))
    assert_holds(read(write_scp(tmp_path / "a", ECG)), expected)


HAND_HELD = simulated_ecg(duration_s=4, fs=150, leads=["I", "II", "III", "V1"])


@pytest.mark.parametrize(
    ("leads", "names"),
    [
        (["II"], ("ECG",)),
        (["I", "II", "III"], ("I", "II", "III")),
        (["I", "III", "V1"], ("ECG", "ECG_2", "ECG_3")),
    ],
)
def test_heal_force(leads, names, tmp_path):
    ecg, who = HAND_HELD.part(leads), Identity()
    recording = read(write_healforce(tmp_path / "a", ecg))
    assert_holds(recording, replace(ecg, leads=names))
    assert (recording.patient_id, recording.acquired, recording.heart_rate_bpm) == (
        who.patient_id,
        who.acquired,
        72,
    )
    assert len(recording.warnings) == (names[0] == "I")


def test_heal_force_with_12_bits(tmp_path):
    ecg = replace(HAND_HELD.part(["II"]), leads=("ECG",))
    words = ecg.counts + 2048
    words[:, ::50] |= 0x4000
    path = write_scp(tmp_path / "a", replace(ecg, counts=words), huffman=None, differences=0, announced="own")
    assert_holds(read(path), ecg)


def test_damage_to_heal_force_files(tmp_path):
    path = write_healforce(tmp_path / "a", HAND_HELD.part(["II"]))
    data = path.read_bytes()
    path.write_bytes(data[:700] + bytes([data[700] ^ 1]) + data[701:])
    assert "checksum" in read(path).warnings[0]
    path.write_bytes(data[:700])
    with pytest.raises(FormatError, match="truncated"):
        read(path)


def test_a_signal_that_ends_flat_is_read_rightly_or_with_a_warning(tmp_path):
    """Its last codes look like padding, so its length may fit more than one layout."""
    rng, outcomes = np.random.default_rng(0), set()
    for left_over in ["verbatim", "mean"] * 15:
        ecg, beats = ECG.part(["II"]), BEATS + rng.integers(-2, 3, 5)
        ecg.counts[:, 1900:] = 0
        recording = read(write_scp(tmp_path / "a", ecg, beats=beats, decimation=4, left_over=left_over))
        is_right = np.abs(millivolts(recording) - ecg.millivolts).max() < 0.1
        outcomes.add((bool(is_right), any("more than one way" in text for text in recording.warnings)))
    assert (False, False) not in outcomes
    assert {warned for _, warned in outcomes} == {False, True}
