"""The cells of a delimited ECG: separators, numbers and clock times."""

import csv
import math
import re
import unicodedata
from datetime import date

from afplatform.errors import FormatError

SPACES = " "  # as a separator: any run of white space
WHOLE_LINE = "\0"  # as a separator: one column

MISSING = frozenset(
    ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "?", "inf", "-inf", "out of range")
)
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d{3})*([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_CLOCK = re.compile(
    r"\[?(?:(\d{4})[-/](\d\d)[-/](\d\d)[T ]|\d\d?[./]\d\d?[./]\d{4} )?"
    r"(?:(\d{1,4}):)?(\d{1,5}):(\d\d(?:[.,]\d+)?)(?:Z| ?[-+]\d\d:?\d\d| \d\d/\d\d/\d{4})?\]?"
)
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\xa0": None, "\u202f": None, "'": None, "\u2019": None, '"': None}
)
# The last three are what Windows-1252 makes of full-width brackets in GBK, Shift JIS and Big5.
_BRACKETS = (
    ("\u3010", "\u3011"),
    ("\u3014", "\u3015"),
    ("\xa3\xa8", "\xa3\xa9"),
    ("\ufffdi", "\ufffdj"),
    ("\xa1]", "\xa1^"),
)
_LONGEST_CELL = 64


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, even where a quote is left open."""
    if separator == SPACES:
        return line.split()
    if separator == WHOLE_LINE:
        return [line.rstrip(",;\t ")]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise FormatError("a line of it is too long for a table of samples") from None


def tidy_row(line: str, separator: str) -> list[str]:
    return [tidy(cell) for cell in split(line, separator)]


def tidy(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip()


def plain_letters(text: str) -> str:
    """With full-width brackets and letters, and signs such as ㎷, as their ASCII equivalents."""
    if text.isascii():
        return text
    for opening, closing in _BRACKETS:
        if opening in text:
            text = text.replace(opening, "(").replace(closing, ")")
    return unicodedata.normalize("NFKC", text)


def is_number(cell: str) -> bool:
    return len(cell) < _LONGEST_CELL and bool(_NUMBER.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float:
    """NaN for a missing sample; ValueError for text, or for a number in the other notation."""
    cell = tidy(cell)
    if cell.lower() in MISSING:
        return math.nan
    grouping = "," if decimal == "." else "."
    if not is_number(cell) or (grouping in cell and not 0 <= cell.rfind(grouping) < cell.find(decimal)):
        raise ValueError
    return float(cell.replace(grouping, "").replace(decimal, "."))


def to_seconds(cell: str) -> float:
    """A clock time in seconds: since 1970 where it has an ISO date, or else since midnight."""
    cell = tidy(cell)
    if not cell:
        return math.nan
    found = _CLOCK.fullmatch(cell)
    if found is None:
        raise ValueError
    year, month, day, hours, minutes = (int(part or 0) for part in found.groups()[:5])
    days = (date(year, month, day) - date(1970, 1, 1)).days if year else 0
    return ((days * 24 + hours) * 60 + minutes) * 60 + float(found[6].replace(",", "."))
