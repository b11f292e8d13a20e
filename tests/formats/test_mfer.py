from dataclasses import replace

import numpy as np
import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, read, records
from tests.formats.writers import Identity, simulated_ecg
from tests.formats.writers.vendors import mfer_channel, mfer_frame, tagged, word, write_mfer, write_monitor

ECG = simulated_ecg(duration_s=4, fs=250, leads=["II", "V5"])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("block", [1, 250, 1000])
@pytest.mark.parametrize("dtype", ["i2", "i4", "f4", "f8"])
def test_layouts_and_sample_types(order, block, dtype, tmp_path):
    frames = [mfer_frame(ECG, order, block, dtype=dtype)]
    recording = read(write_mfer(tmp_path / "a", ECG, frames=frames, order=order))
    assert_holds(recording, ECG)
    assert recording.warnings == ()


def test_a_bedside_monitor(tmp_path):
    recording, expected = read(write_monitor(tmp_path / "a", ECG)), ECG.millivolts
    expected[:, 250:500] = np.nan
    assert_holds(recording, replace(ECG, leads=("II", "V")), expected)
    assert (recording.patient_id, recording.device, recording.warnings) == (Identity().patient_id, "SIM1", ())
    assert (recording.heart_rate_bpm, recording.statement) == (None, ())


def test_waveforms_follow_each_other_unless_a_pointer_says_otherwise(tmp_path):
    one, two, _, four = (mfer_frame(ECG.part(start=i, stop=i + 250)) for i in range(0, 1000, 250))
    expected = ECG.millivolts
    expected[:, 500:750] = np.nan
    assert_holds(
        read(write_mfer(tmp_path / "a", ECG, frames=[one, two, word(0x07, 750), four])), ECG, expected
    )


def test_leads_recorded_in_turn(tmp_path):
    frames = [mfer_frame(ECG.part(["II"], stop=500)), mfer_frame(ECG.part(["V5"], start=500))]
    expected = ECG.millivolts
    expected[0, 500:] = expected[1, :500] = np.nan
    assert_holds(read(write_mfer(tmp_path / "a", ECG, frames=frames)), ECG, expected)


def test_the_resting_ecg_is_not_joined_to_a_rhythm_recording(tmp_path):
    frames = [mfer_frame(simulated_ecg(fs=250, leads=["II"]), kind=2), mfer_frame(ECG)]
    recording = read(write_mfer(tmp_path / "a", ECG, frames=frames))
    assert_holds(recording, ECG)
    assert "2 kinds" in recording.warnings[0]


@pytest.mark.parametrize(("dtype", "stored", "offset"), [("u2", 2048, 2048), ("i2", -500, 500), ("i2", 0, 0)])
def test_offsets(dtype, stored, offset, tmp_path):
    frames = [word(0x0D, offset), mfer_frame(replace(ECG, counts=ECG.counts + stored), dtype=dtype)]
    assert_holds(read(write_mfer(tmp_path / "a", ECG, frames=frames)), ECG)


def test_no_preamble_and_a_channel_of_indefinite_length(tmp_path):
    path, lead = tmp_path / "a", tagged(0x09, b"\0\x02")
    path.write_bytes(mfer_frame(ECG, ">") + bytes(9))
    assert records(tmp_path) == ["a"]
    assert_holds(read(edit(path, mfer_channel(0, lead), b"\x3f\0\x80" + lead + b"\0\0")), ECG)


def test_a_statement_in_shift_jis(tmp_path):
    event = tagged(0x41, bytes(10) + "心房細動".encode("cp932"))
    assert read(write_mfer(tmp_path / "a", ECG, frames=[event, mfer_frame(ECG)])).statement[-1] == "心房細動"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (word(0x08, 1), word(0x08, 8), "median beat"),
        (word(0x08, 1), word(0x08, 40), "no ECG channel"),
        (word(0x08, 1), word(0x0E, 2), "compressed"),
        (tagged(0x0A, b"\0"), tagged(0x0A, b"\x09"), "compressed"),
        (b"\x0b\x04\0\0", b"\x16\x04\0\0", "--fs"),
        (b"\x0c\x06\0\xf7", b"\x16\x06\0\xf7", "--units"),
        (b"\x04\x04\xe8\x03", b"\x04\x04\xe9\x03", "shorter"),
    ],
)
def test_refusals(old, new, cause, tmp_path):
    with pytest.raises(FormatError, match=cause):
        read(edit(write_mfer(tmp_path / "a", ECG, frames=[mfer_frame(ECG)]), old, new))
