"""Telling traces, calibration pulses and the grid apart, on a page turned so that time runs right."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats.pdf.drawing import Drawing, Line, Phrase

MAX_PIECES = 5000
_EDGE_MM = 0.6  # the most that a pulse's edge may slope


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of trace drawn without lifting the pen; x never falls."""

    x: np.ndarray
    y: np.ndarray
    pen: Any = None

    @property
    def width(self) -> float:
        return float(self.x[-1] - self.x[0])

    @cached_property
    def level(self) -> float:
        """The median height over time, which unlike that of the points ignores how they are spaced."""
        return float(np.median(np.interp(np.linspace(self.x[0], self.x[-1], 255), self.x, self.y)))

    def part(self, chosen: Any) -> "Piece":
        return Piece(self.x[chosen], self.y[chosen], self.pen)


@dataclass(frozen=True)
class Pulse:
    """A calibration pulse. One with a step shows the gain of the limb leads, then that of the chest leads."""

    x: float
    base: float
    width: float
    height: float
    chest_height: float


@dataclass(frozen=True)
class Shapes:
    pieces: list[Piece]
    pulses: list[Pulse]
    phrases: list[Phrase]
    grid_mm: tuple[float | None, float | None]  # the distance between grid lines, along x and along y


def find_shapes(drawing: Drawing) -> Shapes:
    chains = [(np.array(line.points), line) for line in _chained(drawing.lines) if len(line.points) > 3]
    chains = [(points, line) for points, line in chains if np.abs(points).max() < 1e5]
    turn = _time_direction([points for points, _ in chains], drawing.phrases).conjugate()
    runs = []
    for points, line in chains:
        if abs(points[0] - points[-1]) > 0.01:
            left, right = sorted((corner * turn).real for corner in line.clip)
            for run in _runs(points * turn, line.pen):
                visible = run.part((run.x >= left - 0.01) & (run.x <= right + 0.01))
                if len(visible.x) > 3 and visible.width > 0:
                    runs.append(visible)
            if len(runs) > MAX_PIECES:
                raise FormatError(f"a page has over {MAX_PIECES} separate curves; export a plain printout")
    phrases = [
        replace(phrase, start=phrase.start * turn, end=phrase.end * turn, direction=phrase.direction * turn)
        for phrase in drawing.phrases
    ]
    pieces, pulses = _without_pulses(runs)
    pieces = _traces(pieces)
    grid = (
        (_grid_pitch(drawing.lines, turn), _grid_pitch(drawing.lines, turn * -1j)) if pieces else (None, None)
    )
    return Shapes(pieces, pulses, phrases, grid)


def _chained(lines: list[Line]) -> list[Line]:
    """Join lines of one pen that meet end to end: many producers draw each segment on its own."""
    chains: list[tuple[deque[complex], Line]] = []
    ends: dict[Any, deque[complex]] = {}

    def key(line: Line, point: complex) -> Any:
        return line.pen, line.clip, round(point.real, 2), round(point.imag, 2)

    for line in lines:
        points = line.points
        span = points[-1] - points[0]
        is_rule = len(points) == 2 and abs(span) > 45 and min(abs(span.real), abs(span.imag)) < 0.01
        if line.pen is None or is_rule or (span == 0 and len(points) > 2):
            continue
        for way in (points, points[::-1]):
            if (chain := ends.pop(joint := key(line, way[0]), None)) is not None:
                (chain.extend if key(line, chain[-1]) == joint else chain.extendleft)(way[1:])
                ends[key(line, way[-1])] = chain
                break
        else:
            chain = ends[key(line, points[0])] = ends[key(line, points[-1])] = deque(points)
            chains.append((chain, line))
    return [Line(list(chain), line.pen, line.clip) for chain, line in chains]


