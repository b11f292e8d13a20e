"""OpenSignals' text files, from BITalino and biosignalsplux: a JSON header above raw counts."""

import json
import re
from typing import Any

from afplatform.errors import FormatError
from afplatform.formats import demographics
from afplatform.formats.channels import kind_of
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import Column
from afplatform.formats.delimited.layout import HEAD_BYTES, Layout, head_lines
from afplatform.formats.delimited.reader import read_table
from afplatform.formats.delimited.recorders import SEPARATORS, find_rows
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.recording import Recording

# The mV that the converter's range spans: the supply voltage over the gain of the maker's ECG sensor.
_SPAN_MV = {
    r"bitalino.*": 3300 / 1100,
    r"bioplux.*|biosignalsplux.*|channeller|rachimeter|swifter|ddme_openbanplux": 3000 / 1019,
}
_DAMAGED = "its OpenSignals header is damaged; export it again"


def read_opensignals(file: File, options: ReadOptions) -> Recording:
    lines = head_lines(file.head(HEAD_BYTES))
    end = next((index for index, line in enumerate(lines) if "endofheader" in line.lower()), 0)
    try:
        devices = sorted(_header(lines[:end]).values(), key=lambda device: device.get("position", 0))
        rows = find_rows(lines, end + 1, [sum(len(device["column"]) for device in devices)])
        # Early versions do not say that they have converted the counts to mV.
        fractions = any(re.fullmatch(r"-?[01][.,]\d*[1-9]\d*", cell) for cell in rows.cells)
        columns = [column for device in devices for column in _columns(device, fractions)]
        (fs,) = {float(device["sampling rate"]) for device in devices}
        first = devices[0]
        when = re.findall(r"\d+", f"{first.get('date')} {first.get('time')}")[:6]
        fields = {"acquired": demographics.moment(*when), "device": demographics.device(first["device"])}
    except FormatError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, ArithmeticError):
        raise FormatError(_DAMAGED) from None
    layout = Layout(
        [], rows.first, rows.separator, rows.decimal, columns, format="opensignals", fs=fs, fields=fields
    )
    return read_table(file, layout, options)


def _header(lines: list[str]) -> dict[str, Any]:
    """Also after a spreadsheet has split the line at its commas, or quoted it."""
    for line in lines:
        for text in (line, *(",".join(cells.split(line, separator)) for separator in SEPARATORS)):
            try:
                return json.loads(text[text.index("{") : text.rindex("}") + 1])
            except ValueError:
                continue
    raise FormatError(_DAMAGED)


def _columns(device: dict[str, Any], fractions: bool) -> list[Column]:
    """The sample counter and the digital pins come first, and then a column for each sensor."""
    names, sensors, bits = device["column"], device["sensor"], device.get("resolution", 0)
    first = len(names) - len(sensors)
    if first < 0:
        raise FormatError(_DAMAGED)
    columns = [Column("counter" if name == "nSeq" else "index", name) for name in names[:first]]
    for index, (port, sensor) in enumerate(zip(names[first:], sensors, strict=True)):
        given = [*device.get("label", ()), *[""] * len(sensors)][index]
        label = given if kind_of(given) == "ecg" and kind_of(sensor) != "other" else sensor
        column = Column("signal", label, "mV", port=port)
        if not (fractions or device.get("convertedValues")) or sensor == "RAW":
            own = (
                bits[first + index if len(bits) == len(names) else index] if isinstance(bits, list) else bits
            )
            if not 1 <= own <= 32:
                raise FormatError(_DAMAGED)
            column = column._replace(gain=2**own / _span_mv(device["device"]), baseline=2 ** (own - 1))
        columns.append(column)
    return columns


def _span_mv(device: str) -> float:
    for pattern, span_mv in _SPAN_MV.items():
        if re.fullmatch(pattern, device.lower()):
            return span_mv
    raise FormatError("it holds raw counts of a device whose scale is not known; export the converted values")
