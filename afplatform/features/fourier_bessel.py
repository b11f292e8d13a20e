"""The 47 predictors of Patidar, Sharma and Garg; docs/methods/fourier-bessel.md defines each one."""

import math
from typing import NamedTuple

import numpy as np

from afplatform.features.base import FeatureSet
from afplatform.features.entropies import (
    robust_permutation_entropy,
    sample_entropy,
    shannon_entropy,
    spectral_entropy,
)
from afplatform.features.strip import Strip
from afplatform.features.waves import measure_waves, p_and_t_mv, upright
from afplatform.transforms.bessel import fourier_bessel
from afplatform.transforms.teager import teager

# In the order of the paper's numbers.
NAMES = (
    "rr_bessel_shannon_entropy",
    "rr_teager_shannon_entropy",
    "rr_bessel_teager_shannon_entropy",
    "rr_bessel_spectrum_teager_shannon_entropy",
    "ecg_permutation_entropy",
    "rr_permutation_entropy_2",
    "rr_permutation_entropy_3",
    "hr_bessel_permutation_entropy",
    "hr_bessel_spectrum_permutation_entropy",
    "hr_sample_entropy",
    "rr_sample_entropy",
    "rr_bessel_sample_entropy",
    "hr_teager_energy",
    "hr_teager_kurtosis",
    "ecg_teager_kurtosis",
    "hr_bessel_teager_skewness",
    "hr_bessel_teager_std",
    "hr_teager_std",
    "hr_spectral_entropy",
    "hr_bessel_mode",
    "ecg_spectral_entropy",
    "ecg_shannon_entropy",
    "rr_median_s",
    "rr_mode_s",
    "rr_kurtosis",
    "rr_skewness",
    "hr_mean_bpm",
    "hr_median_bpm",
    "hr_mode_bpm",
    "hr_variance_bpm2",
    "segment_kurtosis_median",
    "segment_kurtosis_skewness",
    "segment_median_median_mv",
    "ecg_sample_entropy",
    "ecg_coarse_sample_entropy",
    "rs_width_ratio_mean",
    "r_width_mode_s",
    "s_width_mode_s",
    "r_width_std_s",
    "r_prominence_std_mv",
    "r_width_variance_s2",
    "s_width_variance_s2",
    "rs_height_difference_mean_mv",
    "rs_width_difference_mean_s",
    "rs_height_difference_median_mv",
    "rs_delay_kurtosis",
    "pt_inverse_difference",
)


class FourierBessel(FeatureSet):
    """Entropies and statistics of the ECG, its rhythm, and the rhythm's Fourier-Bessel coefficients."""

    def names(self, fs: float, n_samples: int) -> list[str]:
        return list(NAMES)

    def compute(self, strip: Strip) -> np.ndarray:
        ecg = upright(strip.signal, strip.peaks, strip.fs)
        found = _of_rhythm(strip.rr_s) | _of_signal(ecg, strip.fs) | _of_waves(ecg, strip.peaks, strip.fs)
        values = np.array([found.get(name, math.nan) for name in NAMES])
        return np.where(np.isfinite(values), values, np.nan)


def _of_rhythm(rr_s: np.ndarray) -> dict[str, float]:
    if not len(rr_s):
        return {}
    hr_bpm = 60 / rr_s
    rr_bessel, hr_bessel = fourier_bessel([rr_s, hr_bpm])
    rr_spectrum, hr_spectrum = np.abs(np.fft.rfft([rr_bessel, hr_bessel]))
    rr, hr = _moments(rr_s), _moments(hr_bpm)
    hr_teager, hr_bessel_teager = _moments(teager(hr_bpm)), _moments(teager(hr_bessel))
    return {
        "rr_bessel_shannon_entropy": shannon_entropy(rr_bessel),
        "rr_teager_shannon_entropy": shannon_entropy(teager(rr_s)),
        "rr_bessel_teager_shannon_entropy": shannon_entropy(teager(rr_bessel)),
        "rr_bessel_spectrum_teager_shannon_entropy": shannon_entropy(teager(rr_spectrum)),
        "rr_permutation_entropy_2": robust_permutation_entropy(rr_s, 2, 0.04 * rr.mean),
        "rr_permutation_entropy_3": robust_permutation_entropy(rr_s, 3, 0.02 * rr.mean),
        "hr_bessel_permutation_entropy": robust_permutation_entropy(hr_bessel),
        "hr_bessel_spectrum_permutation_entropy": robust_permutation_entropy(hr_spectrum),
        "hr_sample_entropy": sample_entropy(hr_bpm, 1, 0.05 * hr.mean),
        "rr_sample_entropy": sample_entropy(rr_s, 1, 0.031),
        "rr_bessel_sample_entropy": sample_entropy(rr_bessel, 1),
        "hr_teager_energy": hr_teager.variance + hr_teager.mean**2,
        "hr_teager_kurtosis": hr_teager.kurtosis,
        "hr_bessel_teager_skewness": hr_bessel_teager.skewness,
        "hr_bessel_teager_std": math.sqrt(hr_bessel_teager.variance),
        "hr_teager_std": math.sqrt(hr_teager.variance),
        "hr_spectral_entropy": spectral_entropy(hr_bpm, normalize=True),
        "hr_bessel_mode": _mode(hr_bessel),
        "rr_median_s": _median(rr_s),
        "rr_mode_s": _mode(rr_s),
        "rr_kurtosis": rr.kurtosis,
        "rr_skewness": rr.skewness,
        "hr_mean_bpm": hr.mean,
        "hr_median_bpm": _median(hr_bpm),
        "hr_mode_bpm": _mode(hr_bpm),
        "hr_variance_bpm2": hr.variance,
    }


