"""The text header of a WFDB record."""

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile
from typing import Any, NamedTuple

from afplatform.errors import FormatError
from afplatform.formats import demographics, limits

NO_FILE = "~"

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RECORD = re.compile(rf"(\S+)\s+(\d{{1,9}})(?:\s+({_NUMBER})(?:/\S*)?(?:\s+(\d{{1,18}})(?:\s+(.*))?)?)?")
_SEGMENT = re.compile(r"(\S+)\s+(\d{1,18})")
_LAYOUT = re.compile(r"(\d{1,3})(?:x(\d{1,6}))?(?::(\d{1,9}))?(?:\+(\d{1,18}))?")
_SCALE = re.compile(rf"({_NUMBER})(?:\(({_NUMBER})\))?(?:/([^\s(]*)(?:\(({_NUMBER})\))?)?")
_INTEGER = re.compile(r"[-+]?\d{1,18}(?:\.0*)?")
_LONGEST_LINE = 1000

_TIME = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d?)")
_DAY_FIRST = re.compile(r"\b(\d\d?)[-/.](\d\d?|[A-Za-z]{3})[-/.](\d{4})")
_YEAR_FIRST = re.compile(r"\b(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_AGE = re.compile(r"(?:^|<)age>?: *(\d+(?:\.\d+)?)(?![-/.\d])", re.IGNORECASE | re.MULTILINE)
_SEX = re.compile(r"\b(?:sex|gender)>?: *(\w+)", re.IGNORECASE)
_AGE_AND_SEX = re.compile(r"(-?\d{1,3}) ([MF])\b")  # as the MIT-BIH databases open their comments
_PATIENT = re.compile(r"\b(?:(?:subject|patient)[ _]?id|mrn)>?: *([^\s<]+)", re.IGNORECASE)


class Signal(NamedTuple):
    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float  # 0 where the signal is not calibrated
    baseline: float
    unit: str
    initial: int
    checksum: int
    label: str


@dataclass(frozen=True)
class Header:
    frame_rate: float | None
    n_frames: int | None
    signals: list[Signal]
    segments: list[tuple[str, int]]
    start: str
    comments: str

    def demographics(self) -> dict[str, Any]:
        fields: dict[str, Any] = {"acquired": _start_time(self.start)}
        if found := _AGE_AND_SEX.match(self.comments):
            fields |= {"age_years": demographics.stated_age(found[1]), "sex": demographics.sex(found[2])}
        if found := _AGE.search(self.comments):
            fields["age_years"] = demographics.stated_age(found[1])
        if found := _SEX.search(self.comments):
            fields["sex"] = demographics.sex(found[1])
        if found := _PATIENT.search(self.comments):
            fields["patient_id"] = demographics.patient_id(found[1])
        return fields


def _split(data: bytes) -> tuple[list[str], list[str]]:
    """The lines that describe the record, and the comments."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    lines, comments = [], []
    for line in text.replace("\r", "\n").split("\n"):
        line = line.strip(" \t\x1a\0")[:_LONGEST_LINE]
        if line.startswith("#"):
            comments.append(line[1:].strip())
        elif line:
            lines.append(line)
    return lines, comments


def _is_signal_line(line: str) -> bool:
    name, layout, *_ = (*line.split(), "", "")
    has_extension = "." in name.rpartition("/")[2]
    return bool(re.search(r"[A-DF-Za-df-z~]", name) and has_extension and _LAYOUT.fullmatch(layout))


def _n_segments(lines: list[str]) -> int | None:
    """``a/3`` has three segments, unless signals follow: then it is record 3 in folder ``a``."""
    found = re.match(r"(?!\d+/\d+/)\S+/(\d{1,9})(?!\S)", lines[0]) if lines else None
    is_folder = len(lines) > 1 and _is_signal_line(lines[1])
    return int(found[1]) if found and not is_folder else None


def local_name(name: str) -> str | None:
    """The name to look for beside the header. Writers leave in the folder that they wrote to, which is never
    followed. None for a name that plainly points elsewhere."""
    parts = re.split(r"[/\\]", name)
    return None if ".." in parts or "\0" in name or parts[-1] in ("", ".") else parts[-1]


def is_header(head: bytes) -> bool:
    lines, _ = _split(head)
    if len(lines) < 2 or not _RECORD.fullmatch(lines[0]):
        return False
    return _is_signal_line(lines[1]) if _n_segments(lines) is None else bool(_SEGMENT.fullmatch(lines[1]))


def named_files(data: bytes) -> tuple[list[str], bool]:
    """The files that a header points to, and whether they are headers of segments. Never fails."""
    lines, _ = _split(data)
    segmented = _n_segments(lines) is not None
    written = dict.fromkeys(words[0] for line in lines[1:] if (words := line.split(None, 1)))
    names = dict.fromkeys(map(local_name, written))
    return [name + ".hea" * segmented for name in names if name and name != NO_FILE], segmented


def parse_header(data: bytes) -> Header:
    lines, comments = _split(data)
    record = _RECORD.fullmatch(lines[0]) if lines else None
    if record is None:
        raise _malformed("its first line is not 'name signals rate length'")
    _, n_signals, rate, length, start = record.groups()
    n_segments = _n_segments(lines)
    limits.check_channels(int(n_signals))
    expected = int(n_segments or n_signals)
    if len(lines) - 1 < expected:
        kind = "segments" if n_segments else "signals"
        raise _malformed(f"it announces {expected} {kind} and describes {len(lines) - 1}")
    body = list(enumerate(lines[1 : expected + 1], 1))
    return Header(
        frame_rate=float(rate or 0) or None,
        n_frames=int(length or 0) or None,
        signals=[] if n_segments else [_signal(*line) for line in body],
        segments=[_segment(*line) for line in body] if n_segments else [],
        start=start or "",
        comments="\n".join(comments),
    )


def _segment(number: int, line: str) -> tuple[str, int]:
    found = _SEGMENT.fullmatch(line)
    if found is None:
        raise _malformed(f"the line of segment {number} is not 'name length'")
    return found[1], int(found[2])


def _signal(number: int, line: str) -> Signal:
    words = line.split()
    layout = _LAYOUT.fullmatch(words[1]) if len(words) > 1 else None
    scale = _SCALE.fullmatch(words[2] if len(words) > 2 else "0")
    if layout is None or scale is None:
        raise _malformed(f"the format or the gain of signal {number} cannot be read")
    # Resolution, zero, initial value, checksum and block size: writers stop after any of them.
    integers = [int(word.partition(".")[0]) for word in takewhile(_INTEGER.fullmatch, words[3:8])]
    zero = integers[1] if len(integers) > 1 else 0
    return Signal(
        file=words[0],
        format=int(layout[1]),
        per_frame=int(layout[2] or 1) or 1,
        skew=int(layout[3] or 0),
        offset=int(layout[4] or 0),
        gain=float(scale[1]),
        baseline=float(scale[2] or scale[4] or zero),
        unit=scale[3] or "mV",
        initial=integers[2] if len(integers) > 2 else zero,
        checksum=integers[3] if len(integers) > 3 else 0,
        label=" ".join(words[3 + len(integers) :]),
    )


def _start_time(text: str) -> datetime | None:
    """Writers order and spell the date and the time in many ways; one that makes no sense is dropped."""
    if found := _YEAR_FIRST.search(text):
        day = found.groups()
    elif found := _DAY_FIRST.search(text):
        day = found.groups()[::-1]
    else:
        return None
    time = _TIME.search(text)
    return demographics.moment(*day, *(time.groups() if time else ()))


def _malformed(cause: str) -> FormatError:
    return FormatError(f"the WFDB header is malformed: {cause}; correct it or export the record again")
