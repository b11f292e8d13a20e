"""What the text exports of recorders share: a header of their own, above rows in any spreadsheet's style."""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

from afplatform.errors import FormatError
from afplatform.formats.channels import NO_SAMPLES
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import Column, named_column
from afplatform.formats.delimited.layout import decimal_mark
from afplatform.formats.delimited.timing import round_rate
from afplatform.formats.units import SECONDS_PER, number

SEPARATORS = "\t;|,"
_NO_UNIT = re.compile(r"\*?|raw|counts?|adu|a\.?u\.?|arbitrary|units?|none", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")


class Rows(NamedTuple):
    first: int  # among the lines given
    separator: str
    decimal: str
    cells: list[str]  # of a full row; a slower channel may leave the last cell of most rows empty


def find_rows(lines: Sequence[str], start: int, widths: Collection[int], likely: str = "") -> Rows:
    """The samples from line ``start`` on, of which a row has one of these numbers of cells."""
    filled = [index for index in range(start, len(lines)) if bare(lines[index])]
    if not filled:
        raise FormatError(NO_SAMPLES)
    for separator in (*likely, *SEPARATORS, cells.SPACES):
        rows = [_values(lines[index], separator) for index in filled[:100]]
        usual = [row for row in rows if len(row) in widths]
        if 2 * len(usual) > len(rows):
            numbers = [cell for row in usual for cell in row if cells.is_number(cell)]
            return Rows(filled[0], separator, decimal_mark(numbers), max(usual, key=len))
    raise FormatError("its header and its rows differ in their number of columns; export it again")


def _values(line: str, separator: str) -> list[str]:
    """The cells before any comment, or empty ones at the end."""

    def is_value(cell: str) -> bool:
        return (
            cells.is_number(cell)
            or cell.lower() in cells.MISSING
            or cells.is_clock(cell)
            or bool(_DATE.fullmatch(cell))
        )

    row = list(takewhile(is_value, cells.tidy_row(line, separator)))
    while row and not row[-1]:
        row.pop()
    return row


def bare(line: str) -> str:
    """A line of one cell, without the quotes and the empty cells that a spreadsheet adds."""
    return line.strip(f'{SEPARATORS} "\xa0')


def channel_column(title: str, unit: str, port: str = "") -> Column:
    named = named_column(title)
    label = named.label if named.role == "signal" else title
    return Column("signal", label, named.unit if _NO_UNIT.fullmatch(unit) else unit, port=port)


def rate_from_interval(value: str, unit: str) -> float:
    interval_s = (number(value, "sampling interval") or 0) * SECONDS_PER.get(unit.lower(), 0)
    if not interval_s > 1e-9:
        raise FormatError("its sampling interval is zero or in an unknown unit; export it again")
    return round_rate(1 / interval_s, 2e-5)  # it is written with six digits or so
