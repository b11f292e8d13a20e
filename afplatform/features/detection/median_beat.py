"""The shape of the median beat, and its intervals.

The intervals are estimates from one lead, good enough to rank records; they are not clinical measurements.
"""

import numpy as np
from scipy import ndimage

from afplatform.features.detection.base import MeasuredSet, Measures
from afplatform.features.detection.beat_table import BeatTable
from afplatform.features.detection.measures import median, rms

_PROFILE_MS = (*range(-320, -80, 20), *range(-80, 100, 10), *range(100, 500, 30))


class MedianBeat(MeasuredSet):
    """The shape of the median beat, with rough intervals that can rank records but are no clinical measurements."""

    prefix = "beat"

    def measure(self, table: BeatTable) -> Measures:
        onset_s, end_s = _qrs_limits(table, 0.12)
        wave = table.template - np.interp(onset_s - 0.01, table.lag_s, table.template)
        smooth = ndimage.gaussian_filter1d(wave, 0.01 * table.fs, mode="nearest")
        rr_s = median(table.rr_s)
        profile = np.interp(np.divide(_PROFILE_MS, 1000), table.lag_s, wave) / table.qrs_mv
        measures = {
            "qrs_onset_s": onset_s,
            "qrs_end_s": end_s,
            **_qrs(table, wave),
            **_p_wave(table, smooth, onset_s, rr_s),
            **_t_wave(table, smooth, onset_s, end_s, rr_s),
            "st_level": np.interp(end_s + 0.04, table.lag_s, smooth) / table.qrs_mv,
            **{
                f"at_{abs(ms)}_ms_{'before' if ms < 0 else 'after'}": value
                for ms, value in zip(_PROFILE_MS, profile, strict=True)
            },
        }
        return measures if table.typical.any() else dict.fromkeys(measures, np.nan)


def _qrs_limits(table: BeatTable, share: float) -> tuple[float, float]:
    """Where the slope, on either side of R, has stayed under a share of its greatest for 20 ms."""
    slope = np.abs(np.gradient(table.template))
    active = ndimage.maximum_filter1d(slope, 2 * round(0.01 * table.fs) + 1)
    calm_s = table.lag_s[active < share * slope[table.span(-0.08, 0.08)].max()]
    return calm_s[calm_s < -0.01].max(initial=-0.16) + 0.01, calm_s[calm_s > 0.01].min(initial=0.2) - 0.01


def _qrs(table: BeatTable, wave: np.ndarray) -> Measures:
    span = table.span(-0.1, 0.12)
    qrs, lag_s = wave[span] / table.qrs_mv, table.lag_s[span]
    slope = np.gradient(qrs) * table.fs
    energy = np.cumsum(slope**2) / (slope @ slope)
    first, early, late, last = np.interp((0.02, 0.1, 0.9, 0.98), energy, lag_s)
    top = qrs.argmax()
    return {
        "qrs_mv": table.qrs_mv,
        "r_share": qrs.max(),
        "q_share": qrs[: top + 1].min(),
        "s_share": qrs[top:].min(),
        "trough_after_top_s": lag_s[qrs.argmin()] - lag_s[top],
        **{f"qrs_at_{p}_percent_slope_s": np.diff(_qrs_limits(table, p / 100))[0] for p in (6, 12, 25)},
        "qrs_80_percent_energy_s": late - early,
        "qrs_96_percent_energy_s": last - first,
        "qrs_area_s": np.abs(qrs).sum() / table.fs,
        "qrs_time_constant_s": rms(qrs) / rms(slope),
        "qrs_steepest_rise_hz": slope.max(),
        "qrs_steepest_fall_hz": slope.min(),
        "qrs_path_length": np.abs(slope).sum() / table.fs,
        "qrs_notching_hz": rms(np.diff(slope)) * table.fs / rms(slope),
    }


def _bump(table: BeatTable, wave: np.ndarray, start_s: float, stop_s: float, half_s: float) -> np.ndarray:
    """Height, time, start and end of the largest bump of either sign, from the wave ``half_s`` each side."""
    lag_s = table.lag_s
    inside = np.flatnonzero((lag_s >= start_s) & (lag_s <= stop_s))
    if not len(inside):
        return np.full(4, np.nan)
    # Both flanks stop short of the QRS complex, and the lower counts, so that a mere slope is no bump.
    before = wave[inside] - np.interp(np.maximum(lag_s[inside] - half_s, start_s - 0.02), lag_s, wave)
    after = wave[inside] - np.interp(np.minimum(lag_s[inside] + half_s, stop_s + 0.02), lag_s, wave)
    height = np.where(before * after > 0, np.sign(before) * np.minimum(np.abs(before), np.abs(after)), 0)
    best = np.where(height > 0, height, -0.6 * height).argmax()  # troughs also lie between upright waves
    top = inside[best]
    low_s = lag_s[(wave[top] - wave) / height[best] > 0.75]
    start, end = low_s[low_s < lag_s[top]].max(initial=-np.inf), low_s[low_s > lag_s[top]].min(initial=np.inf)
    return np.array([height[best], lag_s[top], start, end])


def _p_wave(table: BeatTable, wave: np.ndarray, onset_s: float, rr_s: float) -> Measures:
    height, top_s, start_s, end_s = _bump(
        table, wave, -np.clip(0.42 * rr_s, 0.16, 0.38), onset_s - 0.03, 0.06
    )
    return {
        "p_mv": height,
        "p_share": height / table.qrs_mv,
        "p_top_s": top_s,
        "p_width_s": end_s - start_s,
        "p_top_to_qrs_s": onset_s - top_s,
        "pr_s": onset_s - start_s,
    }


def _t_wave(table: BeatTable, wave: np.ndarray, onset_s: float, qrs_end_s: float, rr_s: float) -> Measures:
    height, top_s, start_s, end_s = _bump(table, wave, qrs_end_s + 0.04, np.clip(0.55 * rr_s, 0.2, 0.5), 0.12)
    return {
        "t_mv": height,
        "t_share": height / table.qrs_mv,
        "t_top_s": top_s,
        "t_width_s": end_s - start_s,
        "t_fall_s": end_s - top_s,
        "qt_s": end_s - onset_s,
        "qt_bazett_s": (end_s - onset_s) / np.sqrt(rr_s),
    }
