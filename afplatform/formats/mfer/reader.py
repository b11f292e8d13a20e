"""The ECG channels of an MFER file's waveforms, joined in time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.channels import (
    Channel,
    as_counts,
    assemble,
    gain_of,
    missing_value,
    quantise,
    rate_of,
    select_ecg,
)
from afplatform.formats.files import File
from afplatform.formats.leadcodes import lead_label
from afplatform.formats.mfer.details import read_details
from afplatform.formats.mfer.tags import Frame, Settings, Tag, Value, damaged, read_content
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import ONLY_MEDIAN, numbered, splice_leads
from afplatform.leads import standard_name
from afplatform.recording import Recording

# Types of waveform.
_RESTING = 1
_ECG_TYPES = range(1, 7)
_SINGLE_BEATS = (7, 8, 9)
_OTHER_SIGNALS = range(25, 50)  # spectra, trends, sounds, pulse waves, EEG

_SAMPLE_TYPES = ("i2", "u2", "i4", "u1", "u2", "i1", "u4", "f4", "f8")
_STATUS_BITS = 4
_VOLTS = _HERTZ = 0
_SECONDS = 1
# MFER numbers these leads as SCP-ECG does. From 0xC000 on, the numbers are Nihon Kohden's.
_SHARED_LEADS = {*range(1, 21), *range(61, 70), *range(91, 98)}
_OWN_LEADS = {0xC000: "V"} | dict.fromkeys(
    (*range(31, 35), *range(70, 73), *range(4166, 4170), 0xC002, 0xC003), "ECG"
)
_NO_LEADS = {143, 160, 175, *range(4160, 4164), *range(0xC005, 0xC041)}
_NO_VOLTAGE = "other"


class _Lead(NamedTuple):
    fs: float
    pieces: list[tuple[int, Channel]]  # each with its first sample


def read_mfer(file: File, options: ReadOptions) -> Recording:
    content = read_content(file.read(limits.FILE_BYTES))
    warnings: list[str] = []
    frames = _rhythm_frames(content.frames, warnings)
    channels = _joined(frames, options, warnings)
    fields = read_details(content, is_resting=_type(frames[0].common) in (0, _RESTING))
    return assemble(channels, options, format="mfer", warnings=warnings, **fields)


def _type(settings: Settings) -> int:
    return settings.get(Tag.WAVEFORM_TYPE, Value()).number(0, 2)


def _rhythm_frames(frames: list[Frame], warnings: list[str]) -> list[Frame]:
    """Waveforms of different types do not follow each other in time. The resting ECG wins, or else the largest."""
    if not frames:
        raise damaged("it has no waveform")
    by_type = defaultdict(list)
    for frame in frames:
        if _type(frame.common) not in _SINGLE_BEATS:
            by_type[_type(frame.common)].append(frame)
    if not by_type:
        raise FormatError(ONLY_MEDIAN)
    kinds = [kind for kind in by_type if kind not in _OTHER_SIGNALS] or list(by_type)
    if len(kinds) > 1:
        warnings.append(f"it holds {len(kinds)} kinds of recording, of which one was read")
    return by_type[max(kinds, key=lambda k: (k == _RESTING, sum(len(f.data) for f in by_type[k])))]


def _joined(frames: list[Frame], options: ReadOptions, warnings: list[str]) -> list[Channel]:
    """A waveform starts at its pointer, or else where the one before it ended."""
    names = [numbered(map(_label, frame.channels)) for frame in frames]
    units = {
        key: _unit(own)
        for frame, keys in zip(frames, names, strict=True)
        for key, own in zip(keys, frame.channels, strict=True)
    }
    chosen, notes = select_ecg([label for label, _ in units], list(units.values()))
    warnings += notes
    wanted = {key for index, key in enumerate(units) if index in chosen}
    leads: dict[tuple[str, int], _Lead] = {}
    end_s = 0.0
    for frame, keys in zip(frames, names, strict=True):
        start_s = end_s
        for key, own, blocks in zip(keys, frame.channels, _blocks(frame, warnings), strict=True):
            if key not in wanted:
                continue
            channel = _channel(key[0], own, np.concatenate([block.ravel() for block in blocks]))
            fs = rate_of(channel, options)
            if Tag.POINTER in frame.common:  # in samples at the common rate
                common_fs = rate_of(replace(channel, fs=_rate(frame.common) or fs), options)
                start_s = frame.common[Tag.POINTER].number(signed=True) / common_fs
            lead = leads.setdefault(key, _Lead(fs, []))
            if lead.fs != fs:
                raise FormatError("a lead changes its sampling rate; export its parts separately")
            start = round(start_s * fs)
            if lead.pieces and start < lead.pieces[-1][0] + len(lead.pieces[-1][1].counts) - 1:
                warnings.append("it holds a lead more than once for the same time; the last copy was read")
            lead.pieces.append((start, channel))
            end_s = max(end_s, start_s + len(channel.counts) / fs)
    origin_s = min(start / lead.fs for lead in leads.values() for start, _ in lead.pieces)
    return splice_leads(
        [
            [(max(start - round(origin_s * fs), 0), piece) for start, piece in _with_offsets(pieces)]
            for fs, pieces in leads.values()
        ]
    )


def _label(own: Settings) -> str:
    lead = own.get(Tag.LEAD, Value())
    code, written = lead.number(0, 2), lead.text(2)
    if _type(own) in _OTHER_SIGNALS or code in _NO_LEADS or _sample_type(own) == _STATUS_BITS:
        return "status"
    if code in _SHARED_LEADS:
        return lead_label(code)
    if code in _OWN_LEADS:
        return written if standard_name(written) else _OWN_LEADS[code]
    return written or ("ECG" if _type(own) in _ECG_TYPES and not code else "")


def _unit(own: Settings) -> str:
    if Tag.RESOLUTION not in own:
        return ""
    return "V" if own[Tag.RESOLUTION].data[0] == _VOLTS else _NO_VOLTAGE


def _rate(settings: Settings) -> float | None:
    if Tag.INTERVAL not in settings:
        return None
    unit, amount = settings[Tag.INTERVAL].quantity()
    if unit not in (_HERTZ, _SECONDS) or not amount:
        raise damaged("its sampling interval is no time")
    return amount if unit == _HERTZ else 1 / amount


def _sample_type(own: Settings) -> int:
    return own.get(Tag.DATA_TYPE, Value()).number()


def _dtype(own: Settings, order: str) -> np.dtype:
    if _sample_type(own) >= len(_SAMPLE_TYPES):
        raise FormatError("its samples are compressed or of an unknown type; export them as 16-bit integers")
    return np.dtype((">" if order == "big" else "<") + _SAMPLE_TYPES[_sample_type(own)])


def _blocks(frame: Frame, warnings: list[str]) -> list[list[np.ndarray]]:
    """For each channel, (sequence, sample) views of the frame. A channel may have fewer sequences than others."""
    dtypes = [_dtype(own, frame.order) for own in frame.channels]
    lengths = [own[Tag.BLOCK_LENGTH].number() if Tag.BLOCK_LENGTH in own else 1 for own in frame.channels]
    sizes = [length * dtype.itemsize for length, dtype in zip(lengths, dtypes, strict=True)]
    if not 0 < sum(sizes) <= len(frame.data):
        raise damaged("its waveform is shorter than it announces")
    whole = len(frame.data) // sum(sizes)
    counts = [own.get(Tag.SEQUENCES, Value()).number() or whole for own in frame.channels]
    if len(set(counts)) > 16:
        raise damaged("its channels all differ in length")
    blocks: list[list[np.ndarray]] = [[] for _ in counts]
    offset = done = 0
    for stop in sorted(set(counts)):
        active = [index for index, count in enumerate(counts) if count >= stop]
        stride = sum(sizes[index] for index in active)
        present = min(stop - done, (len(frame.data) - offset) // max(stride, 1))
        if present < stop - done:
            warnings.append("its waveform holds fewer samples than it announces; those present were read")
        table = np.frombuffer(frame.data, np.uint8, present * stride, offset).reshape(present, stride)
        first = 0
        for index in active:
            blocks[index].append(table[:, first : first + sizes[index]].view(dtypes[index]))
            first += sizes[index]
        offset, done = offset + table.size, stop
    if len(frame.data) - offset > 1:
        warnings.append("its waveform has data after its last whole sequence, which was left out")
    return blocks


def _sample(value: Value, dtype: np.dtype) -> float:
    """A value that is written as a sample is."""
    if dtype.kind != "f":
        return value.number(signed=dtype.kind == "i")
    if len(value.data) not in (4, 8):
        raise damaged("an offset or a null value is no sample")
    return float(np.frombuffer(value.data, f"{'>' if value.order == 'big' else '<'}f{len(value.data)}")[0])


def _channel(label: str, own: Settings, samples: np.ndarray) -> Channel:
    """Its baseline is the offset as written, whose sign `_with_offsets` settles."""
    dtype = samples.dtype
    with np.errstate(invalid="ignore"):  # damaged floats may be signalling NaNs
        samples = samples.astype(np.float64) if dtype.kind == "f" else samples
    missing = samples == missing_value(samples) if dtype.kind == "i" and dtype.itemsize > 1 else None
    if Tag.NULL_VALUE in own:
        is_null = samples == _sample(own[Tag.NULL_VALUE], dtype)
        missing = is_null if missing is None else missing | is_null
    if dtype.kind == "f":
        is_absent = ~np.isfinite(samples) if missing is None else missing | ~np.isfinite(samples)
        counts, per_sample = quantise(np.where(is_absent, np.nan, samples))
    else:
        counts, per_sample = as_counts(samples, missing), 1.0
    step = own[Tag.RESOLUTION].quantity()[1] if Tag.RESOLUTION in own else 1.0
    offset = _sample(own[Tag.OFFSET], dtype) if Tag.OFFSET in own else 0.0
    return Channel(label, counts, _rate(own), per_sample * gain_of(step), _unit(own), offset * per_sample)


def _with_offsets(pieces: list[tuple[int, Channel]]) -> Iterator[tuple[int, Channel]]:
    """An offset is added to the samples, but some writers mean by it the level that the samples lie around."""
    first = next((p for _, p in pieces if p.baseline and (p.counts != missing_value(p.counts)).any()), None)
    is_level = False
    if first:
        level = np.median(first.counts[first.counts != missing_value(first.counts)][:100_000])
        is_level = bool(abs(level - first.baseline) < abs(first.baseline) / 2)
    for start, piece in pieces:
        yield start, piece if is_level or not piece.baseline else replace(piece, baseline=-piece.baseline)
