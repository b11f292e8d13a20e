import pytest

from afplatform.errors import FormatError
from afplatform.leads import TWELVE_LEADS
from tests.formats.reading import assert_holds, read, records
from tests.formats.writers import Identity, simulated_ecg
from tests.formats.writers.vendors import atc_block, write_atc

ECG = simulated_ecg(duration_s=3, fs=300)


@pytest.mark.parametrize("n_leads", [1, 6, 12])
def test_leads(n_leads, tmp_path):
    ecg, accelerations = ECG.part(TWELVE_LEADS[:n_leads]), b"acc \x14\0\0\0" + bytes(4 + 20 + 4)
    path = write_atc(tmp_path / "a", ecg, more=atc_block("pre ", bytes(600)) + accelerations)
    recording = read(path.rename(tmp_path / "a"))
    assert records(tmp_path) == ["a"]
    assert_holds(recording, ecg)
    assert (recording.acquired, recording.heart_rate_bpm, recording.warnings) == (Identity().acquired, 75, ())
    assert Identity().note not in repr(recording)


def test_damage(tmp_path):
    path = write_atc(tmp_path / "a", ECG)
    data = path.read_bytes()
    path.write_bytes(data[:-9] + bytes([data[-9] ^ 1]) + data[-8:])
    assert "checksum" in read(path).warnings[0]
    for size in (4, 12, 300, len(data) // 2, len(data) - 1):
        path.write_bytes(data[:size])
        assert records(tmp_path) == ["a"]
        with pytest.raises(FormatError, match="damaged"):
            read(path)
