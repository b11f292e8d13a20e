"""The feature set ``af_evidence``: the same columns from one lead or from twelve."""

from functools import cache

import numpy as np
from scipy import ndimage

from afplatform.features.base import FeatureSet
from afplatform.features.evidence import complexes, f_waves, intervals, p_waves
from afplatform.features.evidence.statistics import at_level, kernel, ordered
from afplatform.features.strip import Strip
from afplatform.leads import LIMB_LEADS

_FEWEST_BEATS = 3
_STEADY_ENOUGH = 0.6  # of the steadiest lead
_LONGEST_GAP = 160  # ticks of 10 ms
_QRS_NAMES = ("leads", "typical_share", "likeness_p10", "likeness_p50", "steadiness", "before_s", "after_s")
_OF_LEAD = [
    *(f"p_{name}" for name in p_waves.LEAD_NAMES),
    *(f"f_{name}" for name in f_waves.NAMES),
    *("p_over_qrs", "f_over_qrs", "f_band_over_qrs", "p_over_f"),
]
_COHERENCE, _P_SLOPE, _F_SLOPE, _F_BAND, _F_PEAK = map(
    _OF_LEAD.index, ("p_coherence", "p_slope", "f_slope", "f_band_slope", "f_peak_share")
)
_POOLS = ("least", "median", "most", "best_p_lead", "best_f_lead")
_NAMES = [
    *(f"{kind}_{name}" for kind in ("rr", "typical_rr") for name in intervals.NAMES),
    *(f"qrs_{name}" for name in _QRS_NAMES),
    *(f"{kind}_{name}" for kind in ("all_leads", "best_lead") for name in p_waves.MATCH_NAMES),
    *(f"{name}_{pool}" for name in _OF_LEAD for pool in _POOLS),
]


class AfEvidence(FeatureSet):
    """Irregular intervals, P waves and f-waves, each from the leads that show it best.

    No measure depends on the names, order or polarity of the leads.
    """

    reads = "leads"

    def names(self, fs: float, n_samples: int) -> list[str]:
        return [f"evidence_{name}" for name in _NAMES]

    def compute(self, strip: Strip) -> np.ndarray:
        beats, values = strip.peaks + strip.window.start, np.full(len(_NAMES), np.nan)
        with np.errstate(all="ignore"):
            found = [intervals.describe_intervals(strip.rr_s)]
            if len(beats) >= _FEWEST_BEATS:
                found += _of_waves(strip.shared("slopes", lambda: _slopes(strip)), beats, strip.fs)
        known = np.concatenate(found)
        values[: len(known)] = known
        return values


def _slopes(strip: Strip) -> np.ndarray:
    """Slopes under 15 Hz are where atrial waves stand out most from wander, T waves and muscle."""
    leads = strip.all_leads or {"": strip.context}
    redundant = LIMB_LEADS[3:] if len(leads.keys() & LIMB_LEADS[:3]) > 1 else ()
    signal = np.array([samples for lead, samples in leads.items() if lead not in redundant])
    return ndimage.correlate1d(signal, _slope_weights(strip.fs)) * strip.fs


@cache
def _slope_weights(fs: float) -> np.ndarray:
    """Those of a Gaussian's derivative, which cost more to make than to apply."""
    reach = int(0.04 * fs + 0.5)
    return ndimage.gaussian_filter1d(np.eye(2 * reach + 1)[reach], 0.01 * fs, order=1, mode="constant")[::-1]


def _of_waves(slopes: np.ndarray, beats: np.ndarray, fs: float) -> list[np.ndarray]:
    """The columns after those of all intervals, as far as there are typical beats for them."""
    tick, rr_s = fs / 100, np.diff(beats) / fs
    likeness, steadiness, size = complexes.usual_complex(slopes, beats, tick)
    typical = complexes.is_typical(likeness)
    between = typical[1:] & typical[:-1]
    found = [intervals.describe_intervals(np.where(between, rr_s, np.nan))]
    kept = (steadiness >= _STEADY_ENOUGH * steadiness.max()) & (size > 0)
    if not kept.any():
        return found
    if not kept.all():
        slopes, size = slopes[kept], size[kept]
    before, after = complexes.limits(slopes, beats[typical], tick, size)
    ranked = ordered(likeness)
    of_qrs = [len(slopes), typical.mean(), at_level(ranked, 0.1), at_level(ranked, 0.5), steadiness.max()]
    found.append(np.array([*of_qrs, before / 100, after / 100]))
    if typical[1:].sum() < _FEWEST_BEATS:
        return found

    # The T wave of the beat before repeats too, and must not pass for a P wave.
    own_s, usual_s = rr_s[typical[1:]], at_level(ordered(rr_s), 0.5)
    t_end_s = min(0.36 * np.sqrt(usual_s / 0.8), 0.42)
    clear = np.clip(p_waves.SPAN + before - 100 * (own_s - t_end_s), 0, p_waves.SPAN).astype(np.int64)
    waves = complexes.cut(slopes, beats[1:][typical[1:]], tick, -before - p_waves.SPAN, p_waves.SPAN)
    p_waves.level(waves, clear)
    paused = own_s >= at_level(ordered(own_s), 0.5)
    calm = (np.abs(np.diff(np.log(rr_s), prepend=np.nan)) < 0.03)[typical[1:]]
    lengths = np.clip(100 * rr_s[between] - before - after, 0, _LONGEST_GAP).astype(np.int64)
    gaps = complexes.cut(slopes, beats[:-1][between], tick, after, lengths.max(initial=0))

    by_lead, starts, noise = np.empty((len(slopes), len(_OF_LEAD))), [], np.empty(len(slopes))
    for lead, row in enumerate(by_lead):
        row[: len(p_waves.LEAD_NAMES)], start, noise[lead] = p_waves.describe_lead(waves[lead], clear, paused)
        row[len(p_waves.LEAD_NAMES) : -4] = f_waves.describe_gaps(gaps[lead], lengths)
        starts.append(start)
    by_lead[:, -4:-1] = by_lead[:, [_P_SLOPE, _F_SLOPE, _F_BAND]] / size[:, None]
    by_lead[:, -1] = by_lead[:, _P_SLOPE] / by_lead[:, _F_SLOPE]
    best_p, best_f = np.fmax(by_lead[:, [_COHERENCE, _F_PEAK]], -1).argmax(axis=0)
    weights = np.where(noise > 0, 1 / noise, 0.0)
    around = np.maximum(clear, starts[best_p] - 2), min(starts[best_p] + 16, p_waves.SPAN)
    return [
        *found,
        p_waves.describe_matches(waves, weights, np.maximum(clear, 6), p_waves.SPAN, paused, calm),
        p_waves.describe_matches(waves[best_p : best_p + 1], np.ones(1), *around, paused, calm),
        _pooled(by_lead, best_p, best_f),
    ]


@kernel
def _pooled(by_lead: np.ndarray, best_p: int, best_f: int) -> np.ndarray:
    pooled = np.empty((by_lead.shape[1], len(_POOLS)))
    for k in range(len(pooled)):
        ranked = ordered(by_lead[:, k].copy())
        for place in range(3):
            pooled[k, place] = at_level(ranked, place / 2)
        pooled[k, 3], pooled[k, 4] = by_lead[best_p, k], by_lead[best_f, k]
    return pooled.ravel()
