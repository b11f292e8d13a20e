"""One list of beats from several leads, by a vote in which clean leads count for more."""

from collections.abc import Sequence

import numpy as np

_SAME_BEAT_S = 0.12
_HALF_QRS_S = 0.05


def consensus_peaks(leads: Sequence[np.ndarray], found: Sequence[np.ndarray], fs: float) -> np.ndarray:
    """The beats that leads with more than half of the weight have ``found``, timed as in the cleanest lead."""
    voters = [(clarity(x, peaks, fs), peaks) for x, peaks in zip(leads, found, strict=True) if len(peaks)]
    if not voters:
        return np.empty(0, np.int64)
    voters.sort(key=lambda voter: -voter[0])
    weights, best = np.array([weight for weight, _ in voters]), voters[0][1]
    aligned = [peaks - lag(peaks, best, fs) for _, peaks in voters]
    beats = best
    for peaks in aligned[1:]:
        beats = np.union1d(beats, peaks[np.abs(_from_nearest(peaks, beats)) > _SAME_BEAT_S * fs])
    seen = np.array([np.abs(_from_nearest(beats, peaks)) <= _SAME_BEAT_S * fs for peaks in aligned])
    return beats[(weights @ seen >= weights.sum() / 2) & (beats >= 0) & (beats < len(leads[0]))]


def lag(peaks: np.ndarray, reference: np.ndarray, fs: float) -> int:
    """By how many samples a lead's main deflection usually follows that of the reference."""
    lags = _from_nearest(peaks, reference) if len(reference) else reference
    lags = lags[np.abs(lags) <= _SAME_BEAT_S * fs]
    return round(float(np.median(lags))) if len(lags) else 0


def _from_nearest(peaks: np.ndarray, others: np.ndarray) -> np.ndarray:
    return peaks - others[np.searchsorted((others[1:] + others[:-1]) / 2, peaks)]


def _quantile(values: np.ndarray, level: float) -> float:
    """As NumPy's, at a fraction of its cost per call."""
    below, part = divmod(level * (len(values) - 1), 1)
    ranked = np.sort(values)[int(below) :]
    return ranked[0] + part * (ranked[:2][-1] - ranked[0])


def clarity(signal: np.ndarray, peaks: np.ndarray, fs: float) -> float:
    """How far the slopes of the lead's weaker complexes stand out from the steeper slopes between them."""
    step = max(1, round(0.01 * fs))
    slope = np.abs(signal[2 * step :] - signal[: -2 * step])
    half = round(_HALF_QRS_S * fs)
    around = np.clip(peaks[:, None] - step + np.arange(-2 * half, 2 * half + 1), 0, len(slope) - 1)
    between = np.delete(slope, around.ravel())
    weaker = _quantile(slope[around[:, half:-half]].max(axis=1), 0.25)
    steeper = _quantile(between, 0.98) if len(between) else weaker
    return float(np.log1p(weaker / (steeper + 0.01 * weaker + 1e-12)) ** 2)
