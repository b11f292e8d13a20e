"""The usual QRS complex of a window: which beats have it, where it begins, and which leads show it.

Here and beside it, ``slopes`` are (lead, time) in mV/s, ``beats`` index them, and ``tick`` is the samples in 10 ms.
"""

import numpy as np

from afplatform.features.evidence.statistics import kernel, mean, median, unknown

_HALF = 8  # ticks
_REACH = 15
_TYPICAL = 0.7
_CANDIDATES = 16


@kernel
def cut(slopes: np.ndarray, beats: np.ndarray, tick: float, first: int, count: int) -> np.ndarray:
    """(lead, beat, tick), from ``first`` ticks after each beat; zero beyond the signal's ends."""
    pieces = np.zeros((len(slopes), len(beats), count))
    for k in range(count):
        lag = round((first + k) * tick)
        for i in range(len(beats)):
            if 0 <= beats[i] + lag < slopes.shape[1]:
                for lead in range(len(slopes)):
                    pieces[lead, i, k] = slopes[lead, beats[i] + lag]
    return pieces


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def usual_complex(slopes: np.ndarray, beats: np.ndarray, tick: float) -> tuple[np.ndarray, ...]:
    """Each beat's likeness to the usual one, and each lead's likeness from beat to beat and RMS slope.

    The usual beat is the one most like the others, since in bigeminy a mean is like neither kind.
    """
    n_leads, n = len(slopes), len(beats)
    shapes = cut(slopes, beats, tick, -_HALF, 2 * _HALF + 1)
    best, best_score = np.zeros((n_leads, n)), -1.0
    likeness, steadiness, size = unknown(n), unknown(n_leads), unknown(n_leads)
    for seed in range(0, n, n // _CANDIDATES + 1):
        alike, joint, steady, score = np.zeros((n_leads, n)), np.zeros(n), np.zeros(n_leads), 0.0
        for lead in range(n_leads):
            own = shapes[lead, seed]
            for i in range(n):
                other = shapes[lead, i]
                alike[lead, i] = 2 * dot(own, other) / (dot(own, own) + dot(other, other) + 1e-12)
            steady[lead] = median(alike[lead])
        for i in range(n):
            weights = 0.0
            for lead in range(n_leads):
                weight = 1 / (1.05 - steady[lead]) ** 2
                joint[i], weights = joint[i] + weight * alike[lead, i], weights + weight
            joint[i] /= weights
            score += max(joint[i], _TYPICAL)
        if score > best_score:
            best, best_score, likeness = alike, score, joint
    for lead in range(n_leads):
        kept, energy = unknown(n), unknown(n)
        for i in range(n):
            if likeness[i] > _TYPICAL:
                kept[i], energy[i] = best[lead, i], dot(shapes[lead, i], shapes[lead, i])
        steadiness[lead], size[lead] = mean(kept), np.sqrt(median(energy) / shapes.shape[2])
    return likeness, steadiness, size


@kernel
def limits(slopes: np.ndarray, beats: np.ndarray, tick: float, size: np.ndarray) -> tuple[int, int]:
    """The ticks by which the mean of these complexes begins before their beats, and ends after them."""
    shapes, steepness = cut(slopes, beats, tick, -_REACH, 2 * _REACH + 1), np.zeros(2 * _REACH + 1)
    for k in range(len(steepness)):
        for lead in range(len(slopes)):
            total = 0.0
            for i in range(len(beats)):
                total += shapes[lead, i, k]
            steepness[k] += (total / len(beats) / size[lead]) ** 2 / len(slopes)
    before = after = 4
    while before < _REACH - 1 and max(steepness[_REACH - before], steepness[_REACH - before - 1]) > 0.1:
        before += 1
    while after < _REACH - 1 and max(steepness[_REACH + after], steepness[_REACH + after + 1]) > 0.1:
        after += 1
    return before, after


def is_typical(likeness: np.ndarray) -> np.ndarray:
    return likeness > _TYPICAL
