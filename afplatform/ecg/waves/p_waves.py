"""Telling P waves from f-waves and noise, of which any one can pass for a P wave: only P waves repeat."""

import numpy as np
from numba import njit

from afplatform.ecg.beats import known_median
from afplatform.ecg.waves.decoding import OFFSET, ONSET, QRS, P

_NEIGHBOURS = 8
_WIDER_S = 0.025
_REGULAR = 0.04  # the median step between RR intervals, over their median
_ALIKE = 0.5  # as a correlation
_SHARE, _SHARE_IF_REGULAR = 0.6, 0.4


def repeating_p_waves(marks: np.ndarray, signal: np.ndarray, beats: np.ndarray, fs: float) -> np.ndarray:
    """Whether each beat's P wave is borne out by the beats just before it, just after it, or around it.

    Enough of those must have a P wave too. If the rhythm is irregular, as in AF, their P waves must also be
    alike, and as far from their complexes.
    """
    n_p, n_qrs = (np.isfinite(marks[:, :, wave, ONSET]).sum(axis=0) for wave in (P, QRS))
    bounds = np.where(3 * n_p[:, None] >= n_qrs[:, None], known_median(marks[:, :, P, ::2]), np.nan)
    # A ventricular beat says nothing of the atria, and in bigeminy would outvote the others.
    width = known_median(marks[:, :, QRS, OFFSET] - marks[:, :, QRS, ONSET])
    narrow = np.sort(width)[len(width) // 4 :][:1]
    heard, kept = np.isfinite(bounds[:, 0]) | (width < narrow + _WIDER_S * fs), np.zeros(len(beats), bool)
    beats, bounds = beats[heard], bounds[heard]
    by_lead = _likeness(signal, beats, np.ascontiguousarray(bounds), max(1, round(0.008 * fs)))
    by_lead.sort()
    known = np.isfinite(by_lead)
    better = known & (np.arange(len(signal)) >= known.sum(axis=1, keepdims=True) // 2)
    marked = np.isfinite(bounds[:, 0])
    alike = marked & (np.where(better, by_lead - _ALIKE, 0).sum(axis=1) >= 0)
    kept[heard] = _borne_out(marked, alike, beats, int(beats[:1].sum() < 0.3 * fs))
    return kept


# These are plain loops, since Numba takes seconds to compile each expression on whole arrays.
@njit(cache=True, nogil=True)
def _add_shape(total: np.ndarray, x: np.ndarray, first: int, step: int) -> None:
    """Add means of ``step`` samples, without their level and slope and scaled to length 1, unless they have a gap."""
    count, level, slope, energy = len(total), 0.0, 0.0, 1e-30
    if first < 0 or first + count * step > len(x):
        return
    shape = np.zeros(count)
    for i in range(count):
        for k in range(first + i * step, first + (i + 1) * step):
            shape[i] += x[k]
        level += shape[i] / count
        slope += shape[i] * (i - (count - 1) / 2) * 12 / (count * count * count - count)
    for i in range(count):
        shape[i] -= level + slope * (i - (count - 1) / 2)
        energy += shape[i] * shape[i]
    if energy < np.inf:
        for i in range(count):
            total[i] += shape[i] / np.sqrt(energy)


@njit(cache=True, nogil=True)
def _likeness(signal: np.ndarray, beats: np.ndarray, bounds: np.ndarray, step: int) -> np.ndarray:
    """(beat, lead): the correlation of each P wave with the mean of the same place before other beats, or NaN."""
    likeness = np.zeros((len(beats), len(signal)))
    for b in range(len(beats)):
        if np.isnan(bounds[b, 0]):
            continue
        first, count = int(bounds[b, 0]) - 2 * step, int(bounds[b, 1] - bounds[b, 0]) // step + 4
        for lead in range(len(signal)):
            own, others = np.zeros(count), np.zeros(count)
            for other in range(max(0, b - 3), min(len(beats), b + 4)):
                _add_shape(own if other == b else others, signal[lead], first + beats[other] - beats[b], step)
            product = own_energy = energy = 0.0
            for i in range(count):
                product += own[i] * others[i]
                own_energy += own[i] * own[i]
                energy += others[i] * others[i]
            lengths = np.sqrt(own_energy * energy)
            likeness[b, lead] = product / lengths if lengths > 0.01 else np.nan
    return likeness


def _borne_out(marked: np.ndarray, alike: np.ndarray, beats: np.ndarray, skipped: int) -> np.ndarray:
    """The first ``skipped`` beats lie too near the start to have a P wave."""
    size = max(0, min(_NEIGHBOURS + 1, len(beats) - skipped))
    runs = np.arange(skipped, len(beats) - size + 1)[:, None] + np.arange(size)
    rr = np.diff(beats[runs])
    regular = (known_median(np.abs(np.diff(rr)), 1) < _REGULAR * known_median(rr, 1)) | (size < 3)
    enough_marked = marked[runs].sum(axis=1) >= _SHARE_IF_REGULAR * size
    good = (regular & enough_marked) | (alike[runs].sum(axis=1) >= _SHARE * size)
    kept = np.zeros(len(beats), bool)
    kept[runs[good]], kept[:skipped] = True, good[:1].any()
    return kept
