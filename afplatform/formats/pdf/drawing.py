"""What a page draws: lines and phrases, in millimetres on the page."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from afplatform.errors import FormatError
from afplatform.formats.pdf.fonts import Font, entry
from afplatform.formats.pdf.tokens import Budget, operations

MAX_FORM_DEPTH = 16
MAX_SAVED_STATES = 10_000
_MM_PER_POINT = 25.4 / 72
_PAINTS = {"S", "s", "f", "F", "f*", "B", "B*", "b", "b*", "n"}

# A point is a complex number, so that turning a page is one multiplication.
Box = tuple[complex, complex]


@dataclass(frozen=True, slots=True)
class Matrix:
    right: complex = 1
    up: complex = 1j
    origin: complex = 0

    @classmethod
    def of(cls, numbers: Iterable[Any]) -> "Matrix":
        a, b, c, d, e, f = map(float, numbers)
        return cls(complex(a, b), complex(c, d), complex(e, f))

    def point(self, x: float, y: float) -> complex:
        return self.origin + x * self.right + y * self.up

    def moved(self, x: float, y: float) -> "Matrix":
        return Matrix(self.right, self.up, self.point(x, y))

    def within(self, outer: "Matrix") -> "Matrix":
        right, up = (v.real * outer.right + v.imag * outer.up for v in (self.right, self.up))
        return Matrix(right, up, outer.point(self.origin.real, self.origin.imag))


@dataclass(slots=True)
class Line:
    """One subpath. ``pen`` is its colour and width, or None if it is only filled."""

    points: list[complex]
    pen: tuple[Any, ...] | None
    clip: Box


@dataclass(slots=True)
class Phrase:
    """Words that follow each other on a line; ``direction`` has length 1 and ``size`` is the em."""

    text: str
    start: complex
    end: complex
    direction: complex
    size: float


@dataclass
class Drawing:
    lines: list[Line] = field(default_factory=list)
    phrases: list[Phrase] = field(default_factory=list)
    has_picture: bool = False


@dataclass(slots=True)
class _State:
    matrix: Matrix
    clip: Box
    colour: str = "[0.0]"
    line_width: float = 1.0
    font: Font | None = None
    font_size: float = 1.0
    text: dict[str, float] = field(default_factory=lambda: {"Tc": 0, "Tw": 0, "Tz": 100, "TL": 0, "Ts": 0})


def draw(page: Any, budget: Budget, fonts: dict[int, tuple[Any, Font]]) -> Drawing:
    """Run a page's content. ``fonts`` carries those already read from page to page."""
    scale = _MM_PER_POINT * float(entry(page, "/UserUnit", 1))
    turn = (-1j) ** (int(entry(page, "/Rotate", 0)) // 90 % 4)
    matrix = Matrix(scale * turn, scale * turn * 1j)
    painter = _Painter(_State(matrix, _box(matrix, page.mediabox)), budget, fonts)
    contents = entry(page, "/Contents", [])
    parts, size = [], 0
    for stream in contents if isinstance(contents, list) else [contents]:
        parts.append(stream.get_object().get_data())
        size += len(parts[-1])
        budget.spend(1, size if size > budget.content_bytes else 0)
    painter.run(b"\n".join(parts), entry(page, "/Resources"), 0)
    return painter.drawing


def _box(matrix: Matrix, corners: Iterable[Any]) -> Box:
    x0, y0, x1, y1 = map(float, corners)
    return _bounds([matrix.point(x, y) for x in (x0, x1) for y in (y0, y1)])


def _bounds(points: list[complex]) -> Box:
    xs, ys = [p.real for p in points], [p.imag for p in points]
    return complex(min(xs), min(ys)), complex(max(xs), max(ys))


def _overlap(a: Box, b: Box) -> Box:
    low = complex(max(a[0].real, b[0].real), max(a[0].imag, b[0].imag))
    return low, complex(max(low.real, min(a[1].real, b[1].real)), max(low.imag, min(a[1].imag, b[1].imag)))


class _Painter:
    def __init__(self, state: _State, budget: Budget, fonts: dict[int, tuple[Any, Font]]) -> None:
        self.drawing = Drawing()
        self.state, self.budget, self.fonts = state, budget, fonts
        self.path: list[list[complex]] = []
        self.clipping = False
        self.text_matrix = self.line_matrix = Matrix()

    def run(self, data: bytes, resources: Any, depth: int) -> None:
        saved: list[_State] = []
        for operator, operands in operations(data, self.budget):
            if operator in ("m", "l", "c", "v", "y", "h", "re"):
                self._extend(operator, operands)
            elif operator in _PAINTS:
                self._paint(operator)
            elif operator == "q":
                if len(saved) == MAX_SAVED_STATES:
                    del saved[: MAX_SAVED_STATES // 2]
                saved.append(replace(self.state))
            elif operator == "Q" and saved:
                self.state = saved.pop()
            elif operator == "cm":
                self.state.matrix = Matrix.of(operands).within(self.state.matrix)
            elif operator == "w":
                self.state.line_width = float(operands[0])
            elif operator in ("G", "RG", "K", "SC", "SCN"):
                self.state.colour = str(operands[:4] if len(set(map(str, operands))) > 1 else operands[:1])
            elif operator in ("W", "W*"):
                self.clipping = True
            elif operator == "Do":
                self._place(entry(entry(resources, "/XObject"), operands[0]), resources, depth)
            elif operator == "BI":
                self.drawing.has_picture = True
            elif operator[0] in "T'\"" or operator == "BT":
                self._write(operator, operands, resources)

    def _extend(self, operator: str, numbers: list[float]) -> None:
        matrix = self.state.matrix
        if operator == "re":
            x, y, width, height = numbers
            numbers = [x, y, x + width, y, x + width, y + height, x, y + height, x, y]
        points = [matrix.point(x, y) for x, y in zip(numbers[::2], numbers[1::2], strict=True)]
        if operator in ("m", "re") or not self.path:
            self.path += [points] if points else []
        elif operator == "l":
            self.path[-1] += points
        elif operator == "h":
            self.path[-1].append(self.path[-1][0])
        else:
            start = self.path[-1][-1]
            controls = {"c": points, "v": [start, *points], "y": [*points, points[-1]]}[operator]
            curve = _flatten(start, *controls)
            self.budget.spend(len(curve) // 2)
            self.path[-1] += curve

    def _paint(self, operator: str) -> None:
        state = self.state
        if operator != "n":
            width = round(state.line_width * abs(state.matrix.right), 2)
            pen = (state.colour, width) if operator[0] in "SsBb" else None
            for points in self.path:
                if operator[0] in "sb":
                    points.append(points[0])
                if len(points) > 1:
                    self.drawing.lines.append(Line(points, pen, state.clip))
        if self.clipping and self.path:
            state.clip = _overlap(state.clip, _bounds([point for points in self.path for point in points]))
        self.path, self.clipping = [], False

    def _place(self, form: Any, resources: Any, depth: int) -> None:
        if entry(form, "/Subtype") != "/Form":
            self.drawing.has_picture |= form is not None
            return
        if depth == MAX_FORM_DEPTH:
            raise FormatError(f"its drawings are nested over {MAX_FORM_DEPTH} deep; export it again")
        outer = self.state
        matrix = Matrix.of(entry(form, "/Matrix", (1, 0, 0, 1, 0, 0))).within(outer.matrix)
        box = entry(form, "/BBox")
        self.state = replace(outer, matrix=matrix)
        if box:
            self.state.clip = _overlap(outer.clip, _box(matrix, box))
        self.run(form.get_data(), entry(form, "/Resources", resources), depth + 1)
        self.state = outer

    def _write(self, operator: str, operands: list[Any], resources: Any) -> None:
        state = self.state
        if operator in state.text:
            state.text = state.text | {operator: float(operands[0])}
        elif operator == "Tf":
            state.font, state.font_size = self._font(resources, operands[0]), float(operands[1])
        elif operator in ("BT", "Tm"):
            self.text_matrix = self.line_matrix = Matrix.of(operands) if operator == "Tm" else Matrix()
        elif operator in ("Td", "TD"):
            self.text_matrix = self.line_matrix = self.line_matrix.moved(*operands)
            if operator == "TD":
                state.text = state.text | {"TL": -operands[1]}
        elif operator in ("T*", "'", '"'):
            self.text_matrix = self.line_matrix = self.line_matrix.moved(0, -state.text["TL"])
            if operator == '"':
                state.text = state.text | {"Tw": operands[0], "Tc": operands[1]}
        if operator in ("Tj", "TJ", "'", '"') and state.font:
            self._show(state.font, operands[-1] if operator == "TJ" else operands[-1:])

    def _font(self, resources: Any, name: str) -> Font:
        source = entry(entry(resources, "/Font"), name)
        if id(source) not in self.fonts:
            self.budget.spend(10_000)
            self.fonts[id(source)] = source, Font(source)
        return self.fonts[id(source)][1]

    def _show(self, font: Font, items: list[Any]) -> None:
        size, text = self.state.font_size, self.state.text
        matrix, stretch = self.text_matrix.within(self.state.matrix), text["Tz"] / 100
        em = matrix.right * size * stretch
        x = 0.0
        for item in items:
            if not isinstance(item, bytes):
                x -= item / 1000 * size * stretch
                continue
            self.budget.spend(len(item))
            for letters, width, is_space in font.glyphs(item):
                if letters.strip() and 0 < abs(em) < math.inf:
                    self._add(letters, matrix.point(x, text["Ts"]), em, width)
                x += (width * size + text["Tc"] + is_space * text["Tw"]) * stretch
        self.text_matrix = self.text_matrix.moved(x, 0)

    def _add(self, letters: str, start: complex, em: complex, width: float) -> None:
        phrases, direction = self.drawing.phrases, em / abs(em)
        if phrases and abs(phrases[-1].direction - direction) < 0.01 and len(phrases[-1].text) < 300:
            last = phrases[-1]
            gap = (start - last.end) / (direction * max(last.size, abs(em)))
            if -0.5 < gap.real < 0.8 and abs(gap.imag) < 0.45:
                last.text += " " * (gap.real > 0.18) + letters
                last.end = start + em * width
                return
        phrases.append(Phrase(letters, start, start + em * width, direction, abs(em)))


def _flatten(start: complex, first: complex, second: complex, end: complex) -> list[complex]:
    """A narrow curve joins two samples and adds nothing between them; a wide one stands for many."""
    hull = _bounds([start, first, second, end])
    width, height = (hull[1] - hull[0]).real, (hull[1] - hull[0]).imag
    if not min(width, height) > 0.6:
        return [end]
    steps = int(min(min(width, height) / 0.1, 32))
    return [
        (1 - t) ** 3 * start + 3 * (1 - t) ** 2 * t * first + 3 * (1 - t) * t**2 * second + t**3 * end
        for t in (step / steps for step in range(1, steps + 1))
    ]
