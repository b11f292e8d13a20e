"""The lines of a text file that may be too large to hold."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import chain

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.files import File
from afplatform.formats.text import decode

_BLOCK_BYTES = 1 << 21
_SECTION_LINES = 100
_MOST_SECTIONS = 10_000


def line_blocks(file: File) -> Iterator[list[str]]:
    if b"\0" in file.head(4096):  # UTF-16 cannot be cut at any newline byte
        lines = decode(file.read(limits.DOCUMENT_BYTES)).split("\n")
        yield from (lines[start : start + 100_000] for start in range(0, len(lines), 100_000))
        return
    with file.open() as stream:
        rest = b""
        while data := stream.read(_BLOCK_BYTES):
            data = rest + data
            end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
            if not end and len(data) > _BLOCK_BYTES:
                raise FormatError("a line of it is too long for a table of samples; save one row per sample")
            yield decode(data[:end]).split("\n")[:-1]
            rest = data[end:]
        yield decode(rest).split("\n")


def sections(file: File, opening: re.Pattern[str]) -> list[tuple[range, list[str]]]:
    """For each stretch that starts with such a line: the numbers of its lines, from 0, and the first of them."""
    return _sections(file.whole(), opening, file.version())


@lru_cache(maxsize=1)
def _sections(file: File, opening: re.Pattern[str], version: object) -> list[tuple[range, list[str]]]:
    heads: dict[int, list[str]] = {}
    head, number = None, 0
    for number, line in enumerate(chain.from_iterable(line_blocks(file))):
        if opening.match(line):
            head = heads[number] = []
            if len(heads) > _MOST_SECTIONS:
                raise FormatError(f"it has more than {_MOST_SECTIONS:,} blocks; export it in parts")
        if head is not None and len(head) < _SECTION_LINES:
            head.append(line)
    stops = [*heads, number + 1][1:]
    return [(range(start, stop), head) for (start, head), stop in zip(heads.items(), stops, strict=True)]
