"""SCP-ECG, with each kind of compression."""

import binascii
import struct

import numpy as np

from afplatform.leads import TWELVE_LEADS
from tests.formats.writers.simulated import SOMEONE, STEP_UV, write

LEAD_CODES = dict(zip(TWELVE_LEADS, (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8), strict=True))
# Per table: prefix, all bits, mode (0 switches table), value.
OWN_TABLES = (
    (("0", 1, 1, 0), ("10", 8, 1, 0), ("110", 3, 0, 2)),
    (("10", 18, 1, 0), ("01", 2, 0, 1)),
)


def _default_code(value):
    if abs(value) <= 8:
        return "1" * abs(value) + "0" + "01"[value < 0] * (value != 0)
    return f"1111111110{value & 0xFF:08b}" if -128 <= value < 128 else f"1111111111{value & 0xFFFF:016b}"


def _own_code(value):
    if -32 <= value < 32:
        return f"10{value & 63:06b}" if value else "0"
    return f"11010{value & 0xFFFF:016b}01"


def _stream(row, differences, huffman):
    values = np.r_[row[:differences], np.diff(row, differences)]
    if huffman is None:
        return values.astype("<i2").tobytes()
    bits = "".join(map(_own_code if huffman == "own" else _default_code, values.tolist()))
    return np.packbits(np.array(list(bits), np.uint8)).tobytes()


def _waveforms(rows, step_nv, interval_us, differences, huffman, bimodal=False, longest=None):
    streams = [_stream(row, differences, huffman)[:longest] for row in rows]
    sizes = [len(stream) % 65536 for stream in streams]
    return struct.pack(f"<HHBB{len(rows)}H", step_nv, interval_us, differences, bimodal, *sizes) + b"".join(
        streams
    )


def _tables(huffman):
    if huffman == "default":
        return struct.pack("<H", 19999)
    data = struct.pack("<H", len(OWN_TABLES))
    for table in OWN_TABLES:
        data += struct.pack("<H", len(table))
        for prefix, all_bits, mode, value in table:
            data += struct.pack("<BBBhI", len(prefix), all_bits, mode, value, int(prefix[::-1], 2))
    return data


def _patient(who):
    tags = {
        **{tag: text.encode() + b"\0" for tag, text in enumerate((who.family, who.given, who.patient_id))},
        5: struct.pack("<HBB", *who.born.timetuple()[:3]),
        8: bytes([2 if who.sex == "F" else 1]),
        14: bytes(8) + b"SIM1\0\0" + bytes(22),
        25: struct.pack("<HBB", *who.acquired.timetuple()[:3]),
        26: bytes(who.acquired.timetuple()[3:6]),
        30: who.note.encode() + b"\0",
        255: b"",
    }
    return b"".join(struct.pack("<BH", tag, len(value)) + value for tag, value in tags.items())


def _with_checksum(data):
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data


def _section(number, body, name=b""):
    body += bytes(len(body) % 2)
    return _with_checksum(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, name) + body)


def _decimate(row, zones, factor, left_over):
    pieces, done = [], 0
    for start, stop in [*zones, (len(row), len(row))]:
        whole = start - (start - done) % factor
        rest = row[whole:start]
        rest = {"verbatim": rest, "mean": [rest.mean()] if len(rest) else [], "dropped": []}[left_over]
        pieces += [row[done:whole].reshape(-1, factor).mean(axis=1), rest, row[start:stop]]
        done = stop
    return np.rint(np.concatenate(pieces)).astype(int)


def scp_measurements(rr_ms, rate_bpm=None):
    """Section 7, with one reference beat, one pacemaker spike and three beats."""
    body = struct.pack("<BBHH", 1, 1, rr_ms, 29999) + bytes(16 + 10)
    return body if rate_bpm is None else body + struct.pack("<H3xHH", 3, rate_bpm, 300)


def scp_statements(*lines):
    """Section 8 or 11."""
    entries = (struct.pack("<BH", i, len(line) + 1) + line + b"\0" for i, line in enumerate(lines, 1))
    return bytes(8) + bytes([len(lines)]) + b"".join(entries)


