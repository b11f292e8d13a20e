"""Which beats are the usual ones, and which ectopic."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from afplatform.ecg.beats import cut_beats, known_median, sort_beats
from afplatform.ecg.waves.decoding import OFFSET, ONSET, QRS
from afplatform.ecg.waves.delineation import Waves

_COMMON = 0.25  # of the beats, as in trigeminy
_WIDER_S = 0.02
_WIDE_S = 0.11
_EARLY, _ON_TIME = 0.85, 0.95  # of the interval that was due
_ALIKE = 0.9


@dataclass(frozen=True, eq=False)
class Beats:
    """For each beat: its sample, aligned with its like, and the interval before it, which is NaN after a gap.

    ``kind`` is WFDB's: N normal, S supraventricular and V ventricular ectopic, Q unclassified.
    ``usual`` marks the beats that stand for the record, those of the prevailing shape that are not early.
    """

    sample: np.ndarray
    rr_s: np.ndarray
    kind: np.ndarray
    usual: np.ndarray

    def take(self, chosen: np.ndarray) -> "Beats":
        return Beats(*(values[chosen] for values in vars(self).values()))


def classify_beats(waves: Waves) -> Beats:
    """In AF every beat may be early, and S means nothing."""
    if not len(waves.beats):
        return Beats(waves.beats, np.empty(0), np.empty(0, "U1"), np.empty(0, bool))
    fs, present = waves.fs, np.isfinite(waves.signal)
    longest = present[present.sum(axis=1).argmax()]
    whole = (present & longest).sum(axis=1) >= 0.9 * longest.sum()
    signal = np.where(present, waves.signal, 0)[whole]
    sample, groups = sort_beats(signal, waves.beats, fs)
    unbroken = np.diff(np.cumsum(~present.any(axis=0))[sample]) == 0
    rr_s = np.r_[np.nan, np.where(unbroken, np.diff(sample) / fs, np.nan)]
    width_s = known_median(waves.marks[:, :, QRS, OFFSET] - waves.marks[:, :, QRS, ONSET]) / fs

    usual = groups == _prevailing(groups, width_s, rr_s)
    complexes = np.nan_to_num(cut_beats(signal, sample, round(0.08 * fs), round(0.1 * fs))).swapaxes(0, 1)
    complexes = (complexes - complexes.mean(axis=-1, keepdims=True)).reshape(len(sample), -1)
    template = complexes[usual].mean(axis=0)
    likeness = complexes @ template / (np.linalg.norm(complexes, axis=1) * np.linalg.norm(template) + 1e-12)
    alike = usual | (likeness > _ALIKE)
    timing = rr_s / _due(rr_s, alike)
    early = timing < _EARLY
    wider = (width_s > known_median(width_s[usual]) + _WIDER_S) & (width_s >= _WIDE_S)
    ventricular = ~usual & ((wider & early) | (~alike & (width_s >= _WIDE_S - _WIDER_S) & early))
    ventricular |= wider & ~alike & (timing < _ON_TIME)
    # A wide beat that comes on time is paced, blocked or an escape. A printed page may have no lead that lasts.
    seen, unclear = present[whole].any(axis=0)[sample], np.isnan(width_s) | (wider & ~alike)
    kind = np.select([~seen, ventricular, unclear, early], ["Q", "V", "Q", "S"], "N")
    steady = usual & (kind == "N")
    return Beats(sample, rr_s, kind, (steady if 2 * steady.sum() >= usual.sum() else usual) | ~seen)


def _prevailing(groups: np.ndarray, width_s: np.ndarray, rr_s: np.ndarray) -> int:
    """The commonest shape, unless a common one is narrower or comes later: in bigeminy half the beats are ectopic."""
    counts = np.bincount(groups)
    best = int(counts.argmax())
    for group in np.flatnonzero(counts >= max(2, _COMMON * len(groups))):
        (width, rr), (best_width, best_rr) = (
            known_median(np.column_stack([width_s, rr_s])[groups == one]) for one in (group, best)
        )
        if width < best_width - _WIDER_S or (width < best_width + _WIDER_S and _EARLY * rr > best_rr):
            best = int(group)
    return best


def _due(rr_s: np.ndarray, alike: np.ndarray) -> np.ndarray:
    """The interval that was due: the median of those around, an ectopic beat's averaged with its pause."""
    paired = np.where(alike & np.r_[True, alike[:-1]], rr_s, np.nan)
    paired = np.where(alike, paired, (rr_s + np.r_[rr_s[1:], np.nan]) / 2)
    around = known_median(sliding_window_view(np.pad(paired, 4, constant_values=np.nan), 9), axis=1)
    # Breathing slows and speeds the sinus node by degrees, but an ectopic beat comes at a stroke.
    return np.fmin(around, 1.03 * np.r_[np.nan, rr_s[:-1]])
