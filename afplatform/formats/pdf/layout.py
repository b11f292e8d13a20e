"""Which trace is which lead: rows, the cells in a row, and the names printed beside them."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats.pdf.drawing import Phrase
from afplatform.formats.pdf.shapes import Piece, Shapes
from afplatform.leads import standard_name

MAX_ROWS = 60
SAME_ROW_MM = 8.0
_LABEL_REACH_MM = 32.0
_LEAD_WORD = r"(?:lead|ableitung|abl\.|d[ée]rivation|derivaci[óo]n|derivazione|deriva[çc][ãa]o|afleiding)"
_RHYTHM_WORD = r"(?:rhythm(?:us)?|rythme|ritmo)(?: ?strip)?"
_LABEL = re.compile(
    rf"(?:{_RHYTHM_WORD}\W*)?(?:{_LEAD_WORD}\W*?)?(?P<minus>[-\u2010-\u2013\u2212] ?)?"
    r"(?P<name>(?:ML|D ?)?I(?: ?I){0,2}|D[123]|a ?V ?[RLF]|[VC] ?[1-9](?: ?R)?|[XYZ])"
    rf"(?:[ :,;(]+(?:{_RHYTHM_WORD}|.{{0,12}}mm ?/.*|[x\u00d7*] ?[\d.,/]+|1[/\u2044]2|\d+ ?s)?\)?)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Label:
    lead: str  # empty where a name belongs but none could be read
    inverted: bool
    x: float
    y: float


@dataclass(eq=False)
class Cell:
    """The trace of one lead in one row."""

    pieces: list[Piece]
    label: Label | None = None

    @property
    def left(self) -> float:
        return float(self.pieces[0].x[0])

    @property
    def right(self) -> float:
        return float(self.pieces[-1].x[-1])

    @property
    def level(self) -> float:
        return float(np.average([p.level for p in self.pieces], weights=[p.width for p in self.pieces]))


@dataclass(eq=False)
class Row(Cell):
    labels: list[Label] = field(default_factory=list)


def find_rows(shapes: Shapes) -> list[Row]:
    """The rows of traces from the top down, each with its labels from left to right."""
    rows: list[Row] = []
    for piece in shapes.pieces:
        distances = [_distance(row.pieces[-1], piece) for row in rows]
        if distances and min(distances) < SAME_ROW_MM:
            rows[int(np.argmin(distances))].pieces.append(piece)
        else:
            rows.append(Row([piece]))
        if len(rows) > MAX_ROWS:
            raise FormatError(f"a page has over {MAX_ROWS} rows of curves; export a plain printout")
    rows = [row for row in rows if sum(piece.width for piece in row.pieces) > 10]
    rows.sort(key=lambda row: -row.level)
    _attach(_labels(shapes.phrases), rows)
    _mark_unread(rows)
    return rows


def continue_labels(pages: list[list[Row]]) -> None:
    """A long report may name its leads on the first page only. Later pages have their rows at the same heights."""
    for before, page in pairwise(filter(None, pages)):
        if len(page) != len(before) or any(row.labels for row in page):
            continue
        pairs = list(zip(before, page, strict=True))
        has_strips = all(len(old.labels) == 1 for old in before)
        if has_strips and all(abs(old.level - new.level) < SAME_ROW_MM for old, new in pairs):
            for old, new in pairs:
                new.labels = list(old.labels)


def mentioned_lead(phrases: list[Phrase]) -> str | None:
    """The one lead that running text names, as the footer of a watch's printout does."""
    pattern = rf"\b{_LEAD_WORD} (I{{1,3}}|aV[RLF]|V[1-6])\b"
    names = {standard_name(name) for p in phrases for name in re.findall(pattern, p.text, re.IGNORECASE)}
    return names.pop() if len(names) == 1 else None


