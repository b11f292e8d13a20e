"""The zero-order Fourier-Bessel expansion ``f(t) = sum_i A_i J0(root_i t)`` on 0 < t < 1.

It is meant for short series such as RR intervals: time and memory grow with the square of the length.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from afplatform.errors import UsageError

_LONGEST_CACHED = 200  # the matrices of all lengths up to this take 21 MB together
_ROWS_AT_ONCE = 256


def fourier_bessel(signal: ArrayLike) -> np.ndarray:
    """As many coefficients as samples, along the last axis.

    ``A_i = 2 / J1(root_i)**2 * integral of t f(t) J0(root_i t) dt``, by the midpoint rule: sample ``k`` of
    ``n`` lies at ``t = (k + 1/2) / n``. Coefficient ``i``, from 1, is near ``i / 2n`` cycles a sample.
    """
    x = _series(signal)
    n = x.shape[-1]
    if n <= _LONGEST_CACHED:
        return np.einsum("ik,...k->...i", _analysis_matrix(n), x)
    blocks = np.array_split(special.jn_zeros(0, n), 1 + n // _ROWS_AT_ONCE)
    return np.concatenate([np.einsum("ik,...k->...i", _analysis_rows(r, n), x) for r in blocks], axis=-1)


def inverse_fourier_bessel(coefficients: ArrayLike) -> np.ndarray:
    """The samples that have these coefficients, to rounding error.

    Sampled Bessel functions are only nearly orthogonal, so this solves for the samples; summing the series
    would miss them near the ends.
    """
    a = _series(coefficients)
    n = a.shape[-1]
    matrix = _analysis_rows(special.jn_zeros(0, n), n)
    return np.linalg.solve(matrix, a.reshape(-1, n).T).T.reshape(a.shape)


def _series(values: ArrayLike) -> np.ndarray:
    x = np.asarray(values, dtype=np.float64)
    if x.ndim == 0 or x.shape[-1] == 0:
        raise UsageError("a Fourier-Bessel expansion needs a series of at least one value")
    return x


def _analysis_rows(roots: np.ndarray, n: int) -> np.ndarray:
    t = (np.arange(n) + 0.5) / n
    return special.j0(np.outer(roots, t)) * np.outer(2 / (n * special.j1(roots) ** 2), t)


@lru_cache(maxsize=_LONGEST_CACHED)
def _analysis_matrix(n: int) -> np.ndarray:
    return _analysis_rows(special.jn_zeros(0, n), n)
