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
from afplatform.features.template_matches import count_matches

_TIES_MATCH_FROM = 5000
_HIGHEST_PATTERN_ORDER = 8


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


def shannon_entropy(x: ArrayLike) -> float:
    """Bits of entropy in how the energy is shared among the samples: ``p = x**2 / sum(x**2)``."""
    return _bits(_series(x) ** 2)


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
    return _bits(power) / (math.log2(len(power)) if normalize else 1)


def robust_permutation_entropy(
    x: ArrayLike, order: int = 3, threshold: float | None = None, *, delay: int = 1
) -> float:
    """Nats of entropy in the ordinal patterns that noise would not upset, divided by ``order``.

    A pattern has ``order + 1`` points, ``delay`` samples apart; of two equal points the earlier is the lower.
    It is kept if fewer than a quarter of its pairs are closer than ``threshold``, which is in the unit of
    ``x`` and by default 0.05 standard deviations. The result is NaN if none is kept.
    """
    series = _series(x)
    _check_order(order, _HIGHEST_PATTERN_ORDER)
    _check_distance("threshold", threshold)
    if not isinstance(delay, numbers.Integral) or delay < 1:
        raise UsageError(f"delay must be a whole number of samples, 1 or more, not {delay!r}")
    if len(series) <= order * delay or not np.isfinite(series).all():
        return math.nan
    limit = float(0.05 * series.std() if threshold is None else threshold)
    patterns = _robust_patterns(series, int(order), int(delay), limit)
    return _bits(np.bincount(patterns)) * math.log(2) / order


@njit(cache=True, nogil=True)
def _robust_patterns(x: np.ndarray, order: int, delay: int, threshold: float) -> np.ndarray:
    """The number, from 0 to ``(order + 1)! - 1``, of each pattern that is kept."""
    patterns = np.empty(len(x) - order * delay, np.int64)
    kept = 0
    for start in range(len(patterns)):
        number = close = 0
        for i in range(1, order + 1):
            number *= i + 1
            for j in range(i):
                drop = x[start + j * delay] - x[start + i * delay]
                number += drop > 0
                close += abs(drop) < threshold
        patterns[kept] = number
        kept += 8 * close < order * (order + 1)
    return patterns[:kept]


def _bits(weights: np.ndarray) -> float:
    total = weights.sum()
    if not 0 < total < math.inf:
        return math.nan
    shares = weights / total
    shares = shares[shares > 0]
    return abs(float((shares * np.log2(shares)).sum()))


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
