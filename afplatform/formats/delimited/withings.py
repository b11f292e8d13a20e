"""``signal.csv`` of a Withings account's export: a row for each ECG, with all its samples in one cell."""

import re
from collections import Counter
from datetime import datetime
from functools import lru_cache
from itertools import chain

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import demographics, limits
from afplatform.formats.channels import NO_SAMPLES, Channel, assemble, quantise
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.recorders import SEPARATORS, bare
from afplatform.formats.files import File, Part
from afplatform.formats.options import ReadOptions
from afplatform.formats.text import decode
from afplatform.formats.units import number
from afplatform.recording import Recording

_WRISTS = (0, 1)
_SAMPLES = re.compile(r"[-+\d][-+\d., ]{1000,}")
_FASTEST_HZ = 1000  # its ECGs have 300 or 500 Hz


def list_rows(file: File) -> list[Part]:
    """A record is named by its time, since its row changes from one export to the next."""
    parts, seen = [], Counter[str]()
    for position, row in enumerate(_rows(file.whole(), file.version()), 1):
        name = f"{taken:%Y%m%dT%H%M%S}" if (taken := _taken(row)) else str(position)
        seen[name] += 1
        parts.append(Part(name + f"_{seen[name]}" * (seen[name] > 1), len(row["signal"])))
    return parts


def read_withings(file: File, options: ReadOptions) -> Recording:
    if not (rows := _rows(file.whole(), file.version())):
        raise FormatError(NO_SAMPLES)
    row = file.pick(rows)
    fs = number(row["frequency"], "sampling rate") or None
    if fs and fs > _FASTEST_HZ:
        raise FormatError(
            f"at {fs:g} Hz it is no ECG of a Withings device, and may be a heart sound; remove its row"
        )
    try:
        values = np.array(
            [cells.to_number(cell, ".") for cell in re.split(r"[,;]", row["signal"].strip("[], "))]
        )
    except ValueError:
        raise FormatError("its signal is not a list of numbers; export it again") from None
    if len(values) < 2:
        raise FormatError(NO_SAMPLES)
    counts, gain = quantise(values)
    on_wrist = number(row["wearposition"], "wear position") in _WRISTS
    # Withings gives a watch's ECG in µV, and a blood pressure monitor's in mV, which whole numbers cannot be.
    channel = Channel("I" if on_wrist else "", counts, fs, gain, "uV" if on_wrist or gain == 1 else "mV")
    duration_s = number(row.get("duration"), "duration") or 0
    short = fs and len(values) < 0.9 * duration_s * fs
    warnings = ["it has fewer samples than its duration asks for; a spreadsheet may have cut it"] * bool(
        short
    )
    return assemble(
        [channel], options, format="withings", warnings=warnings, acquired=_taken(row), device="Withings"
    )


def _taken(row: dict[str, str]) -> datetime | None:
    """None for 01/02/2024, which could be either of two days."""
    text = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", row.get("date", ""))
    return demographics.iso_moment(text.replace("/", "-"))


@lru_cache(maxsize=1)
def _rows(file: File, version: object) -> list[dict[str, str]]:
    lines = [line for line in decode(file.read(limits.DOCUMENT_BYTES)).split("\n") if bare(line)]
    start = next(index for index, line in enumerate(lines) if "wearposition" in line.lower())
    separator = max(SEPARATORS, key=lines[start].count)
    names = [name.lower() for name in cells.tidy_row(lines[start], separator)]
    if not {"frequency", "wearposition", "signal"} <= set(names):
        raise FormatError("its Withings header is damaged; export it again")
    rows = [_cells(line, separator) for line in lines[start + 1 :]]
    return [
        dict(zip(names, chain(map(str.strip, row), [""] * len(names)), strict=False))
        for row in rows
        if row[1:] and row[0].strip().lower() != names[0]
    ]


def _cells(line: str, separator: str) -> list[str]:
    """The samples are set aside meanwhile, since they may be more than a cell of ``csv`` can hold."""
    found = _SAMPLES.search(line)
    if found is None:
        return cells.split(line, separator)
    row = cells.split(f"{line[: found.start()]}\x01{line[found.end() :]}", separator)
    return [cell.replace("\x01", found[0]) for cell in row]
