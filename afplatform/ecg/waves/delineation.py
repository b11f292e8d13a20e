"""The beats of a stretch of ECG, and their waves in each lead."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from afplatform.ecg.beats import known_median
from afplatform.ecg.cleaning import clean, resampling_ratio
from afplatform.ecg.waves import network
from afplatform.ecg.waves.decoding import OFFSET, ONSET, QRS, P, add_peaks, boundaries, find_complexes
from afplatform.ecg.waves.p_waves import repeating_p_waves

VERSION = 1
"""Raise it whenever the marks change, as they do with the network's weights: caches and models depend on it."""

MARKS = (
    *("p_onset", "p_peak", "p_offset"),
    *("qrs_onset", "r_peak", "qrs_offset"),
    *("t_onset", "t_peak", "t_offset"),
)
_BRIDGED_GAP_S = 0.02
_FAINTEST_MV = 0.02
_SHORTEST_S = 0.5
_NEVER = -20.0


@dataclass(frozen=True, eq=False)
class Waves:
    """``signal`` is (lead, time), cleaned, with NaN in its gaps. ``beats`` are samples inside the complexes.

    ``marks`` is (lead, beat, wave, mark), in samples and their fractions, and NaN where a wave is absent.
    """

    leads: tuple[str, ...]
    fs: float
    signal: np.ndarray
    beats: np.ndarray
    marks: np.ndarray

    def of_beats(self, chosen: np.ndarray) -> "Waves":
        return Waves(self.leads, self.fs, self.signal, self.beats[chosen], self.marks[:, chosen])


def cleaned(leads: np.ndarray, fs: float) -> np.ndarray:
    """(lead, time) without wander and hum. Gaps of a few samples are bridged, and longer ones stay NaN."""
    missing = np.isnan(leads)
    gappy, bridged = np.flatnonzero(missing.any(axis=1)), leads.copy()
    for i in gappy:
        known = np.flatnonzero(~missing[i])
        bridged[i] = np.interp(np.arange(leads.shape[1]), known, leads[i, known]) if len(known) else np.nan
    result = clean(bridged, fs)
    for i in gappy:
        for start, stop in np.flatnonzero(np.diff(missing[i], prepend=False, append=False)).reshape(-1, 2):
            if stop - start > _BRIDGED_GAP_S * fs:
                result[i, start:stop] = np.nan
    return result


def _simultaneous(signal: np.ndarray, fs: float) -> list[list[int]]:
    """The leads that vary, grouped by when they were recorded, as the columns of a printed page are."""
    groups = defaultdict(list)
    for index, lead in enumerate(signal):
        known = np.flatnonzero(np.isfinite(lead))
        if len(known) >= _SHORTEST_S * fs and np.ptp(lead[known]) >= _FAINTEST_MV:
            groups[round(len(known) / fs), round(known[0] / fs)].append(index)
    return list(groups.values())


def find_waves(leads: Mapping[str, np.ndarray], fs: float) -> Waves:
    """Delineate cleaned leads in mV, of up to a minute or so. A flat lead gets no marks."""
    signal = np.array(list(leads.values()))
    up, down = resampling_ratio(fs, network.FS_HZ)
    odds = np.full((len(signal), 3, -(-signal.shape[1] * up // down)), _NEVER, np.float32)
    present = np.zeros_like(odds[:, QRS], bool)
    for group in _simultaneous(signal, fs):
        known = np.isfinite(signal[group])
        filled = signal[group] if known.all() else np.where(known, signal[group], 0)
        odds[group] = network.log_odds(network.at_its_rate(filled, fs))
        present[group] = known.all() or known[:, np.arange(odds.shape[2]) * down // up]
    marks = boundaries(odds, find_complexes(odds[:, QRS], present)) * (down / up)
    add_peaks(marks, signal, max(1, round(0.008 * fs)))
    middles = known_median(marks[:, :, QRS, ONSET] + marks[:, :, QRS, OFFSET]) / 2
    marks, beats = marks[:, np.isfinite(middles)], np.rint(middles[np.isfinite(middles)]).astype(np.int64)
    marks[:, ~repeating_p_waves(marks, signal, beats, fs), P] = np.nan
    return Waves(tuple(leads), fs, signal, beats, marks)
