"""LabChart's text export. Each block, from a start of the recording to its stop, has a header and is a record."""

import re
from datetime import datetime, timedelta

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import Column
from afplatform.formats.delimited.layout import Layout
from afplatform.formats.delimited.lines import sections
from afplatform.formats.delimited.reader import read_table
from afplatform.formats.delimited.recorders import SEPARATORS, channel_column, find_rows, rate_from_interval
from afplatform.formats.files import File, Part
from afplatform.formats.options import ReadOptions
from afplatform.recording import Recording

_OPENING = re.compile(r'[" ]*Interval=', re.IGNORECASE)
_ENTRY = re.compile(r'[" ]*([A-Za-z]+)=[" \xa0]*(.*)')
_QUANTITY = re.compile(r"\s*([-+]?[\d.,]*(?:[eE][-+]?\d+)?)\s*(.*)")
_EXCEL_EPOCH = datetime(1899, 12, 30)


def list_blocks(file: File) -> list[Part]:
    spans = [span for span, _ in sections(file, _OPENING)]
    parts = [Part(str(n), file.size() * len(span) // spans[-1].stop) for n, span in enumerate(spans, 1)]
    return parts if len(parts) > 1 else []


def read_labchart(file: File, options: ReadOptions) -> Recording:
    if not (blocks := sections(file, _OPENING)):
        raise FormatError("its LabChart header lacks the line Interval=; export it again with its header")
    span, lines = file.pick(blocks)
    found = {index: entry for index, entry in enumerate(map(_ENTRY.match, lines)) if entry}
    separator = next((mark for mark in SEPARATORS if found[0][2].startswith(mark)), "\t")
    header = {
        entry[1].lower(): cells.tidy_row(entry[2].removeprefix(separator), separator)
        for entry in found.values()
    }
    columns = _channels(header)
    rows = find_rows(lines, max(found) + 1, range(len(columns), len(columns) + 3), separator)
    # Before the channels stand the time and the date, if they were asked for.
    before = [
        Column("time", "time", "s" * clock, clock) if clock or cells.is_number(cell) else Column("text")
        for cell in rows.cells[: -len(columns)]
        for clock in [cells.is_clock(cell)]
    ]
    if sum(column.role == "time" and not column.clock for column in before) > 1:
        raise FormatError("it has more columns than its time and its channels; export it with those alone")
    layout = Layout(
        [],
        span.start + rows.first,
        rows.separator,
        rows.decimal,
        before + columns,
        spare_cells=limits.CHANNELS,
        format="labchart",
        fs=rate_from_interval(*_quantity(header["interval"][0])),
        last_line=span.stop,
        fields={"acquired": _start(header.get("exceldatetime", [""])[0])},
    )
    return read_table(file, layout, options)


def _quantity(text: str) -> tuple[str, str]:
    found = _QUANTITY.match(text)
    return (found[1], found[2]) if found else ("", "")


def _channels(header: dict[str, list[str]]) -> list[Column]:
    """A channel is in the unit of its range, unless it has been converted to one that is named."""
    titles, ranges, names = (header.get(key, []) for key in ("channeltitle", "range", "unitname"))
    ranged = [number for number, extent in enumerate(ranges, 1) if extent == "*" or _quantity(extent)[0]]
    count = max(ranged, default=0) or sum(map(bool, titles))
    if not count:
        raise FormatError("its LabChart header names no channel; export it again with its header")
    titles, ranges, names = ([*row, *[""] * count][:count] for row in (titles, ranges, names))
    return [
        channel_column(title, name.strip("*") or _quantity(extent)[1])
        for title, extent, name in zip(titles, ranges, names, strict=True)
    ]


def _start(days: str) -> datetime | None:
    """From Excel's day number, since the date beside it has its day and month in either order."""
    try:
        seconds = float(days.replace(",", ".")) * 86400
        return _EXCEL_EPOCH + timedelta(seconds=int(seconds + 1e-3)) if seconds > 1e9 else None
    except (ValueError, OverflowError):
        return None
