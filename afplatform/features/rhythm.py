"""Rate and irregularity of the beats."""

import numpy as np

from afplatform.features.beat_table import beat_table
from afplatform.features.measures import (
    MeasuredSet,
    Measures,
    correlation,
    mean,
    median,
    percentiles,
    prefixed,
    rms,
    spread,
)
from afplatform.features.strip import Strip

_MOST_INTERVALS = 512  # for measures over all pairs


class Rhythm(MeasuredSet):
    """Each measure twice: over all intervals, and over those that noise and ventricular beats leave alone."""

    prefix = "rhythm"

    def measure(self, strip: Strip) -> Measures:
        table = beat_table(strip)
        trusted_s = np.where(table.trusted, table.rr_s, np.nan)
        return prefixed("all", _describe(table.rr_s)) | prefixed("trusted", _describe(trusted_s))


def _describe(rr_s: np.ndarray) -> Measures:
    """An interval left out is NaN, so that its neighbours are not taken for successive ones."""
    rr = rr_s / median(rr_s)
    step = np.diff(rr)
    low, lower, upper, high = percentiles(rr, (10, 25, 75, 90))
    deviation = rms(rr - mean(rr))
    ordered = np.sort(rr[np.isfinite(rr)])
    # Ectopy repeats itself at some lag; fibrillation does at none.
    changes = np.array([median(np.abs(rr[lag:] - rr[:-lag])) for lag in (1, 2, 3, 4)])
    threes = (rr_s[:-2] + rr_s[1:-1] + rr_s[2:]) / 3
    return {
        **spread("rr_s", rr_s, (0, 10, 50, 90, 100)),
        "mean_rr_s": mean(rr_s),
        **spread("mean_of_three_s", threes, (0, 100)),
        **spread("relative_rr", rr, (0, 10, 90, 100)),
        "variation": deviation,
        "quartile_range": upper - lower,
        "decile_range": high - low,
        "skewness": mean((rr - mean(rr)) ** 3) / deviation**3,
        "kurtosis": mean((rr - mean(rr)) ** 4) / deviation**4,
        "widest_gap": percentiles(np.diff(ordered), (100,))[0],
        **spread("change", np.abs(step), (25, 50, 75, 90, 100)),
        **spread("step", step, (0, 100)),
        "rms_change": rms(step),
        "rms_change_over_variation": rms(step) / deviation,
        "share_of_changes_over_50_ms": mean(np.sign(np.abs(np.diff(rr_s)) - 0.0501).clip(0)),
        "share_of_changes_over_15_percent": mean(np.sign(np.abs(step) - 0.15).clip(0)),
        "share_near_median": mean(np.sign(0.05 - np.abs(rr - 1)).clip(0)),
        "share_of_turns": mean(np.sign(-step[1:] * step[:-1]).clip(0)),
        "median_bend": median(np.abs(np.diff(step))),
        "least_change_at_any_lag": percentiles(changes, (0,))[0],
        "change_at_lag_2_over_lag_1": changes[1] / changes[0],
        **{f"autocorrelation_{lag}": correlation(rr[lag:], rr[:-lag]) for lag in (1, 2, 3)},
        "step_autocorrelation": correlation(step[1:], step[:-1]),
        **_recurrence(rr_s[:_MOST_INTERVALS]),
    }


def _recurrence(rr_s: np.ndarray) -> Measures:
    """How often an interval, or two in a row, come again. Shares of pairs do not depend on the length."""
    apart = np.abs(rr_s[:, None] - rr_s) / median(rr_s)
    np.fill_diagonal(apart, np.nan)
    both_apart = np.maximum(apart[1:, 1:], apart[:-1, :-1])
    measures = {}
    for percent in (3, 8):
        single = (apart < percent / 100).sum() / np.isfinite(apart).sum()
        double = (both_apart < percent / 100).sum() / np.isfinite(both_apart).sum()
        measures[f"recurrence_within_{percent}_percent"] = single
        measures[f"pair_recurrence_within_{percent}_percent"] = double
        measures[f"recurrence_kept_within_{percent}_percent"] = double / single
    nearest = np.fmin.reduce(both_apart, axis=1, initial=np.inf)
    # The distance to the nearest of n points in a plane falls as the root of n.
    return measures | {"nearest_pair": median(nearest) * np.sqrt(np.isfinite(nearest).sum())}
