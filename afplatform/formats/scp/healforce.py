"""Heal Force's hand-held monitors write the sections of SCP-ECG, and fill them in a way of their own.

The Prince 180D packs four samples of 10 bits into three words, with the leads interleaved; the PC-80B has one
lead of 12 bits. The spare bits mark beats. Both announce a Huffman table that they do not use.
"""

import binascii
import struct

import numpy as np

from afplatform.formats import findings
from afplatform.formats.channels import WRONG_CHECKSUM, Channel, assemble, gain_of
from afplatform.formats.options import ReadOptions
from afplatform.formats.scp.sections import ABSENT, Section, damaged, read_demographics
from afplatform.recording import Recording

_PATIENT, _LEADS, _RHYTHM, _OWN = 1, 3, 6, 9
_WAVEFORM = struct.Struct("<HHHH")  # nV per count, rate, kind of compression, bytes
_RATE_HZ = 150
_RATE_FIELDS = (_RATE_HZ, 6666, 6667)  # the rate itself, or the interval in µs that belongs there
_RATES = slice(52, 64)  # in the maker's own section: the heart rate of every 5 s


def is_healforce(data: bytes, sections: dict[int, Section]) -> bool:
    body = sections.get(_RHYTHM, ABSENT).body
    if len(body) <= _WAVEFORM.size:
        return False
    table = sections.get(0, ABSENT)
    if not table.intact and _has_own_checksum(data, table):
        return True
    _, rate, compression, size = _WAVEFORM.unpack_from(body)
    is_one_stream = not compression and 0 <= len(body) - _WAVEFORM.size - size <= 2
    return is_one_stream and rate in _RATE_FIELDS and (rate == _RATE_HZ or _are_12_bits(_words(body)))


def read_healforce(data: bytes, sections: dict[int, Section], options: ReadOptions) -> Recording:
    rhythm = sections[_RHYTHM]
    step_nv, rate, compression, size = _WAVEFORM.unpack_from(rhythm.body)
    if compression or size % 2 or size > len(rhythm.body) - _WAVEFORM.size:
        raise damaged("its waveform does not fit its section")
    rows = _rows(_words(rhythm.body), sections.get(_LEADS, ABSENT).body)
    warnings = [WRONG_CHECKSUM] * (not (rhythm.intact or _has_own_checksum(data, rhythm)))
    labels = ["ECG"] * len(rows)
    if len(rows) == 3 and np.std(rows[0] + rows[2] - rows[1]) < 0.2 * rows.std(axis=1).max():
        labels = ["I", "II", "III"]
        warnings.append("it does not name its leads: they add up as I, II and III do, and are called so")
    fs = _RATE_HZ if rate in _RATE_FIELDS else None
    channels = [
        Channel(label, row, fs, gain_of(step_nv), "nV") for label, row in zip(labels, rows, strict=True)
    ]
    patient = sections.get(_PATIENT, ABSENT).body
    fields = read_demographics(patient, ">HBB")
    fields = (fields if fields["acquired"] else read_demographics(patient)) | {"device": "Heal Force"}
    rate_bpm = _heart_rate(sections.get(_OWN, ABSENT).body) if rate == _RATE_HZ else None
    return assemble(channels, options, format="scp", warnings=warnings, heart_rate_bpm=rate_bpm, **fields)


def _has_own_checksum(data: bytes, section: Section) -> bool:
    """It starts from 0, has its high byte first, and covers all the room that is kept for the section."""
    start, stop = section.room
    return binascii.crc_hqx(data[start + 2 : stop], 0) == int.from_bytes(data[start : start + 2])


def _words(body: bytes) -> np.ndarray:
    size = min(_WAVEFORM.unpack_from(body)[3], len(body) - _WAVEFORM.size)
    return np.frombuffer(body, "<u2", size // 2, _WAVEFORM.size).astype(np.int32)


def _are_12_bits(words: np.ndarray) -> bool:
    """Such samples lie around 2048, where neither signed ones nor packed ones do."""
    return bool(words.size and np.mean(np.abs((words & 0xFFF) - 2048) < 1024) > 0.75)


def _rows(words: np.ndarray, leads: bytes) -> np.ndarray:
    n_leads, first, last = struct.unpack_from("<BxII", leads.ljust(10, b"\0"))
    is_packed = 4 * len(words) == 3 * n_leads * (last - first + 1)
    if not is_packed and n_leads <= 1 and _are_12_bits(words):
        return ((words & 0xFFF) - 2048).astype(np.int16)[np.newaxis]
    if not (is_packed and n_leads) or len(words) % 3:
        raise damaged("its waveform does not fit its list of leads")
    threes = words.reshape(-1, 3)
    fourth = ((threes >> 10) & 0xF) @ np.array([256, 16, 1])
    samples = (np.c_[threes, fourth] & 0x3FF) - 512
    return samples.reshape(-1, n_leads).T.astype(np.int16)


def _heart_rate(own: bytes) -> float | None:
    stated = np.frombuffer(own[_RATES].ljust(12, b"\0"), "<u2").tolist()
    rates = [rate for rate in stated if findings.heart_rate(rate)]
    return findings.heart_rate(sum(rates) / len(rates)) if rates else None
