"""The rhythm strip of an SCP-ECG file, rebuilt from differences, decimation and reference beats."""

import math
import struct
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.calibration import without_calibration
from afplatform.formats.channels import WRONG_CHECKSUM, Channel, as_counts, assemble, gain_of
from afplatform.formats.files import File
from afplatform.formats.leadcodes import lead_label, measured_first
from afplatform.formats.options import ReadOptions
from afplatform.formats.scp.bimodal import Decimated, expand
from afplatform.formats.scp.healforce import is_healforce, read_healforce
from afplatform.formats.scp.huffman import Decoder, Table, default_table, read_tables, undo_differences
from afplatform.formats.scp.interpretation import read_findings
from afplatform.formats.scp.sections import ABSENT, Section, damaged, read_demographics, read_sections
from afplatform.formats.splicing import ONLY_MEDIAN, splice_leads
from afplatform.recording import Recording

_PATIENT, _HUFFMAN, _LEADS, _BEATS, _REFERENCE, _RHYTHM = range(1, 7)
_LONGEST_LEAD = 0xFFFE  # bytes: the count has 16 bits
_LONGEST_BEAT = 8192
_LARGEST_DECIMATION = 16
_MISSING = -32768
_HARMLESS_NV = 50_000
_ZONE_COST = 100  # in samples, against the limit on them


class _Lead(NamedTuple):
    first: int  # sample numbers count from 1, and ranges include their end
    last: int
    code: int

    @property
    def length(self) -> int:
        return self.last - self.first + 1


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
    data = file.read(limits.DOCUMENT_BYTES)
    sections = read_sections(data)
    if is_healforce(data, sections):
        return read_healforce(data, sections, options)
    if _RHYTHM not in sections:
        raise FormatError(ONLY_MEDIAN) if _REFERENCE in sections else damaged("no rhythm data in section 6")
    strip = _Strip(sections)
    # Leads that were recorded in turn each start at their own time.
    origin = min(lead.first for lead in strip.leads)
    order = measured_first([lead.code for lead in strip.leads])
    channels = splice_leads([[(strip.leads[i].first - origin, strip.channel(i))] for i in order])
    fields = read_demographics(sections.get(_PATIENT, ABSENT).body) | read_findings(sections)
    return without_calibration(assemble(channels, options, format="scp", warnings=strip.warnings, **fields))


