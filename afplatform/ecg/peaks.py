"""R-peak detection."""

from numbers import Real

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from afplatform.ecg.qrs_candidates import Candidates, find_candidates
from afplatform.ecg.qrs_selection import running_median, select_beats
from afplatform.ecg.t_waves import without_t_waves
from afplatform.errors import UsageError

_LOWEST_FS_HZ = 50.0
_SHORTEST_S = 0.25
_BRIDGED_GAP_S = 0.05
_EDGE_S = 0.01
_HALF_QRS_S = 0.07
_SAME_COMPLEX_S = 0.18
_CLEAR_LEAN = 0.3  # (R - S) / (R + S)


def detect_r_peaks(signal: ArrayLike, fs: float) -> np.ndarray:
    """Find the R peaks of one lead.

    Parameters
    ----------
    signal : array_like
        The samples, in any unit, offset and polarity. Missing ones (NaN or masked) are stepped around.
    fs : float
        Sampling rate in Hz, 50 or more.

    Returns
    -------
    numpy.ndarray
        Sample indices in order, as int64; none for a flat line. Each marks the main deflection of the QRS
        complex, which is the same wave for beats of the same shape.

    Notes
    -----
    The method is that of Pan and Tompkins (1985), with these departures: pacing spikes are removed first;
    the filters have zero phase; thresholds follow medians of the beats on both sides, not running means of
    the past; P and T waves are told from beats by curvature; a tall, blunt wave that follows nearly every
    complex and has no T wave of its own is a T wave; and an extra detection amid noise is dropped if it
    resembles none of its neighbours.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
    >>> len(afplatform.detect_r_peaks(ecg.signal, ecg.fs)) == len(ecg.peaks)
    True
    """
    return _around_gaps(signal, fs, screen_t_waves=True)


def released_r_peaks(signal: ArrayLike, fs: float) -> np.ndarray:
    """The peaks that released feature sets rest on, which may never change: tall T waves are not screened out."""
    return _around_gaps(signal, fs, screen_t_waves=False)


def _around_gaps(signal: ArrayLike, fs: float, *, screen_t_waves: bool) -> np.ndarray:
    samples = _checked(signal, fs)
    fs = float(fs)
    extent = samples.min(initial=np.inf), samples.max(initial=-np.inf)
    if np.isfinite(extent).all():
        return _detect(samples, fs, extent, screen_t_waves)
    present = np.isfinite(samples)
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    breaks = starts[1:] - stops[:-1] > _BRIDGED_GAP_S * fs
    peaks = [np.empty(0, np.int64)]
    for start, stop in zip(
        np.r_[starts[:1], starts[1:][breaks]], np.r_[stops[:-1][breaks], stops[-1:]], strict=True
    ):
        known = start + np.flatnonzero(present[start:stop])
        bridged = np.interp(np.arange(start, stop), known, samples[known])
        found = start + _detect(bridged, fs, (bridged.min(), bridged.max()), screen_t_waves)
        peaks.append(known[np.searchsorted(known, found)])
    return np.concatenate(peaks)


def _checked(signal: ArrayLike, fs: float) -> np.ndarray:
    if not (isinstance(fs, Real) and _LOWEST_FS_HZ <= float(fs) < np.inf):
        raise UsageError(f"fs must be the sampling rate in Hz, {_LOWEST_FS_HZ:g} or more, not {fs!r:.40}")
    try:
        samples = np.asarray(signal)
    except (ValueError, TypeError) as error:
        raise UsageError("signal must be one lead: a flat sequence of numbers") from error
    if samples.dtype.kind not in "iuf":
        raise UsageError(f"signal must hold real numbers, not {samples.dtype.name}; mark gaps with NaN")
    if samples.ndim == 0 or sum(length > 1 for length in samples.shape) > 1:
        raise UsageError(f"signal must be one lead, but has shape {samples.shape}; select a lead first")
    if np.ma.isMaskedArray(signal):
        samples = np.where(np.ma.getmaskarray(signal), np.nan, samples)
    return np.require(samples.ravel(), np.float64, "CW")


