"""The waves of the mean beat, timed between samples.

A wide QRS complex or a long PR interval differs from a normal one by a few samples, and no one way of
timing them suits every shape. So each is timed in several ways, on a grid of milliseconds.
"""

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import CubicSpline

from afplatform.features.detection.base import MeasuredSet, Measures, prefixed
from afplatform.features.detection.beat_table import BeatTable
from afplatform.features.detection.measures import median

_LAG_MS = np.arange(-440, 591)
_R = 440
_QRS_MS = np.arange(-90, 130)  # from its tip
_USUAL_RR_S = 0.8


class WaveShapes(MeasuredSet):
    """The mean beat's waves, with its larger deflection up. Heights are shares of the QRS complex unless in mV."""

    prefix = "shape"

    def measure(self, table: BeatTable) -> Measures:
        wave = _mean_beat(table)
        wave -= np.median(wave[_R - 90 : _R - 50])
        qrs = wave[_R - 100 : _R + 140]
        qrs_mv, turned = np.ptp(qrs), -qrs.min() > qrs.max()
        wave /= -qrs_mv if turned else qrs_mv
        tip = _R - 60 + int(wave[_R - 60 : _R + 60].argmax())
        slope = np.abs(np.gradient(wave))
        onset = tip + int(np.nan_to_num(_times_of(slope[tip + _QRS_MS] ** 2, _QRS_MS, (0.03,))[0]))
        rr_s = median(table.rr_s) if len(table.rr_s) else _USUAL_RR_S
        smooth = ndimage.gaussian_filter1d(wave, 8, mode="nearest")
        smooth -= smooth[onset - 15]
        measures = {
            "qrs_against_t": float(turned),
            **_widths(wave, tip),
            **prefixed("qrs_path", _extent(slope[tip + _QRS_MS])),
            **prefixed("qrs_energy", _extent(slope[tip + _QRS_MS] ** 2)),
            **{f"qrs_path_from_{ms + 20}_ms": slope[onset + ms :][:20].sum() for ms in range(-20, 150, 20)},
            **_qrs_spectrum(wave[_R - 120 : _R + 150]),
            **prefixed("p", _p_wave(wave, onset, rr_s, qrs_mv)),
            **{f"at_{ms}_ms_before_qrs": smooth[onset - ms] for ms in (40, 70, 100, 130, 160, 190, 220, 260)},
            **{f"at_{ms}_ms_into_st": smooth[onset + 100 + ms] for ms in (40, 80)},
            **prefixed("t", _t_wave(smooth, onset, rr_s)),
        }
        return measures if table.typical.any() else dict.fromkeys(measures, np.nan)


def _mean_beat(table: BeatTable) -> np.ndarray:
    """Of the typical beats, the noisy ones weighing less: a median would keep more of their noise."""
    if not table.typical.any():
        return np.zeros(len(_LAG_MS))
    beats = table.beats[table.typical]
    noise = (np.diff(beats - table.template)[:, table.span(-0.3, 0.4)] ** 2).mean(axis=1)
    weights = (noise + median(noise) / 2 + 1e-12) ** -2.0
    return CubicSpline(table.lag_s, weights @ beats / weights.sum())(_LAG_MS / 1000)


