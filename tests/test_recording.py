from dataclasses import replace

import numpy as np
import pytest

from afplatform.errors import FormatError, UnusableRecordError
from afplatform.recording import Recording, content_hash, read_lead

SIGNAL = np.array([[0.005, -1.25, np.nan, 0.0], [1.0, 2.0, 3.0, -0.5]])


def recording(signal=SIGNAL, fs=500):
    return Recording.from_millivolts(signal, leads=("I", "II"), fs=fs, format="test", patient_id="MRN1")


@pytest.mark.parametrize(("scale", "dtype"), [(1, np.int16), (1.001, np.int32)])
def test_decimal_millivolts_are_kept_exactly(scale, dtype):
    kept = recording(SIGNAL * scale)
    assert kept.counts.dtype == dtype
    np.testing.assert_allclose(read_lead(kept, "I"), SIGNAL[0] * scale, atol=1e-12)


def test_derived_leads_inherit_gaps():
    np.testing.assert_allclose(read_lead(recording(), "III", 1, 4), [3.25, np.nan, -0.5])
    with pytest.raises(UnusableRecordError, match="no lead V1"):
        read_lead(recording(), "V1")


def test_the_hash_follows_samples_and_rate_but_not_their_coding():
    one = recording(np.nan_to_num(SIGNAL))
    recoded = replace(
        one, counts=one.counts.astype(np.int32) * 4 + 7, gain=one.gain * 4, baseline=np.full(2, 7)
    )
    assert content_hash(one) == content_hash(recoded)
    assert len({content_hash(r) for r in (one, recording(), recording(fs=250))}) == 3


@pytest.mark.parametrize("change", [{"fs": 0}, {"gain": np.zeros(2)}, {"counts": np.empty((2, 0), np.int16)}])
def test_impossible_recordings(change):
    with pytest.raises(FormatError):
        replace(recording(), **change)


def test_the_patient_id_is_not_printed():
    assert "MRN1" not in repr(recording())
