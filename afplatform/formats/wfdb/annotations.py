"""WFDB annotation files of the MIT format: reading their rhythm changes, and writing them."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.files import File
from afplatform.formats.rhythm_names import rhythm_code
from afplatform.formats.wfdb.header import parse_header
from afplatform.rhythms import Rhythm, until_next

_NOTE, _RHYTHM, _LAST_TYPE, _SKIP, _NUM, _CHN, _AUX = 22, 28, 49, 59, 60, 62, 63
_TYPES = {"N": 1, "V": 5, "S": 9, "Q": 13, "p": 24, "t": 27, "+": _RHYTHM, "(": 39, ")": 40}
_OF_WAVES = (18, 19, 39, 40)  # ST and T changes and wave boundaries, whose notes also open with a bracket
_RESOLUTION = re.compile(r"## time resolution:? *(\S*)")


def wfdb_rhythms(header: File, file: File, fs: float, duration_s: float, warnings: list[str]) -> list[Rhythm]:
    """Each rhythm lasts to the next change. ``fs`` stands in for a header that gives no rate."""
    annotations = list(_decode(file.read(limits.DOCUMENT_BYTES)))
    # Without a resolution of their own, annotations count frames, of which a lead may have several samples.
    rate = _resolution(annotations) or parse_header(header.read(limits.HEADER_BYTES)).frame_rate or fs
    changes: list[tuple[float, str | None]] = []
    for tick, kind, note in annotations:
        if kind == _RHYTHM or (note.startswith("(") and kind not in _OF_WAVES and rhythm_code(note)):
            changes.append((tick / rate, rhythm_code(note)))
    if any(name is None for _, name in changes):
        warnings.append("its annotation file has rhythms of unknown name, whose time is left without one")
    if changes and max(tick for tick, _, _ in annotations) / rate > duration_s + 1:
        warnings.append("its annotation file goes on past the record's end; check that they belong together")
    return until_next(changes, duration_s)


def _resolution(annotations: list[tuple[int, int, str]]) -> float | None:
    for tick, kind, note in annotations:
        if (tick, kind) == (0, _NOTE) and (found := _RESOLUTION.match(note)):
            if not re.fullmatch(r"\d+\.?\d*([eE][-+]?\d)?", found[1]) or not float(found[1]):
                raise FormatError("its time resolution is not a positive number; export it again")
            return float(found[1])
    return None


def _decode(data: bytes) -> Iterator[tuple[int, int, str]]:
    """The time, type and note of each annotation. A word has six bits of type, and ten of time or length."""
    words = np.frombuffer(data, "<u2", len(data) // 2).tolist()
    position, tick = 0, 0
    pending: tuple[int, int, str] | None = None
    while position < len(words) and words[position]:
        kind, value = divmod(words[position], 1024)
        position += 1
        if kind <= _LAST_TYPE:
            if pending:
                yield pending
            tick += value
            pending = (tick, kind, "")
        elif kind < _SKIP:
            raise FormatError("it is damaged, or not in WFDB's MIT format; copy it again")
        elif kind == _SKIP:  # 32 signed bits, the high word first
            step = data[2 * position : 2 * position + 4]
            tick += int.from_bytes(step[2:] + step[:2], "little", signed=True)
            position += 2
        elif kind == _AUX:
            note = data[2 * position : 2 * position + value].partition(b"\0")[0].decode("latin-1")
            pending = pending and (*pending[:2], note)
            position += (value + 1) // 2
        # What is left are NUM, SUB and CHN, which take no time and say nothing of the rhythm.
    # Were a lost end overlooked, the last rhythm that is left would seem to last for the rest of the record.
    if position >= len(words):
        raise FormatError("it is truncated; copy it again")
    if data[2 * position :].strip(b"\0\x1a"):
        raise FormatError("it goes on after its end mark, so it is damaged; copy it again")
    if pending:
        yield pending


def encode_annotations(
    fs: float,
    samples: np.ndarray,
    symbols: np.ndarray,
    *,
    channels: np.ndarray | int = 0,
    numbers: np.ndarray | int = 0,
    notes: Sequence[str] = (),
) -> bytes:
    """A file of annotations in order of time, which states its rate. ``notes`` has one for each, or none.

    wfdb's own writer takes minutes over a day's waves, and refuses many names of records.
    """
    types = np.select([symbols == symbol for symbol in _TYPES], list(_TYPES.values()))
    steps: np.ndarray = np.diff(samples.astype(np.int64), prepend=0)
    far, words = (steps < 0) | (steps > 1023), np.zeros((len(steps), 6), "<u2")
    words[:, 0], words[:, 1], words[:, 2] = _SKIP << 10, steps >> 16, steps & 0xFFFF
    words[:, 3], words[:, 4], words[:, 5] = (
        types << 10 | steps * ~far,
        _CHN << 10 | channels,
        _NUM << 10 | numbers,
    )
    changed = np.diff(words[:, 4:] & 1023, axis=0, prepend=0) != 0  # both hold until they are set again
    needed = np.column_stack([far, far, far, np.ones_like(far), changed])
    body = [own[kept].tobytes() + _aux(note) for own, kept, note in zip(words, needed, notes, strict=False)]
    head = (_NOTE << 10).to_bytes(2, "little") + _aux(f"## time resolution: {fs:.12g}")
    return b"".join([head, *(body or [words[needed].tobytes()]), bytes(2)])


def _aux(note: str) -> bytes:
    return (_AUX << 10 | len(note)).to_bytes(2, "little") + note.encode("ascii") + bytes(len(note) % 2)
