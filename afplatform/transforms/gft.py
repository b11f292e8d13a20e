"""The general Fourier-family transform: the Stockwell transform sampled without redundancy."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

from afplatform.errors import UsageError
from afplatform.transforms.cube import Cube, as_signals, check_count, rows_between, time_axis


def dyadic_bands(n_samples: int) -> list[slice]:
    """FFT bins [0, 1), [1, 2), [2, 4), ...; the last band ends at bin ``n_samples // 2``."""
    n_bins = int(n_samples) // 2 + 1
    starts = [1 << power for power in range((n_bins - 1).bit_length())]
    return [slice(0, 1), *(slice(start, min(2 * start, n_bins)) for start in starts)]


@lru_cache(maxsize=16)
def _weights(n_samples: int, dtype: np.dtype) -> np.ndarray:
    weights = np.ones(n_samples // 2 + 1, dtype)
    for band in dyadic_bands(n_samples):
        if band.stop - band.start > 1:
            centre = (band.start + band.stop) / 2
            weights[band] = np.exp(-2 * (np.pi * (np.arange(band.start, band.stop) / centre - 1)) ** 2)
    return weights


def gft_coefficients(signal: ArrayLike, *, dtype: DTypeLike = np.float64) -> np.ndarray:
    """The compact, invertible form: ``N // 2 + 1`` coefficients, laid out as ``dyadic_bands(N)``.

    Coefficient j of a band of width w belongs to sample ``j N / w``. A tone of amplitude A at the centre
    of a band has modulus A / 2. The mirrored bands of a real signal add nothing and are left out.
    """
    signals = as_signals(signal, dtype)
    n = signals.shape[-1]
    coefficients = fft.rfft(signals, norm="forward") * _weights(n, signals.dtype)
    for band in dyadic_bands(n):
        coefficients[..., band] = fft.ifft(coefficients[..., band], norm="forward")
    return coefficients


def inverse_gft(coefficients: ArrayLike, n_samples: int) -> np.ndarray:
    """The signal of ``n_samples`` that has these ``gft_coefficients``."""
    check_count("n_samples", n_samples, 2)
    given = np.asarray(coefficients)
    if given.shape[-1:] != (n_samples // 2 + 1,):
        raise UsageError(f"{n_samples} samples have {n_samples // 2 + 1} coefficients, not {given.shape}")
    spectrum = np.concatenate([fft.fft(given[..., b], norm="forward") for b in dyadic_bands(n_samples)], -1)
    return fft.irfft(spectrum / _weights(n_samples, spectrum.real.dtype), n_samples, norm="forward")


def gft(
    signal: ArrayLike,
    fs: float,
    *,
    fmin_hz: float = 0.0,
    fmax_hz: float | None = None,
    step: int = 1,
    dtype: DTypeLike = np.float64,
) -> Cube:
    """One row per dyadic band, at the mean frequency of its bins; each time has the nearest coefficient."""
    signals = as_signals(signal, dtype)
    n = signals.shape[-1]
    time_s = time_axis(n, fs, step)
    starts, stops = np.array([(band.start, band.stop) for band in dyadic_bands(n)]).T
    frequency_hz = (starts + stops - 1) / 2 * fs / n
    rows = rows_between(frequency_hz, fmin_hz, fmax_hz)
    widths = (stops - starts)[rows, None]
    nearest = starts[rows, None] + (np.arange(0, n, step) * widths + n // 2) // n % widths
    return Cube(np.take(gft_coefficients(signals, dtype=dtype), nearest, axis=-1), frequency_hz[rows], time_s)
