import numpy as np
import pytest
from scipy import signal as sps

from afplatform.ecg.cleaning import clean, resample, zero_phase
from afplatform.errors import UsageError


def tone(hz, fs, duration_s=30):
    return np.sin(2 * np.pi * hz * np.arange(round(duration_s * fs)) / fs)


@pytest.mark.parametrize("padtype", ["even", "odd"])
@pytest.mark.parametrize("shape", [(2,), (40,), (3000,), (2, 3, 500)])
def test_zero_phase_equals_scipy(shape, padtype):
    signal = 5 + np.random.default_rng(0).standard_normal(shape[::-1]).T
    for sections in (sps.butter(3, (0.02, 0.4), "bandpass", output="sos"), sps.butter(4, 0.3, output="sos")):
        expected = sps.sosfiltfilt(sections, signal, padtype=padtype, padlen=min(100, shape[-1] - 1))
        np.testing.assert_allclose(
            zero_phase(sections, signal, 100, odd=padtype == "odd"), expected, atol=1e-10
        )


@pytest.mark.parametrize("fs", [128, 300, 1000])
def test_removes_offset_wander_and_hum_and_keeps_the_rest_in_place(fs):
    wanted = tone(10, fs)
    cleaned = clean(wanted + 300 + tone(0.1, fs) + tone(50, fs) + tone(60, fs), fs)
    np.testing.assert_allclose(cleaned[5 * fs : -5 * fs], wanted[5 * fs : -5 * fs], atol=0.005)


def test_lowpass_applies_only_where_the_rate_allows():
    assert np.abs(clean(tone(90, 500), 500, lowpass_hz=40)[2000:-2000]).max() < 0.002
    signal = tone(20, 64)
    np.testing.assert_array_equal(clean(signal, 64, lowpass_hz=40), clean(signal, 64, mains_hz=()))


@pytest.mark.parametrize("length", [0, 1, 2, 500])
def test_a_constant_of_any_length_becomes_zero(length):
    np.testing.assert_allclose(clean(np.full(length, 7, np.int16), 250), np.zeros(length), atol=1e-9)


@pytest.mark.parametrize(
    ("fs", "target_fs"), [(300, 200), (128, 500), (360, 1000), (1000, 128), (499.5, 250)]
)
def test_resampling_keeps_time_and_offset(fs, target_fs):
    resampled = resample(100 + tone(7, fs, 10), fs, target_fs)
    inner = slice(target_fs, 9 * target_fs)
    np.testing.assert_allclose(resampled[inner], 100 + tone(7, target_fs, 10)[inner], atol=0.003)


def test_resampling_does_not_alias():
    assert np.abs(resample(tone(140, 500), 500, 200)[200:-200]).max() < 0.005


def test_refuses_impossible_settings():
    for settings in ({"highpass_hz": 0}, {"highpass_hz": 125}, {"highpass_hz": 10, "lowpass_hz": 5}):
        with pytest.raises(UsageError, match="highpass_hz"):
            clean(np.zeros(100), 250, **settings)
    for rates in ((0, 250), (250, 0), (np.nan, 250)):
        with pytest.raises(UsageError, match="cannot resample"):
            resample(np.zeros(100), *rates)


@pytest.mark.parametrize("n_leads", [4, 7, 12])
def test_leads_that_are_filtered_together_get_the_same_numbers(n_leads):
    leads = np.random.default_rng(n_leads).normal(2, 1, (n_leads, 900))
    np.testing.assert_array_equal(clean(leads, 500), [clean(lead, 500) for lead in leads])
