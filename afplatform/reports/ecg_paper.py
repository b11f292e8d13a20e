"""ECG on paper: small squares of 40 ms and 0.1 mV, large ones of 200 ms and 0.5 mV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from afplatform.canvas import plain
from afplatform.transforms.cube import Cube

WAVE_COLOURS = {"P": "#009e73", "QRS": "#0072b2", "T": "#e69f00"}

_MV_PER_SQUARE_SECOND = 2.5  # 25 mm/s over 10 mm/mV
_WIDTH_IN = 11.0
_RANGE_DB = 50


@dataclass(frozen=True, eq=False)
class Trace:
    """A stretch of one lead in mV, with its R peaks as indices."""

    title: str
    signal: np.ndarray
    fs: float
    peaks: np.ndarray
    start_s: float = 0.0
    waves: np.ndarray | None = None  # (beat, wave, mark), as indices

    @property
    def time_s(self) -> np.ndarray:
        return self.start_s + np.arange(len(self.signal)) / self.fs

    @property
    def limits_mv(self) -> tuple[float, float]:
        """Whole large squares around the signal, at least three."""
        known = self.signal[np.isfinite(self.signal)]
        low, high = (known.min(), known.max()) if len(known) else (0.0, 0.0)
        low, high = np.floor(2 * low - 0.2) / 2, np.ceil(2 * high + 0.4) / 2
        return low, max(high, low + 1.5)

    def height_in(self, duration_s: float) -> float:
        """What keeps the squares square, as far as that is sensible."""
        low, high = self.limits_mv
        return float(np.clip((_WIDTH_IN - 1) / duration_s * (high - low) / _MV_PER_SQUARE_SECOND, 0.6, 2.6))


def shade_waves(
    axes: Axes, marks: np.ndarray, across: tuple[float, float], down: tuple[float, float]
) -> None:
    """A band from each onset to its offset. ``marks`` is (beat, wave, mark) in units of the x axis."""
    for wave, (name, colour) in enumerate(WAVE_COLOURS.items()):
        spans = [(on, off - on) for on, _, off in np.clip(marks[:, wave], *across) if off > on]
        style = {"color": colour, "alpha": 0.22, "lw": 0, "zorder": 1}
        axes.broken_barh(spans, (down[0], down[1] - down[0]), label=name, **style)  # type: ignore[arg-type]


def draw_trace(axes: Axes, trace: Trace, duration_s: float) -> None:
    (low, high), start, stop = trace.limits_mv, trace.start_s, trace.start_s + duration_s
    for step_s, step_mv, colour in ((0.04, 0.1, "#fbe3e0"), (0.2, 0.5, "#f0aea8")):
        if duration_s / step_s <= 400 and (high - low) / step_mv <= 120:  # denser lines would be a wash
            axes.vlines(np.arange(start, stop + 1e-9, step_s), low, high, colour, lw=0.5, zorder=0)
            axes.hlines(np.arange(low, high + 1e-9, step_mv), start, stop, colour, lw=0.5, zorder=0)
    axes.plot(trace.time_s, trace.signal, color="black", lw=0.8)
    if trace.waves is not None:
        shade_waves(axes, start + trace.waves / trace.fs, (start, stop), (low, high))
    marks = np.full(len(trace.peaks), high - 0.05 * (high - low))
    axes.plot(trace.time_s[trace.peaks], marks, "v", color="tab:blue", ms=4)
    axes.set(xlim=(start, stop), ylim=(low, high), ylabel="mV")
    axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    axes.set_title(plain(trace.title), loc="left", fontsize=10)


def strips_figure(traces: Sequence[Trace], duration_s: float) -> Figure:
    heights = [trace.height_in(duration_s) for trace in traces]
    figure = Figure(figsize=(_WIDTH_IN, sum(heights) + 0.6 * len(traces) + 0.2), layout="constrained")
    column = figure.subplots(len(traces), 1, height_ratios=heights, squeeze=False)[:, 0]
    for axes, trace in zip(column, traces, strict=True):
        draw_trace(axes, trace, duration_s)
    column[-1].set_xlabel("s")
    return figure


def record_figure(trace: Trace, atrial: np.ndarray | None, cubes: Mapping[str, tuple[Cube, str]]) -> Figure:
    """The trace, with its atrial signal and each (cube, units) beneath it on the same time axis."""
    duration_s = len(trace.signal) / trace.fs
    heights = [trace.height_in(duration_s)] + [0.9] * (atrial is not None) + [1.9] * len(cubes)
    figure = Figure(
        figsize=(_WIDTH_IN + 0.8 * bool(cubes), sum(heights) + 0.4 * len(heights) + 0.5), layout="constrained"
    )
    column = list(figure.subplots(len(heights), 1, sharex=True, height_ratios=heights, squeeze=False)[:, 0])
    column[-1].set_xlabel("s")
    draw_trace(paper := column.pop(0), trace, duration_s)
    if trace.waves is not None:
        paper.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0, fontsize=9
        )
    if atrial is not None:
        axes = column.pop(0)
        axes.plot(trace.time_s, atrial, color="tab:red", lw=0.8)
        axes.set_ylabel("mV")
        axes.set_title("Atrial signal, with the QRST complexes cancelled", loc="left", fontsize=10)
    for axes, (title, (cube, units)) in zip(column, cubes.items(), strict=True):
        modulus = np.abs(cube.values) / (np.abs(cube.values).max() or 1.0)
        level_db = (10 if "^2" in units else 20) * np.log10(np.maximum(modulus, 1e-12))
        style = {"vmin": -_RANGE_DB, "vmax": 0, "cmap": "magma", "shading": "nearest", "rasterized": True}
        mesh = axes.pcolormesh(trace.start_s + cube.time_s, cube.frequency_hz, level_db, **style)  # type: ignore[arg-type]
        axes.set(ylabel="Hz", ylim=(0, None))
        axes.set_title(title, loc="left", fontsize=10)
        figure.colorbar(mesh, ax=axes, pad=0.01, aspect=12, label="dB from the largest")
    return figure
