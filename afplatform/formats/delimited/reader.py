"""Reading the samples of a delimited file, a block of lines at a time."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import takewhile, zip_longest
from typing import Any

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.channels import (
    BLOCK_SAMPLES,
    Channel,
    assemble,
    quantise,
    require_scale,
    unused_rate,
    with_gaps,
)
from afplatform.formats.delimited import cells
from afplatform.formats.delimited.header import Column
from afplatform.formats.delimited.layout import HEAD_BYTES, Layout, find_layout, head_lines, holds_signals
from afplatform.formats.delimited.lines import line_blocks
from afplatform.formats.delimited.notes import Notes
from afplatform.formats.delimited.timing import Timing, count_samples, is_date, read_times, unwrap_midnight
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.selection import Offer, choose_ecg
from afplatform.formats.units import SECONDS_PER
from afplatform.recording import Recording

_MOST_LEADS = 64
_ALONG_ROWS = "its samples seem to run along its rows; save it with one column per lead"
_POLAR_HZ = 130
_SMALLEST_PACKET = 8
_UNIX_NS = re.compile(r"\d{18,19}([.,]0*)?|\d[.,]\d+e\+?1[78]")


def read_delimited(file: File, options: ReadOptions) -> Recording:
    lines = head_lines(file.head(HEAD_BYTES))
    layout = find_layout(lines)
    if layout is None or not (holds_signals(layout) or options.chosen):
        raise FormatError("it holds no columns of ECG samples; if it is a label table, pass it with --labels")
    if layout.ambiguous:
        raise FormatError(
            "its commas could be decimal commas, or separate columns or thousands; "
            "add a header naming the leads and save the numbers with a decimal point"
        )
    if len(layout.columns) > limits.CHANNELS:
        raise FormatError(_ALONG_ROWS)
    return read_table(file, _of_ecg_logger(layout, lines) or _of_packets(layout, lines) or layout, options)


def _of_packets(layout: Layout, lines: Sequence[str]) -> Layout | None:
    """Apps for Movesense write a time and then a packet of samples in each row, which are not so many leads.

    Along the rows of such a file, and from the end of one to the next, the steps are smaller than down a column.
    """
    first, *others = layout.columns
    signals = list(takewhile(lambda column: column.role == "signal" and not column.empty, others))
    names = {(re.sub(r"\d+", "", column.label), column.unit) for column in signals}
    if first.role != "time" or len(signals) < _SMALLEST_PACKET or len(names) > 1:
        return None
    rows = (cells.split(line, layout.separator)[1 : len(signals) + 1] for line in lines[layout.first_line :])
    try:
        values = np.array(
            [
                [cells.to_number(cell, layout.decimal) for cell in row]
                for row in rows
                if len(row) == len(signals)
            ]
        )
    except ValueError:
        return None
    if len(values) < _SMALLEST_PACKET:
        return None
    along, onward, down = np.diff(values), values[1:, 0] - values[:-1, -1], np.diff(values, axis=0)
    if not max(np.nansum(np.abs(along)) / along.size, np.nansum(np.abs(onward)) / onward.size) < (
        0.8 * np.nansum(np.abs(down)) / down.size
    ):
        return None
    columns = [first, signals[0], *(column._replace(role="index") for column in others[1:])]
    return replace(layout, columns=columns, packet=len(signals))


def _of_ecg_logger(layout: Layout, lines: Sequence[str]) -> Layout | None:
    """The app ECGLogger writes a Polar H10's ECG in mV under ``time,ecg,hr,rr``, with times in ns."""
    rows = [cells.tidy_row(line.lower(), layout.separator) for line in lines]
    names = [column.label.lower() for column in layout.columns]
    headed = any({"ecg", "hr", "rr"} <= set(row) for row in rows[: layout.first_line])
    if not (headed and {"time", "ecg"} <= set(names)):
        return None
    time, ecg = names.index("time"), names.index("ecg")
    samples = [row for row in rows[layout.first_line :] if len(row) > max(time, ecg)]
    if not any(_UNIX_NS.fullmatch(row[time]) and layout.decimal in row[ecg] for row in samples):
        return None
    columns = list(layout.columns)
    columns[ecg] = columns[ecg]._replace(unit=columns[ecg].unit or "mV")
    return replace(layout, columns=columns, format="polar", fs=_POLAR_HZ, fields={"device": "Polar H10"})