def write_scp(
    stem, ecg, who=SOMEONE, huffman="default", differences=2, beats=(), decimation=1, longest=None,
    first_samples=None, pointer_shift=0, name=b"SCPECG", announced="", left_over=None, more=(),
):  # fmt: skip
    """The first of ``beats`` (sample indices) gives the reference beat that is subtracted at all of them."""
    interval_us, rows = 10**6 // ecg.fs, ecg.counts.copy()
    announced = huffman if announced == "" else announced
    bodies = {1: _patient(who), 2: _tables(announced)} if announced else {1: _patient(who)}
    bodies[3] = bytes([len(rows), 4 | bool(len(beats))]) + b"".join(
        struct.pack("<IIB", first, first + rows.shape[1] - 1, LEAD_CODES.get(lead, 0))
        for lead, first in zip(ecg.leads, first_samples or [1] * len(rows), strict=True)
    )
    if len(beats):
        reference = ecg.counts[:, beats[0] - 60 : beats[0] + 100]
        zones = [((beat - 30) // 4 * 4, (beat + 34) // 4 * 4) for beat in beats]
        zones = [(beat - 30, beat + 33) for beat in beats] if left_over else zones
        bodies[4] = struct.pack("<HHH", 160 * 1000 // ecg.fs, 61, len(beats))
        for beat in beats:
            rows[:, beat - 50 : beat + 90] -= reference[:, 10:150]
            bodies[4] += struct.pack("<HIII", 0, beat - 49, beat + 1, beat + 90)
        bodies[4] += b"".join(struct.pack("<II", start + 1, stop) for start, stop in zones)
        bodies[5] = _waveforms(reference * 2, STEP_UV * 500, interval_us, 1, huffman)
        rows = [_decimate(row, zones, decimation, left_over or "mean") for row in rows]
    bodies[6] = _waveforms(
        rows, STEP_UV * 1000, interval_us * decimation, differences, huffman, decimation > 1, longest
    )
    sections = {number: _section(number, body) for number, body in (bodies | dict(more)).items()}
    pointers, position = struct.pack("<HII", 0, 136, 7), 143
    for number in range(1, 12):
        length = len(sections.get(number, b""))
        pointers += struct.pack("<HII", number, length, position + pointer_shift if length else 0)
        position += length
    content = _section(0, pointers, name) + b"".join(sections.values())
    return write(stem, ".scp", _with_checksum(struct.pack("<I", len(content) + 6) + content))


def write_healforce(stem, ecg, who=SOMEONE, rates_bpm=(70, 74, 0xFFFF)):
    """As the Prince 180D does: 150 Hz whatever the rate of ``ecg``, and every fiftieth sample marked as a beat."""
    fours = (ecg.counts.T + 512).reshape(-1, 4)
    words = fours[:, :3] | (fours[:, 3:] >> np.array([8, 4, 0]) & 15) << 10
    words[::50] |= 0x8000
    stream = words.astype("<u2").tobytes()
    year = who.acquired.year
    bodies = {
        1: _patient(who).replace(year.to_bytes(2, "little"), year.to_bytes(2)),
        2: bytes.fromhex("0001000100020100000000080000"),
        3: struct.pack("<BBIIB", len(ecg.leads), 4, 4501, 4500 + ecg.counts.shape[1], 5),
        6: struct.pack("<HHHH", STEP_UV * 1000, 150, 0, len(stream)) + stream,
        9: bytes(52) + np.array(rates_bpm, "<u2").tobytes(),
    }

    def section(number, body, spare=0):
        data = struct.pack("<HIBB6x", number, 16 + len(body), 13, 13) + body + bytes(spare)
        return binascii.crc_hqx(data, 0).to_bytes(2) + data

    pointers, content = struct.pack("<HII", 0, 76, 6), b""
    for number, body in bodies.items():
        data = section(number, body, spare=40 * (number == 6))
        pointers += struct.pack("<HII", number, len(data), 82 + len(content))
        content += data
    return write(stem, ".scp", bytes(6) + section(0, pointers) + content + b"\xff" * 20)
