"""A WFDB record, of one segment or of many."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.channels import WRONG_CHECKSUM, Channel, assemble, select_ecg
from afplatform.formats.files import File
from afplatform.formats.labels.diagnoses import header_codes
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import numbered, splice
from afplatform.formats.wfdb.header import NO_FILE, Header, Signal, local_name, parse_header
from afplatform.formats.wfdb.samples import DIFFERENCES, read_signals
from afplatform.recording import Recording

_DEFAULT_GAIN = 200.0


def read_wfdb(file: File, options: ReadOptions, piece_samples: int) -> Iterator[Recording]:
    """A record is one piece unless its leads lie plainly side by side in one file."""
    header = parse_header(file.read(limits.HEADER_BYTES))
    header = replace(header, frame_rate=header.frame_rate or options.fs)
    if header.segments:
        channels, warnings = _read_segments(file, header)
        pieces = iter([channels])
    else:
        wanted, warnings = _select(header.signals)
        own = [header.signals[index] for index in wanted]
        plain = len({(s.file, s.per_frame) for s in own}) == 1 and not any(
            s.skew or s.format == DIFFERENCES for s in own
        )
        frames = max(piece_samples // sum(s.per_frame for s in own), 1) if plain else limits.SAMPLES
        pieces = _read_channels(file, header, wanted, warnings, frames)
    codes, all_read = header_codes(header.comments)
    if codes and not all_read:
        warnings.append("part of its Dx line is no SNOMED CT code, and is missing from its diagnoses")
    fields = header.demographics() | {"snomed_codes": tuple(codes)}
    for channels in pieces:
        yield assemble(channels, options, format="wfdb", warnings=warnings, **fields)


def _select(signals: Sequence[Signal]) -> tuple[list[int], list[str]]:
    return select_ecg([signal.label for signal in signals], [signal.unit for signal in signals])


def _check_distinct(names: Iterable[str]) -> None:
    local = [found for name in set(names) if (found := local_name(name))]
    if len(set(local)) < len(local):
        raise FormatError(
            "the header names files of one name in several folders; give each a name of its own"
        )


def _companion(header_file: File, name: str, role: str) -> File:
    local = local_name(name)
    if local is None:
        raise FormatError(f"the header names a {role} in another folder; keep a record's files together")
    file = header_file.sibling(local)
    if file is None:
        raise FormatError(f"a {role} that the header names is missing; put it beside the header")
    return file


def _read_channels(
    file: File, header: Header, wanted: Sequence[int], warnings: list[str], piece_frames: int
) -> Iterator[list[Channel]]:
    signals = header.signals
    _check_distinct(signal.file for signal in signals)
    readers: dict[tuple[int, ...], Iterator[tuple[list[np.ndarray], bool]]] = {}
    for name in dict.fromkeys(signals[index].file for index in wanted):
        group = [index for index, signal in enumerate(signals) if signal.file == name]
        chosen = tuple(index for index in wanted if signals[index].file == name)
        if name == NO_FILE or signals[group[0]].format == 0:
            readers[chosen] = iter([([np.empty(0, np.int16)] * len(chosen), True)])
            continue
        own, places = [signals[index] for index in group], [group.index(index) for index in chosen]
        companion = _companion(file, name, "signal file")
        readers[chosen] = read_signals(companion, own, places, header.n_frames, piece_frames)
    if not all(signals[index].gain for index in wanted):
        warnings.append(f"it is not calibrated; WFDB's default of {_DEFAULT_GAIN:g} counts per mV applies")
    for pieces in zip(*readers.values(), strict=True):
        counts: dict[int, np.ndarray] = {}
        for chosen, (rows, intact) in zip(readers, pieces, strict=True):
            counts.update(zip(chosen, rows, strict=True))
            if not intact:
                warnings.append(WRONG_CHECKSUM)
        yield [_channel(signals[index], counts[index], header) for index in wanted]


def _channel(signal: Signal, counts: np.ndarray, header: Header) -> Channel:
    fs = header.frame_rate and header.frame_rate * signal.per_frame
    return Channel(signal.label, counts, fs, signal.gain or _DEFAULT_GAIN, signal.unit, signal.baseline)


def _read_segments(file: File, master: Header) -> tuple[list[Channel], list[str]]:
    """Signals are matched by position, or by label where an empty first segment gives the layout."""
    by_label = master.segments[0][1] == 0
    segments = _segment_headers(file, master)
    placed = [(start, h, numbered(s.label if by_label else "" for s in h.signals)) for start, h in segments]
    described: dict[tuple[str, int], Signal] = {}
    for _, header, keys in placed:
        for key, signal in zip(keys, header.signals, strict=True):
            if described.setdefault(key, signal).per_frame != signal.per_frame and header.n_frames:
                raise FormatError("its segments differ in sampling rate; ingest them as separate records")
    chosen, warnings = _select(list(described.values()))
    n_frames = sum(length for _, length in master.segments)
    pieces: dict[tuple[str, int], list[tuple[int, Channel]]] = {list(described)[i]: [] for i in chosen}
    total = n_frames * sum(described[key].per_frame for key in pieces)
    limits.check_samples(total)
    for start, header, keys in placed:
        wanted = [index for index, key in enumerate(keys) if key in pieces and header.n_frames]
        for channels in _read_channels(file, header, wanted, warnings, limits.SAMPLES):
            for index, channel in zip(wanted, channels, strict=True):
                pieces[keys[index]].append((start * header.signals[index].per_frame, channel))
    limits.check_samples(total, sum(len(piece.counts) for lead in pieces.values() for _, piece in lead))
    recorded = [key for key in pieces if pieces[key]]
    return [splice(pieces.pop(key), n_frames * described[key].per_frame) for key in recorded], warnings


def _segment_headers(file: File, master: Header) -> list[tuple[int, Header]]:
    """Each segment that is not a gap, with its first frame."""
    segments, start = [], 0
    _check_distinct(name for name, _ in master.segments)
    for name, length in master.segments:
        if name != NO_FILE:
            header = parse_header(_companion(file, name + ".hea", "segment").read(limits.HEADER_BYTES))
            same_rate = header.frame_rate in (None, master.frame_rate)
            if header.segments or not same_rate or (length and header.n_frames not in (None, length)):
                raise FormatError("a segment's rate or length is not the record's; copy the record again")
            segments.append((start, replace(header, frame_rate=master.frame_rate, n_frames=length)))
        start += length
    if master.n_frames not in (None, start):
        raise FormatError("its segments do not add up to its length; copy the record again")
    return segments
