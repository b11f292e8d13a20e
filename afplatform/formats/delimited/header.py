"""The header of a delimited ECG: what each column is, and in which unit."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

from afplatform.errors import FormatError
from afplatform.formats.channels import kind_of
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.notes import split_note
from afplatform.formats.units import SECONDS_PER, millivolts_per
from afplatform.leads import standard_name

_TIME = re.compile(
    r"t|(elapsed |relative |rel |sensor |phone |ecg |sample )?(time|times|timestamps?|time stamp)|elapsed"
    r"|date ?time|zeit|temps|tiempo|tempo|tijd|tid|sample interval|时间|時間|時刻|시간|время"
)
_INDEX = re.compile(r"|#|n|nr|no|idx|index|unnamed: 0|samples?( ?(#|no|nr|number|index))?|frame|counter")
_PLAIN_ECG = re.compile(r"(e[ck]g[ _]?\d*|lead[ _]?\d+)", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"m?g|kg|n|m/s\^?2|dps|deg/s|mmhg|cmh2o|k?pa|m?l/(s|min)|bpm|%|°c|ohms?", re.IGNORECASE
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_SUFFIXED = re.compile(r"(.*?)(?:\s+in\s+|[\s_/,-]+)(\w+)")
_SPLIT_UNIT = re.compile(r"(?<![^\W_])([mun\u03bc])[ _]v$", re.IGNORECASE)  # as in ecg_m_v, which is not in V
# Spaces that do not separate columns: "Lead II", "Elapsed time", "II (mV)".
_INNER_SPACE = re.compile(r"\b(lead|ecg|elapsed|sample) +(?=[iva#\d]|time)| +(?=[(\[])", re.IGNORECASE)

Role = Literal["time", "counter", "index", "signal", "text"]


class Column(NamedTuple):
    role: Role
    label: str = ""
    unit: str = ""
    clock: bool = False  # written as 12:00:00.004
    empty: bool = False  # in the lines looked at
    # Only a recorder's own header gives the rest.
    port: str = ""
    gain: float = 1.0  # as in Channel
    baseline: float = 0.0
    n_samples: int | None = None

    @property
    def names_lead(self) -> bool:
        return bool(standard_name(self.label) or _PLAIN_ECG.fullmatch(self.label))

    @property
    def is_other(self) -> bool:
        """Its unit is no voltage, and its name does not contradict that. X may be an accelerometer's axis."""
        named = len(self.label) > 1 and kind_of(self.label) == "ecg"
        return bool(self.unit) and millivolts_per(self.unit) is None and not named


def read_header(
    lines: Sequence[str], first: int, width: int, separator: str
) -> tuple[int, int, list[Column]]:
    """Where the header starts and ends, and its columns, given the first line that is plainly samples."""
    filled = [index for index in range(first) if lines[index].strip(",;\t ")]
    if not filled or is_unit_note(lines[filled[-1]]):
        return first, first, [Column("signal")] * width
    names = {index: _names(lines[index], lines[first], width, separator) for index in filled[-4:]}
    headers = {index: [named_column(name) for name in row] for index, row in names.items() if row}
    last = headers.get(filled[-1], [])
    if not any(
        column.names_lead or (column.role != "signal" and column.label and not column.unit) for column in last
    ):
        # Under the names may stand a row of units, or a row of samples with a spoilt cell.
        for index in reversed(filled[-4:-1]):
            below = filled[filled.index(index) + 1]
            units = [cell.strip("()[] ") for cell in names[below]] or [""] * width
            upper = headers.get(index, [])
            if any(column.names_lead for column in upper) or (upper and any(map(millivolts_per, units))):
                end = next((i for i in filled if i > index and re.search(r"\d", lines[i])), first)
                pairs = zip(upper, units, strict=True)
                return index, end, [_with_unit(column, unit) for column, unit in pairs]
    if last:
        return filled[-1], first, last
    row = cells.tidy_row(lines[filled[-1]], separator)
    if width > 1 and len(row) != width and any(named_column(cell).names_lead for cell in row):
        raise FormatError("its header and its rows differ in their number of columns; correct the header")
    return first, first, [Column("signal")] * width


def _names(line: str, samples: str, width: int, separator: str) -> list[str]:
    """The line as a name for each column; empty if it cannot be that."""
    line = cells.plain_letters(line).lstrip("#% ")
    if separator == cells.SPACES and len(line.split()) != width:
        line = _INNER_SPACE.sub(r"\1", line)
    row = cells.tidy_row(line, separator)
    if len(row) == width - 1 and samples.startswith('"'):
        row = ["", *row]  # R writes no name above its row names
    if len(row) == width - 1 and samples.rstrip(" ").endswith(separator):
        row = [*row, ""]
    numbers = {cell for cell in row if cells.is_number(cell)} - set(map(str, range(width + 1)))
    is_note = numbers or (width == 1 and re.search(r"[,;:=\t].", "".join(row)))
    return [] if is_note or len(row) < width or any(row[width:]) else row[:width]


def _with_unit(column: Column, unit: str) -> Column:
    return column._replace(unit=unit) if _is_unit(unit) and not column.unit else column


def is_unit_note(line: str) -> bool:
    """``Unit,µV`` in any language, as against the header ``time,mV``."""
    name, value = split_note(line)
    column = named_column(name)
    plain = column.role == "signal" and not column.unit and kind_of(name) != "ecg"
    unit, *rest = (millivolts_per(cell) for cell in re.split(r"[,;\t]", value))
    return plain and not re.search(r"^\W|[:.]", name) and unit is not None and not any(rest)


def named_column(name: str) -> Column:
    """From ``II``, ``II (mV)``, ``ecg_uV``, ``time [ms]`` or ``mV``."""
    label, unit = _SPLIT_UNIT.sub(r"\1V", cells.plain_letters(name[:100])), ""
    if label != "V" and _is_unit(label):
        label, unit = "", label
    elif found := _BRACKETED.fullmatch(label) or _SUFFIXED.fullmatch(label):
        lead_v = found.re is _SUFFIXED and found[2] == "V" and found[1].lower() == "lead"
        if (_is_unit(found[2]) and not lead_v) or (
            found.re is _BRACKETED and _OTHER_UNIT.fullmatch(found[2])
        ):
            label, unit = found.groups()
        elif found.re is _BRACKETED and standard_name(found[1]):
            label = found[1]
    words = label.replace("_", " ").lower().strip()
    if (unit.lower() in SECONDS_PER and not words) or _TIME.fullmatch(_BRACKETED.sub(r"\1", words)):
        return Column("time", label, unit)
    return Column("index" if _INDEX.fullmatch(words) and not unit else "signal", label, unit)


def _is_unit(text: str) -> bool:
    return millivolts_per(text) is not None or text.lower() in SECONDS_PER