def _time_direction(chains: list[np.ndarray], phrases: list[Phrase]) -> complex:
    """Traces never turn back along the time axis. Time runs as the text does, or else as the pen did."""
    votes: Counter[complex] = Counter()
    for points in chains:
        steps = np.diff(points)
        for direction in (1, -1, 1j, -1j):
            along = (steps * np.conj(direction)).real
            if len(steps) > 15 and np.mean(along < -0.02) < 0.01 and np.ptp((points / direction).imag) > 0.3:
                votes[direction] += int(np.sum((along > 0) & (along < 2)))
    drawn = max(votes, key=votes.__getitem__, default=1)
    forward, backward = (
        sum(len(set(phrase.text)) for phrase in phrases if abs(phrase.direction - way) < 0.1)
        for way in (drawn, -drawn)
    )
    return complex(-drawn if backward > forward else drawn)


def _runs(points: np.ndarray, pen: Any) -> Iterator[Piece]:
    steps = np.diff(points.real)
    if np.sum(steps < -0.02) > np.sum(steps > 0.02):
        points, steps = points[::-1], -steps[::-1]
    edges = np.r_[0, np.flatnonzero(steps < -0.1) + 1, len(points)]
    for index in np.flatnonzero(np.diff(edges) > 3)[:MAX_PIECES]:
        run = points[edges[index] : edges[index + 1]]
        yield Piece(np.maximum.accumulate(run.real), run.imag, pen)


def _without_pulses(runs: list[Piece]) -> tuple[list[Piece], list[Pulse]]:
    """Cut the pulses, with their feet, out of the lines."""
    found = [list(filter(None, (_pulse(run, *top) for top in _plateaus(run)))) for run in runs]
    # A trace that starts at exactly 0 mV looks like more foot; the shortest foot in a column is the true one.
    feet: dict[int, tuple[float, float]] = {}
    for pulse, left, right in (cut for cuts in found for cut in cuts):
        before, after = feet.get(round(pulse.x), (left, right))
        feet[round(pulse.x)] = max(left, before), min(right, after)
    pieces = []
    for run, cuts in zip(runs, found, strict=True):
        edges = [-np.inf, *(edge for pulse, _, _ in cuts for edge in feet[round(pulse.x)]), np.inf]
        for left, right in zip(edges[::2], edges[1::2], strict=True):
            pieces.append(run.part((run.x > left + 0.005) & (run.x < right - 0.005)))
    pulses = [pulse for cuts in found for pulse, _, _ in cuts]
    return [piece for piece in pieces if len(piece.x) > 3 and piece.width > 0], pulses


def _plateaus(piece: Piece) -> list[tuple[int, int]]:
    """The first and last points of level stretches that a sharp rise leads up to."""
    level = np.r_[False, np.abs(np.diff(piece.y)) < 0.03, False]
    firsts, lasts = np.flatnonzero(np.diff(level.astype(int))).reshape(-1, 2).T
    wide = piece.x[lasts] - piece.x[firsts] > 0.9
    before = np.interp(piece.x[firsts] - _EDGE_MM, piece.x, piece.y, left=piece.y[0])
    chosen = wide & (piece.y[firsts] - before > 1.5)
    return list(zip(firsts[chosen].tolist(), lasts[chosen].tolist(), strict=True))[:50]


def _pulse(piece: Piece, first: int, last: int) -> tuple[Pulse, float, float] | None:
    """The pulse with this top, if it is one, and where its feet begin and end."""
    x, y = piece.x, piece.y
    base = float(np.interp(x[first] - _EDGE_MM, x, y, left=y[0]))
    height = float(np.median(y[first : last + 1])) - base
    low = np.abs(y - base) < 0.02 * height + 0.02
    before, after = np.flatnonzero(low[:first]), last + np.flatnonzero(low[last:])
    if not (len(before) and len(after) and height < 45):
        return None
    rise, fall = int(before[-1]), int(after[0])
    if fall + 1 < len(x) and x[fall + 1] == x[fall] and not low[fall + 1]:
        return None  # a tick between two leads, which the pen climbs again at once
    chest_height = height
    if x[fall] - x[last] > _EDGE_MM:
        step = np.interp(np.linspace(x[last] + _EDGE_MM / 2, x[fall] - _EDGE_MM / 2, 9), x, y) - base
        if np.abs(step - height / 2).max() > 0.03 * height:
            return None
        chest_height = height / 2
    width = float(x[fall] + x[fall - 1] - x[rise] - x[rise + 1]) / 2
    if not 1.2 < width < 25:
        return None
    foot = np.abs(y - base) < 0.005
    start, stop = rise, fall
    while start > 0 and foot[start - 1] and x[rise] - x[start - 1] < 6:
        start -= 1
    while stop + 1 < len(x) and foot[stop + 1] and x[stop + 1] - x[fall] < 6:
        stop += 1
    return Pulse(float(x[rise]), base, width, height, chest_height), float(x[start]), float(x[stop])


