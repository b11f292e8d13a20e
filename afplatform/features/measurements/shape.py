"""Intervals, axes and amplitudes of the usual beat of a stretch."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from afplatform.ecg.beats import cut_beats, known_median
from afplatform.ecg.waves.decoding import OFFSET, ONSET, QRS, P, T
from afplatform.ecg.waves.delineation import Waves
from afplatform.ecg.waves.ectopy import Beats
from afplatform.features.measurements.columns import AMPLITUDES, AXES, OF_SHAPE, Measured, names
from afplatform.leads import LIMB_LEADS, derivation

NO_P_WAVE = "no P wave before most beats"
_FEWEST_BEATS = 2
_BEFORE_S, _AFTER_S = 0.7, 0.9
# A wave begins when it has in this share of the leads. The very first lead is too often an error.
_EARLIEST = 0.25
_STEADY_PR_S = 0.025
_ST_S = 0.06
_SMALLEST_WAVE_MV = 0.02
_SMALLEST_MEAN_MV = (0.005, 0.01, 0.01)  # of P, QRS and T, for an axis
_FROM_I_AND_AVF = {
    lead: [(derivation(lead, ("I", "aVF")) or {}).get(name, 0.0) for name in ("I", "aVF")]
    for lead in LIMB_LEADS
}
_OF_P = ("pr_ms", "p_duration_ms", "p_axis_deg", "p_terminal_force_v1_mv_ms")


def shape_columns(leads: tuple[str, ...]) -> list[str]:
    return names(OF_SHAPE) + [name for lead in leads for name in names(AMPLITUDES, lead)]


def measure_shape(waves: Waves, beats: Beats) -> Measured:
    """``beats`` are those of ``waves``."""
    result, fs = Measured(), waves.fs
    usual = beats.usual & np.isfinite(waves.marks[:, :, QRS, ONSET]).any(axis=0)
    if usual.sum() < max(_FEWEST_BEATS, len(usual) / 5):
        return result.lacks(shape_columns(waves.leads), "too few beats of one shape")
    before = round(_BEFORE_S * fs)
    marks = waves.marks[:, usual] - (beats.sample[usual] - before)[:, None, None]
    # A wave counts in a lead that has it in half its beats; the ends of the record cut one off.
    counts = np.isfinite(marks[..., ONSET]).sum(axis=1)
    counted = (2 * counts + 1 >= counts[:, QRS, None]) & (counts >= np.minimum(counts[:, QRS, None], 2))
    by_lead = np.where(counted[..., None], known_median(marks, axis=1), np.nan)
    found = np.isfinite(by_lead[..., ONSET])

    pr = known_median(marks[:, :, QRS, ONSET] - marks[:, :, P, ONSET])
    has_room = (beats.sample[usual] > 0.4 * fs) | np.isfinite(pr)
    result.values["p_wave_share"] = float(np.isfinite(pr).sum() / max(has_room.sum(), 1))
    if result.values["p_wave_share"] < 0.5 or 4 * found[:, P].sum() < found[:, QRS].sum():
        found[:, P] = False
    elif known_median(np.abs(pr - known_median(pr))) > _STEADY_PR_S * fs:
        found[:, P] = False
        result.lacks(_of_p(waves.leads), "the P waves do not keep step with the beats")
    bounds = {
        wave: (
            np.quantile(by_lead[found[:, wave], wave, ONSET], _EARLIEST),
            np.quantile(by_lead[found[:, wave], wave, OFFSET], 1 - _EARLIEST),
        )
        for wave in np.flatnonzero(found.any(axis=0)).tolist()
    }
    result.values |= _intervals(bounds, fs, beats.rr_s)
    median_beats = known_median(cut_beats(waves.signal, beats.sample[usual], before, round(_AFTER_S * fs)), 1)
    segments = {
        lead: own
        for lead, beat, has_qrs in zip(waves.leads, median_beats, found[:, QRS], strict=True)
        if has_qrs and (own := _segments(beat, bounds, fs))
    }
    for lead, own in segments.items():
        result.values |= {f"{lead}.{name}": value for name, value in _amplitudes(own, fs).items()}
    if P in segments.get("V1", {}):
        result.values["p_terminal_force_v1_mv_ms"] = _terminal_force(segments["V1"][P], fs)
    if P not in bounds:
        result.lacks(_of_p(waves.leads), NO_P_WAVE)
    if T not in bounds:
        of_t = ["qt_ms", "qtc_bazett_ms", "qtc_fridericia_ms", "t_axis_deg"]
        result.lacks(
            of_t + [f"{lead}.{x}_mv" for lead in waves.leads for x in ("t", "st")], "no clear T wave"
        )
    _add_axes(result, segments)
    result.lacks(["p_terminal_force_v1_mv_ms"], "no usable lead V1")
    result.lacks(["qtc_bazett_ms", "qtc_fridericia_ms"], "no two beats in a row")
    return result.lacks(shape_columns(waves.leads), "no clear wave in the lead")


def _of_p(leads: tuple[str, ...]) -> list[str]:
    return [*_OF_P, *(f"{lead}.p_mv" for lead in leads)]


def _intervals(bounds: dict[int, tuple[float, float]], fs: float, rr_s: np.ndarray) -> dict[str, float]:
    (onset, offset), ms = bounds[QRS], 1000 / fs
    values = {"qrs_ms": (offset - onset) * ms}
    if P in bounds:
        values |= {"pr_ms": (onset - bounds[P][0]) * ms, "p_duration_ms": (bounds[P][1] - bounds[P][0]) * ms}
    if T in bounds:
        values["qt_ms"] = qt = (bounds[T][1] - onset) * ms
        if np.isfinite(rr_s).any():
            rr = float(np.nanmean(rr_s))
            values |= {"qtc_bazett_ms": qt / rr ** (1 / 2), "qtc_fridericia_ms": qt / rr ** (1 / 3)}
    return values


def _segments(beat: np.ndarray, bounds: dict[int, tuple[float, float]], fs: float) -> dict[int, np.ndarray]:
    """Each wave of a lead's median beat: QRS, and T from the end of QRS on, over the level before the QRS.

    P stands on the line between its own ends, since it often lies on the slope of the T wave before.
    """
    smooth = uniform_filter1d(np.nan_to_num(beat), 2 * round(0.006 * fs) + 1) + 0 * beat
    at = {wave: (round(onset), round(offset)) for wave, (onset, offset) in bounds.items()}
    level = smooth[at[QRS][0] - round(0.008 * fs)]
    segments = {QRS: beat[at[QRS][0] : at[QRS][1] + 1] - level}
    if T in at:
        segments[T] = smooth[at[QRS][1] : at[T][1] + 1] - level
    if P in at:
        wave = smooth[at[P][0] : at[P][1] + 1]
        segments[P] = wave - np.linspace(wave[0], wave[-1], len(wave))
    return {wave: x for wave, x in segments.items() if len(x) > 1 and np.isfinite(x).all()}


def _amplitudes(segments: dict[int, np.ndarray], fs: float) -> dict[str, float]:
    values = {}
    if (qrs := segments.get(QRS)) is not None:
        r_start = np.argmax(qrs > _SMALLEST_WAVE_MV) if qrs.max() > _SMALLEST_WAVE_MV else len(qrs)
        found = {
            "q_mv": qrs[:r_start].min(initial=0),
            "r_mv": qrs.max(),
            "s_mv": qrs[r_start:].min(initial=0),
        }
        values = {name: mv * (abs(mv) > _SMALLEST_WAVE_MV) + 0.0 for name, mv in found.items()}
        values["r_mv"] = max(values["r_mv"], 0.0)
    if P in segments:
        values["p_mv"] = max(segments[P], key=abs)
    if len(t_wave := segments.get(T, np.empty(0))[round(_ST_S * fs) :]):
        # The first part is left out, or a displaced ST segment would pass for the T wave.
        values |= {"st_mv": t_wave[0], "t_mv": max(t_wave[len(t_wave) // 4 :], key=abs)}
    return values


def _terminal_force(p_wave: np.ndarray, fs: float) -> float:
    """Morris's index. A dip that a taller positive part follows is not terminal."""
    lowest = int(p_wave.argmin())
    depth = -p_wave[lowest]
    if depth < _SMALLEST_WAVE_MV / 2 or p_wave[lowest:].max() > depth:
        return 0.0
    start, stop = np.flatnonzero(p_wave[:lowest] >= 0)[-1], lowest + np.argmax(p_wave[lowest:] >= 0)
    return float(depth * (stop - start) * 1000 / fs)


def _add_axes(result: Measured, segments: dict[str, dict[int, np.ndarray]]) -> None:
    """From the net areas in I and aVF that best fit those of all the limb leads. aVF's gain is 0.87 of I's."""
    for wave, name in enumerate(names(AXES)):
        leads = [lead for lead in LIMB_LEADS if wave in segments.get(lead, ())]
        if len(leads) < 2:
            result.lacks([name], "fewer than two usable limb leads")
            continue
        means = [segments[lead][wave].mean() for lead in leads]
        x, y = np.linalg.lstsq([_FROM_I_AND_AVF[lead] for lead in leads], means)[0]
        if np.hypot(x, y) < _SMALLEST_MEAN_MV[wave]:
            result.lacks([name], "indeterminate, since the wave has hardly any net area")
        else:
            result.values[name] = float(np.degrees(np.arctan2(2 / np.sqrt(3) * y, x)))
