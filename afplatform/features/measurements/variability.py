"""Heart rate, and its variability in time and in frequency."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal as sps
from scipy.interpolate import CubicSpline

from afplatform.ecg.beats import known_median
from afplatform.features.measurements.columns import RATE, SPECTRUM, VARIABILITY, Measured, names

SHORTEST_S = 30.0
_FEWEST_INTERVALS = 20
_NEIGHBOURS, _FURTHEST = 5, 0.3
_SEGMENT_S, _SHORTEST_SEGMENT_S = 300.0, 120.0
_COVERED = 0.8
_GRID_HZ = 4.0
_BANDS_HZ = ((0.04, 0.15), (0.15, 0.4))


def measure_rate(rr_s: np.ndarray) -> Measured:
    result, rr_s = Measured(), rr_s[np.isfinite(rr_s)]
    if len(rr_s):
        result.values["heart_rate_bpm"] = 60 / rr_s.mean()
    if len(rr_s) > 1:
        result.values["rr_cv_percent"] = 100 * rr_s.std(ddof=1) / rr_s.mean()
    return result.lacks(names(RATE), "too few beats in a row")


def measure_variability(time_s: np.ndarray, nn_s: np.ndarray, duration_s: float) -> Measured:
    """For each beat its time, and the interval before it, or NaN if that is not between two normal beats."""
    around = np.pad(nn_s, _NEIGHBOURS, constant_values=np.nan)
    usual_s = known_median(sliding_window_view(around, 2 * _NEIGHBOURS + 1), axis=1)
    # One beat that is missed, blocked or wrongly taken for normal would outweigh hundreds of true intervals.
    result, nn_ms, known = Measured(), 1000 * nn_s, np.abs(nn_s / usual_s - 1) <= _FURTHEST
    steps_ms = np.diff(nn_ms)[known[1:] & known[:-1]]
    if duration_s < SHORTEST_S - 0.1:
        result.lacks(names(VARIABILITY), f"shorter than {SHORTEST_S:g} s")
    elif len(steps_ms) >= _FEWEST_INTERVALS:
        over_50 = np.abs(steps_ms) > 50 + 1e-6  # at many rates, 50 ms is a whole number of samples
        values = nn_ms[known].std(ddof=1), np.sqrt(np.mean(steps_ms**2)), 100 * over_50.mean()
        result.values |= dict(zip(names(VARIABILITY), values, strict=True))
    if duration_s < _SHORTEST_SEGMENT_S - 0.1:
        result.lacks(names(SPECTRUM), f"shorter than {_SHORTEST_SEGMENT_S:g} s")
    elif powers := _band_powers(time_s[known], nn_ms[known], duration_s):
        low, high = np.mean(powers, axis=0)
        result.values |= {"lf_ms2": low, "hf_ms2": high} | ({"lf_hf": low / high} if high > 1e-6 else {})
        result.lacks(["lf_hf"], "the intervals do not vary")
    return result.lacks(names(VARIABILITY + SPECTRUM), "too few normal beats in a row")


def _band_powers(time_s: np.ndarray, nn_ms: np.ndarray, duration_s: float) -> list[list[float]]:
    """For each segment of about five minutes that NN intervals nearly fill."""
    edges_s, powers = np.linspace(0, duration_s, max(1, round(duration_s / _SEGMENT_S)) + 1), []
    cuts = np.searchsorted(time_s, edges_s[1:-1])
    for times, intervals in zip(np.split(time_s, cuts), np.split(nn_ms, cuts), strict=True):
        if intervals.sum() / 1000 < _COVERED * edges_s[1] or len(times) < _FEWEST_INTERVALS:
            continue
        grid = np.arange(times[0], times[-1], 1 / _GRID_HZ)
        # A spline would swing widely across the hole that an ectopic beat leaves.
        in_hole = (np.diff(times) > 1.5e-3 * intervals[1:])[np.searchsorted(times, grid, "right") - 1]
        series = np.where(in_hole, np.interp(grid, times, intervals), CubicSpline(times, intervals)(grid))
        hz, density = sps.welch(series, _GRID_HZ, nperseg=min(len(series), 512), detrend="linear")
        powers.append([density[(hz >= low) & (hz < high)].sum() * hz[1] for low, high in _BANDS_HZ])
    return powers