def _traces(pieces: list[Piece]) -> list[Piece]:
    """The pieces drawn with a pen that draws something like an ECG, each once."""
    pieces = [piece for piece in pieces if not _is_ruling(piece)]
    lively = [piece for piece in pieces if np.ptp(piece.y) > 0.3 and _turns(piece) >= 3]
    drawn: Counter[Any] = Counter()
    for piece in lively:
        drawn[piece.pen] += len(piece.x) * (piece.width > 3)
    unique = {
        (len(piece.x), *np.round([piece.x[0], piece.width, piece.y[0], piece.y.mean()], 1)): piece
        for piece in pieces
        if drawn[piece.pen] >= 40
    }
    return sorted(unique.values(), key=lambda piece: piece.x[0])


def _turns(piece: Piece) -> int:
    steps = np.diff(piece.y)
    return int(np.count_nonzero(np.diff(np.sign(steps[steps != 0]))))


def _is_ruling(piece: Piece) -> bool:
    """A grid drawn as one winding line, or a frame: few points, or long straight strokes."""
    across, up = np.diff(piece.x), np.abs(np.diff(piece.y))
    return bool(np.median(across) > 0.9 or np.mean((across < 0.01) & (up > 0.9)) > 0.4 or np.median(up) > 10)


def _grid_pitch(lines: list[Line], turn: complex) -> float | None:
    """The distance between upright grid lines, be they strokes, thin boxes, squares or columns of dots."""
    ink: defaultdict[float, float] = defaultdict(float)
    for line in lines:
        if len(line.points) > 16 and _is_curve(line.points):
            continue
        points = [point * turn for point in line.points]
        xs, ys = [p.real for p in points], [p.imag for p in points]
        if max(xs) - min(xs) < 0.45:
            height = max(ys) - min(ys)
            if height < 0.45 or max(xs) == min(xs) or line.pen is None or len(xs) > 2 or height > 20:
                ink[round((max(xs) + min(xs)) / 2, 2)] += min(height, 1000) + 0.5
        elif len(xs) > 3:
            for x0, x1, y0, y1 in zip(xs, xs[1:], ys, ys[1:], strict=False):
                if abs(x1 - x0) < 1e-3 and abs(y1 - y0) > 0.4:
                    ink[round(x0, 2)] += min(abs(y1 - y0), 1000)
    places = np.sort([x for x, amount in ink.items() if amount > 12 and abs(x) < 1e5])
    places = places[np.r_[True, np.diff(places) > 0.2][: len(places)]]
    gaps = np.diff(places)
    if len(gaps) < 8:
        return None
    usual = np.abs(gaps / np.median(gaps) - 1) < 0.15
    if usual.mean() < 0.7:
        return None
    # Summing over missing lines too cancels the rounding of each line's place.
    multiples = np.rint(gaps / gaps[usual].mean())
    regular = (multiples >= 1) & (multiples <= 2) & (np.abs(gaps / gaps[usual].mean() - multiples) < 0.15)
    return float(gaps[regular].sum() / multiples[regular].sum()) if regular.any() else None


def _is_curve(points: list[complex]) -> bool:
    return all(abs(after - before) < 0.9 for before, after in pairwise(points[:8])) and (
        abs(points[-1] - points[0]) > 2
    )
