"""The atrial signal of AF: what is left of a lead when each QRST complex is subtracted."""

from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import signal as sps

from afplatform.ecg.beats import QRS_HALF_S, as_peaks, cut_beats, sort_beats
from afplatform.errors import UnusableRecordError, UsageError

Cancellation = Literal["singular_value", "average_beat"]

ATRIAL_BAND_HZ = (3.0, 12.0)
FEWEST_BEATS = 3
_SIMILAR_BEATS = 24
_NEIGHBOURS = 100  # either side; among them the similar beats are sought
_SEAM_S = 0.04
_BEFORE_S, _AFTER_S = 0.12, 0.55


def cancel_qrst(
    signal: np.ndarray, peaks: np.ndarray, fs: float, method: Cancellation = "singular_value"
) -> np.ndarray:
    """Subtract the ventricular activity, to leave the atrial signal.

    Templates come from beats of like shape only, so ectopic beats have their own, and a beat like no other
    is blanked. A template of n beats takes about 1/n of the f-waves' power with it: give 15 beats or more.
    Whatever keeps step with the beats is removed too, such as P waves and flutter of fixed conduction.

    Parameters
    ----------
    signal : numpy.ndarray
        One lead or (lead, time), in mV and free of baseline wander.
    peaks : numpy.ndarray
        Sample indices of the R peaks.
    fs : float
        Sampling rate in Hz, 50 or more.
    method : {"singular_value", "average_beat"}, default "singular_value"
        The template: the first singular vector of the most similar beats, or the mean of all of that shape.

    Returns
    -------
    numpy.ndarray
        The atrial signal in mV, shaped as ``signal``.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
    >>> bool(abs(cancel_qrst(ecg.atrial + ecg.ventricular, ecg.peaks, ecg.fs)).max() < 0.5)
    True
    """
    cancellers = {"singular_value": _singular_value, "average_beat": _average_beat}
    if method not in cancellers:
        raise UsageError(f"no QRST cancellation {method!r}: choose {' or '.join(cancellers)}")
    if not 50 <= fs < np.inf:
        raise UsageError(f"QRST cancellation needs a rate of at least 50 Hz, not {fs!r}")
    signal = np.asarray(signal, dtype=np.float64)
    if signal.ndim not in (1, 2) or not np.isfinite(signal).all():
        raise UsageError("QRST cancellation needs one lead or (lead, time), without missing samples")
    peaks = np.unique(as_peaks(peaks, signal.shape[-1]))
    if len(peaks) < FEWEST_BEATS:
        raise UnusableRecordError(f"too few beats: {len(peaks)} found, {FEWEST_BEATS} needed to cancel QRST")
    peaks, groups = sort_beats(signal, peaks, fs)
    # Filtering leaves the isoelectric line off zero; a template that stood on it would cut a step per beat.
    levelled = np.atleast_2d(signal - _isoelectric_level(signal, peaks, fs))
    leads = [cancellers[method](lead, peaks, groups, fs) for lead in levelled]
    return np.reshape(leads, signal.shape)


def _isoelectric_level(signal: np.ndarray, peaks: np.ndarray, fs: float) -> np.ndarray:
    """The usual value just before the QRS, in the longer cycles, where the last T wave has ended."""
    rr = np.diff(peaks)
    onsets = peaks[1:][rr >= np.median(rr), None] - round(_BEFORE_S * fs) + np.arange(round(_SEAM_S * fs))
    return np.median(np.take(signal, onsets.ravel(), axis=-1, mode="clip"), axis=-1, keepdims=True)


def _average_beat(lead: np.ndarray, peaks: np.ndarray, groups: np.ndarray, fs: float) -> np.ndarray:
    """Each beat lasts until the next begins, so a long cycle loses its whole T wave beside a short one."""
    before, after, seam = round(_BEFORE_S * fs), round(_AFTER_S * fs), round(_SEAM_S * fs)
    offsets = np.arange(-before, after)
    room = np.append(np.diff(peaks) - before + seam, after).clip(1, after)
    fade_in = np.clip((offsets + before) / seam, 0, 1)
    shares = fade_in * np.clip((room[:, None] - offsets) / seam, 0, 1)
    beats = cut_beats(lead, peaks, before, after)
    shares[np.isnan(beats)] = 0
    beats = np.nan_to_num(beats)

    atrial = np.pad(lead, (before, after))
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        weight = np.maximum(shares[members].sum(axis=0), 1e-12)
        template = (shares[members] * beats[members]).sum(axis=0) / weight
        for beat in members:
            atrial[peaks[beat] : peaks[beat] + before + after] -= shares[beat] * template
    return atrial[before:-after]


@lru_cache(maxsize=16)
def _stop_band(fs: float) -> np.ndarray:
    return sps.butter(2, ATRIAL_BAND_HZ, "bandstop", fs=fs, output="sos")


def _singular_value(lead: np.ndarray, peaks: np.ndarray, groups: np.ndarray, fs: float) -> np.ndarray:
    rr_s = np.diff(peaks) / fs
    # One very short interval, or a false peak, would leave every T wave standing.
    shortest_s = np.clip(max(rr_s.min(), np.quantile(rr_s, 0.1), 0.6 * np.median(rr_s)), 0.3, 1.0)
    before, after = round(0.3 * shortest_s * fs), round(0.7 * shortest_s * fs)
    seam, half = round(_SEAM_S * fs), round(QRS_HALF_S * fs)
    beats = cut_beats(lead, peaks, before, after)
    recorded = np.isfinite(beats)
    whole, beats = recorded.all(axis=1), np.nan_to_num(beats)
    # Compared as they are, beats pair up by the phase of their f-waves, which the template then cancels.
    shapes = np.nan_to_num(
        cut_beats(sps.sosfiltfilt(_stop_band(fs), lead, padtype=None), peaks, before, after)
    )
    shapes -= shapes.mean(axis=1, keepdims=True)
    shapes /= np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-150)
    qrs = np.abs(np.arange(-before, after)) <= half
    ramp = sps.windows.gaussian(2 * seam + 1, seam / 3)[:seam] / 2

    margin = before + after + seam
    atrial = np.pad(lead, margin)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        for rank, beat in enumerate(members):
            near = members[max(0, rank - _NEIGHBOURS) : rank + _NEIGHBOURS + 1]
            near = near[whole[near]] if whole[near].any() else np.array([beat])
            similar = near[np.argsort(-(shapes[near] @ shapes[beat]))[:_SIMILAR_BEATS]]
            template = _first_singular_vector(beats[similar]) * recorded[beat]
            template *= template[qrs] @ beats[beat, qrs] / max(template[qrs] @ template[qrs], 1e-300)

            misfit = np.abs(beats[beat] - template)
            first, last = misfit[:seam].argmin(), len(misfit) - 1 - misfit[::-1][:seam].argmin()
            start, stop = margin + peaks[beat] - before + np.array([first, last + 1])
            atrial[start:stop] -= template[first : last + 1]
            for edge, jump in ((start, -template[first]), (stop, template[last])):
                atrial[edge - seam : edge] += jump * ramp
                atrial[edge : edge + seam] -= jump * ramp[::-1]
    return atrial[margin:-margin]


def _first_singular_vector(rows: np.ndarray) -> np.ndarray:
    """Up to a factor; by the small Gram matrix, which is several times faster than an SVD."""
    return np.linalg.eigh(rows @ rows.T)[1][:, -1] @ rows
