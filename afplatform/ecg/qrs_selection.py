"""Which candidates are beats.

Every level is a median over both past and future, so there is no learning phase and no state that one
artefact can spoil. The rhythm only says where to look again; it never places or moves a beat.
"""

import numpy as np
from numba import njit
from scipy import ndimage

from afplatform.ecg.qrs_candidates import Candidates

_REFRACTORY_S = 0.2
_T_WAVE_S = 0.36
_LATE_T_WAVE_S = 0.5
_P_WAVE_S = 0.3
_THRESHOLD = 0.3  # of the height of the beats nearby
_SEARCH_BACK_THRESHOLD = 0.12
_LONG_GAP = 1.5  # of the usual interval
_ABOVE_FLOOR = 2.5
_NOISY = 0.22
_ALIKE = 0.85
_SHORT = 1.35


def running_median(values: np.ndarray, count: int) -> np.ndarray:
    """The median of about ``count`` neighbours; near an end, of the first or last ``count``."""
    if len(values) <= count:
        return np.full(len(values), np.sort(values)[len(values) // 2])
    medians, half = ndimage.median_filter(values, count), count // 2
    medians[:half], medians[-half:] = medians[half], medians[-half - 1]
    return medians


@njit(cache=True, nogil=True)
def _tallest_nearby(time_s: np.ndarray, height: np.ndarray, reach_s: float) -> np.ndarray:
    tallest = height.copy()
    for i in range(len(height)):
        j = i + 1
        while j < len(height) and time_s[j] - time_s[i] <= reach_s:
            tallest[i], tallest[j] = max(tallest[i], height[j]), max(tallest[j], height[i])
            j += 1
    return tallest


def _floor(found: Candidates) -> np.ndarray:
    """The envelope between beats: its lower quartile in each second, smoothed."""
    sparse = found.envelope[::2]
    width = min(round(found.fs / 2), len(sparse))
    seconds = np.sort(sparse[: len(sparse) // width * width].reshape(-1, width))
    floor = running_median(seconds[:, width // 4].astype(np.float64), 3)
    return np.interp(found.index / (2 * width) - 0.5, np.arange(len(floor)), floor)


def _beat_level(found: Candidates, time_s: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The height of the beats before or after each candidate, whichever is less."""
    height, sharpness = found.height, found.sharp / found.height
    tallest = np.flatnonzero(height >= _tallest_nearby(time_s, height, 1.5))
    usual_height = np.interp(time_s, time_s[tallest], running_median(height[tallest], 15))
    usual_sharpness = np.interp(time_s, time_s[tallest], running_median(sharpness[tallest], 15))
    # Small beats after a drop in gain are still sharp and clear; what lies in a pause is not.
    shrunk = (height > 0.02 * usual_height) & (height > 5 * floor) & (sharpness > 0.85 * usual_sharpness)
    anchors = np.flatnonzero(
        (height >= _tallest_nearby(time_s, height, 0.5)) & (shrunk | (height > _THRESHOLD * usual_height))
    )
    level = running_median(height[anchors], 7)
    before = np.searchsorted(time_s[anchors], time_s, "right") - 4
    after = np.searchsorted(time_s[anchors], time_s, "left") + 3
    return np.minimum(level.take(before, mode="clip"), level.take(after, mode="clip"))


@njit(cache=True, nogil=True)
def _admit(order: np.ndarray, time_s: np.ndarray, sharp: np.ndarray, is_beat: np.ndarray) -> None:
    """Take candidates in turn, unless one is part of a beat already taken, or its P or T wave."""
    for i in order:
        free = True
        j = i - 1
        while j >= 0 and time_s[i] - time_s[j] < _LATE_T_WAVE_S:
            if is_beat[j]:
                lag_s = time_s[i] - time_s[j]
                free &= lag_s >= _REFRACTORY_S and sharp[i] > (0.5 if lag_s < _T_WAVE_S else 0.2) * sharp[j]
            j -= 1
        j = i + 1
        while j < len(time_s) and time_s[j] - time_s[i] < _P_WAVE_S:
            if is_beat[j]:
                free &= time_s[j] - time_s[i] >= _REFRACTORY_S and sharp[i] > 0.5 * sharp[j]
            j += 1
        is_beat[i] = free


@njit(cache=True, nogil=True)
def _likeness(band: np.ndarray, index: np.ndarray, beats: np.ndarray, i: int, half: int) -> float:
    """How well beat ``i`` matches the third most similar of its neighbours, in shape and size: 1 at best."""
    first = second = third = -1.0
    here = index[beats[i]]
    for j in range(max(0, i - 8), min(len(beats), i + 9)):
        there, best = index[beats[j]], -1.0
        if j == i:
            continue
        for shifted in range(there - 2, there + 3):
            product, energy = 0.0, 1e-300
            for k in range(-min(half, here, shifted), min(half, len(band) - max(here, shifted))):
                product += band[here + k] * band[shifted + k]
                energy += band[here + k] ** 2 + band[shifted + k] ** 2
            best = max(best, 2 * product / energy)
        first, second, third = max(first, best), max(second, min(first, best)), max(third, min(second, best))
    return third


def _drop_artefacts(
    found: Candidates, time_s: np.ndarray, floor: np.ndarray, level: np.ndarray, is_beat: np.ndarray
) -> None:
    """Drop what splits an ordinary interval in two, amid noise, and looks like none of the beats around."""
    noise = _tallest_nearby(time_s, np.where(is_beat, 0.0, found.height), 1.0)
    for _ in range(3):
        beats = np.flatnonzero(is_beat)
        if len(beats) < 5:
            return
        rr_s = np.diff(time_s[beats])
        usual_s = running_median(rr_s, 15)
        splits = 1 + np.flatnonzero(rr_s[:-1] + rr_s[1:] < _SHORT * usual_s[1:])
        at = beats[splits]
        suspects = splits[(noise[at] > _NOISY * level[at]) | (found.height[at] < 0.5 * level[at])]
        likeness = np.ones(len(beats))
        for i in suspects:
            likeness[i] = _likeness(found.band, found.index, beats, i, round(0.1 * found.fs))
        worst = (likeness < _ALIKE) & (likeness == ndimage.minimum_filter1d(likeness, 3))
        if not worst.any():
            return
        is_beat[beats[worst]] = False


def _search_back(found: Candidates, time_s: np.ndarray, faint: np.ndarray, is_beat: np.ndarray) -> None:
    """Give each unusually long interval its tallest faint candidate."""
    for _ in range(3):
        beat_s = time_s[is_beat]
        if len(beat_s) < 3:
            return
        rr_s = np.diff(beat_s)
        usual_s = running_median(rr_s, 9)
        left = np.flatnonzero(faint & ~is_beat & (time_s > beat_s[0]) & (time_s < beat_s[-1]))
        gap = np.searchsorted(beat_s, time_s[left]) - 1
        room_s = np.minimum(time_s[left] - beat_s[gap] - 0.1, beat_s[gap + 1] - time_s[left])
        fits = (rr_s[gap] > _LONG_GAP * usual_s[gap]) & (room_s > 0.4 * usual_s[gap])
        left, gap = left[fits], gap[fits]
        if not len(left):
            return
        order = np.lexsort((-found.height[left], gap))
        tallest = left[order][np.diff(gap[order], prepend=-1) > 0]
        faint[tallest] = False
        _admit(tallest, time_s, found.sharp, is_beat)


def select_beats(found: Candidates) -> np.ndarray:
    """The beats, as indices into ``found.band``."""
    if not len(found.index):
        return found.index
    time_s, height = found.index / found.fs, found.height
    floor = _floor(found)
    level = _beat_level(found, time_s, floor)
    is_beat = np.zeros(len(height), bool)
    clear = np.flatnonzero((height > _THRESHOLD * level) & (height > _ABOVE_FLOOR * floor))
    _admit(clear[np.argsort(-found.sharp[clear], kind="stable")], time_s, found.sharp, is_beat)
    _drop_artefacts(found, time_s, floor, level, is_beat)
    faint = (height > _THRESHOLD * level) | (
        (height > _SEARCH_BACK_THRESHOLD * level) & (height > _ABOVE_FLOOR * floor)
    )
    _search_back(found, time_s, faint, is_beat)
    return found.index[is_beat]
