"""The Teager energy operator."""

import numpy as np
from numpy.typing import ArrayLike


def teager(signal: ArrayLike) -> np.ndarray:
    """``x[n]**2 - x[n-1] * x[n+1]`` along the last axis. The two end samples have no value and are dropped.

    For ``A cos(w n + phase)`` it is ``(A sin w)**2`` throughout.
    """
    x = np.atleast_1d(np.asarray(signal, dtype=np.float64))
    return x[..., 1:-1] ** 2 - x[..., :-2] * x[..., 2:]
