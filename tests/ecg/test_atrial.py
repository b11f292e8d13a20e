"""Beats and QRST cancellation, on simulated records whose f-waves are known."""

import numpy as np
import pytest

from afplatform.ecg.atrial import cancel_qrst
from afplatform.ecg.beats import align_peaks, cut_beats, sort_beats
from afplatform.ecg.cleaning import clean
from afplatform.ecg.simulator import simulate
from afplatform.errors import UnusableRecordError, UsageError

methods = pytest.mark.parametrize("method", ["singular_value", "average_beat"])


def af(fs=250, duration_s=30, seed=0, **options):
    ecg = simulate("af", fs=fs, duration_s=duration_s, seed=seed, **options)
    return ecg, clean(ecg.signal, fs)


def likeness(a, b):
    return np.corrcoef(a, b)[0, 1]


def test_beats_are_cut_with_nan_beyond_the_ends():
    beats = cut_beats(np.arange(10.0), np.array([0, 5, 9]), 1, 2)
    np.testing.assert_array_equal(beats, [[np.nan, 0, 1], [4, 5, 6], [8, 9, np.nan]])
    assert cut_beats(np.ones((2, 10)), np.array([]), 1, 2).shape == (2, 0, 3)


def test_alignment_undoes_jitter():
    ecg, signal = af(fs=1000, duration_s=20)
    jittered = ecg.peaks[1:-1] + np.random.default_rng(0).integers(-10, 11, len(ecg.peaks) - 2)
    assert np.std(align_peaks(signal, jittered, 1000) - ecg.peaks[1:-1]) < 1  # ms, from 6


def test_ventricular_beats_get_a_group_of_their_own():
    ecg = simulate("ectopy", fs=250, duration_s=60, seed=1)
    _, groups = sort_beats(clean(ecg.signal, 250), ecg.peaks, 250)
    assert (ecg.beat_types == "V").sum() >= 2
    np.testing.assert_array_equal(groups > 0, ecg.beat_types == "V")


@methods
@pytest.mark.parametrize(("fs", "duration_s"), [(250, 20), (1000, 20), (500, 120)])
def test_the_f_waves_come_back(method, fs, duration_s):
    scores = []
    for seed in range(3):
        ecg, signal = af(fs, duration_s, seed)
        assert likeness(signal, ecg.atrial) < 0.4
        scores.append(likeness(cancel_qrst(signal, ecg.peaks, fs, method), ecg.atrial))
    assert min(scores) > 0.75


@methods
def test_little_is_left_without_f_waves(method):
    ecg, signal = af(fs=500, f_wave_mv=1e-6, noise_mv=0, wander_mv=0, heart_rate_bpm=75)
    assert cancel_qrst(signal, ecg.peaks, 500, method).std() < 0.15 * signal.std()


@methods
def test_scale_polarity_and_offset_do_not_matter(method):
    ecg, signal = af()
    atrial = cancel_qrst(signal, ecg.peaks, 250, method)
    both = cancel_qrst(np.stack([signal + 3, -1000 * signal]), ecg.peaks, 250, method)
    np.testing.assert_allclose(both / [[1], [-1000]], [atrial, atrial], atol=1e-8)


@methods
def test_a_false_peak_and_an_ectopic_beat_do_only_local_harm(method):
    ecg, signal = af(heart_rate_bpm=70)
    odd = ecg.peaks[10]
    signal -= 3 * np.exp(-0.5 * ((np.arange(len(signal)) - odd - 5) / 6) ** 2)
    atrial = cancel_qrst(signal, np.append(ecg.peaks, ecg.peaks[20] + 40), 250, method)
    assert np.abs(atrial[odd - 15 : odd + 25]).max() < 0.1
    assert likeness(atrial, ecg.atrial) > 0.7


@methods
def test_peaks_at_the_very_ends_and_a_flat_line(method):
    assert not cancel_qrst(np.zeros(500), np.array([0, 250, 499]), 250, method).any()


def test_bad_input():
    signal, peaks = np.zeros(1000), np.array([100, 400, 700])
    with pytest.raises(UnusableRecordError, match="too few beats"):
        cancel_qrst(signal, peaks[:2], 250)
    for arguments in [
        (signal, peaks * 2, 250),
        (signal, peaks / 1, 250),
        (signal * np.nan, peaks, 250),
        (signal, peaks, 0),
        (signal, peaks, 250, "ica"),
    ]:
        with pytest.raises(UsageError):
            cancel_qrst(*arguments)
