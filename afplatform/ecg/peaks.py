"""R-peak detection."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from afplatform.ecg.qrs_candidates import Candidates, find_candidates
from afplatform.ecg.qrs_selection import running_median, select_beats
from afplatform.errors import UsageError

_LOWEST_FS_HZ = 50.0
_SHORTEST_S = 0.25
_BRIDGED_GAP_S = 0.05
_HALF_QRS_S = 0.07


def detect_r_peaks(signal: ArrayLike, fs: float) -> np.ndarray:
    """Sample indices of the R peaks of one lead, in order, as int64.

    ``signal`` may have any unit, offset and polarity; ``fs`` is its sampling rate, 50 Hz or more. Missing
    samples (NaN or masked) are stepped around, and a flat line has no peaks. Each index marks the main
    deflection of the QRS complex, which is the same wave for beats of the same shape.

    The method is that of Pan and Tompkins (1985), with these departures: pacing spikes are removed first;
    the filters have zero phase; thresholds follow medians of the beats on both sides, not running means of
    the past; P and T waves are told from beats by curvature; and an extra detection amid noise is dropped
    if it resembles none of its neighbours.
    """
    samples = _checked(signal, fs)
    fs = float(fs)
    present = np.isfinite(samples)
    if present.all():
        return _detect(samples, fs)
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    breaks = starts[1:] - stops[:-1] > _BRIDGED_GAP_S * fs
    peaks = [np.empty(0, np.int64)]
    for start, stop in zip(
        np.r_[starts[:1], starts[1:][breaks]], np.r_[stops[:-1][breaks], stops[-1:]], strict=True
    ):
        known = start + np.flatnonzero(present[start:stop])
        found = start + _detect(np.interp(np.arange(start, stop), known, samples[known]), fs)
        peaks.append(known[np.searchsorted(known, found)])
    return np.concatenate(peaks)


def _checked(signal: ArrayLike, fs: float) -> np.ndarray:
    if not (isinstance(fs, Real) and _LOWEST_FS_HZ <= float(fs) < np.inf):
        raise UsageError(f"fs must be the sampling rate in Hz, {_LOWEST_FS_HZ:g} or more, not {fs!r:.40}")
    try:
        samples = np.asarray(signal)
    except ValueError as error:
        raise UsageError("signal must be one lead: a flat sequence of numbers") from error
    if samples.dtype.kind not in "iuf":
        raise UsageError(f"signal must hold real numbers, not {samples.dtype.name}; mark gaps with NaN")
    if samples.ndim == 0 or sum(length > 1 for length in samples.shape) > 1:
        raise UsageError(f"signal must be one lead, but has shape {samples.shape}; select a lead first")
    if np.ma.isMaskedArray(signal):
        samples = np.where(np.ma.getmaskarray(signal), np.nan, samples)
    return np.require(samples.ravel(), np.float64, "CW")


def _detect(samples: np.ndarray, fs: float) -> np.ndarray:
    if len(samples) < _SHORTEST_S * fs or np.ptp(samples) <= 1e-12 * abs(samples[0]):
        return np.empty(0, np.int64)
    found = find_candidates(samples, fs)
    beats = select_beats(found)
    if not len(beats):
        return beats
    position = (_main_deflections(found, beats) + 0.5) * found.step - 0.5
    return np.rint(position).clip(0, len(samples) - 1).astype(np.int64)


def _main_deflections(found: Candidates, beats: np.ndarray) -> np.ndarray:
    """The tip of each complex, between samples."""
    half = round(_HALF_QRS_S * found.fs)
    around = (beats[:, None] + np.arange(-half, half + 1)).clip(1, len(found.band) - 2)
    complexes = found.band[around]
    up, down = complexes.max(axis=1), -complexes.min(axis=1)
    lean = (up - down) / (np.abs(up) + np.abs(down) + 1e-300)

    # Where R and S are about as large, keep to one of them until the other clearly prevails.
    usual = running_median(lean, 15)
    decided = np.where(np.abs(usual) > 0.15, np.arange(len(beats)), -1)
    latest = np.maximum.accumulate(decided)
    side = np.where(latest < 0, usual[: max(1, np.sum(latest < 0))].sum(), usual[latest])
    side = np.where((np.abs(lean - usual) > 0.25) & (np.abs(lean) > 0.15), lean, side)

    tips = around[
        np.arange(len(beats)), np.where(side > 0, complexes.argmax(axis=1), complexes.argmin(axis=1))
    ]
    before, at, after = found.band[tips - 1], found.band[tips], found.band[tips + 1]
    bend = before - 2 * at + after
    return tips + np.divide(before - after, 2 * bend, out=np.zeros(len(tips)), where=bend != 0).clip(-1, 1)
