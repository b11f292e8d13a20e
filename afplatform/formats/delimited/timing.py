"""A sampling rate and gaps from a column of times."""

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits

_DAY_S = 86400
_RARE = 0.02
_DRIFT = 2e-4  # of a recorder's clock against its sampler


def unwrap_midnight(times_s: np.ndarray) -> np.ndarray:
    for index in np.flatnonzero(np.diff(times_s) < -0.9 * _DAY_S)[:100]:
        times_s[index + 1 :] += _DAY_S
    return times_s


def place_samples(times: np.ndarray) -> tuple[np.ndarray | None, float, float]:
    """Each row's sample number (None if there is no gap), samples per unit of time, and their error.

    A long step is a gap, or else the rounding of times that are written with too few digits.
    """
    if len(times) < 2 or not (np.abs(times) < 1e30).all():
        raise FormatError("its time column has empty cells or a single row; complete it or remove it")
    steps = np.diff(times)
    if (steps < 0).any() or not times[-1] - times[0] > 1e-12:
        raise FormatError("its times do not rise from row to row; sort the rows, or keep one ECG per file")
    thresholds = [1.5 * np.median(steps), 3 * np.median(steps[steps > 0])]
    if np.mean(steps > thresholds[0]) > _RARE:
        thresholds.reverse()
    for threshold in thresholds:
        gaps = steps > threshold
        step = steps[~gaps].mean() if not gaps.all() else 0
        if not step > 1e-15:
            continue
        strides = np.where(gaps, np.rint(steps / step), 1)
        limits.check_samples(strides.sum(), len(times))
        positions = np.concatenate([[0], np.cumsum(strides, dtype=np.int64)])
        rate = positions[-1] / (times[-1] - times[0])
        error = float(np.abs((times - times[0]) * rate - positions).max())
        if error <= 1.5 + threshold * rate / 3 + _DRIFT * positions[-1]:
            return positions if gaps.any() else None, float(rate), float((2 * error + 1e-6) / positions[-1])
    raise FormatError("its times are unevenly spaced; resample it, or remove the time column and pass --fs")


def round_rate(fs: float, relative_error: float) -> float:
    """The roundest rate that the times allow: 360 Hz for 359.9986."""
    for digits in range(6):
        if round(fs, digits) and abs(round(fs, digits) - fs) <= relative_error * fs:
            return round(fs, digits)
    return fs