def read_table(file: File, layout: Layout, options: ReadOptions) -> Recording:
    notes, columns = Notes(layout.notes), layout.columns
    signals = [(index, column) for index, column in enumerate(columns) if column.role == "signal"]
    lone = notes.lead if len(signals) == 1 else ""
    offers = [Offer(index + 1, c.label or lone, c.unit or notes.unit, c.port) for index, c in signals]
    # A recorder of many kinds of signal lets its user name each, and a lone channel is as likely another kind.
    chosen, warnings = choose_ecg(offers, options, must_be_named=bool(layout.fs))
    if len(chosen) > _MOST_LEADS:
        raise FormatError(_ALONG_ROWS)
    offers = [offers[index] for index in chosen]
    wanted = [offer.number - 1 for offer in offers]
    clocks = [index for index, column in enumerate(columns) if column.role == "time"]
    clock = sorted(clocks, key=lambda index: (not columns[index].unit, columns[index].clock))[:1]
    clock = clock or [index for index in range(wanted[0]) if columns[index].role == "counter"][-1:]
    if layout.packet:
        *samples, times = _read_columns(file, layout, [*range(1, layout.packet + 1), 0], warnings)
        values = [np.column_stack(samples).ravel(), np.repeat(times, layout.packet)]
    else:
        values = _read_columns(file, layout, [*wanted, *clock], warnings)

    fs, positions, fields = layout.fs or notes.fs, None, notes.demographics() | layout.fields
    if clock:
        fs, positions, _ = _timing(values.pop(), columns[clock[0]], layout, fs, options, fields, warnings)
    warnings += unused_rate(fs, options)
    if positions is not None:
        limits.check_samples(int(positions[-1]) * len(chosen), len(positions) * len(chosen))
    channels = []
    for offer in offers:
        column = columns[offer.number - 1]
        warnings += _check_column(values[0], column, columns)
        counts, gain = quantise(values.pop(0))
        counts = with_gaps(counts, positions)
        channels.append(
            Channel(offer.label, counts, fs, gain * column.gain, offer.unit, gain * column.baseline)
        )
    require_scale(fs, [offer.unit for offer in offers], options)
    return assemble(
        channels, options, format=layout.format, warnings=warnings, usual_leads=layout.usual_leads, **fields
    )


def _timing(
    times: np.ndarray,
    column: Column,
    layout: Layout,
    noted_fs: float | None,
    options: ReadOptions,
    fields: dict[str, Any],
    warnings: list[str],
) -> Timing:
    """Adds the start to ``fields``, if the times give it."""
    if column.role == "counter":
        return Timing(noted_fs, count_samples(times))
    if column.clock:
        times = unwrap_midnight(times)
        if len(times) and is_date(times[0]) and not fields["acquired"]:
            fields["acquired"] = datetime(1970, 1, 1) + timedelta(seconds=int(times[0]))
    try:
        timing = read_times(times, SECONDS_PER.get(column.unit.lower()), noted_fs, options.fs)
    except FormatError:
        # A phone's clock may be set while it records. In other files, times that fall are a second recording.
        if layout.format != "polar" or not np.abs(np.diff(times)).max(initial=0) < 1e9:
            raise
        warnings.append("its times are uneven, so the sensor's own rate applies and short gaps are not seen")
        return Timing(noted_fs)
    if noted_fs and timing.fs and abs(timing.fs / noted_fs - 1) > 0.01:
        warnings.append(
            f"it states a rate of {noted_fs:g} Hz, but its times give {timing.fs:g} Hz, which applies"
        )
    elif timing.error > 0.01:
        warnings.append("its times give its rate only roughly; pass --fs if you know it")
    return timing


def _check_column(values: np.ndarray, column: Column, columns: Sequence[Column]) -> list[str]:
    """Against what the header says of it."""
    if len(values) > 100 and all((part[1:] > part[:-1]).all() for part in (values[:100], values)):
        raise FormatError("its ECG column only rises, as times do; check that the header fits the columns")
    if (column.baseline and (values % 1 > 0).any()) or _has_thousands(values[:BLOCK_SAMPLES]):
        raise FormatError(
            "its samples seem to be counts, but some are not whole numbers, as 1.006 beside 987; "
            "save it without separators for thousands"
        )
    if column.n_samples is None:
        return []
    if column.n_samples < max(other.n_samples or 0 for other in columns) - 1 and np.isnan(values).any():
        raise FormatError("its ECG has fewer samples than its other channels; export the ECG channels alone")
    return ["it has fewer samples than its header announces"] * (len(values) < column.n_samples)


