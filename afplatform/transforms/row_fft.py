"""Inverse FFTs of many rows, which is where the full Wigner-Ville and Stockwell transforms spend their time.

SciPy's wheels use the narrowest SIMD registers. Here rows are interleaved, one to a lane, and go through the
passes of Stockham's algorithm together. Lengths with a prime factor over 5 are left to SciPy.
Nothing is divided by the length.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numba import njit
from scipy import fft

from afplatform.transforms.lanes import LANES, conjugate, load, store, times_i

_SIN_3 = math.sin(2 * math.pi / 3)
_COS_5, _SIN_5 = math.cos(2 * math.pi / 5), math.sin(2 * math.pi / 5)
_COS_2_5, _SIN_2_5 = math.cos(4 * math.pi / 5), math.sin(4 * math.pi / 5)
_CACHE_LINE = 64


class RowFFT:
    """For contiguous matrices whose results have ``n`` columns of this complex type, or of its real one.

    It holds its working memory, so each thread needs its own.
    """

    def __init__(self, n: int, dtype: np.dtype) -> None:
        self._n, self._dtype = n, dtype
        size = 2 * (n + 1) * LANES * dtype.itemsize
        room = np.empty(size + _CACHE_LINE, np.uint8)
        # Aligned, so that no load straddles two cache lines.
        self._buffers = tuple(room[-room.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(2, -1))

    def inverse(self, rows: np.ndarray) -> None:
        """In place."""
        self._check(rows, self._n, self._dtype)
        if (radices := _radices(self._n)) is None:
            result = fft.ifft(rows, norm="forward", overwrite_x=True)
            if not np.may_share_memory(result, rows):
                rows[:] = result
        else:
            _transform(rows, rows, radices, _roots(self._n, self._dtype), *self._buffers)

    def inverse_real(self, spectra: np.ndarray, out: np.ndarray) -> None:
        """Fill ``out`` with the real series that have these one-sided spectra."""
        half, odd = divmod(self._n, 2)
        self._check(spectra, half + 1, self._dtype)
        self._check(out, self._n, spectra.real.dtype, len(spectra))
        if odd or (radices := _radices(half)) is None:
            out[:] = fft.irfft(spectra, self._n, norm="forward")
        else:
            _transform(spectra, out.view(self._dtype), radices, _roots(self._n, self._dtype), *self._buffers)

    @staticmethod
    def _check(matrix: np.ndarray, columns: int, dtype: np.dtype, rows: int | None = None) -> None:
        """The kernel checks no bounds."""
        shape = (len(matrix) if rows is None else rows, columns)
        if matrix.shape != shape or matrix.dtype != dtype:
            raise TypeError(f"expected {shape} of {dtype}, not {matrix.shape} of {matrix.dtype}")


@lru_cache(maxsize=16)
def _radices(n: int) -> np.ndarray | None:
    found = []
    for radix in (4, 2, 3, 5):
        while n % radix == 0:
            found.append(radix)
            n //= radix
    return np.array(found, np.int64) if n == 1 else None


@lru_cache(maxsize=8)
def _roots(n: int, dtype: np.dtype) -> np.ndarray:
    return np.exp(2j * np.pi * np.fft.fftfreq(n)).astype(dtype)


@njit(cache=True, nogil=True)
def _transform(
    source: np.ndarray, out: np.ndarray, radices: np.ndarray, roots: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """If ``source`` has one column more than ``out``, it is one-sided, and ``out`` gets pairs of real samples."""
    n = out.shape[1]
    for first in range(0, len(out), LANES):
        last = len(out) - 1  # spare lanes repeat it
        for k in range(source.shape[1]):
            for lane in range(LANES):
                x[np.uint64(k * LANES + lane)] = source[np.uint64(min(first + lane, last)), k]
        if source.shape[1] > n:
            _fold(x, y, roots, n)
            x, y = y, x
        done = 1
        for radix in radices:
            _butterflies(x, y, roots, radix, n // (done * radix), done * LANES)
            x, y, done = y, x, done * radix
        for k in range(n):
            for lane in range(LANES):
                out[np.uint64(min(first + lane, last)), k] = x[np.uint64(k * LANES + lane)]


@njit(cache=True, nogil=True)
def _turn(value: Any, root: complex) -> Any:
    return value * root.real + times_i(value) * root.imag


@njit(cache=True, nogil=True)
def _fold(x: np.ndarray, y: np.ndarray, roots: np.ndarray, n: int) -> None:
    """From the spectrum of 2 n real samples, that of the n complex numbers that their pairs make."""
    for lane in range(LANES):
        x[lane], x[n * LANES + lane] = x[lane].real, x[n * LANES + lane].real
    for k in range(n):
        own, mirrored = load(x, k * LANES), conjugate(load(x, (n - k) * LANES))
        store(y, k * LANES, own + mirrored + times_i(_turn(own - mirrored, roots[k])))


@njit(cache=True, nogil=True)
def _butterflies(x: np.ndarray, y: np.ndarray, roots: np.ndarray, radix: int, count: int, run: int) -> None:
    """One pass: series of ``radix * count`` points, ``run`` apart, each become ``radix`` series of ``count``."""
    apart, unit = count * run, len(roots) // (radix * count)
    for p in range(count):
        w1, w2 = roots[p * unit], roots[min(2, radix - 1) * p * unit]
        w3, w4 = roots[min(3, radix - 1) * p * unit], roots[(radix - 1) * p * unit]
        for q in range(0, run, LANES):
            at, to = p * run + q, radix * p * run + q
            a, b = load(x, at), load(x, at + apart)
            if radix == 5:
                c, d, e = load(x, at + 2 * apart), load(x, at + 3 * apart), load(x, at + 4 * apart)
                outer, inner, outer_odd, inner_odd = b + e, c + d, times_i(b - e), times_i(c - d)
                store(y, to, a + outer + inner)
                even, odd = a + outer * _COS_5 + inner * _COS_2_5, outer_odd * _SIN_5 + inner_odd * _SIN_2_5
                store(y, to + run, _turn(even + odd, w1))
                store(y, to + 4 * run, _turn(even - odd, w4))
                even, odd = a + outer * _COS_2_5 + inner * _COS_5, outer_odd * _SIN_2_5 - inner_odd * _SIN_5
                store(y, to + 2 * run, _turn(even + odd, w2))
                store(y, to + 3 * run, _turn(even - odd, w3))
            elif radix == 4:
                c, d = load(x, at + 2 * apart), load(x, at + 3 * apart)
                even, odd = a - c, times_i(b - d)
                store(y, to, (a + c) + (b + d))
                store(y, to + run, _turn(even + odd, w1))
                store(y, to + 2 * run, _turn((a + c) - (b + d), w2))
                store(y, to + 3 * run, _turn(even - odd, w3))
            elif radix == 3:
                c = load(x, at + 2 * apart)
                even, odd = a - (b + c) * 0.5, times_i(b - c) * _SIN_3
                store(y, to, a + (b + c))
                store(y, to + run, _turn(even + odd, w1))
                store(y, to + 2 * run, _turn(even - odd, w2))
            else:
                store(y, to, a + b)
                store(y, to + run, _turn(a - b, w1))
