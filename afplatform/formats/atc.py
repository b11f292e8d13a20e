"""AliveCor ATC, from Kardia devices of 1, 6 or 12 leads (file format specification 1.7)."""

import struct

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import demographics, findings, limits
from afplatform.formats.channels import WRONG_CHECKSUM, Channel, as_counts, assemble, gain_of
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import ONLY_MEDIAN
from afplatform.leads import TWELVE_LEADS
from afplatform.recording import Recording

_FIRST_BLOCK = 12  # after the signature and the version
_BLOCK = struct.Struct("<4sI")  # name, length; then come the content and a checksum of 4 bytes
_FORMAT = struct.Struct("<BHH")  # sample type, Hz, nV per count
_SIGNED_16_BITS = 1
_LEADS = {f"ecg{mark}".encode(): lead for mark, lead in zip(" 23456789abc", TWELVE_LEADS, strict=True)}
_BEAT = np.dtype([("tick", "<u4"), ("type", "<u2")])
_MOST_BLOCKS = 1000


def read_atc(file: File, options: ReadOptions) -> Recording:
    blocks, intact = _read_blocks(file.read(limits.DOCUMENT_BYTES))
    leads = {lead: blocks[name] for name, lead in _LEADS.items() if name in blocks}
    if not leads and blocks.keys() & {b"avg ", b"med "}:
        raise FormatError(ONLY_MEDIAN)
    if not leads or len(blocks.get(b"fmt ", b"")) < _FORMAT.size or any(len(b) % 2 for b in leads.values()):
        raise _damaged()
    sample_type, fs, step_nv = _FORMAT.unpack_from(blocks[b"fmt "])
    if sample_type != _SIGNED_16_BITS:
        raise FormatError("its samples are coded in an unknown way; export it again from the Kardia app")
    rows = {lead: np.frombuffer(data, "<i2") for lead, data in leads.items()}
    return assemble(
        [Channel(lead, as_counts(row), fs or None, gain_of(step_nv), "nV") for lead, row in rows.items()],
        options,
        format="atc",
        warnings=[WRONG_CHECKSUM] * (not intact),
        acquired=demographics.iso_moment(blocks.get(b"info", b"")[:32].decode("latin-1")),
        device="AliveCor",
        heart_rate_bpm=_heart_rate(blocks.get(b"ann ", b"")),
    )


def _read_blocks(data: bytes) -> tuple[dict[bytes, bytes], bool]:
    """The blocks by name, and whether those that the samples depend on match their checksums."""
    blocks: dict[bytes, bytes] = {}
    intact, offset, end = True, _FIRST_BLOCK, len(data.rstrip(b"\0"))
    for _ in range(_MOST_BLOCKS):
        if offset >= end:
            return blocks, intact
        if offset + _BLOCK.size > len(data):
            break
        name, length = _BLOCK.unpack_from(data, offset)
        if name == b"acc " and length % 20 == 0:  # the length of accelerations leaves out their clock rate
            length += 4
        stop = offset + _BLOCK.size + length
        if stop + 4 > len(data) or (name in _LEADS and name in blocks):
            break
        if name in _LEADS or name == b"fmt ":
            total = int(np.frombuffer(data, np.uint8, stop - offset, offset).sum(dtype=np.uint32))
            intact &= total == int.from_bytes(data[stop : stop + 4], "little")
        blocks[name], offset = data[stop - length : stop], stop + 4
    raise _damaged()


def _heart_rate(annotations: bytes) -> float | None:
    """The file has no rate as such, but it has the beats that the app found."""
    ticks_per_s, beats = int.from_bytes(annotations[:4], "little"), annotations[4:]
    ticks = np.unique(np.frombuffer(beats, _BEAT, len(beats) // _BEAT.itemsize)["tick"])
    return findings.heart_rate(60 * ticks_per_s / float(np.diff(ticks).mean())) if len(ticks) > 2 else None


def _damaged() -> FormatError:
    return FormatError("it is a truncated or damaged ATC file; copy or export it again")
