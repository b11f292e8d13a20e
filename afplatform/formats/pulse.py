"""A rough heart rate in a few NumPy calls. It checks a file's reading, and is no beat detector."""

from typing import NamedTuple

import numpy as np

_WORKING_HZ = 100.0
_LAG_S = 0.02
_CLOSEST_S = 0.13
_SHAPE_S = 0.06
_SHORTEST_S = 2.5
_FEWEST_BEATS = 4
_CLEAR_CONTRAST = 6.0


class Pulse(NamedTuple):
    """The rate of the clear beats, and what they were found from."""

    bpm: float
    beats: np.ndarray
    heights: np.ndarray  # of all deflections, as shares of a usual beat's
    bend: np.ndarray
    fs: float

    @property
    def alike(self) -> bool:
        """Whether the beats share one shape."""
        half = round(_SHAPE_S * self.fs)
        shapes = self.bend[self.beats[:, None] + np.arange(-half, half + 1)]
        total = shapes.sum(axis=0)
        return bool(total @ total > 0.7 * len(shapes) * np.vdot(shapes, shapes))

    def allows(self, bpm: float, factor: float) -> bool:
        """Ectopic beats may be far smaller than the others here, and pacing spikes may pass for beats."""
        least, most = (np.count_nonzero(self.heights > share) / len(self.beats) for share in (0.6, 0.2))
        return bool(self.bpm * least / factor <= bpm <= self.bpm * most * factor)


class Excerpt(NamedTuple):
    """``sharpness`` is near 1 for narrow QRS complexes, and falls to 1/9 for a signal of slow waves alone."""

    sharpness: float
    pulse: Pulse | None


def examine(counts: np.ndarray, fs: float) -> Excerpt | None:
    """None if the samples are flat, or too few to tell anything."""
    step = max(round(fs / _WORKING_HZ), 1)
    fs, length = fs / step, len(counts) // step
    if length < _SHORTEST_S * fs:
        return None
    signal = np.add.reduceat(counts[: length * step], np.arange(0, length * step, step), dtype=np.float64)
    # A second difference over 20 ms passes QRS complexes, and neither drift nor T waves nor 50 Hz.
    lag = max(round(_LAG_S * fs), 1)
    bend, slow = (2 * signal[k:-k] - signal[: -2 * k] - signal[2 * k :] for k in (lag, 3 * lag))
    fast_power, slow_power = (float(power @ power) for power in (bend * bend, slow * slow))
    return Excerpt((fast_power / slow_power) ** 0.25, _pulse(bend, fs)) if slow_power else None


def _pulse(bend: np.ndarray, fs: float) -> Pulse | None:
    """None unless deflections stand out all through the samples."""
    size = np.abs(bend)
    peaks = _local_maxima(size, round(_CLOSEST_S * fs))
    if len(peaks) < _FEWEST_BEATS:
        return None
    heights = size[peaks]
    usual = sorted(heights.tolist())[-3]  # a spike or two may be taller than any beat
    heights /= usual
    beats = peaks[heights > 0.4]
    if len(beats) < _FEWEST_BEATS or (span := int(beats[-1] - beats[0])) < len(bend) / 2:
        return None
    interval = span / (len(beats) - 1)
    if max((beats[1:] - beats[:-1]).tolist()) > 3.5 * interval:
        return None
    pulse = Pulse(60 * fs / interval, beats, heights, bend, fs)
    quiet_between = 2 * np.count_nonzero(size < usual / _CLEAR_CONTRAST) > len(size)
    return pulse if quiet_between or pulse.alike else None


def _local_maxima(values: np.ndarray, reach: int) -> np.ndarray:
    """Where a value is the first greatest of those within ``reach``, away from the ends."""
    greatest, width = values, 1
    while width < reach:
        shift = min(width, reach - width)
        greatest, width = np.maximum(greatest[:-shift], greatest[shift:]), width + shift
    middle = values[reach:-reach]
    return np.flatnonzero((middle > greatest[: len(middle)]) & (middle >= greatest[reach + 1 :])) + reach
