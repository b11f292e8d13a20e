"""The Choi-Williams map of the mean beat, and its areas (Chouvarda, Maglaveras and Pappas)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field, FiniteFloat, PositiveInt, model_validator

from afplatform.ecg.beats import cut_beats, sort_beats
from afplatform.errors import UnusableRecordError, UsageError
from afplatform.features.base import FeatureSet
from afplatform.features.strip import Strip
from afplatform.transforms.choi_williams import choi_williams

TIME_EDGES_MS = (187.0, 300.0, 425.0, 525.0)
FREQUENCY_EDGES_HZ = (6.4, 25.6, 42.24, 102.4)


def area_names(n_times: int, n_bands: int) -> list[str]:
    """The root mean square (MN) of every area, then the maximum (MX), in the paper's order."""
    return [
        f"T{t + 1}F{f + 1}{kind}" for kind in ("MN", "MX") for t in range(n_times) for f in range(n_bands)
    ]


def mean_beat(strip: Strip, count: int, before: int, after: int) -> np.ndarray:
    """The mean of the ``count`` consecutive beats of the commonest shape that agree best, once aligned.

    Where beats of another shape break every such run, as in bigeminy, they are stepped over.
    """
    peaks, shapes = sort_beats(strip.context, strip.peaks + strip.window.start, strip.fs)
    beats = cut_beats(strip.context, peaks, before, after)
    usable = np.flatnonzero((shapes == 0) & np.isfinite(beats).all(axis=1))
    if len(usable) < count:
        raise UnusableRecordError(f"too few beats: {len(usable)} whole ones of one shape, {count} needed")
    runs = sliding_window_view(usable, count)
    skipped, scatter = runs[:, -1] - runs[:, 0], beats[runs].var(axis=1).sum(axis=1)
    return beats[runs[np.lexsort((scatter, skipped))[0]]].mean(axis=0)


class _OfBeatMap(FeatureSet):
    beats: PositiveInt = 3
    """How many beats are averaged."""
    beat_ms: float = Field(default=640.0, ge=100, le=2000)
    """The length of the mean beat, in ms."""
    r_peak_ms: float = Field(default=200.0, ge=0)
    """The time of the R peak within it, in ms."""
    sigma: float = Field(default=0.025, gt=0, allow_inf_nan=False)
    """Of the kernel exp(-(nu tau / sigma)^2), with nu in Hz and tau in s."""

    @model_validator(mode="after")
    def _check_peak(self) -> Self:
        if self.r_peak_ms >= self.beat_ms:
            raise ValueError("r_peak_ms must be less than beat_ms")
        return self

    def _axes(self, fs: float) -> tuple[np.ndarray, np.ndarray]:
        """The map's times in ms and frequencies in Hz."""
        n = round(self.beat_ms * fs / 1000)
        return np.arange(n) * 1000 / fs, np.arange(n) * fs / (2 * n)

    def _beat_and_map(self, strip: Strip) -> tuple[np.ndarray, np.ndarray]:
        """The mean beat, and the modulus of its distribution as (frequency, time)."""

        def compute() -> tuple[np.ndarray, np.ndarray]:
            before, length = (round(ms * strip.fs / 1000) for ms in (self.r_peak_ms, self.beat_ms))
            beat = mean_beat(strip, self.beats, before, length - before)
            return beat, np.abs(choi_williams(beat, strip.fs, sigma=(2 * np.pi * self.sigma) ** 2).values)

        return strip.shared(("beat_map", self.beats, self.beat_ms, self.r_peak_ms, self.sigma), compute)


class ChoiWilliamsAreas(_OfBeatMap):
    """The root mean square and the maximum of the map between fixed edges, in mV^2/Hz."""

    time_edges_ms: tuple[FiniteFloat, ...] = Field(default=TIME_EDGES_MS, min_length=2)
    """The areas' edges in time, in ms."""
    frequency_edges_hz: tuple[FiniteFloat, ...] = Field(default=FREQUENCY_EDGES_HZ, min_length=2)
    """Their edges in frequency, in Hz."""

    def _spans(self, fs: float) -> tuple[list[slice], list[slice]]:
        time_ms, frequency_hz = self._axes(fs)
        return (
            _between("time_edges_ms", self.time_edges_ms, time_ms),
            _between("frequency_edges_hz", self.frequency_edges_hz, frequency_hz),
        )

    def names(self, fs: float, n_samples: int) -> list[str]:
        return area_names(*map(len, self._spans(fs)))

    def compute(self, strip: Strip) -> np.ndarray:
        (times, bands), modulus = self._spans(strip.fs), self._beat_and_map(strip)[1]
        areas = [modulus[band, time] for time in times for band in bands]
        return np.array([np.sqrt(np.mean(area**2)) for area in areas] + [area.max() for area in areas])


def _between(name: str, edges: Sequence[float], axis: np.ndarray) -> list[slice]:
    positions, end = np.searchsorted(axis, edges), axis[-1] + axis[1]
    if edges[0] < 0 or edges[-1] > end or (np.diff(positions) <= 0).any():
        raise UsageError(f"{name} must rise in steps of at least {axis[1]:g}, within 0 to {end:g}")
    return [slice(start, stop) for start, stop in pairwise(positions)]


class ChoiWilliamsCells(_OfBeatMap):
    """The map in small cells for the step ``tuned_areas``, and the mean beat for its figure.

    A cell holds the root mean square of ``cell_times`` by ``cell_frequencies`` points, so that the root mean
    square of any area made of cells is exact. It is named by its first time and frequency.
    """

    tabular: ClassVar[bool] = False

    cell_times: PositiveInt = 10
    """The points of a cell along time."""
    cell_frequencies: PositiveInt = 2
    """Its points along frequency."""
    fmax_hz: float = Field(default=125.0, gt=0)
    """The highest frequency, in Hz."""

    def _corners(self, fs: float) -> tuple[np.ndarray, np.ndarray]:
        time_ms, frequency_hz = self._axes(fs)
        axes = (time_ms, self.cell_times), (frequency_hz[frequency_hz < self.fmax_hz], self.cell_frequencies)
        times, frequencies = (axis[: len(axis) // size * size : size] for axis, size in axes)
        if min(len(times), len(frequencies)) < 2:
            raise UsageError("the map needs two cells each way: lower cell_times or cell_frequencies")
        return times, frequencies

    def names(self, fs: float, n_samples: int) -> list[str]:
        times, frequencies = self._corners(fs)
        cells = [f"cell_{t:.8g}ms_{f:.8g}hz" for f in frequencies.tolist() for t in times.tolist()]
        return cells + [f"trace_{t:.8g}ms" for t in self._axes(fs)[0].tolist()]

    def compute(self, strip: Strip) -> np.ndarray:
        (n_times, n_bands), (beat, modulus) = map(len, self._corners(strip.fs)), self._beat_and_map(strip)
        kept = modulus[: n_bands * self.cell_frequencies, : n_times * self.cell_times]
        squares = (kept**2).reshape(n_bands, self.cell_frequencies, n_times, self.cell_times)
        return np.concatenate([np.sqrt(squares.mean(axis=(1, 3))).ravel(), beat])
