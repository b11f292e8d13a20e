"""The rhythm strip of an SCP-ECG file, rebuilt from differences, decimation and reference beats."""

import math
import struct
from typing import NamedTuple

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.calibration import without_calibration
from afplatform.formats.channels import Channel, as_counts, assemble, gain_of
from afplatform.formats.files import File
from afplatform.formats.leadcodes import lead_label
from afplatform.formats.options import ReadOptions
from afplatform.formats.scp.huffman import Decoder, read_tables
from afplatform.formats.scp.sections import Section, damaged, read_demographics, read_sections
from afplatform.formats.splicing import ONLY_MEDIAN, splice
from afplatform.recording import Recording

_PATIENT, _HUFFMAN, _LEADS, _BEATS, _REFERENCE, _RHYTHM = range(1, 7)
_ABSENT = Section(b"", True)
_LONGEST_LEAD = 0xFFFE  # bytes: the count has 16 bits
_LARGEST_DECIMATION = 16
_MISSING = -32768


class _Lead(NamedTuple):
    first: int  # sample numbers count from 1, and ranges include their end
    last: int
    code: int


class _Waveforms(NamedTuple):
    step_nv: int
    interval_us: int
    differences: int
    bimodal: bool
    streams: list[bytes]


class _Beats(NamedTuple):
    fiducial: int  # of the reference beat
    subtracted: list[tuple[int, int, int]]  # first, fiducial, last
    protected: list[tuple[int, int]]  # first, last


