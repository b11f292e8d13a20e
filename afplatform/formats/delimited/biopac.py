"""The text export of BIOPAC's AcqKnowledge and Student Lab: an interval, then each channel's name and unit."""

import re

from afplatform.errors import FormatError
from afplatform.formats import demographics, limits
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import Column
from afplatform.formats.delimited.layout import HEAD_BYTES, Layout, head_lines
from afplatform.formats.delimited.reader import read_table
from afplatform.formats.delimited.recorders import (
    SEPARATORS,
    bare,
    channel_column,
    find_rows,
    rate_from_interval,
)
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.recording import Recording

_INTERVAL = re.compile(r"(\d[\d.,]*?(?:e-?\d+)?)[\s,;]*(\w{0,5}sec)/sample", re.IGNORECASE)
_COUNT = re.compile(r"(\d{1,5})\W*channels?", re.IGNORECASE)
_PORTS = re.compile(r"([a-z]+\W+)?CH\d+(\W+CH\d+)*", re.IGNORECASE)
_RECORDED = re.compile(r"Recording on:\W*(.*)", re.IGNORECASE)
_DAMAGED = "its BIOPAC header is damaged; export it again with its header"


def read_biopac(file: File, options: ReadOptions) -> Recording:
    lines = head_lines(file.head(HEAD_BYTES))
    texts = [bare(line) for line in lines]
    interval = next(filter(None, map(_INTERVAL.match, texts)), None)
    at, count = next(((i, int(m[1])) for i, m in enumerate(map(_COUNT.fullmatch, texts)) if m), (0, 0))
    if not (interval and count):
        raise FormatError(_DAMAGED)
    limits.check_channels(count)
    described, start = _names_and_units(texts, at + 1, count)
    ports, likely = [""] * count, ""
    lengths: list[int | None] = [None] * count
    below = [index for index in range(start, len(lines)) if texts[index]]
    if below and _PORTS.fullmatch(texts[below[0]]):
        ports = re.findall(r"CH\d+", texts[below[0]], re.IGNORECASE)
        likely, start = "".join(mark for mark in SEPARATORS if mark in lines[below[0]]), below[0] + 1
        if len(ports) != count:
            raise FormatError(_DAMAGED)
        if below[1:] and (announced := _lengths(lines[below[1]], likely[:1] or cells.SPACES, count)):
            lengths, start = announced, below[1] + 1
    rows = find_rows(lines, start, (count, count + 1), likely)
    columns = [
        channel_column(name, unit, port)._replace(n_samples=length)
        for name, unit, port, length in zip(described[::2], described[1::2], ports, lengths, strict=True)
    ]
    recorded = (found[1] for found in map(_RECORDED.match, texts[:at]) if found)
    layout = Layout(
        [],
        rows.first,
        rows.separator,
        rows.decimal,
        [Column("time", "time")] * (len(rows.cells) - count) + columns,
        format="biopac",
        fs=rate_from_interval(*interval.groups()),
        fields={"acquired": demographics.iso_moment(*recorded)},
    )
    return read_table(file, layout, options)


def _names_and_units(texts: list[str], start: int, count: int) -> tuple[list[str], int]:
    """Two lines for each channel, and where they end. An empty line is an empty unit only if one is lacking."""
    below = (
        i
        for i in range(start + 2 * count, len(texts))
        if _PORTS.fullmatch(texts[i]) or re.match(r"[-+]?[\d.]+\b(?! ?[^\W\d])", texts[i])
    )
    end = next(below, len(texts))
    for described in ([text for text in texts[start:end] if text], texts[start:end]):
        if len(described) == 2 * count:
            return described, end
    raise FormatError(_DAMAGED)


def _lengths(line: str, separator: str, count: int) -> list[int | None]:
    """The line under the ports may give each channel's number of samples, which no first sample is like."""
    row = [cell for cell in cells.tidy_row(line.lower().replace("samples", ""), separator) if cell]
    if len(row) != count or not all(re.fullmatch(r"[1-9]\d{1,11}([.,]0)?", cell) for cell in row):
        return []
    return [int(re.split("[.,]", cell)[0]) for cell in row]
