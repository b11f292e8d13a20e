"""The sections of an SCP-ECG file, and the patient data in the first."""

import binascii
import struct
from typing import Any, NamedTuple

from afplatform.errors import FormatError
from afplatform.formats import demographics

_HEADER = struct.Struct("<HHI8x")  # checksum, number, length
_POINTER = struct.Struct("<HII")  # number, length, position counted from 1
_FIRST_SECTION = 6
_LAST_NEEDED, _LAST_READ = 6, 11
_AGE_UNITS = {0: "y", 1: "y", 2: "m", 3: "w", 4: "d", 5: "h"}


class Section(NamedTuple):
    body: bytes
    intact: bool  # its checksum holds
    room: tuple[int, int] = (0, 0)  # where it starts and stops by the table of sections


ABSENT = Section(b"", True)


def damaged(what: str) -> FormatError:
    return FormatError(f"it is a truncated or damaged SCP-ECG file ({what}); copy or export it again")


def read_sections(data: bytes) -> dict[int, Section]:
    """By their pointers or, where those are wrong, one after another. Those after the rhythm data may be lost."""
    positions: dict[int, int] = {}
    lengths: dict[int, int] = {}
    offset = _FIRST_SECTION
    for _ in range(64):
        if offset + _HEADER.size > len(data):
            break
        _, number, length = _HEADER.unpack_from(data, offset)
        if length < _HEADER.size:
            break
        positions.setdefault(number, offset)
        offset += length
    if positions.get(0) != _FIRST_SECTION:
        raise damaged("no table of sections")
    table = _section(data, _FIRST_SECTION).body[: 256 * _POINTER.size]
    for number, length, position in _POINTER.iter_unpack(table[: len(table) - len(table) % _POINTER.size]):
        if length <= _HEADER.size or not 0 < number <= _LAST_READ:
            continue
        for offset in (position - 1, position):  # some writers count from 0
            if 0 < offset <= len(data) - _HEADER.size and _HEADER.unpack_from(data, offset)[1] == number:
                positions[number], lengths[number] = offset, length
                break
        if number not in positions and number <= _LAST_NEEDED:
            raise damaged(f"section {number} is missing")
    sections = {n: _section(data, at, lengths.get(n, 0)) for n, at in positions.items() if n <= _LAST_READ}
    return {number: section for number, section in sections.items() if section.body}


def _section(data: bytes, offset: int, room: int = 0) -> Section:
    checksum, number, length = _HEADER.unpack_from(data, offset)
    # A last byte of padding may be counted and not written.
    if offset + length > len(data) + 1 and number <= _LAST_NEEDED:
        raise damaged(f"section {number} is cut short")
    intact = checksum == binascii.crc_hqx(data[offset + 2 : offset + length], 0xFFFF)
    return Section(data[offset + _HEADER.size : offset + length], intact, (offset, offset + (room or length)))


def read_demographics(body: bytes, date_layout: str = "<HBB") -> dict[str, Any]:
    tags: dict[int, bytes] = {}
    offset = 0
    while offset + 3 <= min(len(body), 1 << 20) and body[offset] != 255:
        tag, length = struct.unpack_from("<BH", body, offset)
        tags.setdefault(tag, body[offset + 3 : offset + 3 + length])
        offset += 3 + length

    def unpack(tag: int, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(layout, tags.get(tag, b"").ljust(struct.calcsize(layout), b"\0"))

    acquired = demographics.moment(*unpack(25, date_layout), *unpack(26, "BBB"))
    age, age_unit = unpack(4, "<HB")
    return {
        "patient_id": demographics.patient_id(tags.get(2, b"").decode("latin-1")),
        "age_years": demographics.stated_age(age, _AGE_UNITS.get(age_unit, "?"))
        or demographics.age_at(demographics.moment(*unpack(5, date_layout)), acquired),
        "sex": {1: "male", 2: "female"}.get(unpack(8, "B")[0]),
        "acquired": acquired,
        "device": demographics.device(unpack(14, "8x6s")[0].decode("latin-1")),
    }
