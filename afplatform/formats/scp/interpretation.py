"""The heart rate and the statements of an SCP-ECG file: sections 7, 8 and 11."""

import struct
from collections.abc import Iterator
from typing import Any

from afplatform.formats import findings
from afplatform.formats.scp.sections import Section

_MEASUREMENTS, _TEXT, _CODES = 7, 8, 11
_FIRST_STATEMENT = 9  # after who confirmed it, when, and the number of statements
_CODED, _LOGIC = b"\x01", b"\x03"  # kinds of statement; the second only relates others
_IN_WORDS = {
    "SR": "sinus rhythm",
    "SBRAD": "sinus bradycardia",
    "STACH": "sinus tachycardia",
    "SARRH": "sinus arrhythmia",
    "PACE": "paced rhythm",
}
# Probable, possible, cannot exclude, strongly suggestive, consider, consistent with.
_DOUBTS = frozenset(("PR", "PS", "CE", "SS", "CO", "CW"))


def read_findings(sections: dict[int, Section]) -> dict[str, Any]:
    measurements, text, codes = (
        sections[number].body if number in sections else b"" for number in (_MEASUREMENTS, _TEXT, _CODES)
    )
    coded = (
        _spelled_out(entry[1:]) if entry[:1] == _CODED else _decoded(entry[1:])
        for entry in _statements(codes)
        if entry[:1] != _LOGIC
    )
    return {
        "heart_rate_bpm": _heart_rate(measurements),
        "statement": findings.statement(map(_decoded, _statements(text))) or findings.statement(coded),
    }


def _spelled_out(codes: bytes) -> str:
    """One line for each code. Its modifiers follow it, as in ``AFIB_PS`` for possible AF."""
    lines = []
    for written in _decoded(codes).split("\0"):
        code, *modifiers = written.split("_")
        lines.append("possible " * (not _DOUBTS.isdisjoint(modifiers)) + _IN_WORDS.get(code, code))
    return "\n".join(lines)


def _word(body: bytes, offset: int) -> int:
    return int.from_bytes(body[offset : offset + 2], "little")


def _heart_rate(body: bytes) -> float | None:
    """The ventricular rate stands after the lists of beats and of pacemaker spikes, if at all."""
    if len(body) < 4:
        return None
    beat_types = 6 + 16 * body[0] + 10 * body[1]
    return findings.heart_rate(_word(body, beat_types + 2 + _word(body, beat_types)), rr_ms=_word(body, 2))


def _statements(body: bytes) -> Iterator[bytes]:
    offset = _FIRST_STATEMENT
    for _ in range(body[offset - 1] if len(body) > offset else 0):
        if offset + 3 > len(body):
            return
        (length,) = struct.unpack_from("<xH", body, offset)
        offset += 3 + length
        if offset <= len(body):
            yield body[offset - length : offset]


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