class _Strip:
    """Sections 2 to 6, which together give the leads."""

    def __init__(self, sections: dict[int, Section]) -> None:
        bodies = {number: sections.get(number, ABSENT).body for number in range(_HUFFMAN, _RHYTHM + 1)}
        self.leads, self._subtracted = _read_leads(bodies[_LEADS])
        lengths = [lead.length for lead in self.leads]
        limits.check_packed_samples(sum(lengths))
        self._rhythm = self._reference = _read_waveforms(bodies[_RHYTHM], lengths)
        self._decoder = _decoder(read_tables(bodies[_HUFFMAN]), self._rhythm, lengths)
        self._beats = _Beats(0, [], [])
        if self._subtracted or (self._rhythm.bimodal and _REFERENCE in sections):
            self._beats = _read_beats(bodies[_BEATS])
            self._reference = _read_waveforms(bodies[_REFERENCE], [0] * len(lengths))
        interval_us = self._reference.interval_us
        self._fs = 1e6 / interval_us if interval_us else None
        self._factor, rest = divmod(self._rhythm.interval_us, interval_us) if interval_us else (1, 0)
        if rest or not 1 <= self._factor <= _LARGEST_DECIMATION:
            raise damaged("the rates of its rhythm and its reference beat do not fit")
        self._intact = all(sections.get(number, ABSENT).intact for number in bodies)
        self.warnings = [] if self._intact else [WRONG_CHECKSUM]
        if self._factor > 1:
            self.warnings.append(f"lossy compression kept one sample in {self._factor} outside the QRS zones")
        self._expanded = self._expand() if self._factor > 1 else None

    def _expand(self) -> list[np.ndarray]:
        rhythm = self._rhythm
        zones = self._beats.protected if rhythm.bimodal else []
        limits.check_packed_samples(_ZONE_COST * len(zones) * len(self.leads))
        leads = [
            Decimated(stream, lead.length, [(a - lead.first, b - lead.first + 1) for a, b in zones])
            for lead, stream in zip(self.leads, rhythm.streams, strict=True)
        ]
        likeliest, *others = expand(leads, self._decoder, rhythm.differences, self._factor)
        apart = (np.abs(a - b).max() for other in others for a, b in zip(likeliest, other, strict=True))
        if max(apart, default=0) * rhythm.step_nv > _HARMLESS_NV:
            self.warnings.append(
                "its compression can be undone in more than one way, so beats may be a few samples out of place"
            )
        return likeliest

    def channel(self, index: int) -> Channel:
        lead, rhythm, reference = self.leads[index], self._rhythm, self._reference
        step_nv = math.gcd(rhythm.step_nv, reference.step_nv) if self._subtracted else rhythm.step_nv
        gain = gain_of(step_nv)
        values = self._stored(index)
        missing = values == _MISSING
        values *= rhythm.step_nv // step_nv
        if self._subtracted:
            coded = self._decoder.decode(reference.streams[index], _LONGEST_BEAT)
            beat = undo_differences(coded, reference.differences) * (reference.step_nv // step_nv)
            _add_beats(values, beat, self._beats, lead)
        return Channel(lead_label(lead.code), as_counts(values, missing), self._fs, gain, "nV")

    def _stored(self, index: int) -> np.ndarray:
        lead, rhythm, stream = self.leads[index], self._rhythm, self._rhythm.streams[index]
        if self._expanded:
            values = self._expanded[index]
        else:
            values = undo_differences(self._decoder.decode(stream, lead.length), rhythm.differences)
        if len(values) < lead.length:
            # Writers miscount by a sample or two, and stop where the byte count runs out of bits.
            nearly = len(values) >= (0.9 * lead.length if self._intact else lead.length - 2)
            if not (nearly or len(stream) >= _LONGEST_LEAD):
                raise damaged("a lead holds fewer samples than it announces")
            self.warnings.append("its leads hold fewer samples than it announces; those present were read")
        if not self._intact and rhythm.differences and np.abs(values).max(initial=0) > -_MISSING:
            raise damaged("its samples run out of range")
        return values.astype(np.int16).astype(np.int64)  # writers' sums wrap at 16 bits


def _decoder(tables: list[Table], rhythm: _Waveforms, lengths: list[int]) -> Decoder:
    """Some writers announce the default table and do not use it, or use it and do not announce it."""
    leads = list(zip(rhythm.streams, lengths, strict=True))
    default = [default_table()]
    if tables == default and all(len(stream) == 2 * length for stream, length in leads):
        return Decoder([])
    if not tables and all(len(stream) < min(1.8 * length, _LONGEST_LEAD) for stream, length in leads):
        # The default table decodes any bytes at all, so its last code must fall on the lead's last word.
        surplus = (len(Decoder(default).decode(stream, length + 17)) - length for stream, length in leads)
        if all(0 <= extra <= 16 for extra in surplus):
            return Decoder(default)
    return Decoder(tables)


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


def _read_waveforms(body: bytes, lengths: list[int]) -> _Waveforms:
    n_leads = len(lengths)
    start = 6 + 2 * n_leads
    if len(body) < start:
        raise damaged("its waveforms are missing")
    step_nv, interval_us, differences, bimodal, *sizes = struct.unpack_from(f"<HHBB{n_leads}H", body)
    if max(lengths) > _LONGEST_LEAD // 2 and start + 2 * sum(lengths) == len(body):
        sizes = [2 * length for length in lengths]  # the 16-bit byte counts have overflowed
    if differences > 2 or start + sum(sizes) > len(body):
        raise damaged("its waveforms do not fit their section")
    streams = [body[first:stop] for first, stop in pairwise(accumulate(sizes, initial=start))]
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


def _add_beats(values: np.ndarray, beat: np.ndarray, beats: _Beats, lead: _Lead) -> None:
    for first, fiducial, last in beats.subtracted:
        shift = fiducial - lead.first - (beats.fiducial - 1)  # where the reference beat's first sample falls
        start = max(first - lead.first, shift, 0)
        stop = min(last - lead.first + 1, shift + len(beat), len(values))
        if start < stop:
            values[start:stop] += beat[start - shift : stop - shift]
