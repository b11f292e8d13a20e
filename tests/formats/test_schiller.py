import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, read
from tests.formats.writers import Identity, simulated_ecg
from tests.formats.writers.vendors import schiller_waves, write_schiller

ECG = simulated_ecg(duration_s=3, fs=200, leads=["I", "II", "V5"])


def test_the_longest_of_several_strips(tmp_path):
    recording = read(
        write_schiller(tmp_path / "a", ECG, waves=map(schiller_waves, (ECG.part(stop=500), ECG)))
    )
    assert_holds(recording, ECG)
    assert "longest of its 2" in recording.warnings[0]


def test_a_time_without_its_leading_zero(tmp_path):
    assert (
        read(edit(write_schiller(tmp_path / "a", ECG), b"<time>0", b"<time>")).acquired == Identity().acquired
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"ECG_RHYTHMS", b"ECG_AVERAGES", "median beat"),
        (b"COMMASEPARATE", b"UUENCODE_BASE64", "unknown way"),
        (b"<exponent>1", b"<exponent>2", "--fs"),
        (b">UV<", b"><", "--units"),
        (b">600<", b">601<", "fewer samples"),
        (b",</data>", b".5</data>", "whole numbers"),
    ],
)
def test_refusals(old, new, cause, tmp_path):
    with pytest.raises(FormatError, match=cause):
        read(edit(write_schiller(tmp_path / "a", ECG), old, new))
