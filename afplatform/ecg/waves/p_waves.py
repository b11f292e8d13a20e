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
    alike = _likeness(signal, beats, bounds, max(1, round(0.008 * fs))) > _ALIKE
    kept[heard] = _borne_out(np.isfinite(bounds[:, 0]), alike, beats, int(beats[:1].sum() < 0.3 * fs))
    return kept


@njit(cache=True, nogil=True)
def _shape(signal: np.ndarray, first: int, count: int, step: int) -> np.ndarray:
    """Means of ``step`` samples, without their level and slope, and scaled to length 1 in each lead."""
    shape, ramp = np.zeros((len(signal), count)), np.arange(count) - (count - 1) / 2
    if first < 0 or first + count * step > signal.shape[1]:
        return shape
    for lead in range(len(signal)):
        x, level, slope, energy = shape[lead], 0.0, 0.0, 1e-30
        for i in range(count):
            x[i] = signal[lead, first + i * step : first + (i + 1) * step].sum()
            level += x[i] / count
            slope += x[i] * ramp[i] * 12 / (count**3 - count)
        for i in range(count):
            x[i] -= level + slope * ramp[i]
            energy += x[i] ** 2
        for i in range(count):
            x[i] = x[i] / np.sqrt(energy) if np.isfinite(energy) else 0.0
    return shape


@njit(cache=True, nogil=True)
def _likeness(signal: np.ndarray, beats: np.ndarray, bounds: np.ndarray, step: int) -> np.ndarray:
    """The correlation of each P wave with the mean of the same place before other beats, in the better leads."""
    likeness = np.zeros(len(beats))
    for b in range(len(beats)):
        if np.isnan(bounds[b, 0]):
            continue
        first, count = int(bounds[b, 0]) - 2 * step, int(bounds[b, 1] - bounds[b, 0]) // step + 4
        own = _shape(signal, first, count, step)
        others = np.zeros_like(own)
        for other in range(max(0, b - 3), min(len(beats), b + 4)):
            if other != b:
                others += _shape(signal, first + beats[other] - beats[b], count, step)
        lengths = np.sqrt((others**2).sum(axis=1) * (own**2).sum(axis=1))
        by_lead = np.sort(((own * others).sum(axis=1) / (lengths + 1e-30))[lengths > 0.01])
        likeness[b] = by_lead[len(by_lead) // 2 :].mean() if len(by_lead) else 1.0
    return likeness


@njit(cache=True, nogil=True)
def _borne_out(marked: np.ndarray, alike: np.ndarray, beats: np.ndarray, skipped: int) -> np.ndarray:
    """The first ``skipped`` beats lie too near the start to have a P wave."""
    kept = np.zeros(len(beats), np.bool_)
    for start in range(skipped, max(skipped + 1, len(beats) - _NEIGHBOURS)):
        stop = min(len(beats), start + _NEIGHBOURS + 1)
        rr = np.diff(beats[start:stop])
        regular = len(rr) < 2 or np.median(np.abs(np.diff(rr))) < _REGULAR * np.median(rr)
        enough_marked = marked[start:stop].sum() >= _SHARE_IF_REGULAR * (stop - start)
        if (regular and enough_marked) or alike[start:stop].sum() >= _SHARE * (stop - start):
            kept[start * (start > skipped) : stop] = True
    return kept
