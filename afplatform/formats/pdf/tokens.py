"""The operators of a content stream, within a budget of work.

pypdf's own parser builds an object for every number, which for a trace is slow and has no bound.
"""

import re
from collections.abc import Iterator
from typing import Any

from afplatform.errors import FormatError

MAX_CONTENT_BYTES, MAX_STEPS = 64 << 20, 3_000_000  # of a page
MAX_FILE_CONTENT_BYTES, MAX_FILE_STEPS = 512 << 20, 60_000_000
_CONTENT_PER_FILE_BYTE, _STEPS_PER_FILE_BYTE = 250, 50

_NUMBER = rb"[+-]?(?:\d++\.?+\d*+|\.\d++)"
_TOKEN = re.compile(
    rb"(?P<lines>(?:%b\s++%b\s++l\s++){1,4096}+)|(?P<path>(?:%b\s++){2,6}+(?:[mc]|re)\s)"
    rb"|(?P<number>%b)|(?P<name>/[^\s/\[\]()<>{}%%]*+)"
    rb"|(?P<operator>[A-Za-z'\"][A-Za-z*]*+)|(?P<hex><[0-9a-fA-F\s]*+>)|(?P<mark>[(\[\]])|%%[^\r\n]*+"
    % ((_NUMBER,) * 4)
)
_IN_STRING = re.compile(rb"\\.|[()]", re.DOTALL)
_ESCAPE = re.compile(rb"\\([0-7]{1,3}|\r\n|.)", re.DOTALL)
_ESCAPES = {b"n": b"\n", b"r": b"\r", b"t": b"\t", b"b": b"\b", b"f": b"\f"}
_ESCAPES |= dict.fromkeys((b"\n", b"\r", b"\r\n"), b"")  # the string goes on in the next line
_IMAGE_END = re.compile(rb"(?:\s|(?<=>))EI(?=\s|$)")


class Budget:
    """What a page may still cost. A form is paid for each time that it is drawn.

    A long report is large, so the limit on all pages together grows with the size of the file.
    """

    def __init__(self, file_bytes: int) -> None:
        self._later_steps = min(_STEPS_PER_FILE_BYTE * file_bytes, MAX_FILE_STEPS - MAX_STEPS)
        self._later_bytes = min(
            _CONTENT_PER_FILE_BYTE * file_bytes, MAX_FILE_CONTENT_BYTES - MAX_CONTENT_BYTES
        )
        self.steps, self.content_bytes = MAX_STEPS, MAX_CONTENT_BYTES

    def turn_page(self) -> None:
        steps = min(MAX_STEPS - self.steps, self._later_steps)
        content_bytes = min(MAX_CONTENT_BYTES - self.content_bytes, self._later_bytes)
        self._later_steps, self._later_bytes = self._later_steps - steps, self._later_bytes - content_bytes
        self.spend(-steps, -content_bytes)

    def spend(self, steps: int, content_bytes: int = 0) -> None:
        self.steps -= steps
        self.content_bytes -= content_bytes
        if self.steps < 0 or self.content_bytes < 0:
            raise FormatError(
                "its drawing is over the limit for one page, or for a file of its size; "
                "export fewer pages, or the signal itself"
            )


def operations(data: bytes, budget: Budget) -> Iterator[tuple[str, list[Any]]]:
    """Each operator with its operands. A run of ``l`` comes as one, with all of its coordinates."""
    budget.spend(10, len(data))
    operands: list[Any] = []
    array_start = position = 0
    while token := _TOKEN.search(data, position):
        position, kind, text = token.end(), token.lastgroup, token[0]
        budget.spend(1)
        if kind == "number":
            operands.append(float(text))
        elif kind == "path":  # most of a dotted grid, and of a trace drawn segment by segment
            *numbers, operator = text.split()
            budget.spend(len(numbers) // 2)
            yield operator.decode(), [*operands, *map(float, numbers)]
            operands = []
        elif kind == "lines":
            coordinates = [float(number) for number in text.replace(b"l", b"").split()]
            budget.spend(len(coordinates) // 4)
            yield "l", coordinates
            operands = []
        elif kind == "operator":
            if text == b"ID":
                end = _IMAGE_END.search(data, position)
                position = end.end() if end else len(data)
            yield text.decode(), operands
            operands = []
        elif kind == "name":
            name = re.sub(rb"#([0-9a-fA-F]{2})", lambda code: bytes([int(code[1], 16)]), text)
            operands.append(name.decode(errors="replace"))
        elif kind == "hex":
            digits = b"".join(text[1:-1].split()).decode()
            operands.append(bytes.fromhex(digits + "0" * (len(digits) % 2)))
        elif text == b"(":
            string, position = _string(data, position, budget)
            operands.append(string)
        elif text == b"[":
            array_start = len(operands)
        elif text == b"]":
            operands[array_start:] = [operands[array_start:]]


def _string(data: bytes, start: int, budget: Budget) -> tuple[bytes, int]:
    depth = 1
    for mark in _IN_STRING.finditer(data, start):
        budget.spend(1)
        depth += (mark[0] == b"(") - (mark[0] == b")")
        if depth == 0:
            return _ESCAPE.sub(_unescape, data[start : mark.start()]), mark.end()
    raise ValueError("a string is not closed")


def _unescape(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return bytes([int(code, 8) & 255]) if code[:1] in b"01234567" else _ESCAPES.get(code, code)
