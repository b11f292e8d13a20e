"""A cell of the page as a signal: seconds and millivolts, at the resolution that it was drawn with."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from afplatform.formats.pdf.layout import Cell
from afplatform.formats.pdf.shapes import Piece
from afplatform.formats.pdf.spacing import is_even, unrounded, without_ticks

MAX_RATE_HZ = 4000.0
_USUAL_RATES_HZ = (100, 125, 128, 150, 200, 250, 256, 300, 360, 400, 500, 512, 600, 1000, 2000)


@dataclass(eq=False)
class Trace:
    """Stretches of (seconds since the first point, mV), with gaps between them."""

    lead: str | None
    stretches: list[tuple[np.ndarray, np.ndarray]]
    fs: float
    page: int
    row: int
    offset_s: float  # from the left edge of the page's traces
    is_strip: bool  # whether it has its row to itself
    has_zero: bool  # whether the page shows where 0 mV is
    start_s: float = 0.0

    @property
    def drawn_s(self) -> float:
        return float(self.stretches[-1][0][-1]) + 1 / self.fs

    @property
    def duration_s(self) -> float:
        """Rounded to the half second if within a sample or two: a row may repeat or omit its end point."""
        drawn = self.drawn_s
        rounded = round(drawn * 2) / 2
        return rounded if rounded and abs(drawn - rounded) < 1.6 / self.fs else drawn

    def at(self, seconds: np.ndarray, between_samples: bool = False) -> np.ndarray:
        """The value at each of some rising times, NaN where nothing is drawn.

        Straight lines would blunt every peak if all the times fall ``between_samples``, so a spline is used.
        """
        values = np.full(len(seconds), np.nan)
        for t, mv in self.stretches:
            inside = slice(*np.searchsorted(seconds, [t[0] - 0.3 / self.fs, t[-1] + 0.3 / self.fs]))
            if between_samples and len(t) > 3 and np.ptp(np.diff(t)) < 1e-9 < t[1] - t[0]:
                values[inside] = CubicSpline(t, mv)(seconds[inside])
            else:
                values[inside] = np.interp(seconds[inside], t, mv)
        return values


def stretches(
    cell: Cell, mm_per_s: float, mm_per_mv: float, zero: float
) -> tuple[list[tuple[np.ndarray, np.ndarray]], float, float]:
    """The unbroken stretches of a cell, its sampling rate, and where on the page its first sample is."""
    pieces = _joined([_without_repeats(without_ticks(piece)) for piece in cell.pieces])
    left = float(unrounded(pieces[0].x)[0])
    fs = _rate(max(pieces, key=lambda piece: len(piece.x)).x, mm_per_s)
    sign = -1 if cell.label and cell.label.inverted else 1
    drawn = []
    for piece in pieces:
        seconds = (unrounded(piece.x) - left) / mm_per_s
        if is_even(piece.x) and abs((seconds[-1] - seconds[0]) * fs + 1 - len(seconds)) < 1.5:
            seconds = (round(seconds[0] * fs) + np.arange(len(seconds))) / fs
        drawn.append((seconds, sign * (piece.y - zero) / mm_per_mv))
    return drawn, min(fs, MAX_RATE_HZ), left


def _rate(x: np.ndarray, mm_per_s: float) -> float:
    if is_even(x):
        return _usual(mm_per_s * (len(x) - 1) / float(np.ptp(unrounded(x))), 0.001)
    # Points on a straight line have been left out; the shortest steps are single samples.
    steps = np.diff(np.unique(x))
    short = np.quantile(steps, 0.15, method="lower")
    for step in short / np.arange(1, 5):
        few = steps[steps < 6 * short] / step
        if np.abs(few - np.rint(few)).max() < 0.05 and steps.min() < 1.1 * step:
            return _usual(mm_per_s * np.rint(few).sum() / (few.sum() * step), 0.02)
    return _usual(mm_per_s / steps[(steps > 0.6 * short) & (steps < 1.6 * short)].mean(), 0.04)


def _without_repeats(piece: Piece) -> Piece:
    """A repeated point is a sample only where rounding has merged two evenly spaced ones."""
    distinct = piece.part(np.r_[True, np.hypot(np.diff(piece.x), np.diff(piece.y)) > 1e-6])
    return piece if is_even(piece.x) and np.ptp(np.diff(distinct.x)) > 0.01 else distinct


def _joined(pieces: list[Piece]) -> list[Piece]:
    groups = [[pieces[0]]]
    for piece in pieces[1:]:
        last = groups[-1][-1]
        if piece.x[0] - last.x[-1] < 1.6 * last.width / (len(last.x) - 1):
            piece = piece.part(piece.x > last.x[-1])
            groups[-1] += [piece] * (len(piece.x) > 1)
        else:
            groups.append([piece])
    return [Piece(np.concatenate([p.x for p in g]), np.concatenate([p.y for p in g])) for g in groups]


def _usual(fs: float, share: float) -> float:
    nearest = min(_USUAL_RATES_HZ, key=lambda rate: abs(rate - fs))
    return float(nearest) if abs(fs - nearest) < share * nearest else max(round(float(fs), 2), 0.01)


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Pearson's r where both are drawn; 0 if that is too little or flat."""
    both = np.isfinite(a) & np.isfinite(b)
    if both.sum() < 20 or min(np.ptp(a[both]), np.ptp(b[both])) < 1e-6:
        return 0.0
    return float(np.corrcoef(a[both], b[both])[0, 1])


def sampled(trace: Trace, duration_s: float, start_s: float = 0.0) -> np.ndarray:
    """Up to 12 s of a trace at one rate for all, for comparing traces."""
    return trace.at(start_s + np.arange(0, min(duration_s, 12), 0.004))


def activity(values: np.ndarray) -> np.ndarray:
    """The smoothed slope of `sampled` values, which peaks at each beat in any lead."""
    return np.convolve(np.abs(np.nan_to_num(np.diff(values, append=np.nan))), np.hanning(25))[12:-12]
