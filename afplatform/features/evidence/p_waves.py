"""Whether the same wave comes before beat after beat, as a P wave does and fibrillation does not."""

import numpy as np

from afplatform.features.evidence.complexes import dot
from afplatform.features.evidence.intervals import NEIGHBOURS
from afplatform.features.evidence.statistics import (
    at_level,
    kernel,
    mean,
    median,
    ordered,
    share_under,
    unknown,
)

SPAN = 32
"""The ticks before the QRS complex in which a P wave is looked for."""
_WIDTH, _STEP, _FEWEST = 14, 3, 8

LEAD_NAMES = (
    "coherence",
    "coherence_after_pauses",
    "before_qrs_s",
    "slope",
    "two_sided",
    "prominence",
    "room",
)
MATCH_NAMES = (
    *("pairs_p25", "pairs_p50", "pairs_p75", "pairs_p90", "pairs_over_half"),
    *("twin_p10", "twin_p25", "twin_p50", "twin_p75", "third_p25", "third_p50", "third_p75"),
    *("match_p10", "match_p25", "match_p50", "match_p75", "match_after_pauses", "twin_after_pauses"),
    *("successive_p50", "unexplained", "compared"),
)


@kernel
def _agreement(waves: np.ndarray, clear: np.ndarray, start: int, chosen: np.ndarray) -> tuple[float, int]:
    """The mean correlation of all pairs of beats over one stretch, from the length of their sum."""
    total, count = np.zeros(_WIDTH), 0
    for i in range(len(waves)):
        if chosen[i] and clear[i] <= start + _WIDTH - _FEWEST:
            wave = waves[i, start : start + _WIDTH]
            length = np.sqrt(dot(wave, wave)) + 1e-12
            for k in range(_WIDTH):
                total[k] += wave[k] / length
            count += 1
    return ((dot(total, total) - count) / (count * (count - 1)) if count >= 3 else np.nan), count


@kernel
def level(waves: np.ndarray, clear: np.ndarray) -> None:
    """Blank each beat's ticks before ``clear``, which hold the T wave before, and take the drift from the rest."""
    for lead in range(len(waves)):
        for i in range(len(clear)):
            drift = median(waves[lead, i, clear[i] :])
            for k in range(SPAN):
                waves[lead, i, k] = waves[lead, i, k] - drift if k >= clear[i] else 0.0


@kernel
def describe_lead(waves: np.ndarray, clear: np.ndarray, paused: np.ndarray) -> tuple[np.ndarray, int, float]:
    """``LEAD_NAMES`` for the stretch that repeats best; where it starts; and the power of what does not repeat."""
    n, best, best_score, coherence, room = len(waves), SPAN - _WIDTH, -np.inf, np.nan, np.nan
    for start in range(0, SPAN - _WIDTH + 1, _STEP):
        found, count = _agreement(waves, clear, start, np.ones(n, np.bool_))
        if found * np.sqrt(count) > best_score:
            best, best_score, coherence, room = start, found * np.sqrt(count), found, count / n
    template, left = np.zeros(SPAN), unknown(n)
    for k in range(SPAN):
        total, count = 0.0, 0
        for i in range(n):
            total, count = total + waves[i, k], count + (clear[i] <= k)
        template[k] = total / max(count, 2)
    for i in range(n):
        if clear[i] <= SPAN - _FEWEST:
            left[i] = 0.0
            for k in range(clear[i], SPAN):
                left[i] += (waves[i, k] - template[k]) ** 2 / (SPAN - clear[i])
    wave, noise = template[best : best + _WIDTH], median(left)
    ranked, slope = ordered(wave), np.sqrt(dot(wave, wave) / _WIDTH)
    after_pauses = _agreement(waves, clear, best, paused)[0]
    two_sided = min(-ranked[0], ranked[-1]) / slope
    before_s = (SPAN - best - _WIDTH / 2) / 100
    values = [coherence, after_pauses, before_s, slope, two_sided, slope / np.sqrt(noise), room]
    return np.array(values), best, noise


@kernel
def describe_matches(
    waves: np.ndarray, weights: np.ndarray, clear: np.ndarray, stop: int, paused: np.ndarray, calm: np.ndarray
) -> np.ndarray:
    """``MATCH_NAMES``, from each beat's correlations with its neighbours over all leads, up to the tick ``stop``.

    A twin is the most alike: an ectopic focus repeats its own P wave. A beat is unexplained if it has neither
    a twin nor a ``calm`` interval.
    """
    n = len(clear)
    near, histogram = np.full((n, 2 * NEIGHBOURS), np.nan), np.zeros(100)
    for i in range(n):
        for j in range(i + 1, min(n, i + NEIGHBOURS + 1)):
            start = max(clear[i], clear[j])
            if start <= stop - _FEWEST:
                product = own = other = 1e-12
                for lead in range(len(waves)):
                    for k in range(start, stop):
                        a, b = waves[lead, i, k], waves[lead, j, k]
                        product += weights[lead] * a * b
                        own, other = own + weights[lead] * a * a, other + weights[lead] * b * b
                found = product / np.sqrt(own * other)
                near[i, j - i - 1] = near[j, NEIGHBOURS + j - i - 1] = found
                histogram[min(99, int(50 * (found + 1)))] += 1
    twin, third, match, successive = unknown(n), unknown(n), unknown(n), unknown(n)
    match_paused, twin_paused, unexplained = unknown(n), unknown(n), unknown(n)
    for i in range(n):
        ranked, successive[i] = ordered(near[i]), near[i, 0]
        if len(ranked) >= 2:
            twin[i], third[i], match[i] = ranked[-1], at_level(ranked, 0.75), mean(ranked)
            unexplained[i] = not calm[i] and twin[i] < 0.75
            if paused[i]:
                match_paused[i], twin_paused[i] = match[i], twin[i]
    values, pairs = unknown(len(MATCH_NAMES)), np.cumsum(histogram)
    if pairs[-1]:
        for k, share in enumerate((0.25, 0.5, 0.75, 0.9)):
            values[k] = 2 * share_under(pairs, share * pairs[-1]) - 1
        values[4] = 1 - pairs[74] / pairs[-1]
    twins, thirds, matches = ordered(twin), ordered(third), ordered(match)
    for k, share in enumerate((0.1, 0.25, 0.5, 0.75)):
        values[5 + k], values[12 + k] = at_level(twins, share), at_level(matches, share)
        if k:
            values[8 + k] = at_level(thirds, share)
    values[16], values[17], values[18] = median(match_paused), median(twin_paused), median(successive)
    values[19], values[20] = mean(unexplained), len(twins) / np.float64(n)
    return values
