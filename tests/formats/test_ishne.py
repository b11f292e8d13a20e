import numpy as np
import pytest

from tests.formats.reading import assert_holds, read
from tests.formats.writers import simulated_ecg
from tests.formats.writers.binary import write_ishne

ECG = simulated_ecg(duration_s=2, leads=["II", "V5", "ECG"])


@pytest.mark.parametrize("stated_size", [0, 1000, 3000, 6000, 900])
def test_each_reading_of_the_size_field(stated_size, tmp_path):
    recording = read(write_ishne(tmp_path / "a", ECG, stated_size=stated_size))
    assert_holds(recording, ECG)
    assert len(recording.warnings) == (stated_size == 900)


def test_a_lead_fault_is_missing(tmp_path):
    ecg, expected = ECG.part(), ECG.millivolts
    ecg.counts[1, 10:90], expected[1, 10:90] = -32768, np.nan
    assert_holds(read(write_ishne(tmp_path / "a", ecg)), ecg, expected)
