"""Cutting beats out of a lead, aligning them, and grouping them by shape."""

import math

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from afplatform.errors import UsageError

QRS_HALF_S = 0.06
_SHIFT_S = 0.03
# Two QRS complexes differ in kind when their distance, over their size, is so many times the usual one.
_UNLIKE_FACTOR = 3.0
_UNLIKE_LIMITS = (0.2, 0.65)
_MOST_GROUPS = 16


def as_peaks(peaks: np.ndarray, n_samples: int) -> np.ndarray:
    """Checked sample indices."""
    peaks = np.asarray(peaks)
    if peaks.ndim != 1 or (peaks.size and peaks.dtype.kind not in "iu"):
        raise UsageError("peaks must be a one-dimensional array of whole sample indices")
    if peaks.size and not 0 <= peaks.min() <= peaks.max() < n_samples:
        raise UsageError(f"peaks must lie within the signal's {n_samples} samples")
    return peaks.astype(np.intp)


def cut_beats(signal: np.ndarray, peaks: np.ndarray, before: int, after: int) -> np.ndarray:
    """Samples ``peak - before : peak + after`` as (..., beat, time), NaN beyond the ends of the signal."""
    n_samples = signal.shape[-1]
    positions = as_peaks(peaks, n_samples)[:, None] + np.arange(-before, after)
    inside = (positions >= 0) & (positions < n_samples)
    return np.where(inside, np.take(signal, positions, axis=-1, mode="clip"), np.nan)


def known_median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The median of what is not NaN: several times faster than NumPy's on small arrays, and without a warning."""
    ordered = np.array(np.moveaxis(values, axis, -1), np.float64, order="C")
    ordered.sort()
    *outer, count = ordered.shape
    return _middles(ordered.reshape(math.prod(outer), count)).reshape(outer)


@njit(cache=True, nogil=True)
def _middles(ordered: np.ndarray) -> np.ndarray:
    """Of sorted rows, which have their NaN last."""
    middles = np.full(len(ordered), np.nan)
    for i in range(len(ordered)):
        count = ordered.shape[1]
        while count and np.isnan(ordered[i, count - 1]):
            count -= 1
        if count:
            middles[i] = (ordered[i, (count - 1) // 2] + ordered[i, count // 2]) / 2
    return middles


def _complexes(signal: np.ndarray, peaks: np.ndarray, half: int) -> np.ndarray:
    """(beat, lead, time) around each peak, the ends of the signal held."""
    positions = peaks[:, None] + np.arange(-half, half + 1)
    return np.take(np.atleast_2d(signal), positions, axis=-1, mode="clip").swapaxes(0, 1)


def align_peaks(
    signal: np.ndarray, peaks: np.ndarray, fs: float, groups: np.ndarray | None = None
) -> np.ndarray:
    """Move each peak by up to 30 ms, to where its QRS best matches the median QRS (of its group, if given).

    ``signal`` is one lead or (lead, time).
    """
    peaks = as_peaks(peaks, signal.shape[-1])
    groups = np.zeros(len(peaks), int) if groups is None else groups
    half, reach = round(QRS_HALF_S * fs), round(_SHIFT_S * fs)
    for group in np.unique(groups):
        members = groups == group
        wide = _complexes(signal, peaks[members], half + reach)
        template = np.median(wide[..., reach : wide.shape[-1] - reach], axis=0)
        template -= template.mean(axis=-1, keepdims=True)
        match = np.einsum("blst,lt->bs", sliding_window_view(wide, 2 * half + 1, axis=-1), template)
        peaks[members] += np.where(match.max(axis=1) > match[:, reach], match.argmax(axis=1) - reach, 0)
    return np.clip(peaks, 0, signal.shape[-1] - 1)


def group_beats(signal: np.ndarray, peaks: np.ndarray, fs: float) -> np.ndarray:
    """A number for each aligned beat, shared by beats of like QRS; 0 is the commonest shape.

    ``signal`` is one lead or (lead, time). Beats like no other get a number each.
    """
    peaks = as_peaks(peaks, signal.shape[-1])
    complexes = _complexes(signal, peaks, round(1.5 * QRS_HALF_S * fs))
    shapes = complexes - complexes.mean(axis=-1, keepdims=True)
    shapes = shapes.reshape(len(peaks), shapes.shape[1] * shapes.shape[2])
    energy = (shapes**2).sum(axis=1)
    groups = np.arange(len(peaks)) + _MOST_GROUPS
    for group in range(_MOST_GROUPS):
        left = np.flatnonzero(groups >= _MOST_GROUPS)
        if not len(left):
            break
        # A sample of candidates keeps the time linear in the number of beats.
        seeds = left[:: len(left) // 64 + 1]
        size = np.maximum((energy[seeds, None] + energy[left]) / 2, 1e-300)
        distance = np.sqrt(np.maximum(2 - 2 * shapes[seeds] @ shapes[left].T / size, 0))
        distance[seeds[:, None] == left] = 0
        if group == 0:
            limit = np.clip(_UNLIKE_FACTOR * np.median(distance, axis=1).min(), *_UNLIKE_LIMITS)
        alike = distance <= limit
        groups[left[alike[alike.sum(axis=1).argmax()]]] = group
    return np.unique(groups, return_inverse=True)[1]


def sort_beats(signal: np.ndarray, peaks: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Peaks, each aligned with the beats of its own shape, and their groups."""
    aligned = align_peaks(signal, peaks, fs)
    groups = group_beats(signal, aligned, fs)
    # Matching the commonest shape pulls a beat of another shape off its centre.
    return align_peaks(signal, np.where(groups == 0, aligned, peaks), fs, groups), groups
