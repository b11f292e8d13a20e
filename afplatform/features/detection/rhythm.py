"""Rate and irregularity of the beats."""

import numpy as np

from afplatform.features.detection.base import MeasuredSet, Measures, prefixed, spread
from afplatform.features.detection.beat_table import BeatTable
from afplatform.features.detection.measures import correlation, mean, median, percentiles, rms, share_over

_MOST_INTERVALS = 512  # for measures over all pairs


class Rhythm(MeasuredSet):
    """Rate and irregularity, over all intervals and again over those that noise and ventricular beats leave alone."""

    prefix = "rhythm"

    def measure(self, table: BeatTable) -> Measures:
        trusted_s = np.where(table.trusted, table.rr_s, np.nan)
        usual = np.abs(np.log(table.rr_s / median(table.rr_s))) < 0.35
        return {
            "mean_ordinary_rr_s": mean(table.rr_s[usual]),
            **prefixed("all", _describe(table.rr_s) | _stretches(table.rr_s)),
            **prefixed("trusted", _describe(trusted_s) | _jerks(trusted_s)),
        }


def _running_mean(values: np.ndarray, count: int) -> np.ndarray:
    return np.convolve(values, np.ones(count) / count, "valid") if len(values) >= count else values[:0]


def _stretches(rr_s: np.ndarray) -> Measures:
    """Fibrillation is irregular throughout; other rhythms have calm stretches."""
    change = 2 * np.abs(np.diff(rr_s)) / (rr_s[1:] + rr_s[:-1])
    return {
        **spread("change_over_three", _running_mean(change, 3), (0, 25, 75, 100)),
        **spread("change_over_six", _running_mean(change, 6), (0, 25, 75, 100)),
        **spread("mean_of_six_s", _running_mean(rr_s, 6), (0, 100)),
    }


def _jerks(rr_s: np.ndarray) -> Measures:
    """Breathing bends the intervals smoothly; ectopy and fibrillation jerk them."""
    step = np.diff(np.log(rr_s))
    bend, change = np.diff(step), np.abs(step)
    return {
        **spread("bend", bend, (0, 100)),
        "sharpest_bend_over_usual": percentiles(bend, (100,))[0] / (median(np.abs(bend)) + 0.01),
        "share_of_two_changes_in_a_row": share_over(np.minimum(change[1:], change[:-1]), 0.04),
        "step_skewness": mean(step**3) / rms(step) ** 3,
        "large_change_over_usual": percentiles(change, (90,))[0] / (median(change) + 0.005),
        "change_autocorrelation": correlation(change[1:], change[:-1]),
    }


def _describe(rr_s: np.ndarray) -> Measures:
    """An interval left out is NaN, so that its neighbours are not taken for successive ones."""
    rr = rr_s / median(rr_s)
    step = np.diff(rr)
    low, lower, upper, high = percentiles(rr, (10, 25, 75, 90))
    deviation = rms(rr - mean(rr))
    ordered = np.sort(rr[np.isfinite(rr)])
    # Ectopy repeats itself at some lag; fibrillation does at none.
    changes = np.array([median(np.abs(rr[lag:] - rr[:-lag])) for lag in (1, 2, 3, 4)])
    return {
        **spread("rr_s", rr_s, (0, 10, 50, 90, 100)),
        "mean_rr_s": mean(rr_s),
        **spread("mean_of_three_s", _running_mean(rr_s, 3), (0, 100)),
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
        "share_of_changes_over_50_ms": share_over(np.abs(np.diff(rr_s)), 0.0501),
        "share_of_changes_over_15_percent": share_over(np.abs(step), 0.15),
        "share_off_median": share_over(np.abs(rr - 1), 0.05),
        "share_of_turns": share_over(-step[1:] * step[:-1], 0),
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
