"""Sample, Shannon, spectral and robust permutation entropy of a series.

Each is NaN where it is undefined: for a series that is too short, or has a value that is not finite.
"""

import math
import numbers

import numpy as np
from numba import njit
from numpy.typing import ArrayLike
from scipy import fft

from afplatform.errors import UsageError
from afplatform.features.summaries import moments
from afplatform.features.template_matches import count_matches

_TIES_MATCH_FROM = 5000
_HIGHEST_PATTERN_ORDER = 16  # 17! patterns can be numbered exactly in a float


def sample_entropy(x: ArrayLike, order: int = 2, tolerance: float | None = None) -> float:
    """Minus the natural log of the chance that stretches alike for ``order`` samples stay so for one more.

    ``tolerance`` is in the unit of ``x``, by default 0.2 standard deviations. The result is NaN if no
    stretches are alike, and infinite if none stay alike. It equals AntroPy's, and so follows its rule that a
    difference of exactly ``tolerance`` is a match only in a series of 5,000 samples or more.
    """
    series = _series(x)
    _check_order(order, math.inf)
    _check_distance("tolerance", tolerance)
    if len(series) < order + 2 or not np.isfinite(series).all():
        return math.nan
    limit = float(0.2 * series.std() if tolerance is None else tolerance)
    if len(series) < _TIES_MATCH_FROM:
        limit = math.nextafter(limit, -math.inf)
    shorter, longer = count_matches(series, order, limit)
    if shorter == 0:
        return math.nan
    return math.log(shorter / longer) if longer else math.inf


def shannon_entropy(x: ArrayLike, bin_width: float | None = None) -> float:
    """Bits of entropy in the histogram of ``x``, with bins centred on the multiples of ``bin_width``.

    ``bin_width`` is in the unit of ``x``, by default 0.1 standard deviations. With 0, each value is a bin.
    """
    series = _series(x)
    _check_distance("bin_width", bin_width)
    spread = _spread(series)
    if not math.isfinite(spread):
        return math.nan
    width = 0.1 * spread if bin_width is None else bin_width
    return _nats_of_runs(np.sort(np.rint(series / width) if width else series)) / math.log(2)


def spectral_entropy(x: ArrayLike, *, normalize: bool = False) -> float:
    """Bits of entropy in the one-sided periodogram of ``x`` less its mean, as in AntroPy.

    ``normalize`` divides by the most that so many frequencies allow. A constant series gives NaN.
    """
    series = _series(x)
    if len(series) < 2 or not np.isfinite(series).all() or series.min() == series.max():
        return math.nan
    spectrum = fft.rfft(series - series.mean())
    power = spectrum.real**2 + spectrum.imag**2
    power[1 : (len(series) + 1) // 2] *= 2
    total = power.sum()
    if not 0 < total < math.inf:
        return math.nan
    shares = power[power > 0] / total
    return abs(float((shares * np.log2(shares)).sum())) / (math.log2(len(power)) if normalize else 1)


def robust_permutation_entropy(
    x: ArrayLike, order: int = 3, threshold: float | None = None, *, delay: int = 1
) -> float:
    """Nats of entropy in the ordinal patterns that noise would not upset, divided by ``order``.

    A pattern has ``order + 1`` points, ``delay`` samples apart; of two equal points the earlier is the lower.
    It is kept if fewer than a quarter of its pairs are closer than ``threshold``, which is in the unit of
    ``x`` and by default 0.05 standard deviations. If none is kept the sum is empty, and the result 0.
    """
    series = _series(x)
    _check_order(order, _HIGHEST_PATTERN_ORDER)
    _check_distance("threshold", threshold)
    if not isinstance(delay, numbers.Integral) or delay < 1:
        raise UsageError(f"delay must be a whole number of samples, 1 or more, not {delay!r}")
    spread = _spread(series)
    if len(series) <= order * delay or not math.isfinite(spread):
        return math.nan
    limit = float(0.05 * spread if threshold is None else threshold)
    return _nats_of_runs(np.sort(_robust_patterns(series, int(order), int(delay), limit))) / order


@njit(cache=True, nogil=True)
def _robust_patterns(x: np.ndarray, order: int, delay: int, threshold: float) -> np.ndarray:
    """The number, from 0 to ``(order + 1)! - 1``, of each pattern that is kept."""
    n = len(x) - order * delay
    patterns, close = np.zeros(n), np.zeros(n)
    place = 1.0
    for i in range(1, order + 1):
        for j in range(i):
            earlier, later = x[j * delay :], x[i * delay :]
            for t in range(n):
                patterns[t] += place * (earlier[t] > later[t])
                close[t] += abs(earlier[t] - later[t]) < threshold
        place *= i + 1
    kept = 0
    for t in range(n):
        patterns[kept] = patterns[t]
        kept += 8 * close[t] < order * (order + 1)
    return patterns[:kept]


@njit(cache=True, nogil=True)
def _nats_of_runs(ordered: np.ndarray) -> float:
    """The entropy of the distinct values of a sorted series."""
    nats, start, n = 0.0, 0, len(ordered)
    for i in range(1, n + 1):
        if i == n or ordered[i] != ordered[start]:
            nats += (i - start) / n * math.log(n / (i - start))
            start = i
    return nats


def _spread(series: np.ndarray) -> float:
    """The standard deviation, or NaN if the series is empty or not finite."""
    if not len(series) or not np.isfinite(series).all():
        return math.nan
    return moments(series).std if len(series) > 1 else 0.0


def _series(x: ArrayLike) -> np.ndarray:
    # A fresh copy is always contiguous and writable, so each kernel is compiled for one type only.
    series = np.array(x, dtype=np.float64)
    if series.ndim != 1:
        raise UsageError(f"an entropy needs a one-dimensional series, not an array of shape {series.shape}")
    return series


def _check_order(order: int, highest: float) -> None:
    if not isinstance(order, numbers.Integral) or not 1 <= order <= highest:
        raise UsageError(f"order must be a whole number from 1 to {highest:g}, not {order!r}")


def _check_distance(name: str, value: float | None) -> None:
    if value is not None and not value >= 0:
        raise UsageError(f"{name} must be 0 or more, not {value!r}")
