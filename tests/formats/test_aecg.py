import numpy as np
import pytest

from afplatform.errors import FormatError
from tests.formats.reading import assert_holds, edit, read
from tests.formats.writers import simulated_ecg
from tests.formats.writers.text import aecg_sequence_set, write_aecg

ECG = simulated_ecg(duration_s=3, leads=["I", "II", "aVR"])


def test_origin_scale_and_increment_each_have_their_unit(tmp_path):
    sets = [aecg_sequence_set(ECG, origin='value="250" unit="uV"')]
    path = write_aecg(tmp_path / "a", ECG, sequence_sets=sets)
    edit(path, b'"5" unit="uV"', b'"0.005" unit="mV"')
    edit(path, b'"0.002" unit="s"', b'"2" unit="ms"')
    assert_holds(read(path), ECG, ECG.millivolts + 0.25)


@pytest.mark.parametrize(
    "heads",
    [
        ('value="0" unit="s"', 'value="1500" unit="ms"'),
        ('value="20210314092659.750"', 'value="20210314092701.250+0100"'),
    ],
)
def test_leads_recorded_in_turn_keep_their_times(heads, tmp_path):
    sets = [
        aecg_sequence_set(ECG.part(leads=["I"], stop=750), heads[0]),
        aecg_sequence_set(ECG.part(leads=["II"]), heads[0]),
        aecg_sequence_set(ECG.part(leads=["aVR"], start=750), heads[1]),
    ]
    expected = ECG.millivolts
    expected[0, 750:] = expected[2, :750] = np.nan
    assert_holds(read(write_aecg(tmp_path / "a", ECG, sequence_sets=sets)), ECG, expected)


def test_inverted_avr_and_gaps(tmp_path):
    ecg, expected = ECG.part(), ECG.millivolts * [[1], [1], [-1]]
    ecg.counts[0, :9], expected[0, :9] = -32768, np.nan
    assert_holds(read(edit(write_aecg(tmp_path / "a", ecg), b"_aVR", b"_AVRneg")), ecg, expected)


def test_what_is_not_given_is_asked_for(tmp_path):
    path = edit(edit(write_aecg(tmp_path / "a", ECG), b' unit="uV"', b""), b'value="0.002"', b"")
    with pytest.raises(FormatError, match="--fs"):
        read(path)
    with pytest.raises(FormatError, match="--units"):
        read(path, fs=500)
    assert_holds(read(path, fs=500, units="uV"), ECG)


def test_a_representative_beat_alone_is_refused(tmp_path):
    with pytest.raises(FormatError, match="only a median"):
        read(write_aecg(tmp_path / "a", ECG, code="REPRESENTATIVE_BEAT"))
