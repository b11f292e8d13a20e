"""How a delimited file is laid out, and whether it is an ECG at all, told from its first lines."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

from afplatform.errors import FormatError
from afplatform.formats.channels import kind_of
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import Column, is_unit_note, named_column, read_header
from afplatform.formats.text import decode
from afplatform.formats.units import millivolts_per

_NAMES_RECORDS = re.compile(r"\b(records?|recording|id|file|filename|name|patient|subject)\b")
_NAMES_LABELS = re.compile(r"\b(labels?|class|diagnosis|dx|age|sex|split)\b")
HEAD_BYTES = 1 << 16
_SAMPLE_LINES = 400
_FEWEST_BARE_ROWS = 8
_FEWEST_IDS = 20


@dataclass(frozen=True)
class Layout:
    notes: list[str]
    first_line: int  # of samples, counted from 0
    separator: str
    decimal: str
    columns: list[Column]
    n_rows: int = 0  # among the lines looked at
    ambiguous: bool = False  # its commas may not be decimal commas
    spare_cells: int = 0  # that a row may have after its columns, as for a comment
    packet: int = 0  # how many samples of one signal follow the time in each row, if there are several
    # Only a recorder's own header gives the rest.
    format: str = "csv"
    fs: float | None = None
    last_line: int | None = None
    usual_leads: tuple[str, ...] = ()
    fields: dict[str, Any] = field(default_factory=dict)


def head_lines(head: bytes) -> list[str]:
    """The whole lines at the start of a file."""
    if b"\0" in head[:4096]:
        head = head[: len(head) - len(head) % 4] or head
    elif (end := max(head.rfind(b"\n"), head.rfind(b"\r"))) > 0 and len(head) > 4096:
        head = head[:end]
    return decode(head).split("\n")[:_SAMPLE_LINES]


@lru_cache(maxsize=1)
def head_layout(head: bytes) -> Layout | None:
    try:
        return find_layout(head_lines(head))
    except FormatError:
        return None


def is_signal_table(head: bytes) -> bool:
    """True for columns of samples; false for label tables, prose and binary files."""
    return (layout := head_layout(head)) is not None and holds_signals(layout)


def holds_something_else(head: bytes) -> bool:
    """Whether it is a list of ids, or all in units such as bpm and mg, as an app writes beside its ECG."""
    ids = head.splitlines()[:-1]
    if len(ids) >= _FEWEST_IDS and all(map(bytes.isdigit, ids)) and len(set(ids)) == len(ids):
        return True
    layout = head_layout(head)
    signals = [column for column in layout.columns if column.role == "signal"] if layout else []
    return bool(signals) and all(column.is_other for column in signals)


def holds_signals(layout: Layout) -> bool:
    """A label table has numeric columns too, and may even call one of them "resting_ecg"."""
    columns = layout.columns
    signals = [column for column in columns if column.role == "signal" and not column.empty]
    if any(column.names_lead for column in signals):
        return True
    words = re.sub(r"[\W_]+", " ", " ".join(column.label for column in columns).lower())
    if not signals or _NAMES_RECORDS.search(words):
        return False
    if any(kind_of(column.label) == "ecg" or millivolts_per(column.unit) for column in signals):
        return True
    if any(map(is_unit_note, layout.notes)) and not any(column.label for column in columns):
        return True
    timed = any(column.role == "time" and column.label and not column.clock for column in columns)
    tabular = _NAMES_LABELS.search(words) or any(column.role == "text" for column in columns)
    return (timed or not tabular) and (layout.n_rows >= _FEWEST_BARE_ROWS or len(columns) > 100)


def names_leads(head: bytes) -> bool:
    """Whether a table that cannot be read was nevertheless meant to be an ECG."""
    try:
        lines = [line for line in head_lines(head) if line.strip()]
    except FormatError:
        return True
    names = [name for name in re.split(r"[,;\t]", lines[0][:1000]) if name.strip()] if lines else []
    columns = [named_column(cells.tidy(name)) for name in names]
    all_leads = all(column.role != "signal" or kind_of(column.label) == "ecg" for column in columns)
    return all_leads or any(re.search(r"Watch\d+,\d|\d\s*hertz", line, re.IGNORECASE) for line in lines[:15])


def find_layout(lines: Sequence[str]) -> Layout | None:
    """The samples are told by the later lines; whatever is unlike them above is header or notes."""
    filled = [line for line in lines if line.strip(",;\t ")]
    later = filled[len(filled) // 2 :]
    if not later:
        return None
    for separator in _separators(later):
        if layout := _layout(lines, later, separator):
            break
    if separator != "," or not all(cells.is_number(cells.tidy(line)) for line in later[:-1] or later):
        return layout
    # Either one column with a decimal comma, or two columns of whole numbers.
    single = _layout(lines, later, cells.WHOLE_LINE)
    if single is None or layout is None:
        return single or layout
    above = [line for line in lines[: single.first_line] if line.strip()]
    if single.columns[0].names_lead or single.columns[0].unit or any(map(is_unit_note, above[-1:])):
        return single
    if any(column.label for column in layout.columns):
        return layout
    if any(re.search(r"^-0,|,0\d|^[^,]*$", line) for line in later[:-1]):
        return single
    return layout if layout.columns[0].role != "signal" else replace(layout, ambiguous=True)


def _separators(lines: Sequence[str]) -> list[str]:
    """Those that most lines hold, the least ambiguous first."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    signs = {"\t": "\t", ";": ";", "|": r"\|", cells.SPACES: r"^[^:]*\d +[-+.\d][^:]*$", ",": ","}
    return [
        separator
        for separator, sign in signs.items()
        if 2 * sum(bool(re.search(sign, line[:200])) for line in unquoted) > len(lines)
    ] + [cells.WHOLE_LINE, cells.SPACES]