def cells(row: Row) -> list[Cell]:
    """Split a row where each of its labels begins."""
    labels = row.labels
    if len(labels) == len(row.pieces) and (len(labels) < 2 or _each_by_one(labels, row.pieces)):
        return [Cell([piece], label) for piece, label in zip(row.pieces, labels, strict=True)]
    if len(labels) <= 1:
        return _unlabelled(row)
    x, y = np.concatenate([p.x for p in row.pieces]), np.concatenate([p.y for p in row.pieces])
    firsts = np.cumsum([0, *(len(piece.x) for piece in row.pieces)])
    steps = np.diff(x)
    step = float(steps[steps <= 1.1 * np.quantile(steps, 0.75)].mean())
    edges = []
    for number, label in enumerate(labels[1:], 1):
        edge = row.left + label.x - labels[0].x
        even = row.left + (row.right + step - row.left) * number / len(labels)
        edges.append(even if abs(even - edge) < 4 else edge)
    nearest = firsts[[np.abs(x[firsts[:-1]] - edge).argmin() for edge in edges]]
    # Some producers lift the pen between leads, and some after a fixed number of points.
    is_lifted = len(row.pieces) < 3 * len(labels) and np.ptp(x[nearest] - edges) < 2
    cuts = [
        first
        if abs(x[first] - edge) < 8 and (is_lifted or x[first] - x[first - 1] > 2.5 * step)
        else _at_jump(x, y, edge, step)
        for first, edge in zip(nearest, edges, strict=True)
    ]
    spans = zip(pairwise([0, *cuts, len(x)]), labels, strict=True)
    split = [Cell(_between(row.pieces, firsts, *span), label) for span, label in spans]
    return [cell for cell in split if cell.pieces]


def _at_jump(x: np.ndarray, y: np.ndarray, edge: float, step: float) -> int:
    """The first point of the next lead: the nearest to ``edge``, unless the pen plainly jumps beside it."""
    near = 2 + np.flatnonzero(np.abs(x[2:-1] - edge) <= 1.3 * step + 0.05)
    if not len(near):
        return int(np.searchsorted(x, edge))
    # A jump is a step that neither of its neighbours resembles; a steep QRS complex has many alike.
    before, own, after = (y[near + k] - y[near + k - 1] for k in (-1, 0, 1))
    jumps = np.minimum(np.abs(own - before), np.abs(own - after))
    distances = np.abs(x[near] - edge)
    nearest = np.lexsort((-jumps, distances > distances.min() + 0.3 * step))[0]
    cut = int(near[jumps.argmax() if jumps.max() > 3 * jumps[nearest] + 0.1 else nearest])
    # Points on the very spot are a tick or a stroke, which the next lead sheds, unless rounding put them there.
    tick = np.flatnonzero(x == x[cut])
    is_rounded = np.mean(np.diff(x) == 0) > 0.03
    return cut if is_rounded and (len(tick) < 3 or np.ptp(y[tick]) < 2) else int(tick[0])


def _each_by_one(labels: list[Label], pieces: list[Piece]) -> bool:
    return all(p.x[0] - 35 < label.x < p.x[-1] + 10 for label, p in zip(labels, pieces, strict=True))


def _unlabelled(row: Row) -> list[Cell]:
    """One trace with gaps; but equal pieces side by side are columns, and a beat set apart is a median."""
    label = row.labels[0] if row.labels else None
    first, *rest = row.pieces
    widths = [piece.width for piece in row.pieces]
    if 1 <= len(rest) <= 3 and np.ptp(widths) < 1 and label is None:
        return [Cell([piece]) for piece in row.pieces]
    if len(rest) == 1 and first.width < min(42, 0.3 * rest[0].width) and rest[0].x[0] - first.x[-1] > 2:
        return [Cell([first], label), Cell(rest, label)]
    return [Cell(row.pieces, label)]


