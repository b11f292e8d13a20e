"""The calibration pulse that Philips carts append to the signal, and that converters carry along."""

from dataclasses import replace

import numpy as np

from afplatform.recording import Recording

_PULSE_MV = 1.0
_TOLERANCE_MV = 0.04
_SHORTEST_PULSE_S = 0.08
_ECG_S, _PHILIPS_S = 10, 11


def without_calibration(recording: Recording) -> Recording:
    """Cut a square 1 mV pulse that all leads share in the last second; other recordings stay whole."""
    total, second = recording.n_samples, round(recording.fs)
    if not 0 < 2 * second <= total:
        return recording
    tail = np.array([recording.millivolts(i, total - second - 2, total) for i in range(len(recording.leads))])
    high = _shared(np.abs(tail - _PULSE_MV) < _TOLERANCE_MV)
    edges = np.flatnonzero(np.diff(high, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges:
        rises_at_once = start >= 2 and np.median(np.abs(tail[:, start] - tail[:, start - 2])) > _PULSE_MV / 2
        if rises_at_once and stop - start >= _SHORTEST_PULSE_S * recording.fs:
            if total == _PHILIPS_S * second:
                return _first(recording, _ECG_S * second)
            signal = np.flatnonzero(~_shared(np.abs(tail[:, :start]) < _TOLERANCE_MV))
            return _first(recording, total - tail.shape[1] + (signal[-1] + 1 if signal.size else 0))
    if total == _PHILIPS_S * second and len(tail) >= 8 and not tail[:, -second // 2 :].any():
        return _first(recording, _ECG_S * second)  # the same tail, left blank
    return recording


def _shared(holds: np.ndarray) -> np.ndarray:
    # Not all: a lead that is off stays at zero, and one derived from two pulses cancels.
    return holds.mean(axis=0) > 0.6


def _first(recording: Recording, n_samples: int) -> Recording:
    return replace(recording, counts=np.ascontiguousarray(recording.counts[:, :n_samples]))