def _of_signal(ecg: np.ndarray, fs: float) -> dict[str, float]:
    length = round(fs)
    segments = ecg[: len(ecg) // length * length].reshape(-1, length)
    kurtoses = np.array([_moments(segment).kurtosis for segment in segments])
    return {
        "ecg_permutation_entropy": robust_permutation_entropy(ecg),
        "ecg_teager_kurtosis": _moments(teager(ecg)).kurtosis,
        "ecg_spectral_entropy": spectral_entropy(ecg, normalize=True),
        "ecg_shannon_entropy": shannon_entropy(ecg),
        "segment_kurtosis_median": _median(kurtoses),
        "segment_kurtosis_skewness": _moments(kurtoses).skewness,
        "segment_median_median_mv": _median(np.median(segments, axis=1)),
        "ecg_sample_entropy": sample_entropy(ecg),
        "ecg_coarse_sample_entropy": sample_entropy(ecg[::6]),
    }


def _of_waves(ecg: np.ndarray, peaks: np.ndarray, fs: float) -> dict[str, float]:
    waves = measure_waves(ecg, peaks, fs)
    p_mv, t_mv = p_and_t_mv(ecg, peaks, fs)
    r_width, heights_mv = _moments(waves.r_width_s), waves.r_mv - waves.s_mv
    return {
        "rs_width_ratio_mean": _moments(waves.r_width_s / waves.s_width_s).mean,
        "r_width_mode_s": _mode(waves.r_width_s),
        "s_width_mode_s": _mode(waves.s_width_s),
        "r_width_std_s": math.sqrt(r_width.variance),
        "r_prominence_std_mv": math.sqrt(_moments(waves.r_prominence_mv).variance),
        "r_width_variance_s2": r_width.variance,
        "s_width_variance_s2": _moments(waves.s_width_s).variance,
        "rs_height_difference_mean_mv": _moments(heights_mv).mean,
        "rs_width_difference_mean_s": _moments(waves.r_width_s - waves.s_width_s).mean,
        "rs_height_difference_median_mv": _median(heights_mv),
        "rs_delay_kurtosis": _moments(waves.r_to_s_s).kurtosis,
        "pt_inverse_difference": (t_mv + p_mv) / (t_mv - p_mv) if t_mv != p_mv else math.nan,
    }


class _Moments(NamedTuple):
    mean: float = math.nan
    variance: float = math.nan
    skewness: float = math.nan
    kurtosis: float = math.nan


def _moments(x: np.ndarray) -> _Moments:
    x = x[~np.isnan(x)]
    if len(x) < 2:
        return _Moments(*x)
    mean = x.sum() / len(x)
    centred = x - mean
    squares = centred * centred
    variance = squares.sum() / len(x)
    if variance <= (1e-12 * mean) ** 2:
        return _Moments(mean, 0.0)
    skewness = (squares * centred).sum() / len(x) / variance**1.5
    return _Moments(mean, variance, skewness, (squares * squares).sum() / len(x) / variance**2)


def _median(x: np.ndarray) -> float:
    x = np.sort(x[~np.isnan(x)])
    return (x[(len(x) - 1) // 2] + x[len(x) // 2]) / 2 if len(x) else math.nan


def _mode(x: np.ndarray) -> float:
    x = np.sort(x[~np.isnan(x)])
    while len(x) > 2:
        half = (len(x) + 1) // 2
        start = (x[half - 1 :] - x[: len(x) - half + 1]).argmin()
        x = x[start : start + half]
    return x.mean() if len(x) else math.nan
