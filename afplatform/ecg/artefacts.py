"""What disturbs each lead over a stretch of some seconds, measured second by second."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numba import njit
from scipy import signal as sps

from afplatform.ecg.cleaning import zero_phase
from afplatform.ecg.peaks import detect_r_peaks

_MAINS_HZ = (50.0, 60.0)
_LOWEST_ALIAS_HZ = 35.0
_WANDER_BELOW_HZ = 0.5
_MOTION_HZ = (1.0, 15.0)
_MUSCLE_ABOVE_HZ = 20.0
_HELD_S = 1.0
_BEAT_REACH_S = 1.0
_LEAST_PROMINENCE = 0.1  # of a beat, as a share of a second's swing
_CLEAN = 0.05  # noise, as a share of the QRS complex
_LONE_BEAT = 0.2  # the share of a stretch that a beat or two without a like may fill
_RMS_PER_MEDIAN = 1.4826  # of the absolute values of Gaussian noise


@dataclass(frozen=True, eq=False)
class Artefacts:
    """The arrays up to ``motion_mv`` have a value for each second. Noise is in mV RMS."""

    missing: np.ndarray  # the share of samples, as are the next two
    held: np.ndarray  # at one value for a second or more
    clipped: np.ndarray
    swing_mv: np.ndarray  # from trough to peak, above 1 Hz and without mains
    drift_mv: np.ndarray  # of the baseline from its median
    mains_mv: np.ndarray  # amplitude
    muscle_mv: np.ndarray
    motion_mv: np.ndarray
    wander_mv: float  # from trough to peak
    qrs_mv: float  # the median from trough to peak; 0 without beats
    beats: np.ndarray  # samples
    signal: np.ndarray  # with gaps bridged, and without mains


@lru_cache(maxsize=16)
def _filters(fs: float, step: int) -> tuple[np.ndarray, ...]:
    return (
        sps.butter(4, _MUSCLE_ABOVE_HZ, "highpass", fs=fs, output="sos"),
        sps.butter(2, _MOTION_HZ[1], fs=fs, output="sos"),
        sps.butter(2, _MOTION_HZ[0], "highpass", fs=fs / step, output="sos"),
        sps.butter(2, _WANDER_BELOW_HZ, fs=fs / step, output="sos"),
    )


@lru_cache(maxsize=16)
def _tones(fs: float, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Mains over ``n`` samples, as sines and cosines, and what fits them to a signal by least squares.

    The fit is tapered, so that the baseline does not leak into it. A rate that is too low for mains records its
    alias, which is fitted unless it falls among the ECG's own frequencies.
    """
    seen = [hz for hz in _MAINS_HZ if abs(hz - fs * round(hz / fs)) > _LOWEST_ALIAS_HZ]
    phase = 2 * np.pi * np.outer(seen, np.arange(n) / fs)
    tones, taper = np.vstack([np.cos(phase), np.sin(phase)]), np.hanning(n + 2)[1:-1]
    return tones, np.linalg.pinv(tones * np.sqrt(taper), rcond=1e-3) * np.sqrt(taper)[:, None]


def _hum(x: np.ndarray, fs: float) -> np.ndarray:
    """The mains in (lead, time), fitted to each half second anew, since its frequency drifts."""
    n_leads, length = x.shape
    n = min(round(fs / 2), length)
    (tones, fit), whole = _tones(fs, n), length // n * n
    pieces = np.hstack([x[:, :whole], x[:, -n:]]).reshape(-1, n)
    hum = ((pieces - pieces.mean(axis=1, keepdims=True)) @ fit @ tones).reshape(n_leads, -1)
    hum[:, whole:length] = hum[:, whole + n - (length - whole) :]
    return hum[:, :length]


@njit(cache=True, nogil=True)
def held_samples(x: np.ndarray, fs: float) -> np.ndarray:
    """Where a lead keeps one value for a second or more."""
    held, start, least = np.zeros(len(x), np.bool_), 0, round(_HELD_S * fs)
    for i in range(1, len(x) + 1):
        if i == len(x) or x[i] != x[start]:
            if i - start >= least:
                held[start:i] = True
            start = i
    return held


