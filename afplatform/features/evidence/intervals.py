"""Whether RR intervals are irregularly irregular, or have the order that ectopy and sinus arrhythmia leave."""

import numpy as np

from afplatform.features.evidence.statistics import (
    at_level,
    kernel,
    mean,
    median,
    ordered,
    share_under,
    unknown,
)

NEIGHBOURS = 12
"""A beat is compared with so many on each side, so that no measure depends on the length of the window."""

NAMES = (
    *(
        "share",
        "median_s",
        "shortest_s",
        "variation",
        "below_median",
        "above_median",
        "longest",
        "widest_gap",
    ),
    *("change_p10", "change_p25", "change_p50", "change_p75", "change_p90"),
    *("changes_under_2_percent", "changes_under_5_percent", "changes_under_15_percent"),
    *("change_at_lag_2", "least_change_at_any_lag", "autocorrelation_1", "autocorrelation_2"),
    *("bend_p25", "bend_p50", "share_of_turns", "calmest_three", "calm_three_p50"),
    *("recurrence_within_2_percent", "recurrence_within_6_percent", "pair_recurrence", "nearest_pair"),
    *("change_after_pause", "pause_after_short"),
)


@kernel
def _changes(x: np.ndarray, lag: int) -> np.ndarray:
    changes = unknown(len(x))
    for i in range(lag, len(x)):
        changes[i] = abs(x[i] - x[i - lag])
    return changes


@kernel
def _recurrence(x: np.ndarray) -> tuple[float, float, float, float]:
    """How often an interval, or two in a row, come again nearby."""
    singles = close = near = doubles = both = 0.0
    nearest = np.full(len(x), np.inf)
    for i in range(len(x)):
        for j in range(i + 1, min(len(x), i + NEIGHBOURS + 1)):
            apart = abs(x[i] - x[j])
            if np.isnan(apart):
                continue
            singles, close, near = singles + 1, close + (apart < 0.02), near + (apart < 0.06)
            if i and not np.isnan(x[i - 1] + x[j - 1]):
                apart = max(apart, abs(x[i - 1] - x[j - 1]))
                doubles, both = doubles + 1, both + (apart < 0.05)
                nearest[i], nearest[j] = min(nearest[i], apart), min(nearest[j], apart)
    return close / singles, near / singles, both / doubles, median(nearest)


@kernel
def describe_intervals(rr_s: np.ndarray) -> np.ndarray:
    """The ``NAMES``, from logarithms of the intervals. One that is left out is NaN, and parts its neighbours."""
    n, x = len(rr_s), np.log(rr_s)
    ranked, change = ordered(x), _changes(x, 1)
    centre, usual, changes = mean(x), at_level(ranked, 0.5), ordered(change)
    square, lag_1, lag_2, bend = unknown(n), unknown(n), unknown(n), unknown(n)
    turn, calm, resumed, pause = unknown(n), unknown(n), unknown(n), unknown(n)
    for i in range(n):
        square[i] = (x[i] - centre) ** 2
        if i >= 1:
            lag_1[i] = (x[i] - centre) * (x[i - 1] - centre)
            if (
                x[i - 1] < usual - 0.12
            ):  # an ectopic beat is followed by a pause, and then by the usual interval
                pause[i] = x[i] - usual
        if i >= 2:
            lag_2[i] = (x[i] - centre) * (x[i - 2] - centre)
            bend[i] = abs(x[i] - 2 * x[i - 1] + x[i - 2])
            if np.isfinite(bend[i]):
                turn[i] = (x[i] - x[i - 1]) * (x[i - 1] - x[i - 2]) < 0
            if x[i - 1] - x[i - 2] > 0.15:
                resumed[i] = abs(x[i] - usual)
        if i >= 3:
            calm[i] = (change[i] + change[i - 1] + change[i - 2]) / 3
    at_lags = np.array([median(_changes(x, lag)) for lag in range(1, 5)])
    variance, bends, calms = mean(square), ordered(bend), ordered(calm)
    close, near, both, nearest = _recurrence(x)
    return np.array(
        [
            len(ranked) / np.float64(n),
            np.exp(usual),
            np.exp(at_level(ranked, 0.05)),
            np.sqrt(variance),
            usual - at_level(ranked, 0.15),
            at_level(ranked, 0.85) - usual,
            at_level(ranked, 1.0) - usual,
            at_level(ordered(_changes(ranked, 1)), 1.0) / np.sqrt(variance),
            at_level(changes, 0.1),
            at_level(changes, 0.25),
            at_level(changes, 0.5),
            at_level(changes, 0.75),
            at_level(changes, 0.9),
            share_under(changes, 0.02),
            share_under(changes, 0.05),
            share_under(changes, 0.15),
            at_lags[1] / (at_lags[0] + 0.005),
            at_level(ordered(at_lags), 0.0),
            mean(lag_1) / variance,
            mean(lag_2) / variance,
            at_level(bends, 0.25),
            at_level(bends, 0.5),
            mean(turn),
            at_level(calms, 0.05),
            at_level(calms, 0.5),
            close,
            near,
            both,
            nearest,
            median(resumed),
            median(pause),
        ]
    )
