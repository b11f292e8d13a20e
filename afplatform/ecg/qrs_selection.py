"""Which candidates are beats.

Every level is a median over both past and future, so there is no learning phase and no state that one
artefact can spoil. The rhythm only says where to look again; it never places or moves a beat.
"""

import numpy as np
from numba import njit

from afplatform.ecg.qrs_candidates import Candidates

_REFRACTORY_S = 0.2
_EDGE_S = 0.1
# Up to each lag from a beat (s), what has less than this share of the beat's curvature is its T or P wave.
_T_WAVE = ((0.3, 0.5), (0.36, 0.35), (0.5, 0.2))
_P_WAVE = ((0.25, 0.75), (0.3, 0.5))

# Shares of the height of the beats nearby.
_TALL = 0.3
_FAINT = 0.12
_NOISY = 0.22

# Multiples of the envelope between beats.
_CLEAR = 3.0
_RESTORABLE = 2.5
_DISCERNIBLE = 1.4

# Multiples of the usual interval.
_LONG_GAP = 1.5
_ORDINARY = 1.35

# Likeness to neighbours.
_RELATED = 0.6
_ALIKE = 0.8
_FAMILIAR = 0.9
_IDENTICAL = 0.95


def running_median(values: np.ndarray, count: int) -> np.ndarray:
    """The median of an odd ``count`` of neighbours; near an end, of the first or last ``count``."""
    if len(values) <= count:
        return np.full(len(values), np.sort(values)[len(values) // 2])
    return _medians(values, np.sort(values[:count]))


@njit(cache=True, nogil=True)
def _medians(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    """``window`` has the first values in order, and is kept so without a branch that could be mispredicted."""
    count, half = len(window), len(window) // 2
    medians, rest = np.empty(len(values)), np.full(count + 1, np.inf)
    rest[0] = -np.inf
    medians[: half + 1] = window[half]
    for i in range(count, len(values)):
        old, new = values[i - count], values[i]
        for k in range(count - 1):
            rest[k + 1] = window[k] if window[k] < old else window[k + 1]
        for k in range(count):
            window[k] = max(rest[k], min(rest[k + 1], new))
        medians[i - half] = window[half]
    medians[len(values) - half :] = window[half]
    return medians


@njit(cache=True, nogil=True)
def _tallest_nearby(time_s: np.ndarray, height: np.ndarray, reach_s: float) -> np.ndarray:
    tallest = height.copy()
    for i in range(len(height)):
        j, own, top = np.uint64(i + 1), height[i], tallest[i]
        while j < len(height) and time_s[j] - time_s[i] <= reach_s:
            top, tallest[j] = max(top, height[j]), max(tallest[j], own)
            j += np.uint64(1)
        tallest[i] = top
    return tallest


def _floor(found: Candidates) -> np.ndarray:
    """The envelope between beats: its lower quartile in each second, smoothed."""
    sparse = found.envelope[::2]
    width = min(round(found.fs / 2), len(sparse))
    seconds = np.sort(sparse[: len(sparse) // width * width].reshape(-1, width))
    floor = running_median(seconds[:, width // 4].astype(np.float64), 3)
    return np.interp(found.sample / (2 * width) - 0.5, np.arange(len(floor)), floor)


def _beat_level(found: Candidates, time_s: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height of the beats before or after each candidate, whichever is less; and which are crisper."""
    height, sharpness = found.height, found.sharp / found.height
    tallest = np.flatnonzero(height >= _tallest_nearby(time_s, height, 1.5))
    usual_height = np.interp(time_s, time_s[tallest], running_median(height[tallest], 15))
    usual_sharpness = np.interp(time_s, time_s[tallest], running_median(sharpness[tallest], 15))
    # Small beats after a drop in gain are still sharp and clear; what lies in a pause is not.
    shrunk = (height > 0.02 * usual_height) & (height > 5 * floor) & (sharpness > 0.85 * usual_sharpness)
    is_anchor = (height >= _tallest_nearby(time_s, height, 0.5)) & (shrunk | (height > _TALL * usual_height))
    level = running_median(height[is_anchor], 7)
    so_far = np.cumsum(is_anchor)
    before, after = so_far - 4, so_far - is_anchor + 3
    level = np.minimum(level.take(before, mode="clip"), level.take(after, mode="clip"))
    return level, shrunk & (sharpness > 1.1 * usual_sharpness)


@njit(cache=True, nogil=True)
def _admit(order: np.ndarray, time_s: np.ndarray, sharp: np.ndarray, is_beat: np.ndarray) -> None:
    """Take candidates in turn, unless one is part of a beat already taken, or its P or T wave."""
    for i in order:
        free = True
        for j in range(max(0, i - 5), min(len(time_s), i + 4)):  # candidates are 0.1 s apart at least
            if is_beat[j]:
                lag_s = abs(time_s[i] - time_s[j])
                free &= lag_s >= _REFRACTORY_S
                for reach_s, share in _T_WAVE:
                    free &= j > i or lag_s >= reach_s or sharp[i] > share * sharp[j]
                for reach_s, share in _P_WAVE:
                    free &= j < i or lag_s >= reach_s or sharp[i] > share * sharp[j]
        is_beat[i] = free


@njit(cache=True, nogil=True)
def _likeness(band: np.ndarray, asked: np.ndarray, beats: np.ndarray, half: int) -> np.ndarray:
    """How like the third most similar beat nearby each place asked for is, in shape and size: 1 at best."""
    likeness, i = np.empty(len(asked)), 0
    for n, here in enumerate(asked):
        first = second = third = -1.0
        while i < len(beats) and beats[i] < here:
            i += 1
        for j in range(max(0, i - 8), min(len(beats), i + 9)):
            if beats[j] == here:
                continue
            best = -1.0
            for there in range(beats[j] - 2, beats[j] + 3):
                before, after = min(half, here, there), min(half, len(band) - max(here, there))
                a, b = band[here - before : here + after], band[there - before : there + after]
                product, energy = 0.0, 1e-300
                for k in range(len(a)):
                    product += a[k] * b[k]
                    energy += a[k] * a[k] + b[k] * b[k]
                best = max(best, 2 * product / energy)
            third = max(third, min(second, best))
            first, second = max(first, best), max(second, min(first, best))
        likeness[n] = third
    return likeness


def _resemblance(found: Candidates, asked: np.ndarray, beats: np.ndarray) -> np.ndarray:
    return _likeness(found.band, found.sample[asked], found.sample[beats], round(0.1 * found.fs))


def _restore_displaced(
    found: Candidates, time_s: np.ndarray, rivals: np.ndarray, is_beat: np.ndarray
) -> None:
    """Add what looks like the beats so far, in place of any outsized artefact that had kept it out."""
    passed_over = np.flatnonzero(rivals & ~is_beat)
    familiar = passed_over[_resemblance(found, passed_over, is_beat) > _FAMILIAR]
    if len(familiar):
        beats = np.flatnonzero(is_beat)
        outsized = beats[found.sharp[beats] > 1.4 * running_median(found.sharp[beats], 15)]
        is_beat[outsized] = False
        _admit(np.concatenate((familiar, outsized)), time_s, found.sharp, is_beat)


def _drop_artefacts(found: Candidates, time_s: np.ndarray, level: np.ndarray, is_beat: np.ndarray) -> None:
    """Drop what splits an ordinary interval in two, amid noise, and looks like none of the beats around."""
    noise = _tallest_nearby(time_s, np.where(is_beat, 0.0, found.height), 1.0)
    for _ in range(3):
        beats = np.flatnonzero(is_beat)
        if len(beats) < 5:
            return
        rr_s = np.diff(time_s[beats])
        usual_s = running_median(rr_s, 15)
        spans = np.concatenate((2 * rr_s[:1], rr_s[:-1] + rr_s[1:], 2 * rr_s[-1:]))
        splits = np.flatnonzero(spans < _ORDINARY * np.append(usual_s[0], usual_s))
        at = beats[splits]
        suspects = splits[(noise[at] > _NOISY * level[at]) | (found.height[at] < 0.5 * level[at])]
        likeness = np.ones(len(beats))
        likeness[suspects] = _resemblance(found, beats[suspects], beats)
        worst = likeness < _ALIKE
        worst[1:] &= likeness[1:] <= likeness[:-1]
        worst[:-1] &= likeness[:-1] <= likeness[1:]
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


def select_beats(found: Candidates, has_t_wave: np.ndarray) -> np.ndarray:
    """The beats, as indices into ``found.band``. A candidate that ``has_t_wave`` need not top the floor."""
    if not len(found.sample):
        return found.sample
    time_s, height = found.sample / found.fs, found.height
    floor = _floor(found)
    level, crisp = _beat_level(found, time_s, floor)
    tall = height > _TALL * level
    # Ordinary beats can be dwarfed by the ventricular beats that they alternate with.
    dwarfed = crisp & (height > _FAINT * level)
    clear = dwarfed | (tall & (has_t_wave | (height > _CLEAR * floor)))
    # A fast rhythm leaves no quiet floor between beats; unlike noise, it repeats itself.
    rivals = (height > 2 * _TALL * level) & (height > _DISCERNIBLE * floor)
    crowded = rivals & ~clear
    clear[crowded] = _resemblance(found, crowded, rivals) > _IDENTICAL

    is_beat = np.zeros(len(height), bool)
    sharpest_first = np.flatnonzero(clear)[np.argsort(-found.sharp[clear], kind="stable")]
    _admit(sharpest_first, time_s, found.sharp, is_beat)

    if not is_beat.any():
        return found.sample[is_beat]

    _restore_displaced(found, time_s, rivals & (height > _RESTORABLE * floor), is_beat)
    _drop_artefacts(found, time_s, level, is_beat)
    _search_back(found, time_s, tall | ((height > _FAINT * level) & (height > _CLEAR * floor)), is_beat)
    if is_beat.sum() > 4:  # a recording often starts or ends with a jolt
        at_edge = is_beat & (np.minimum(time_s, len(found.band) / found.fs - time_s) < _EDGE_S)
        is_beat[at_edge] = _resemblance(found, at_edge, is_beat) > _RELATED
    return found.sample[is_beat]