def _times_of(amounts: np.ndarray, times: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """When each share of the total has passed."""
    return np.interp(shares, np.cumsum(amounts) / amounts.sum(), times)


def _flanks_ms(wave: np.ndarray, tip: int, share: float) -> tuple[int, int]:
    """How long the wave stays above a share of its tip, before and after it."""
    below = np.flatnonzero(wave < share * wave[tip])
    return tip - below[below < tip].max(initial=0), below[below > tip].min(initial=len(wave)) - tip


def _widths(wave: np.ndarray, tip: int) -> Measures:
    trough = tip + int(wave[tip : tip + 100].argmin())
    measures: Measures = {}
    for percent in (10, 25, 50, 75):
        rise_ms, fall_ms = _flanks_ms(wave, tip, percent / 100)
        widths = {"r_rise_ms": rise_ms, "r_fall_ms": fall_ms, "r_width_ms": rise_ms + fall_ms}
        if percent in (25, 50):
            down_ms, up_ms = _flanks_ms(-wave, trough, percent / 100)
            widths |= {"s_rise_ms": up_ms, "s_width_ms": down_ms + up_ms}
            widths["rs_width_ms"] = rise_ms + trough - tip + up_ms
        measures |= prefixed(f"at_{percent}_percent", {name: float(ms) for name, ms in widths.items()})
    return measures


def _extent(amounts: np.ndarray) -> Measures:
    percents = (3, 10, 25, 75, 90, 97)
    at = dict(zip(percents, _times_of(amounts, _QRS_MS, tuple(p / 100 for p in percents)), strict=True))
    return {f"{p}_percent_at_ms": at[p] for p in (3, 10, 90, 97)} | {
        f"middle_{100 - 2 * p}_percent_ms": at[100 - p] - at[p] for p in (3, 10, 25)
    }


def _qrs_spectrum(qrs: np.ndarray) -> Measures:
    """Of the slope. At 1,000 samples a second, padding to 1,000 gives a bin for each Hz."""
    power = np.abs(fft.rfft(np.diff(qrs) * np.hanning(len(qrs) - 1), 1000)[:40]) ** 2
    bands = (0, 6), (6, 12), (12, 20), (20, 30), (30, 40)
    return {f"qrs_share_{low}_to_{high}_hz": power[low:high].sum() / power.sum() for low, high in bands}


def _p_wave(wave: np.ndarray, onset: int, rr_s: float, qrs_mv: float) -> Measures:
    """Times are ms before the QRS complex. The search stops short of the T wave before."""
    first = max(0, onset - int(np.clip(1000 * rr_s - 400 * np.sqrt(rr_s), 150, 380)))
    atrial, lead_ms = wave[: onset - 7], onset - np.arange(first, onset - 15)
    measures: Measures = {}
    for name, scale_ms in (("narrow", 12), ("broad", 24)):
        curvature = ndimage.gaussian_filter1d(atrial, scale_ms, order=2, mode="nearest")
        bump = -(scale_ms**2) * curvature[first : onset - 30]
        found = {"top_ms": lead_ms[bump.argmax()], "top": bump.max(), "top_mv": bump.max() * qrs_mv}
        measures |= prefixed(name, found | {"dip_ms": lead_ms[bump.argmin()], "dip": bump.min()})
    slope = ndimage.gaussian_filter1d(atrial, 10, order=1, mode="nearest")[first : onset - 15]
    start_ms, middle_ms, end_ms = _times_of(slope**2, lead_ms, (0.1, 0.5, 0.9))
    return measures | {
        "start_ms": start_ms,
        "middle_ms": middle_ms,
        "end_ms": end_ms,
        "width_ms": start_ms - end_ms,
        "steepest_rise_ms": lead_ms[slope.argmax()],
        "steepest_fall_ms": lead_ms[slope.argmin()],
        "slope_mv_per_s": 1000 * np.sqrt(slope @ slope / len(slope)) * qrs_mv,
    }


def _t_wave(smooth: np.ndarray, onset: int, rr_s: float) -> Measures:
    """Times are ms after the start of the QRS complex."""
    span = slice(onset + 150, onset + int(np.clip(520 * np.sqrt(rr_s), 300, 560)))
    wave, slope = smooth[span], ndimage.gaussian_filter1d(smooth, 13, order=1, mode="nearest")[span]
    top = int(np.abs(wave).argmax())
    return_ms = 150 + top + (-np.sign(wave[top]) * slope[top:]).argmax()
    return {
        "highest": wave.max(),
        "lowest": wave.min(),
        "top_ms": 150.0 + top,
        "steepest_return_ms": return_ms,
        "steepest_return_bazett_ms": return_ms / np.sqrt(rr_s),
        "steepest_return_fridericia_ms": return_ms / np.cbrt(rr_s),
        "steepest_rise_hz": 1000 * slope.max(),
        "steepest_fall_hz": 1000 * slope.min(),
    }
