"""Resampling, and zero-phase removal of baseline wander and mains hum."""

from fractions import Fraction
from functools import lru_cache

import numpy as np
from numba import njit
from scipy import signal as sps

from afplatform.errors import UsageError


@lru_cache(maxsize=16)
def antialias_taps(factor: int) -> np.ndarray:
    """SciPy's own design, which costs more than applying it to a short record."""
    return sps.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0))


def resampling_ratio(fs: float, target_fs: float) -> tuple[int, int]:
    if not (0 < fs < np.inf and fs / 1000 <= target_fs < np.inf):
        raise UsageError(f"cannot resample from {fs:g} Hz to {target_fs:g} Hz; check both rates")
    return Fraction(target_fs / fs).limit_denominator(1000).as_integer_ratio()


def resample(signal: np.ndarray, fs: float, target_fs: float) -> np.ndarray:
    """Polyphase resampling along the last axis; sample 0 keeps its time."""
    up, down = resampling_ratio(fs, target_fs)
    if up == down:
        return signal
    # The phases of the filter differ slightly in gain, which would turn an offset into a tone.
    offset = signal.mean(axis=-1, keepdims=True)
    taps = antialias_taps(max(up, down))
    return offset + sps.resample_poly(signal - offset, up, down, axis=-1, window=taps, padtype="edge")


@njit(inline="always")
def _coefficients(section: np.ndarray) -> tuple[float, ...]:
    return section[0], section[1], section[2], section[4], section[5]


@njit(inline="always")
def _section(c: tuple[float, ...], value: float, first: float, second: float) -> tuple[float, float, float]:
    """The output of a second-order section, and its next state."""
    # The tiny term keeps a flat stretch from decaying into subnormal numbers, which are slow.
    out = c[0] * value + 1e-150 + first
    return out, c[1] * value + second - c[3] * out, c[2] * value - c[4] * out


@njit(inline="always")
def _settled(c: np.ndarray, value: float) -> tuple[float, float, float]:
    """The output and the state of a section whose input has always been ``value``."""
    out = value * (c[0] + c[1] + c[2]) / (1 + c[4] + c[5])
    return out, out - c[0] * value, c[2] * value - c[5] * out


@njit(cache=True, nogil=True)
def _filter_one(sections: np.ndarray, x: np.ndarray) -> None:
    """In place: forwards, then backwards, each time from the state that a constant input would have left."""
    state = np.empty((len(sections), 2))
    for first, stop, step in ((0, len(x), 1), (len(x) - 1, -1, -1)):
        value = x[first]
        for k in range(len(sections)):
            value, state[k, 0], state[k, 1] = _settled(sections[k], value)
        # Two sections at a time, whose coefficients and states then stay in registers.
        for k in range(0, len(sections) - 1, 2):
            one, two = _coefficients(sections[k]), _coefficients(sections[k + 1])
            p, q, r, s = state[k, 0], state[k, 1], state[k + 1, 0], state[k + 1, 1]
            for i in range(first, stop, step):
                value, p, q = _section(one, x[np.uint64(i)], p, q)
                x[np.uint64(i)], r, s = _section(two, value, r, s)
        if len(sections) % 2:
            one, p, q = _coefficients(sections[-1]), state[-1, 0], state[-1, 1]
            for i in range(first, stop, step):
                x[np.uint64(i)], p, q = _section(one, x[np.uint64(i)], p, q)


@njit(cache=True, nogil=True)
def _filter_four(sections: np.ndarray, x: np.ndarray) -> None:
    """The same numbers for four rows, in half the time: a row alone waits on its own last sample."""
    for step in 1, -1:
        rows = x[:, ::step]
        levels = rows[:, 0].copy()
        for s in sections:
            c = _coefficients(s)
            levels[0], a1, a2 = _settled(s, levels[0])
            levels[1], b1, b2 = _settled(s, levels[1])
            levels[2], c1, c2 = _settled(s, levels[2])
            levels[3], d1, d2 = _settled(s, levels[3])
            for i in range(rows.shape[1]):
                rows[0, i], a1, a2 = _section(c, rows[0, i], a1, a2)
                rows[1, i], b1, b2 = _section(c, rows[1, i], b1, b2)
                rows[2, i], c1, c2 = _section(c, rows[2, i], c1, c2)
                rows[3, i], d1, d2 = _section(c, rows[3, i], d1, d2)


def zero_phase(sections: np.ndarray, signal: np.ndarray, padding: int, *, odd: bool = False) -> np.ndarray:
    """SciPy's ``sosfiltfilt`` with evenly or oddly mirrored ends, without its cost per call."""
    n = signal.shape[-1]
    padding = min(padding, n - 1)
    head, tail = signal[..., padding:0:-1], signal[..., ::-1][..., 1 : padding + 1]
    if odd:
        head, tail = 2.0 * signal[..., :1] - head, 2.0 * signal[..., -1:] - tail
    padded = np.ascontiguousarray(np.concatenate((head, signal, tail), axis=-1, dtype=np.float64))
    if n:
        rows = padded.reshape(-1, padded.shape[-1])
        for first in range(0, len(rows) - 3, 4):
            _filter_four(sections, rows[first : first + 4])
        for row in rows[len(rows) // 4 * 4 :]:
            _filter_one(sections, row)
    return padded[..., padding : padding + n]


@lru_cache(maxsize=64)
def _sections(
    fs: float, highpass_hz: float, lowpass_hz: float | None, mains_hz: tuple[float, ...]
) -> np.ndarray:
    top_hz = min(fs / 2, np.inf if lowpass_hz is None else lowpass_hz)
    if not 0 < highpass_hz < top_hz:
        raise UsageError(f"highpass_hz is {highpass_hz:g}; it must lie between 0 and {top_hz:g} Hz")
    sections = [sps.butter(2, highpass_hz, "highpass", fs=fs, output="sos")]
    if lowpass_hz is not None and lowpass_hz < 0.475 * fs:
        sections.append(sps.butter(4, lowpass_hz, fs=fs, output="sos"))
    sections += [sps.tf2sos(*sps.iirnotch(hz, 30, fs=fs)) for hz in mains_hz if hz < 0.475 * fs]
    return np.vstack(sections)


def clean(
    signal: np.ndarray,
    fs: float,
    *,
    highpass_hz: float = 0.5,
    lowpass_hz: float | None = None,
    mains_hz: tuple[float, ...] = (50.0, 60.0),
) -> np.ndarray:
    """Filter forwards and backwards along the last axis. A filter too high for the rate is left out."""
    sections = _sections(fs, highpass_hz, lowpass_hz, tuple(mains_hz))
    return zero_phase(sections, signal, round(2 * fs / highpass_hz))