def _kind(cell: str) -> str:
    if cell.lower() in cells.MISSING:
        return "number" if cell.lower() == "nan" else "missing"
    return "number" if cells.is_number(cell) else "clock" if cells.is_clock(cell) else "text"


def _layout(lines: Sequence[str], later: Sequence[str], separator: str) -> Layout | None:
    sample = [cells.tidy_row(line, separator) for line in later]
    width = Counter(map(len, sample)).most_common(1)[0][0]
    sample = [row for row in sample if len(row) == width]
    kinds = []
    for column in zip(*sample[:: len(sample) // 40 + 1], strict=True):
        found = Counter(kind for kind in map(_kind, column) if kind != "missing")
        kinds.append(found.most_common(1)[0][0] if found else "missing")
    if "number" not in kinds:
        return None

    def is_samples(row: list[str]) -> bool:
        found = [_kind(cell) for cell, kind in zip(row, kinds, strict=False) if kind != "text"]
        blank = not any(row) or any(row[width:]) or 2 * len(row) <= width
        return not blank and "text" not in found and set(found) != {"missing"}

    rows = [cells.tidy_row(line, separator) for line in lines]
    spare = 0
    if (longer := _longer_header(rows, width)) is not None and separator != cells.SPACES:
        spare, rows = len(rows[longer]) - width, [row[:width] for row in rows]
        lines = [*lines[:longer], separator.join(rows[longer]), *lines[longer + 1 :]]
    first = next((index for index, row in enumerate(rows) if is_samples(row)), None)
    if first is None:
        return None
    numbered = [str(number) for number in range(width)]  # pandas' names for unnamed columns
    if width > 1 and rows[first] in (numbered, ["", *numbered[:-1]]) and first + 1 < len(rows):
        first += rows[first + 1] != rows[first]
    header_line, first, columns = read_header(lines, first, width, separator)
    numbers = [cell for row in sample for cell, kind in zip(row, kinds, strict=True) if kind == "number"]
    decimal = decimal_mark(numbers)
    # Among 987 and 1,012, the comma more likely groups thousands.
    grouped = decimal == "," and all(re.fullmatch(r"-?(\d{1,3}|[1-9]\d?,\d{3})", cell) for cell in numbers)
    ambiguous = grouped and any(re.fullmatch(r"-?\d{3}", cell) for cell in numbers)
    columns = [
        _typed(column, kind, index) for index, (column, kind) in enumerate(zip(columns, kinds, strict=True))
    ]
    unexplained = width > 1 and columns[0].role == "signal" and kind_of(columns[0].label) == "unknown"
    if unexplained and _rises([row[0] for row in sample[:-1]], decimal):
        columns[0] = columns[0]._replace(role="time")
    if all(column.role != "signal" or kind_of(column.label) == "other" for column in columns):
        for index, column in enumerate(columns):  # "Sample" may be the sample's number, or its value
            is_sample = column.role == "index" and column.label.lower() in ("sample", "samples")
            if is_sample and not _counts([row[index] for row in sample]):
                columns[index] = column._replace(role="signal")
    notes = list(lines[:header_line])
    return Layout(notes, first, separator, decimal, columns, len(rows) - first, ambiguous, spare)


def decimal_mark(numbers: Sequence[str]) -> str:
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in numbers)
    points = sum(cell.rfind(".") > cell.rfind(",") for cell in numbers)
    return "," if commas > points else "."


def _longer_header(rows: Sequence[list[str]], width: int) -> int | None:
    """A header that goes on with columns which most rows leave out, as ``time,ecg,hr,rr`` does."""
    for index, row in enumerate(rows[:50]):
        if len(row) > width and not any(map(cells.is_number, row[:width])):
            own, further = [*map(named_column, row[:width])], [*map(kind_of, row[width:])]
            is_header = any(column.names_lead or column.role == "time" for column in own)
            if is_header and further[0] == "other" and "ecg" not in further:
                return index
    return None


def _counts(column: Sequence[str]) -> bool:
    """Whether most of its steps are of one, as in a counter that wraps or skips."""
    steps = [int(b) - int(a) for a, b in pairwise(cell[:18] for cell in column if cell.isdecimal())]
    return 2 * steps.count(1) >= len(column) - 1


def _typed(column: Column, kind: str, index: int) -> Column:
    if kind == "clock":
        return Column("time", column.label, "s", clock=True)
    if kind == "text":
        return column._replace(role="text")
    if kind == "missing":  # nameless, it follows a separator that ends every line
        return column._replace(role="signal" if column.label else "index", empty=True)
    return column._replace(role="signal") if column == Column("index") and index else column


def _rises(column: Sequence[str], decimal: str) -> bool:
    """Whether a column rises in even steps, as no ECG does."""
    try:
        steps = [b - a for a, b in pairwise(cells.to_number(cell, decimal) for cell in column)]
    except ValueError:
        return False
    return len(steps) >= 3 and all(step > 0 for step in steps) and sorted(steps)[-2] <= 2.01 * min(steps)
