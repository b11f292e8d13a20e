"""The standard 12-lead page: four columns of 2.5 s and a rhythm strip, at 25 mm/s and 10 mm/mV on A4."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from afplatform.canvas import plain
from afplatform.ecg.waves.delineation import Waves, find_waves
from afplatform.ecg.waves.ectopy import classify_beats
from afplatform.errors import UnusableRecordError
from afplatform.features.measurements.shape import measure_shape
from afplatform.features.measurements.variability import measure_rate
from afplatform.features.windows import unbroken_runs
from afplatform.leads import TWELVE_LEADS, with_limb_leads
from afplatform.measuring.stretches import Stretch, stretch_around
from afplatform.messages import join_notes
from afplatform.recording import Signals
from afplatform.reports.ecg_paper import WAVE_COLOURS, shade_waves

PAGE_S = 10.0
_A4_MM = (297, 210)
_MM_PER_S, _MM_PER_MV = 25, 10
_LEFT_MM, _RIGHT_MM, _BOTTOM_MM, _TOP_MM = 30, 280, 15, 180
_ROWS_MM = (160, 120, 80, 40)
_HEADING = {
    "heart_rate_bpm": "Rate {}/min",
    "pr_ms": "PR {} ms",
    "qrs_ms": "QRS {} ms",
    "qt_ms": "QT {} ms",
    "qtc_bazett_ms": "QTc (Bazett) {} ms",
    "p_axis_deg": "P axis {}°",
    "qrs_axis_deg": "QRS axis {}°",
    "t_axis_deg": "T axis {}°",
}


def draw_page(signals: Signals, title: str, start_s: float | None) -> Figure:
    """Ten seconds of a record that has or determines the twelve leads."""
    fs = signals.fs
    start = _beginning(signals) if start_s is None else round(start_s * fs)
    if (length := min(signals.n_samples - start, round(PAGE_S * fs))) < fs / 4:
        raise UnusableRecordError(
            f"no signal from {start / fs:g} s on; the record lasts {signals.n_samples / fs:g} s"
        )
    stretch = stretch_around(signals, start, start + length)
    waves, offset = stretch.waves(), stretch.core.start
    figure = Figure(figsize=(_A4_MM[0] / 25.4, _A4_MM[1] / 25.4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, _A4_MM[0]), ylim=(0, _A4_MM[1]))
    _draw_paper(axes)
    quarter = round(PAGE_S / 4 * fs)
    for i, lead in enumerate(TWELVE_LEADS):
        place, present = (
            i // 3 * quarter,
            np.isfinite(waves.signal[waves.leads.index(lead), offset:][:length]),
        )
        # A short record, or a printed one of another layout, shows the lead where it has it.
        first = place if present[place : place + quarter].sum() > quarter / 2 else int(present.argmax())
        _draw_lead(axes, waves, lead, offset + first, min(quarter, length - first), place, _ROWS_MM[i % 3])
    _draw_lead(axes, waves, "II", offset, length, 0, _ROWS_MM[3])

    heading, verdict = _heading(stretch)
    axes.text(15, 199, plain(title), fontsize=12)
    axes.text(15, 191, heading, fontsize=10)
    axes.text(15, 184, textwrap.shorten(verdict, 190, placeholder=" ..."), fontsize=8)
    scale = f"25 mm/s, 10 mm/mV. From {start / fs:g} s, sampled at {fs:.4g} Hz; 0.5 Hz high-pass and mains filters."
    axes.text(15, 9, f"{scale} For research, not for diagnosis.", fontsize=8)
    patches = [Patch(color=colour, alpha=0.3, lw=0, label=name) for name, colour in WAVE_COLOURS.items()]
    axes.legend(handles=patches, loc="lower right", bbox_to_anchor=(0.95, 0.02), ncols=3, frameon=False)
    return figure


def _beginning(signals: Signals) -> int:
    """Where lead II begins. A record that fits the page is drawn whole, as a printed one must be."""
    fits = signals.n_samples < (PAGE_S + 0.5) * signals.fs
    runs = () if fits else unbroken_runs(signals, "II", 0, signals.n_samples)
    return next((start for start, stop in runs if stop - start >= signals.fs / 4), 0)


def _heading(stretch: Stretch) -> tuple[str, str]:
    """The measurements, which rest on the readable leads as those of ``measure`` do, and the quality."""
    leads, [quality] = stretch.readable()
    waves = find_waves(with_limb_leads(leads), stretch.signals.fs)
    shown = (waves.beats >= stretch.core.start) & (waves.beats < stretch.core.stop)
    beats = classify_beats(waves).take(shown)
    values = (measure_rate(beats.rr_s) | measure_shape(waves.of_beats(shown), beats)).values
    heading = [
        text.format(round(values[name])) if name in values else text.partition("{")[0] + "none"
        for name, text in _HEADING.items()
    ]
    return "      ".join(heading), join_notes(f"Quality {quality.verdict}", quality.note)


def _draw_paper(axes: Axes) -> None:
    """The grid, and a pulse of 1 mV before each row."""
    axes.set_axis_off()
    left = _LEFT_MM - 15
    for step, colour in ((1, "#fbe3e0"), (5, "#f0aea8")):
        axes.vlines(range(left, _RIGHT_MM + 1, step), _BOTTOM_MM, _TOP_MM, colour, lw=0.4, zorder=0)
        axes.hlines(range(_BOTTOM_MM, _TOP_MM + 1, step), left, _RIGHT_MM, colour, lw=0.4, zorder=0)
    for row in _ROWS_MM:
        pulse = row + _MM_PER_MV * np.array([0, 0, 1, 1, 0, 0])
        axes.plot(left + np.array([2, 5, 5, 10, 10, 13]), pulse, color="black", lw=0.7)


def _draw_lead(
    axes: Axes, waves: Waves, lead: str, first: int, length: int, place: int, row_mm: float
) -> None:
    """``length`` samples from ``first`` on, drawn ``place`` samples from the left."""
    index, mm = waves.leads.index(lead), _MM_PER_S / waves.fs
    left, trace = _LEFT_MM + place * mm, waves.signal[index, first : first + length]
    axes.plot(left + np.arange(length) * mm, row_mm + _MM_PER_MV * trace, color="black", lw=0.7, gid=lead)
    marks = left + (waves.marks[index] - first) * mm
    shade_waves(axes, marks, (left, left + length * mm), (row_mm - 8, row_mm + 8))
    axes.vlines(left, row_mm + 10, row_mm + 16, "black", lw=0.7)
    axes.text(left + 1, row_mm + 13, lead, fontsize=10, fontweight="bold")