def _clipped(x: np.ndarray) -> np.ndarray:
    """Of mV from the median. Samples pile up at a converter's limit; a wave's own tip has more just beneath it."""
    clipped = np.zeros(len(x), bool)
    for limit in x.min(), x.max():
        at = x == limit
        if (count := np.count_nonzero(at)) >= max(5, 0.004 * len(x)) and abs(limit) > 0.08:
            beneath = np.count_nonzero(np.abs(x - limit) <= max(0.03, 0.05 * abs(limit))) - count
            clipped |= at & (count > 2 * beneath)
    return clipped


@njit(cache=True, nogil=True)
def _unrepeated(x: np.ndarray, beats: np.ndarray, fs: float) -> np.ndarray:
    """For each sample, the RMS by which its beat differs from the beat most like it.

    An average beat would make noise of every ectopic, paced or aberrant beat; here a shape need only occur twice.
    A beat reaches part of the way to its neighbours, so an irregular rhythm adds nothing.
    """
    found, n = np.zeros(len(x)), len(beats)
    before, after = np.empty(n, np.int64), np.empty(n, np.int64)
    for b in range(n):
        before[b] = min(int(0.3 * fs), int(0.35 * (beats[b] - beats[b - 1])) if b else beats[b] - 1)
        after[b] = min(
            int(0.5 * fs), int(0.65 * (beats[b + 1] - beats[b])) if b < n - 1 else len(x) - beats[b] - 1
        )
    start = 0
    for b in range(n):
        least = np.inf
        for other in range(n):
            left, right = min(before[b], before[other]), min(after[b], after[other])
            if other == b or left + right < max(2, 0.6 * (before[b] + after[b])):
                continue
            for shift in range(-1, 2):
                total = squares = 0.0
                for k in range(-left, right):
                    difference = x[beats[b] + k] - x[beats[other] + k + shift]
                    total += difference
                    squares += difference * difference
                least = min(least, squares / (left + right) - (total / (left + right)) ** 2)
        stop = beats[b] + int(0.65 * (beats[b + 1] - beats[b])) if b < n - 1 else len(x)
        found[start:stop] = np.sqrt(max(least, 0.0) / 2) if least < np.inf else 0.0
        start = stop
    return found


