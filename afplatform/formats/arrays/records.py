"""Which arrays of a file are signals, and how they make records. Only names and shapes are looked at."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from afplatform.errors import FormatError
from afplatform.formats.arrays.facts import FACTS, Facts, key_of
from afplatform.formats.arrays.variables import Contents, Index, Variable, join
from afplatform.formats.channels import kind_of
from afplatform.formats.delimited.header import named_column
from afplatform.leads import standard_name

MOST_LEADS = 18
_FEWEST_SAMPLES = 50
_SHORTEST_RECORD = 500
_MOST_RECORDS = 5_000_000
_SIGNAL = re.compile(r"data|signals?|sig|tracings?|traces?|waveforms?|samples|val|x|psignal")
_CHANNEL = re.compile(r"(ch|chan|channel|col|column|lead|e[ck]g|[acv])\d\d?")
_UNCLEAR = (
    "its shape does not tell records from leads and samples; save it as (record, lead, sample) with record_id"
)


class Record(NamedTuple):
    """``paths`` are its arrays. Of a stack of records, it is number ``row`` of ``n_rows`` along ``axis``."""

    name: str
    paths: tuple[str, ...]
    is_id: bool = False
    axis: int | None = None
    row: int = 0
    n_rows: int = 1

    @property
    def place(self) -> Index:
        return () if self.axis is None else (*[slice(None)] * self.axis, self.row)


def leaf(path: str) -> str:
    return path.rpartition("/")[2]


def find_records(contents: Contents, facts: Facts) -> list[Record]:
    _refuse_lookalikes(contents)
    groups: dict[str, list[str]] = defaultdict(list)
    for path, variable in contents.variables.items():
        if _may_be_signal(path, variable):
            groups[path.rpartition("/")[0]].append(path)
    # A group for each lead makes one record. Without I and II, v1 and v2 are as likely visits.
    leads = {(group.rpartition("/")[0], standard_name(leaf(group))) for group in groups}
    for group in list(groups):
        parent = group.rpartition("/")[0]
        if standard_name(leaf(group)) and {(parent, "I"), (parent, "II")} <= leads:
            groups[parent] += groups.pop(group)
    # Where some say what they are, the groups of other signals and of annotations are not records.
    named = [group for group, paths in groups.items() if any(map(says_ecg, paths))]
    named = named or [group for group, paths in groups.items() if any(map(_says_signal, paths))]
    records = [own for group in named or groups for own in _of_group(group, groups[group], contents, facts)]
    if not records:
        raise FormatError(
            contents.left_out or "it has no array that could be a signal; if it is no ECG, move it away"
        )
    return records


def _refuse_lookalikes(contents: Contents) -> None:
    """Their arrays would pass for signals, but are several channels end to end, raw counts, or no signal."""
    if {"data", "datastart", "dataend"} <= contents.variables.keys():
        raise FormatError("it is LabChart's MATLAB export; export it from LabChart as text instead")
    if any(key_of(path) in ("kerasversion", "weightnames", "kernel0") for path in contents.variables):
        raise FormatError("it holds the weights of a Keras model, and no ECG; move it away")
    if any(path.endswith("/raw/nSeq") for path in contents.variables):
        raise FormatError("it is the HDF5 file of OpenSignals; use the text file of the same recording")


def _rank(variable: Variable) -> int:
    return sum(size > 1 for size in variable.shape)


def _may_be_signal(path: str, variable: Variable) -> bool:
    if (
        variable.dtype.kind not in "iuf"
        or max(variable.shape, default=0) < _FEWEST_SAMPLES
        or 0 in variable.shape
    ):
        return False
    if key_of(path) in FACTS:
        return key_of(path) in ("leads", "channels", "record", "records") and _rank(variable) > 1
    return _says_signal(path) or not path or named_column(leaf(path)).role == "signal"


def _says_signal(path: str) -> bool:
    return bool(_SIGNAL.fullmatch(key_of(path)))


def says_ecg(path: str) -> bool:
    """Alone, ``x`` and ``y`` are more likely inputs and labels than Frank's leads."""
    parent, _, name = path.rpartition("/")
    if _says_signal(path) or name.isdecimal():
        return kind_of(leaf(parent)) == "ecg"
    return kind_of(name) == "ecg" and key_of(name) not in ("y", "z")