def _has_thousands(values: np.ndarray) -> bool:
    """Whether it jumps between whole hundreds and fractions just over 1, which are then thousands."""
    sizes = np.abs(values)
    broken = sizes != np.floor(sizes)
    fractions = sizes[broken & np.isfinite(sizes)]
    if not (fractions.size and 1 < fractions.min() <= fractions.max() < 100):
        return False
    return len(np.unique(sizes[(sizes >= 100) & (sizes < 1000)])) > 2


def _row_blocks(
    file: File, layout: Layout, warnings: list[str]
) -> Iterator[tuple[list[int], list[list[str]]]]:
    """Line numbers and rows of samples. Lines with no digit are held back, since they may be a footer."""
    held: list[tuple[int, str]] = []
    done, previous, skipped = 0, layout.first_line, False
    for block in line_blocks(file):
        if layout.last_line is not None:
            if done >= layout.last_line:
                break
            block = block[: layout.last_line - done]
        numbered = enumerate(block, done + 1)
        lines = held + [(n, line) for n, line in numbered if n > layout.first_line and line.strip(" ")]
        done += len(block)
        end = len(lines)
        while end > max(len(lines) - 1000, 0) and _is_footer(lines[end - 1][1], layout):
            end -= 1
        lines, held = lines[:end], lines[end:]
        if lines:
            skipped |= lines[-1][0] - previous > len(lines)
            previous = lines[-1][0]
            yield [n for n, _ in lines], [cells.split(line, layout.separator) for _, line in lines]
    if skipped and len(layout.columns) == 1:
        warnings.append("empty lines among its samples were skipped; write NaN for a missing sample")


def _is_footer(line: str, layout: Layout) -> bool:
    first = next(filter(None, cells.tidy_row(line, layout.separator)), "")
    is_sample = cells.is_number(first) or cells.is_clock(first) or first.lower() in cells.MISSING - {""}
    return not is_sample and not (first and layout.columns[0].role == "text")


def _read_columns(file: File, layout: Layout, wanted: Sequence[int], warnings: list[str]) -> list[np.ndarray]:
    width = len(layout.columns)
    parts: list[list[np.ndarray]] = [[np.empty(0)] for _ in wanted]
    timed = layout.columns[wanted[-1]].role != "signal"
    total = 0
    for numbers, rows in _row_blocks(file, layout, warnings):
        if set(map(len, rows)) != {width}:
            for number, row in zip(numbers, rows, strict=True):
                if any(map(str.strip, row[width + layout.spare_cells :])) or (
                    layout.separator == cells.SPACES and len(row) < width
                ):
                    raise FormatError(
                        f"line {number} does not have the {width} columns of the others; correct it"
                    )
                del row[width:]
        columns = list(zip_longest(*rows, fillvalue=""))
        columns += [("",) * len(rows)] * (width - len(columns))
        block = np.array([_numbers(columns[i], numbers, layout.columns[i], layout.decimal) for i in wanted])
        if timed:
            block = block[:, ~np.isnan(block).all(axis=0)]
        limits.check_samples(total := total + block.size)
        for part, row_values in zip(parts, block, strict=True):
            part.append(row_values.copy())
    return [np.concatenate(parts.pop(0)) for _ in wanted]


def _numbers(texts: Sequence[str], lines: Sequence[int], column: Column, decimal: str) -> np.ndarray:
    if not column.clock and (decimal == "." or not any("." in text for text in texts)):
        try:
            plain = texts if decimal == "." else (text.replace(",", ".") for text in texts)
            return np.fromiter(map(float, plain), float, len(texts))
        except ValueError:
            pass
    values = np.empty(len(texts))
    for index, text in enumerate(texts):
        try:
            values[index] = cells.to_seconds(text) if column.clock else cells.to_number(text, decimal)
        except ValueError:
            raise FormatError(
                f"line {lines[index]} has a cell that is not a number like the others; correct or empty it"
            ) from None
    return values
