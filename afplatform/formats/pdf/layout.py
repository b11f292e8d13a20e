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
    starts = np.array([piece.x[0] for piece in row.pieces])
    x, y = np.concatenate([p.x for p in row.pieces]), np.concatenate([p.y for p in row.pieces])
    step = float(np.median(np.diff(x)))
    edges = [row.left]
    for number, label in enumerate(labels[1:], 1):
        edge = row.left + label.x - labels[0].x
        even = row.left + (row.right + step - row.left) * number / len(labels)
        edge = even if abs(even - edge) < 4 else edge
        nearest = float(starts[np.abs(starts - edge).argmin()])
        if abs(nearest - edge) < (8 if len(starts) < 3 * len(labels) else 0.3):
            edge = nearest
        else:
            edge = _at_jump(x, y, edge, step)
        edges.append(edge)
    spans = zip(pairwise([*edges, np.inf]), labels, strict=True)
    split = [Cell(_between(row.pieces, *span), label) for span, label in spans]
    return [cell for cell in split if cell.pieces]


def _at_jump(x: np.ndarray, y: np.ndarray, edge: float, step: float) -> float:
    """The first point of the next lead: the nearest to ``edge``, unless the pen plainly jumps beside it."""
    near = 1 + np.flatnonzero(np.abs(x[1:] - edge) <= 1.1 * step)
    if not len(near):
        return edge
    jumps, distances = np.abs(y[near] - y[near - 1]), np.abs(x[near] - edge)
    nearest = distances.argmin()
    is_between = distances[nearest] > 0.25 * step
    return float(x[near[jumps.argmax() if is_between or jumps.max() > 4 * jumps[nearest] + 1 else nearest]])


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


def _between(pieces: list[Piece], left: float, right: float) -> list[Piece]:
    parts = []
    for piece in pieces:
        part = piece.part((piece.x >= left) & (piece.x < right))
        if len(part.x) > 3 and part.width > 0.5:
            # A tick that parts two leads is drawn on the spot, with the same pen.
            first = np.searchsorted(part.x, part.x[0], side="right") - 1
            parts.append(part.part(slice(first, np.searchsorted(part.x, part.x[-1]) + 1)))
    return [part for part in parts if len(part.x) > 1]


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