def _of_group(group: str, paths: Sequence[str], contents: Contents, facts: Facts) -> Iterator[Record]:
    def rank(path: str) -> int:
        return _rank(contents.variables[path])

    ecg = [path for path in paths if says_ecg(path)]
    likely = ecg or [path for path in paths if _says_signal(path)]
    likely = likely or [path for path in paths if kind_of(leaf(path)) != "other"] or list(paths)
    highest = max(map(rank, likely))
    likely = [path for path in likely if rank(path) == highest]
    numbered = len(likely) > 1 and all(
        re.search(r"\d", leaf(path))
        and (highest > 1 or not (kind_of(leaf(path)) == "ecg" or _CHANNEL.fullmatch(key_of(path))))
        for path in likely
    )
    stacks = [path for path in likely if _record_axis(path, contents, facts) is not None]
    if stacks or numbered:
        for path in stacks or likely:
            yield from _of_array(path, path if len(stacks or likely) > 1 else group, contents, facts)
    else:  # all of them, for the user to choose among if their names do not settle it
        own = paths if ecg or len(likely) > 1 or highest < 2 else likely
        yield Record("".join(facts.ids(likely[0], 1)[0]) or group, tuple(own))


def _of_array(path: str, name: str, contents: Contents, facts: Facts) -> Iterator[Record]:
    axis, variable = _record_axis(path, contents, facts), contents.variables[path]
    if axis is None:
        yield Record(name, (path,))
        return
    count = variable.shape[axis]
    if count > _MOST_RECORDS:
        raise FormatError(f"it has more than {_MOST_RECORDS:,} records; save it in parts")
    ids, lasting = facts.ids(path, count)
    for row in range(count):
        own = ids[row] if ids else ""
        is_id = lasting and bool(own)
        record = Record(own if is_id else join(name, own or row), (path,), is_id, axis, row, count)
        # Each file of CODE-15% ends in a record that is none: its id and all its samples are zero.
        if not (own == "0" and 0 < row == count - 1 and not variable.values(record.place).any()):
            yield record


def _record_axis(path: str, contents: Contents, facts: Facts) -> int | None:
    """None for an array that is one record."""
    shape = contents.variables[path].shape
    axes = [axis for axis, size in enumerate(shape) if size > 1]
    if len(axes) > 3:
        raise FormatError(_UNCLEAR)
    fitting = {}
    for axis in dict.fromkeys([0, *axes[:1], *axes[-1:]]):
        *leads, samples = sorted(size for other, size in enumerate(shape) if other != axis) or [0]
        if max(leads, default=1) <= MOST_LEADS and samples >= _FEWEST_SAMPLES:
            fitting[axis] = max(leads, default=1), samples
    for axis in fitting:
        if facts.ids(path, shape[axis])[0] and (shape[axis] > 1 or len(shape) > 2):
            return axis
    if len(axes) < 3 and not (len(shape) > 2 and shape[0] > 1 and 0 in fitting):
        if len(axes) == 2 and min(shape[axis] for axis in axes) > MOST_LEADS:
            raise FormatError(_UNCLEAR)
        return None
    if contents.format == "matlab" and len(fitting) > 1:  # whose users stack along the last axis as often
        usual = [axis for axis, (leads, _) in fitting.items() if leads in (8, 12)] or fitting
        fitting = {axis: fitting[axis] for axis in usual if fitting[axis][1] >= _SHORTEST_RECORD}
        if len(fitting) > 1:
            raise FormatError(_UNCLEAR)
    if not fitting:
        raise FormatError(_UNCLEAR)
    return next(iter(fitting))