def _between(pieces: list[Piece], firsts: np.ndarray, start: int, stop: int) -> list[Piece]:
    """Points ``start:stop`` of a row whose pieces begin at ``firsts``."""
    parts: list[Piece] = []
    for piece, first in zip(pieces, firsts, strict=False):
        part = piece.part(slice(max(start - first, 0), max(stop - first, 0)))
        if not len(part.x):
            continue
        if parts and min(len(parts[-1].x), len(part.x)) < 10 and 0 <= part.x[0] - parts[-1].x[-1] < 0.5:
            last = parts.pop()  # a few points, which the cut has parted from their own stretch of line
            part = Piece(np.r_[last.x, part.x], np.r_[last.y, part.y], part.pen)
        parts.append(part)
    return [part for part in parts if part.width > 0]


def _distance(before: Piece, after: Piece) -> float:
    gap = after.x[0] - before.x[-1]
    if gap < -1:
        return np.inf
    apart = abs(after.level - before.level)
    if gap < 1:
        jump = abs(after.y[0] - before.y[-1])
        return float(min(apart, jump + 0.2 * apart))
    return apart


def _labels(phrases: list[Phrase]) -> list[Label]:
    labels: dict[tuple[str, int, int], Label] = {}
    for phrase in phrases:
        if abs(phrase.direction + 1) > 0.1 and (match := _LABEL.fullmatch(phrase.text)):
            name = re.sub("^C", "V", match["name"].upper().replace(" ", "")).removeprefix("D")
            lead = standard_name("I" * int(name) if name.isdigit() else name)
            x, y = phrase.start.real, phrase.start.imag
            if lead and abs(phrase.start) < 1e5:
                labels[lead, round(x / 3), round(y / 3)] = Label(lead, bool(match["minus"]), x, y)
    # A lone X, Y or Z is a tick in a box or an initial.
    frank = {"X", "Y", "Z"} <= {label.lead for label in labels.values()}
    return [label for label in labels.values() if frank or label.lead not in "XYZ"][: 2 * MAX_ROWS]


def _attach(labels: list[Label], rows: list[Row]) -> None:
    """Labels stand at one height above or below their traces, which may be nearer to the next row's."""
    if not (labels and rows):
        return
    offsets = np.array([[_offset(label, row) for row in rows] for label in labels])
    spacing = -np.diff([row.level for row in rows])
    tolerance = min(0.4 * float(np.median(spacing[spacing > 3])) if (spacing > 3).any() else 10, 10)

    def fit(offset: float) -> tuple[int, float]:
        return int((np.abs(offsets - offset) < tolerance).any(axis=0).sum()), -abs(offset)

    candidates = np.unique(np.rint(offsets[np.abs(offsets) < _LABEL_REACH_MM]))
    if not len(candidates):
        return
    near = np.abs(offsets - max(candidates, key=fit)) < tolerance
    misfit = np.abs(offsets - np.median(offsets[near]))
    for index in np.argsort(misfit.min(axis=1)):
        row, label = rows[misfit[index].argmin()], labels[index]
        if misfit[index].min() < 1.2 * tolerance and all(abs(label.x - o.x) > 8 for o in row.labels):
            row.labels.append(label)
    for row in rows:
        row.labels.sort(key=lambda label: label.x)


def _mark_unread(rows: list[Row]) -> None:
    """Hold the place of a label that the other rows have, or its trace would pass for its neighbour's."""
    fullest = max(rows, key=lambda row: len(row.labels), default=None)
    if fullest is None:
        return
    for row in rows:
        places = [[abs(label.x - other.x) < 8 for other in fullest.labels] for label in row.labels]
        has_columns = len(places) > 1 or len(row.pieces) == len(fullest.labels)
        if places and has_columns and all(map(any, places)) and abs(row.right - fullest.right) < 8:
            found = zip(fullest.labels, np.any(places, axis=0), strict=True)
            row.labels += [Label("", False, other.x, np.inf) for other, read in found if not read]
            row.labels.sort(key=lambda label: label.x)


def _offset(label: Label, row: Row) -> float:
    if not row.left - 35 < label.x < row.right + 10:
        return np.inf
    near = [piece for piece in row.pieces if piece.width > 20 and piece.x[-1] > label.x + 12]
    return label.y - (near[0].level if near else row.level)