def _detect(samples: np.ndarray, fs: float, extent: tuple[float, float], screen_t_waves: bool) -> np.ndarray:
    if len(samples) < _SHORTEST_S * fs or extent[1] - extent[0] <= 1e-12 * abs(samples[0]):
        return np.empty(0, np.int64)
    found = find_candidates(samples, fs, extent)
    has_t_wave = np.zeros(len(found.sample), bool)
    if screen_t_waves:
        found, has_t_wave = without_t_waves(found)
    beats = select_beats(found, has_t_wave)
    if not len(beats):
        return beats
    narrow = has_t_wave[np.searchsorted(found.sample, beats)]
    position = (_main_deflections(found, beats, narrow) + 0.5) * found.step - 0.5
    # At the very edge, a tip cannot be told from a slope that was cut off.
    inside = (position >= _EDGE_S * fs) & (position <= len(samples) - 1 - _EDGE_S * fs)
    return _one_per_complex(np.rint(position[inside]).astype(np.int64), found.envelope[beats[inside]], fs)


def _one_per_complex(peaks: np.ndarray, heights: np.ndarray, fs: float) -> np.ndarray:
    """Two candidates on the flanks of one wide complex can move towards the same tip: keep the stronger."""
    while len(close := np.flatnonzero(np.diff(peaks) < _SAME_COMPLEX_S * fs)):
        weaker = close + (heights[close] >= heights[close + 1])
        peaks, heights = np.delete(peaks, weaker), np.delete(heights, weaker)
    return peaks


@njit(cache=True, nogil=True, error_model="numpy")
def _extremes(
    signal: np.ndarray, envelope: np.ndarray, beats: np.ndarray, narrow: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray]:
    """Position and size of each complex's highest (column 0) and lowest point, from the baseline around."""
    position, size = np.zeros((len(beats), 2)), np.zeros((len(beats), 2))
    shape, last = np.empty(2 * half + 3), len(signal) - 1
    near, shares = np.empty(4 * half + 3), np.empty(4 * half + 3)
    for b in range(len(beats)):
        # A wide complex has a hump of slope on each flank, and either may be the summit: go to their middle.
        moment, mass, base = 0.0, 1e-300, 0.6 * envelope[beats[b]]
        for i in range(max(0, beats[b] - 2 * half), min(last, beats[b] + 2 * half) + 1):
            weight = max(0.0, envelope[np.uint64(i)] - base)
            moment += weight * (i - beats[b])
            mass += weight
        if narrow[b]:  # the other hump is its T wave
            moment = 0.0
        start = beats[b] + round(moment / mass) - half - 1
        for k in range(len(near)):
            near[k] = signal[np.uint64(max(0, min(last, start - half + k)))]
        for k in range(len(near)):
            shares[k] = near[k] / half
        left = right = 0.0
        for k in range(half):
            left += shares[np.uint64(half - k)]
            right += shares[np.uint64(3 * half + 2 + k)]
        for k in range(len(shape)):
            i = half + k
            value = -left - (right - left) * (k + half / 2) / (3 * half + 2) + 0.25 * near[np.uint64(i - 1)]
            shape[k] = value + 0.5 * near[np.uint64(i)] + 0.25 * near[np.uint64(i + 1)]
        for column in range(2):
            sign = 1 - 2 * column
            tip, top = 1, sign * shape[1]
            for k in range(2, len(shape) - 1):
                value = sign * shape[np.uint64(k)]
                tip, top = k if value > top else tip, max(top, value)
            bend = shape[tip - 1] - 2 * shape[tip] + shape[tip + 1]
            offset = (shape[tip - 1] - shape[tip + 1]) / (2 * bend) if sign * bend < 0 else 0.0
            position[b, column] = start + tip + max(-0.5, min(0.5, offset))
            size[b, column] = max(1e-300, sign * shape[tip])
    return position, size


def _main_deflections(found: Candidates, beats: np.ndarray, narrow: np.ndarray) -> np.ndarray:
    """The tip of each complex, between samples."""
    position, size = _extremes(found.signal, found.envelope, beats, narrow, round(_HALF_QRS_S * found.fs))
    lean = (size[:, 0] - size[:, 1]) / size.sum(axis=1)

    # Where R and S are about as large, keep to one of them until the other clearly prevails.
    usual = running_median(lean, 15)
    latest = np.maximum.accumulate(np.where(np.abs(usual) > _CLEAR_LEAN, np.arange(len(beats)), -1))
    decided = latest[latest >= 0]
    side = usual[np.maximum(latest, decided[0])] if len(decided) else lean.sum()
    other_shape = (np.abs(lean - usual) > 1.5 * _CLEAR_LEAN) & (np.abs(lean) > _CLEAR_LEAN)
    return np.where(np.where(other_shape, lean, side) > 0, position[:, 0], position[:, 1])
