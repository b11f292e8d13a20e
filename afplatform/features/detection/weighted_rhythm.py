"""Rhythm and ectopy without hard limits: each interval and beat counts as far as it can be believed.

A beat on the edge of a limit makes a share jump. A weight between 0 and 1 lets a tree draw the line itself.
"""

import numpy as np
from scipy.special import expit

from afplatform.features.detection.base import MeasuredSet, Measures, prefixed, spread
from afplatform.features.detection.beat_table import BeatTable
from afplatform.features.detection.measures import mean, share_over

_LARGEST_STEP = 0.25  # in log RR; one wrong beat must not outweigh the rest
_SAME_INTERVAL_S = 0.03
_MOST_INTERVALS = 512  # for measures over all pairs


def _over(values: np.ndarray, limit: float, softness: float) -> np.ndarray:
    """From 0 well under the limit to 1 well over it; 0 where unknown."""
    return np.nan_to_num(expit((values - limit) / softness))


def _under(values: np.ndarray, limit: float, softness: float) -> np.ndarray:
    return _over(-values, -limit, softness)


def _largest(name: str, values: np.ndarray, count: int) -> Measures:
    """The next few beside the largest: one odd beat may be an artefact, and three seldom are."""
    ordered = np.append(np.sort(values)[::-1], np.full(count, np.nan))
    return {f"{name}_top_{rank + 1}": ordered[rank] for rank in range(count)}


class WeightedRhythm(MeasuredSet):
    """Rhythm and ectopy, with each beat weighted by how well it matches another beat, or the template."""

    prefix = "weighted"

    def measure(self, table: BeatTable) -> Measures:
        beat = table.described
        typical, repeated = _over(table.qrs_correlation, 0.88, 0.03), _over(beat["twin_likeness"], 0.8, 0.07)
        quiet = _under(beat["noise_after"][:-1], 2.2, 0.4)
        whole = _under(table.interval_artefact, 0.5, 0.1)
        return {
            **prefixed("real", _intervals(table.rr_s, repeated[1:] * repeated[:-1] * quiet)),
            **prefixed("sound", _intervals(table.rr_s, typical[1:] * typical[:-1] * quiet * whole)),
            **_rate(table),
            **_ectopic_beats(table, beat, typical),
        }


def _intervals(rr_s: np.ndarray, weight: np.ndarray) -> Measures:
    """A step takes the weights of its two intervals, and a bend those of its two steps."""
    log_rr = np.log(rr_s)
    step, step_weight = np.diff(log_rr), weight[1:] * weight[:-1]
    bend, bend_weight = np.diff(step), step_weight[1:] * step_weight[:-1]
    deviation = log_rr - weight @ log_rr / weight.sum()
    return {
        "weight": mean(weight),
        "rr_s": weight @ rr_s / weight.sum(),
        "variation": np.sqrt(weight @ deviation**2 / weight.sum()),
        "change": step_weight @ np.minimum(np.abs(step), _LARGEST_STEP) / step_weight.sum(),
        "log_change": step_weight @ np.log(np.abs(step) + 0.01) / step_weight.sum(),
        "log_bend": bend_weight @ np.log(np.abs(bend) + 0.01) / bend_weight.sum(),
        **_largest("shortening", -step * step_weight, 3),
        **_largest("lengthening", step * step_weight, 3),
        **_largest("prematurity", np.minimum(-step[:-1], step[1:]) * bend_weight, 3),
        **_largest("pause", np.minimum(step[:-1], -step[1:]) * bend_weight, 3),
        **_largest("bend", bend * bend_weight, 3),
    }


def _rate(table: BeatTable) -> Measures:
    rr_s, trusted_s = table.rr_s[:_MOST_INTERVALS], table.rr_s[table.trusted]
    nearness = np.exp(-0.5 * ((rr_s[:, None] - rr_s) / _SAME_INTERVAL_S) ** 2)
    crowd = nearness.sum(axis=1)
    return {
        "commonest_rr_s": nearness[crowd.argmax()] @ rr_s / crowd.max() if len(rr_s) else np.nan,
        **spread("trusted_rr_s", trusted_s, (25, 75)),
        "trusted_rate_bpm": mean(60 / trusted_s),
        **{f"share_under_{bpm}_bpm": share_over(trusted_s, 60.0001 / bpm) for bpm in (50, 60, 100)},
    }


def _ectopic_beats(table: BeatTable, beat: dict[str, np.ndarray], typical: np.ndarray) -> Measures:
    """How well each beat fits each kind, as the product of what that kind requires."""
    time_s, duration_s = table.peaks / table.fs, len(table.signal) / table.fs
    settled = _over(time_s, 2.5, 0.5) * _under(time_s, duration_s - 1, 0.3)  # hands move at both ends
    early, quiet = _under(beat["rr_before"], 0.88, 0.04), _under(beat["noise_before"], 2.5, 0.5)
    follows_typical = _over(beat["previous_correlation"], 0.85, 0.04)
    lone = (1 - typical) * follows_typical * _over(beat["next_correlation"], 0.85, 0.04)
    paused = _over(beat["rr_around"], 1.5, 0.1)
    conducted = early * typical * follows_typical * paused
    wide = _over(beat["qrs_width"], 1.2, 0.1) * _over(beat["t_distance"], 2.5, 0.6)
    kinds = {
        "atrial": conducted * quiet,
        "atrial_with_other_p": conducted * _over(beat["p_distance"], 1.8, 0.4),
        "ventricular": early * lone * paused,
        "unlike_with_twin": (1 - typical) * _over(beat["twin_likeness"], 0.9, 0.03) * quiet,
        "wide": lone * wide * quiet,
        "interpolated": (1 - typical) * _under(beat["rr_around"], 1.5, 0.1),
    }
    measures: Measures = {}
    for name, fit in kinds.items():
        measures |= _largest(name, fit * settled, 2) | {f"{name}_share": mean(fit * settled)}
    return measures
