"""From the network's log-odds to the onset, peak and offset of each beat's waves."""

import numpy as np
from numba import njit
from scipy import signal as sps
from scipy.ndimage import uniform_filter1d

from afplatform.ecg.waves.network import FS_HZ

P, QRS, T = range(3)
ONSET, PEAK, OFFSET = range(3)

_QRS_REACH = round(0.25 * FS_HZ)
_LONGEST_PR = round(0.52 * FS_HZ)
_SHORTEST_ST_T, _LONGEST_ST_T = round(0.1 * FS_HZ), round(0.7 * FS_HZ)
_SHORTEST = 0.024 * FS_HZ
# A wave's boundaries lie where its log-odds cross zero, or so far beneath their top if that is lower.
_DEPTH = 1.0
_LEAST_ODDS = (0.0, -1.0, -0.7)
_CLEAR_LEAN = 0.3
_BRIDGED = 6.0  # the most that a dip inside a wave may sum to


def find_complexes(odds: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The middle of each QRS complex, by a vote of the leads that have a signal there."""
    votes = ((1 + np.tanh(odds / 2)) / 2 * present).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    # Smoothed twice, since a wide complex would otherwise have a flat top.
    share = uniform_filter1d(uniform_filter1d(votes, round(0.1 * FS_HZ)), round(0.06 * FS_HZ))
    return sps.find_peaks(share, height=0.25, prominence=0.15, distance=0.2 * FS_HZ)[0]


@njit(cache=True, nogil=True)
def _run(odds: np.ndarray, first: int, last: int, step: int, least: float) -> tuple[float, float]:
    """The first wave that is met on the way from ``first`` to ``last``, which are not passed."""
    top = -np.inf
    for i in range(first, last + step, step):
        top = max(top, odds[i])
    if top < least:
        return np.nan, np.nan
    level = min(0.0, top - _DEPTH)
    best, total, start, near, far = 0.0, 0.0, first, first, first
    for i in range(first, last + step, step):
        if total <= 0:
            total, start = 0.0, i
        total += odds[i] - level
        if total > best:
            best, near, far = total, start, i
        elif best > 2 * _BRIDGED and total < best - _BRIDGED:
            break
    low, high = min(near, far), max(near, far)
    onset, offset = float(low), float(high)
    if low > min(first, last) and odds[low - 1] < level:
        onset -= (odds[low] - level) / (odds[low] - odds[low - 1])
    if high < max(first, last) and odds[high + 1] < level:
        offset += (odds[high] - level) / (odds[high] - odds[high + 1])
    return (onset, offset) if offset - onset >= _SHORTEST else (np.nan, np.nan)


@njit(cache=True, nogil=True)
def _mark_complexes(marks: np.ndarray, odds: np.ndarray, beats: np.ndarray, limits: np.ndarray) -> None:
    for b in range(len(beats)):
        first, last = max(beats[b] - _QRS_REACH, limits[b] + 1), min(beats[b] + _QRS_REACH, limits[b + 1])
        near = odds[first : last + 1].copy()
        for i in range(len(near)):  # distance counts against a complex that is not this beat's
            near[i] -= 0.3 * max(0.0, abs(first + i - beats[b]) - 0.7 * _QRS_REACH)
        onset, offset = _run(near, 0, len(near) - 1, 1, _LEAST_ODDS[QRS])
        marks[b, QRS, ONSET], marks[b, QRS, OFFSET] = first + onset, first + offset


@njit(cache=True, nogil=True)
def _mark_between(marks: np.ndarray, odds: np.ndarray, beats: np.ndarray) -> None:
    """From one complex to the next: the first T wave, and the last P wave."""
    for b in range(len(beats) + 1):
        start = np.fmax(marks[b - 1, QRS, OFFSET], beats[b - 1]) if b > 0 else 0.0
        stop = np.fmin(marks[b, QRS, ONSET], beats[b]) if b < len(beats) else odds.shape[1] - 1.0
        t_onset = t_offset = p_onset = p_offset = np.nan
        if b > 0 and np.isfinite(marks[b - 1, QRS, OFFSET]):
            last = int(min(stop, start + _LONGEST_ST_T))
            t_onset, t_offset = _run(odds[T], int(start) + 1, last, 1, _LEAST_ODDS[T])
        if b < len(beats) and np.isfinite(marks[b, QRS, ONSET]):
            first = int(max(start + _SHORTEST_ST_T * (b > 0), stop - _LONGEST_PR))
            p_onset, p_offset = _run(odds[P], int(stop), first, -1, _LEAST_ODDS[P])
        # A T wave ends where a P wave on its tail begins. A P wave that lies deeper in it cannot be marked.
        if p_onset <= (t_onset + t_offset) / 2:
            p_onset = p_offset = np.nan
        elif p_onset < t_offset:
            t_offset = p_onset
        if b > 0:
            marks[b - 1, T, ONSET], marks[b - 1, T, OFFSET] = t_onset, t_offset
        if b < len(beats):
            marks[b, P, ONSET], marks[b, P, OFFSET] = p_onset, p_offset


def boundaries(odds: np.ndarray, beats: np.ndarray) -> np.ndarray:
    """(lead, beat, wave, mark) between the samples of ``odds``, without peaks. A lead's waves never overlap."""
    marks = np.full((len(odds), len(beats), 3, 3), np.nan)
    limits = np.r_[-1, (beats[1:] + beats[:-1]) // 2, odds.shape[2] - 1]
    for own, lead in zip(marks, odds, strict=True):
        _mark_complexes(own, lead[QRS], beats, limits)
        _mark_between(own, lead, beats)
    return marks


@njit(cache=True, nogil=True)
def _tips(x: np.ndarray, first: int, last: int, reach: int) -> tuple[int, int, float]:
    """The highest and lowest points over the line between the ends, and how far the first prevails, -1 to 1."""
    start, end = x[first - reach : first + reach + 1].mean(), x[last - reach : last + reach + 1].mean()
    top = bottom = (first + last) // 2
    height = depth = 1e-300
    for i in range(first + 1, last):
        level = -start - (end - start) * (i - first) / (last - first)
        for k in range(i - reach, i + reach + 1):
            level += x[k] / (2 * reach + 1)
        if level > height:
            top, height = i, level
        if -level > depth:
            bottom, depth = i, -level
    return top, bottom, (height - depth) / (height + depth)


@njit(cache=True, nogil=True)
def add_peaks(marks: np.ndarray, signal: np.ndarray, half: int) -> None:
    """Mark each wave's main deflection; P and T are smoothed over ``half`` samples each way.

    A wave that touches a gap or an end of the signal is not whole, and is removed.
    """
    for lead, wave in np.ndindex(len(marks), 3):
        own, x, tips = marks[lead, :, wave], signal[lead], np.zeros((marks.shape[1], 3))
        for beat in range(len(own)):
            if np.isnan(own[beat, ONSET]):
                continue
            first, last = round(own[beat, ONSET]), round(own[beat, OFFSET])
            if (
                first <= half
                or last >= len(x) - 1 - half
                or np.isnan(x[first - half : last + half + 1].sum())
            ):
                own[beat] = np.nan
            else:
                tips[beat, 0], tips[beat, 1], tips[beat, 2] = _tips(x, first, last, half * (wave != QRS))
        # Where R and S are about as large, keep to one of them.
        leaning = _CLEAR_LEAN * np.sign(tips[:, 2].sum())
        for beat in range(len(own)):
            if np.isfinite(own[beat, ONSET]):
                own[beat, PEAK] = tips[beat, int(tips[beat, 2] + leaning < 0)]