def _by_second(x: np.ndarray, seconds: int) -> np.ndarray:
    return x[..., : x.shape[-1] // seconds * seconds].reshape(*x.shape[:-1], seconds, -1)


def _middle(x: np.ndarray) -> np.ndarray:
    """The upper median along the last axis, at a fraction of ``np.median``'s cost per call."""
    return np.partition(x, x.shape[-1] // 2)[..., x.shape[-1] // 2]


def _complexes(signal: np.ndarray, beats: np.ndarray, fs: float) -> np.ndarray:
    return signal.take(beats[:, None] + np.arange(-round(0.07 * fs), round(0.07 * fs)), mode="clip")


def _beat_by_beat(
    signal: np.ndarray, waves: np.ndarray, beats: np.ndarray, fs: float, step: int
) -> tuple[float, np.ndarray]:
    """The size of the complexes, and what ``waves`` has that does not repeat with them."""
    if len(beats) == 0:
        return 0.0, np.zeros(len(waves))
    inner = np.clip(np.rint(beats / step).astype(np.int64), 1, len(waves) - 2)
    motion = _unrepeated(waves, inner, fs / step) if len(beats) > 2 else np.zeros(len(waves))
    # Far from any beat there should be next to nothing, be it in a pause or where noise hides the beats.
    far, reach = np.ones(len(waves), bool), round(_BEAT_REACH_S * fs / step)
    for beat in inner.tolist():
        far[max(0, beat - reach) : beat + reach] = False
    motion[far] = _RMS_PER_MEDIAN * np.abs(waves[far])
    return float(_middle(np.ptp(_complexes(signal, beats, fs), axis=1))), motion


def _prominence_mv(signal: np.ndarray, beats: np.ndarray, fs: float) -> float:
    """How far the complexes stand from a straight line, which the crests of a slow wave hardly do."""
    complexes = _complexes(signal, beats, fs)
    ramp = np.arange(complexes.shape[1]) / (complexes.shape[1] - 1)
    chords = complexes[:, :1] + (complexes[:, -1:] - complexes[:, :1]) * ramp
    return float(_middle(np.abs(complexes - chords).max(axis=1)))


def _is_clean(noise_mv: np.ndarray, qrs_mv: float) -> bool:
    return bool(np.count_nonzero(noise_mv > _CLEAN * qrs_mv) / len(noise_mv) <= _LONE_BEAT)


def _centred(raw: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """A lead about its median with its gaps bridged, and where it is clipped."""
    present, clipped = np.isfinite(raw), np.zeros(len(raw), bool)
    if not present.any():
        return np.zeros(len(raw)), clipped
    known = np.clip(raw[present], -1e9, 1e9)  # which can be squared
    known -= _middle(known[::step])
    clipped[present] = _clipped(known)
    whole = len(known) == len(raw)
    return known if whole else np.interp(np.arange(len(raw)), np.flatnonzero(present), known), clipped


def measure_artefacts(leads: Mapping[str, np.ndarray], fs: float) -> dict[str, Artefacts]:
    """Of a second or more of raw mV, which are not finite where they are missing."""
    names = sorted(leads)
    raw = np.array([leads[name] for name in names], np.float64)
    seconds, step, present = round(raw.shape[1] / fs), max(1, int(fs // 100)), np.isfinite(raw)
    x, clipped = map(np.array, zip(*(_centred(lead, step) for lead in raw), strict=True))
    hum = _hum(x, fs)
    signals = x - hum
    muscle_band, below_muscle, above_wander, wander_band = _filters(fs, step)
    fast = zero_phase(muscle_band, signals, round(0.1 * fs), odd=True)
    slow = zero_phase(below_muscle, signals, round(0.1 * fs), odd=True)[:, ::step]
    baseline, waves = (zero_phase(own, slow, round(2 * fs / step)) for own in (wander_band, above_wander))
    sizes = {
        "missing": _by_second(~present, seconds).mean(axis=-1),
        "held": _by_second(np.array([held_samples(lead, fs) for lead in raw]), seconds).mean(axis=-1),
        "clipped": _by_second(clipped, seconds).mean(axis=-1),
        "swing_mv": np.ptp(_by_second(waves + fast[:, ::step], seconds), axis=-1),
        "drift_mv": np.abs(_by_second(baseline - _middle(baseline)[:, None], seconds)).max(axis=-1),
        "mains_mv": np.sqrt(2 * _middle(_by_second(hum**2, seconds))),
        "muscle_mv": _RMS_PER_MEDIAN * _middle(np.abs(_by_second(fast, seconds))),
        "wander_mv": np.ptp(baseline, axis=-1),
    }
    found, shared = {}, None
    for i, (name, signal) in enumerate(zip(names, signals, strict=True)):
        own = {key: values[i] for key, values in sizes.items()}
        # Finding beats is half the work, so another lead's will do if they leave this one looking clean.
        if (beats := shared if present[i].all() else None) is not None:
            qrs_mv, motion = _beat_by_beat(signal, waves[i], beats, fs, step)
        if beats is None or not (_is_clean(motion, qrs_mv) and _is_clean(own["muscle_mv"], qrs_mv)):
            beats = detect_r_peaks(np.where(present[i], signal, np.nan), fs)
            qrs_mv, motion = _beat_by_beat(signal, waves[i], beats, fs, step)
        if len(beats) and _prominence_mv(signal, beats, fs) < _LEAST_PROMINENCE * _middle(own["swing_mv"]):
            beats, qrs_mv = beats[:0], 0.0
        motion_mv = _middle(_by_second(motion, seconds))
        found[name] = Artefacts(**own, motion_mv=motion_mv, qrs_mv=qrs_mv, beats=beats, signal=signal)
        if shared is None and len(beats) > 2 and _is_clean(motion_mv, qrs_mv):
            longest_gap_s = np.diff(beats, prepend=0, append=len(signal)).max() / fs
            shared = beats if longest_gap_s < 2 * _BEAT_REACH_S else None
    return {name: found[name] for name in leads}
