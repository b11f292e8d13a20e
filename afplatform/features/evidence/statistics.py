"""Statistics for compiled code. They skip NaN, and give NaN where there is nothing to describe."""

import numpy as np
from numba import njit

kernel = njit(cache=True, nogil=True, error_model="numpy")


@kernel
def ordered(values: np.ndarray) -> np.ndarray:
    """The finite values in order. An insertion sort suits a few dozen, and compiles at once."""
    result, count = np.empty(len(values)), 0
    for value in values:
        if np.isfinite(value):
            place = count
            while place and result[place - 1] > value:
                result[place] = result[place - 1]
                place -= 1
            result[place] = value
            count += 1
    return result[:count]


@kernel
def at_level(ranked: np.ndarray, level: float) -> float:
    """A quantile of ``ordered`` values."""
    if not len(ranked):
        return np.nan
    position = level * (len(ranked) - 1)
    below = int(position)
    return ranked[below] + (position - below) * (ranked[min(below + 1, len(ranked) - 1)] - ranked[below])


@kernel
def median(values: np.ndarray) -> float:
    return at_level(ordered(values), 0.5)


@kernel
def mean(values: np.ndarray) -> float:
    total = count = 0.0
    for value in values:
        if np.isfinite(value):
            total += value
            count += 1
    return total / count


@kernel
def share_under(ranked: np.ndarray, limit: float) -> float:
    count = 0.0
    for value in ranked:
        count += value < limit
    return count / len(ranked)


@kernel
def unknown(count: int) -> np.ndarray:
    return np.full(count, np.nan)
