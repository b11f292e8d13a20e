import numpy as np
import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, read
from tests.formats.writers import simulated_ecg
from tests.formats.writers.vendors import (
    cardiosoft_disclosure,
    cardiosoft_leads,
    cardiosoft_settings,
    write_cardiosoft,
)

ECG = simulated_ecg(duration_s=4, fs=200, leads=["I", "II", "V5"])


@pytest.mark.parametrize("turn", [200, 1], ids=["by_the_second", "by_the_sample"])
def test_an_exercise_test_is_read_whole(turn, tmp_path):
    strips = f"<StripData>{cardiosoft_settings(ECG)}<Strip>{cardiosoft_leads(ECG.part(stop=200))}</Strip></StripData>"
    recording = read(write_cardiosoft(tmp_path / "a", ECG, signal=strips + cardiosoft_disclosure(ECG, turn)))
    assert_holds(recording, ECG)
    assert recording.warnings == ()


def test_strips_alone_lie_at_their_times(tmp_path):
    strips = "".join(
        f"<Strip><Time><Minute>0</Minute><Second>{s}</Second></Time>"
        f"{cardiosoft_leads(ECG.part(start=200 * s, stop=200 * s + 200))}</Strip>"
        for s in (0, 3)
    )
    path = write_cardiosoft(
        tmp_path / "a", ECG, signal=f"<StripData>{cardiosoft_settings(ECG)}{strips}</StripData>"
    )
    expected = ECG.millivolts
    expected[:, 200:600] = np.nan
    assert_holds(read(path), ECG, expected)


def test_a_missing_rate_or_unit_is_asked_for(tmp_path):
    path = edit(edit(write_cardiosoft(tmp_path / "a", ECG), b">200<", b"><"), b"uVperLsb", b"")
    for options, cause in (({"fs": 200}, "--units"), ({"units": "uV"}, "--fs")):
        with pytest.raises(FormatError, match=cause):
            read(path, **options)
    assert_holds(read(path, fs=200, units="uV"), ECG)


def test_refusals(tmp_path):
    with pytest.raises(FormatError, match="median beat"):
        read(write_cardiosoft(tmp_path / "a", ECG, signal=""))
    with pytest.raises(FormatError, match="fewer samples"):
        read(edit(write_cardiosoft(tmp_path / "a", ECG), b">800<", b">801<"))
    with pytest.raises(FormatError, match="list of leads"):
        read(write_cardiosoft(tmp_path / "a", ECG, signal=cardiosoft_disclosure(ECG, 1).replace(",V5", "")))


def test_leads_that_are_only_numbered_are_kept_and_not_taken_for_limb_leads(tmp_path):
    """UK Biobank's exercise tests have I, 2 and 3."""
    signal = cardiosoft_disclosure(ECG, 200).replace("I,II,V5", "I,2,3")
    recording = read(write_cardiosoft(tmp_path / "a", ECG, signal=signal))
    assert recording.leads == ("I", "ECG", "ECG_2")
    np.testing.assert_array_equal(recording.counts, ECG.counts)
