"""What is left between the complexes once the waves that repeat are taken away: f-waves, or noise."""

import numpy as np

from afplatform.features.evidence.statistics import at_level, kernel, median, ordered, unknown

_T_WAVE, _P_WAVE, _LAGS, _CALM = 50, 28, 32, 10  # ticks

NAMES = (
    *("slope", "quietest", "unevenness", "peak_hz", "peak_share", "share_under_4_hz", "share_4_to_10_hz"),
    *("share_over_14_hz", "trough", "rebound", "band_slope", "baseline_over_p", "t_wave_slope"),
)
_HZ = np.arange(1.0, 25.0, 0.5)
_COSINES = np.cos(2 * np.pi * np.outer(_HZ, np.arange(_LAGS)) / 100) * np.hanning(2 * _LAGS + 1)[_LAGS:-1]
_COSINES[:, 1:] *= 2


@kernel
def _less_repeats(gaps: np.ndarray, lengths: np.ndarray, count: int, from_end: bool) -> float:
    """Subtract the mean of ``count`` ticks at one end of the gaps, and give its RMS."""
    energy = 0.0
    for k in range(count):
        total, present = 0.0, 0
        for i in range(len(gaps)):
            if k < lengths[i]:
                total, present = total + gaps[i, lengths[i] - 1 - k if from_end else k], present + 1
        if present >= 3:
            energy += (total / present) ** 2
            for i in range(len(gaps)):
                if k < lengths[i]:
                    gaps[i, lengths[i] - 1 - k if from_end else k] -= total / present
    return np.sqrt(energy / count)


@kernel
def _quietest(gap: np.ndarray) -> float:
    """The least spread of the slope over 100 ms, which is near zero where there is an isoelectric line."""
    least, total, squares = np.inf, 0.0, 0.0
    for k in range(len(gap)):
        leaving = gap[k - _CALM] if k >= _CALM else 0.0
        total, squares = total + gap[k] - leaving, squares + gap[k] ** 2 - leaving**2
        if k >= _CALM - 1:
            least = min(least, squares / _CALM - (total / _CALM) ** 2)
    return np.sqrt(max(least, 0.0))


@kernel
def describe_gaps(gaps: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """``NAMES`` of one lead. ``gaps`` (interval, tick) run from the end of a complex to the next, and are changed."""
    n = len(gaps)
    quiet, power, autocorrelation = unknown(n), unknown(n), np.zeros(_LAGS)
    for i in range(n):
        quiet[i] = _quietest(gaps[i, : lengths[i]])
    t_wave = _less_repeats(gaps, lengths, min(_T_WAVE, gaps.shape[1]), False)
    p_wave = _less_repeats(gaps, lengths, min(_P_WAVE, gaps.shape[1]), True)
    for i in range(n):
        own = np.zeros(_LAGS)
        for k in range(lengths[i]):
            for lag in range(min(_LAGS, lengths[i] - k)):
                own[lag] += gaps[i, k] * gaps[i, k + lag]
        if lengths[i] >= _CALM and own[0] > 0:
            power[i] = own[0] / lengths[i]
            for lag in range(_LAGS):  # by length and not by power, so that an artefact counts for no more
                autocorrelation[lag] += own[lag] / power[i]
    powers = ordered(power)
    if len(powers) < 3:
        return unknown(len(NAMES))
    total = peak = peak_hz = low = band = high = 0.0
    for k in range(len(_HZ)):
        density = 0.0
        for lag in range(_LAGS):
            density += _COSINES[k, lag] * autocorrelation[lag]
        total, low, high = total + density, low + density * (_HZ[k] < 4), high + density * (_HZ[k] > 14)
        band += density * (4 <= _HZ[k] <= 10)
        if 3 <= _HZ[k] <= 12 and density > peak:
            peak, peak_hz = density, _HZ[k]
    slope, quietest = np.sqrt(at_level(powers, 0.5)), median(quiet)
    return np.array(
        [
            slope,
            quietest / slope,
            at_level(powers, 0.8) / at_level(powers, 0.2),
            peak_hz,
            peak / total,
            low / total,
            band / total,
            high / total,
            ordered(autocorrelation[5:14])[0] / autocorrelation[0],
            ordered(autocorrelation[10:26])[-1] / autocorrelation[0],
            slope * np.sqrt(max(band / total, 0.0)),
            quietest / p_wave,
            t_wave,
        ]
    )