def read_scp(file: File, options: ReadOptions) -> Recording:
    sections = read_sections(file.read(limits.DOCUMENT_BYTES))
    if _RHYTHM not in sections:
        raise FormatError(ONLY_MEDIAN) if _REFERENCE in sections else damaged("no rhythm data in section 6")
    leads, subtracted = _read_leads(sections.get(_LEADS, _ABSENT).body)
    tables = read_tables(sections.get(_HUFFMAN, _ABSENT).body)
    decoder = Decoder(tables)
    lengths = [lead.last - lead.first + 1 for lead in leads]
    rhythm = _read_waveforms(sections[_RHYTHM].body, len(leads), None if tables else lengths)
    intact = all(section.intact for number, section in sections.items() if number > _PATIENT)
    warnings = [] if intact else ["its samples do not match their checksum; the file may be damaged"]

    beats, reference = _Beats(0, [], []), rhythm
    if subtracted or (rhythm.bimodal and _REFERENCE in sections):
        beats = _read_beats(sections.get(_BEATS, _ABSENT).body)
        reference = _read_waveforms(sections.get(_REFERENCE, _ABSENT).body, len(leads), None)
    factor, rest = divmod(rhythm.interval_us, reference.interval_us) if reference.interval_us else (1, 0)
    if rest or not 1 <= factor <= _LARGEST_DECIMATION:
        raise damaged("the rates of its rhythm and its reference beat do not fit")
    if factor > 1:
        warnings.append(f"lossy compression kept only one sample in {factor}, except in protected QRS zones")
    step_nv = math.gcd(rhythm.step_nv, reference.step_nv) if subtracted else rhythm.step_nv
    gain, fs = gain_of(step_nv), 1e6 / reference.interval_us if reference.interval_us else None

    channels = []
    for index, (lead, length) in enumerate(zip(leads, lengths, strict=True)):
        stream = rhythm.streams[index]
        if factor > 1:
            protected = beats.protected if rhythm.bimodal else []
            values = _expand(stream, decoder, rhythm, lead, protected, factor)
        else:
            values = _undo_differences(decoder.decode(stream, length), rhythm.differences)
        if len(values) < length:
            # Sound checksums show that the writer itself stopped early, as at the 16-bit limit.
            if not (intact or len(stream) >= _LONGEST_LEAD):
                raise damaged("a lead holds fewer samples than it announces")
            warnings.append("its leads hold fewer samples than it announces; those that are there were read")
        if not intact and rhythm.differences and np.abs(values).max(initial=0) > -_MISSING:
            raise damaged("its samples run out of range")
        values = values.astype(np.int16).astype(np.int64)  # writers' sums wrap at 16 bits
        missing = values == _MISSING
        values *= rhythm.step_nv // step_nv
        if subtracted:
            beat = _undo_differences(decoder.decode(reference.streams[index], 1 << 16), reference.differences)
            _add_beats(values, beat * (reference.step_nv // step_nv), beats, lead)
        channels.append(Channel(lead_label(lead.code), as_counts(values, missing), fs, gain, "nV"))

    fields = read_demographics(sections.get(_PATIENT, _ABSENT).body)
    channels = _aligned(channels, leads)
    return without_calibration(assemble(channels, options, format="scp", warnings=warnings, **fields))


def _aligned(channels: list[Channel], leads: list[_Lead]) -> list[Channel]:
    """Leads that were recorded in turn, each at its own time."""
    origin = min(lead.first for lead in leads)
    ends = [lead.first - origin + len(channel.counts) for channel, lead in zip(channels, leads, strict=True)]
    limits.check_samples(sum(ends), sum(len(channel.counts) for channel in channels))
    return [
        splice([(end - len(channel.counts), channel)], end)
        for channel, end in zip(channels, ends, strict=True)
    ]


def _read_leads(body: bytes) -> tuple[list[_Lead], bool]:
    """The leads, and whether reference beats were subtracted from them."""
    if len(body) < 11 or not 2 < 2 + 9 * body[0] <= len(body):
        raise damaged("no list of leads")
    leads = [_Lead(*fields) for fields in struct.iter_unpack("<IIB", body[2 : 2 + 9 * body[0]])]
    if any(lead.last < lead.first for lead in leads):
        raise damaged("a lead ends before it starts")
    # Some writers count from 0 and still end on the number of samples.
    leads = [lead._replace(first=1) if lead.first == 0 and lead.last % 2 == 0 else lead for lead in leads]
    return leads, bool(body[1] & 1)


def _read_waveforms(body: bytes, n_leads: int, plain_lengths: list[int] | None) -> _Waveforms:
    start = 6 + 2 * n_leads
    if len(body) < start:
        raise damaged("its waveforms are missing")
    step_nv, interval_us, differences, bimodal, *sizes = struct.unpack_from(f"<HHBB{n_leads}H", body)
    if (
        plain_lengths
        and max(plain_lengths) > _LONGEST_LEAD // 2
        and start + 2 * sum(plain_lengths) == len(body)
    ):
        sizes = [2 * length for length in plain_lengths]  # the 16-bit byte counts have overflowed
    if differences > 2 or start + sum(sizes) > len(body):
        raise damaged("its waveforms do not fit their section")
    streams = []
    for size in sizes:
        streams.append(body[start : start + size])
        start += size
    return _Waveforms(step_nv, interval_us, differences, bimodal == 1, streams)


def _read_beats(body: bytes) -> _Beats:
    _, fiducial, count = struct.unpack_from("<HHH", body.ljust(6, b"\xff"))
    middle = 6 + 14 * count
    if len(body) < middle:
        raise damaged("the places of its beats are missing")
    # Only beats of type 0 are like the reference beat.
    subtracted = [
        (a, b, c) for kind, a, b, c in struct.iter_unpack("<HIII", body[6:middle]) if kind == 0 and c
    ]
    zones = body[middle : middle + 8 * count]
    protected = list(struct.iter_unpack("<II", zones)) if len(zones) == 8 * count else []
    return _Beats(fiducial, subtracted, sorted(protected))


def _undo_differences(values: np.ndarray, order: int) -> np.ndarray:
    """The first ``order`` values are samples; the rest are differences of that order."""
    if order == 2 and len(values) > 1:
        values = np.r_[values[0], np.cumsum(np.r_[values[1] - values[0], values[2:]])]
    return np.cumsum(values) if order else values


def _expand(
    stream: bytes,
    decoder: Decoder,
    rhythm: _Waveforms,
    lead: _Lead,
    protected: list[tuple[int, int]],
    factor: int,
) -> np.ndarray:
    """Between protected zones, a stored value is the mean of ``factor`` samples; interpolate those."""
    length = lead.last - lead.first + 1
    if length > factor * (8 * len(stream) + len(protected) + 1):
        raise damaged("a lead holds fewer samples than it announces")
    times, done = [], 0
    for first, last in [*protected, (lead.last + 1, lead.last + 1)]:
        start, stop = min(max(first - lead.first, done), length), min(last - lead.first + 1, length)
        if stop > start or first > lead.last:
            times += [
                done + factor * np.arange((start - done) // factor) + (factor - 1) / 2,
                np.arange(start, stop),
            ]
            done = max(start, stop)
    stored_at = np.concatenate(times).astype(np.float64)
    values = _undo_differences(decoder.decode(stream, len(stored_at)), rhythm.differences)
    if not 0 < len(values) >= len(stored_at) - 1:
        raise damaged("its decimated samples do not fit its protected zones")
    return np.rint(np.interp(np.arange(length), stored_at[: len(values)], values)).astype(np.int64)


def _add_beats(values: np.ndarray, beat: np.ndarray, beats: _Beats, lead: _Lead) -> None:
    for first, fiducial, last in beats.subtracted:
        shift = fiducial - lead.first - (beats.fiducial - 1)  # where the reference beat's first sample falls
        start = max(first - lead.first, shift, 0)
        stop = min(last - lead.first + 1, shift + len(beat), len(values))
        if start < stop:
            values[start:stop] += beat[start - shift : stop - shift]
