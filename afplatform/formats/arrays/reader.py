"""Listing and reading the records of a file of arrays."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import demographics, limits
from afplatform.formats.arrays.facts import Facts, key_of, text_of
from afplatform.formats.arrays.records import MOST_LEADS, Record, find_records, leaf, says_ecg
from afplatform.formats.arrays.variables import Contents, explained_damage
from afplatform.formats.channels import (
    Channel,
    assemble,
    kind_of,
    quantise,
    require_scale,
    unused_rate,
    with_gaps,
)
from afplatform.formats.delimited.header import named_column
from afplatform.formats.delimited.recorders import channel_column, rate_from_interval
from afplatform.formats.delimited.timing import Timing, read_times
from afplatform.formats.files import File, Part
from afplatform.formats.options import ReadOptions
from afplatform.formats.selection import Offer, choose_ecg
from afplatform.formats.units import SECONDS_PER, number
from afplatform.leads import TWELVE_LEADS, standard_name
from afplatform.recording import Recording

_OLD_MATLAB = re.compile(rb"MATLAB 5|.\0\0\0.{8}\0{4}[^\0]", re.DOTALL)
_CPSC_2018 = {"ECG/sex", "ECG/age", "ECG/data"}
_WFDB_ALONE = "it looks like the signal file of a WFDB record"


def list_records(file: File) -> list[Part]:
    contents, _, records = _opened(file.whole(), file.version())
    if len(records) == 1 and not records[0].is_id:
        return []
    sizes = (sum(math.prod(contents.variables[path].shape) for path in record.paths) for record in records)
    return [
        Part(record.name or leaf(record.paths[0]), 4 * size // record.n_rows, record.is_id)
        for record, size in zip(records, sizes, strict=True)
    ]


@lru_cache(maxsize=1)
def _opened(file: File, version: object) -> tuple[Contents, Facts, list[Record]]:
    """Each library is imported only for its own files."""
    head = file.head(128)
    with explained_damage():
        if head.startswith((b"PK", b"\x93NUMPY")):
            from afplatform.formats.arrays.numpy_files import open_npy, open_npz

            contents = open_npz(file) if head.startswith(b"PK") else open_npy(file)
        elif _OLD_MATLAB.match(head):
            from afplatform.formats.arrays.matlab import open_matlab

            contents = open_matlab(file)
        else:
            from afplatform.formats.arrays.hdf5 import open_hdf5

            contents = open_hdf5(file)
        facts = Facts(contents)
        return contents, facts, find_records(contents, facts)


class _Row(NamedTuple):
    """One channel of the array at ``path``."""

    path: str
    offer: Offer
    values: np.ndarray


def read_array(file: File, options: ReadOptions) -> Recording:
    contents, facts, records = _opened(file.whole(), file.version())
    record = file.pick(records)
    headless = contents.format == "matlab" and list(contents.variables) == ["val"]
    if headless and not (options.fs and options.units):
        raise FormatError(f"{_WFDB_ALONE}; add its .hea file, or pass --fs and --units")
    with explained_damage():
        rows = list(_rows(contents, record, facts))
        clocks = [row for row in rows if len(rows) > 1 and _is_time(row)]
        rows = [row for row in rows if not any(row is clock for clock in clocks)]
        chosen, warnings = choose_ecg([row.offer for row in rows], options)
        rows = [rows[index] for index in chosen]
        if len({len(row.values) for row in rows}) > 1 or 1 < len({row.path for row in rows}) < len(rows):
            raise FormatError(
                "it has several ECG arrays that are not leads of one recording; choose with --channels"
            )
        about = _about(facts, record, rows[0].path)
        fs, positions, _ = _timing(rows[0], clocks, contents, facts, _stated_rate(about), options)
    warnings += unused_rate(fs, options)
    warnings += [f"{_WFDB_ALONE}, whose header would give its true scale"] * headless
    warnings += [f"a part was left out: {contents.left_out}"] * bool(contents.left_out)
    require_scale(fs, [row.offer.unit for row in rows], options)
    channels = []
    for _, offer, values in rows:
        counts, gain = quantise(values.astype(float))
        channels.append(Channel(offer.label, with_gaps(counts, positions), fs, gain, offer.unit))
    usual = TWELVE_LEADS if contents.variables.keys() >= _CPSC_2018 else ()
    return assemble(
        channels, options, format=contents.format, warnings=warnings, usual_leads=usual, **_fields(about)
    )


def _rows(contents: Contents, record: Record, facts: Facts) -> Iterator[_Row]:
    limits.check_channels(len(record.paths))
    numbers, several = itertools.count(1), len(record.paths) > 1
    grouped = len({path.rpartition("/")[0] for path in record.paths}) > 1  # each lead has a group of its name
    frank = {"x", "y", "z"} <= set(map(key_of, record.paths))
    for path in record.paths:
        values = np.atleast_2d(np.squeeze(contents.variables[path].values(record.place)))
        values = values.T if len(values) > values.shape[-1] else values
        if values.ndim > 2 or len(values) > MOST_LEADS:  # beside the ECG, a spectrogram or a stack of beats
            continue
        own = named_column(leaf(path))
        label = own.label if len(values) == 1 and (frank or key_of(path) not in ("x", "y", "z")) else ""
        if grouped and len(values) == 1 and kind_of(label) != "other":
            label = standard_name(leaf(path.rpartition("/")[0])) or label
        label = "ECG" if says_ecg(path) and kind_of(label) != "ecg" else label
        names = _lead_labels(facts, path, len(values)) or [label] * len(values)
        units = [text_of(unit) for unit in facts.values(path, "unit", 1, len(values))] or [own.unit]
        if any(value != 1 for value in facts.values(path, "scale", 1, len(values))):
            units = [""]  # the samples may be counts, and writers disagree on what a gain does
        for name, unit, row in zip(names, itertools.cycle(units), values):
            column = channel_column(name, unit)
            yield _Row(path, Offer(next(numbers), column.label, column.unit, leaf(path) * several), row)


def _is_time(row: _Row) -> bool:
    return bool(
        (row.values[1:] >= row.values[:-1]).all()
        and row.values[-1] > row.values[len(row.values) // 2] > row.values[0]
    )


def _timing(
    signal: _Row, clocks: list[_Row], contents: Contents, facts: Facts, fs: float | None, options: ReadOptions
) -> Timing:
    """From an array of times, or else from a row that only rises."""
    found = [
        (leaf(path), variable.values().ravel())
        for path in facts.paths(signal.path, "time")
        if (variable := contents.variables[path]).dtype.kind in "iuf"
        and math.prod(variable.shape) == len(signal.values)
    ]
    found += [(row.offer.label, row.values) for row in clocks if len(row.values) == len(signal.values)]
    if not found:
        return Timing(fs)
    name, times = found[0]
    return read_times(times.astype(float), SECONDS_PER.get(named_column(name).unit.lower()), fs, options.fs)


def _lead_labels(facts: Facts, path: str, count: int) -> list[str]:
    """As a list or as one text. Numbers, and the classes of a variable called ``labels``, name no lead."""
    for given in (facts.values(path, "leads", count), facts.values(path, "leads", 1)):
        names = [text_of(value) for value in given if isinstance(value, str | bytes)]
        names = re.split(r"\s*[,;]\s*|\s+", names[0]) if len(names) == 1 < count else names
        if len(names) == count and (count > 1 or kind_of(names[0]) == "ecg"):
            return names
    return []


def _about(facts: Facts, record: Record, path: str) -> dict[str, str]:
    """The facts of which a record has one value: its own, or the one for all."""
    about = {}
    for fact in ("fs", "interval", "interval unit", "patient", "age", "sex", "male", "heart rate"):
        if values := facts.values(path, fact, record.n_rows, 1):
            about[fact] = text_of(values[record.row % len(values)])
    return about


def _stated_rate(about: dict[str, str]) -> float | None:
    if "interval" in about and "interval unit" in about:
        return rate_from_interval(about["interval"], about["interval unit"])
    return number(about.get("fs", "").lower().removesuffix("hz"), "sampling rate") or None


def _fields(about: dict[str, str]) -> dict[str, Any]:
    """A sex that is coded as a number is left out, since databases disagree on the code."""
    male = {"1": "male", "True": "male", "0": "female", "False": "female"}.get(about.get("male", ""))
    rate = about.get("heart rate", "")
    return {
        "patient_id": demographics.patient_id(about.get("patient")),
        "age_years": demographics.stated_age(about.get("age")),
        "sex": demographics.sex(about.get("sex")) or male,
        "heart_rate_bpm": float(rate) or None if re.fullmatch(r"\d{1,3}(\.\d+)?", rate) else None,
    }
