"""DICOM waveform objects, and ECG printouts that DICOM encapsulates."""

import io
import logging
import re
import struct
import threading
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pydicom
from pydicom.dataset import Dataset
from pydicom.errors import BytesLengthException, InvalidDicomError

from afplatform.errors import FormatError
from afplatform.formats import demographics, findings, limits
from afplatform.formats.calibration import without_calibration
from afplatform.formats.channels import Channel, as_counts, assemble, gain_of, select_ecg
from afplatform.formats.files import File
from afplatform.formats.leadcodes import lead_label, measured_first, without_derived
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import LONGEST_MEDIAN_S, ONLY_MEDIAN, Stretch, merge_blocks
from afplatform.formats.units import millivolts_per, number
from afplatform.leads import standard_name
from afplatform.recording import Recording

_SILENCE = threading.Lock()  # warning filters and log levels belong to the whole process
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")  # the SCPECG and MDC schemes
_MEDIAN = re.compile(r"median|beat|average|template|representative", re.IGNORECASE)
# By their MDC, LOINC and SCPECG codes, or by what vendors call their own.
_HEART_RATE = re.compile(
    r"(2:16016|2:16770|8867-4|5\.10\.2\.5-1) .*|\S* (vent\w*\.? ?(heart )?rate|heart ?rate|hr)"
)
_RR_INTERVAL = re.compile(r"(2:16168|5\.10\.2\.1-3) .*|\S* r-?r interval.*")
_DATED_EVENTS = ("Acquisition", "Content", "Study")
_SHORTEST_PADDING_S = 2
# What pydicom raises on bytes that are not DICOM.
_PARSE_ERRORS = (
    *(InvalidDicomError, BytesLengthException, struct.error, OSError, EOFError, NotImplementedError),
    *(ValueError, TypeError, LookupError, AttributeError, RecursionError),
)


def read_dicom(file: File, options: ReadOptions) -> Recording:
    data = file.read(limits.FILE_BYTES)
    _check_inflation(data)
    try:
        with _pydicom_silenced():
            dataset = pydicom.dcmread(io.BytesIO(data), force=True)
            del data
            fields = _demographics(dataset) | _findings(dataset)
            groups = list(dataset.get("WaveformSequence") or ())
            notes: list[str] = []
            blocks = _rhythm_blocks(groups, "<" if dataset.original_encoding[1] else ">", options, notes)
            printout = bytes(dataset.get("EncapsulatedDocument") or b"")
    except FormatError:
        raise
    except _PARSE_ERRORS:
        raise _damaged() from None
    if groups:
        channels = merge_blocks(blocks, notes)
        return without_calibration(assemble(channels, options, format="dicom", warnings=notes, **fields))
    if not printout.startswith(b"%PDF-"):
        raise FormatError("it is a DICOM file with no waveform, or a truncated one; export the ECG waveform")
    from afplatform.formats.pdf import read_pdf

    limits.check_bytes(len(printout), limits.DOCUMENT_BYTES)
    given = {name: value for name, value in fields.items() if value not in (None, ())}
    return replace(read_pdf(printout), **given)


@contextmanager
def _pydicom_silenced() -> Iterator[None]:
    """Its warnings and log lines quote the file, names included."""
    with _SILENCE, warnings.catch_warnings(action="ignore"):
        logger = pydicom.config.logger
        level = logger.level
        logger.setLevel(logging.CRITICAL + 1)
        try:
            yield
        finally:
            logger.setLevel(level)


def _check_inflation(data: bytes) -> None:
    """pydicom inflates a deflated file with no bound, so see first how far it goes."""
    start = offset = 132 if data[128:132] == b"DICM" else 0
    while data[offset : offset + 2] == b"\x02\0":
        kind = data[offset + 4 : offset + 6]
        long = kind in (b"OB", b"OW", b"UN", b"UT", b"UR", b"UC", b"SQ")
        first, last = (8, 12) if long else (6, 8) if kind.isalpha() else (4, 8)
        offset += last + int.from_bytes(data[offset + first : offset + last], "little")
    if data.find(_DEFLATED, start, offset) >= 0:
        inflater, size, rest = zlib.decompressobj(-zlib.MAX_WBITS), 0, data[offset:]
        try:
            while block := inflater.decompress(rest, 16 * limits.MIB):
                size, rest = size + len(block), inflater.unconsumed_tail
                if size > limits.DOCUMENT_BYTES:
                    raise FormatError("it inflates to over 256 MiB, past the limit; export it uncompressed")
        except zlib.error:
            raise _damaged() from None
        if not inflater.eof:
            raise _damaged()


def _text(dataset: Dataset, keyword: str) -> str:
    """From the raw bytes: pydicom would refuse a decimal comma or an odd date."""
    element = dataset.get_item(keyword, keep_deferred=True)
    value = None if element is None else element.value
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value or "")
    return text.strip(" \0")


def _code(dataset: Dataset, sequence: str, keyword: str) -> str:
    items = dataset.get(sequence)
    return _text(items[0], keyword) if items else ""


def _rhythm_blocks(
    groups: list[Dataset], order: str, options: ReadOptions, notes: list[str]
) -> list[list[Stretch]]:
    rhythms = [group for group in groups if not _is_median(group)]
    if groups and not rhythms:
        raise FormatError(ONLY_MEDIAN)
    definitions = [list(group.ChannelDefinitionSequence) for group in rhythms]
    flat = [
        (index, column, row[column])
        for index, row in enumerate(definitions)
        for column in measured_first([_lead_code(definition) or 0 for definition in row])
    ]
    if not flat:
        return []
    chosen, remarks = select_ecg([_label(d) for *_, d in flat], [_unit(d) for *_, d in flat])
    notes.extend(remarks)
    blocks: dict[int, list[Stretch]] = {}
    for index, column, definition in (flat[i] for i in chosen):
        group = rhythms[index]
        channel = _channel(group, definition, _samples(group, len(definitions[index]), order)[:, column])
        start_ms = number(_text(group, "MultiplexGroupTimeOffset"), "start time") or 0
        blocks.setdefault(index, []).append(Stretch.of(channel, start_ms / 1000, options))
    # Where a filtered copy stands beside the original, the original comes first and wins.
    return [
        blocks[i] for i in sorted(blocks, key=lambda i: _text(rhythms[i], "WaveformOriginality") == "DERIVED")
    ]


def _rate(group: Dataset) -> float | None:
    return number(_text(group, "SamplingFrequency"), "sampling rate") or None


def _is_median(group: Dataset) -> bool:
    short = group.NumberOfWaveformSamples <= LONGEST_MEDIAN_S * (_rate(group) or 0)
    derived = _text(group, "WaveformOriginality") == "DERIVED"
    return bool(_MEDIAN.search(_text(group, "MultiplexGroupLabel"))) or (short and derived)


def _lead_code(definition: Dataset) -> int | None:
    found = _LEAD_CODE.fullmatch(_code(definition, "ChannelSourceSequence", "CodeValue"))
    return int(found[1]) if found else None


def _label(definition: Dataset) -> str:
    code = _lead_code(definition)
    if code and (label := lead_label(code)) != "ECG":
        return label
    written = (_code(definition, "ChannelSourceSequence", "CodeMeaning"), _text(definition, "ChannelLabel"))
    names = filter(standard_name, map(without_derived, written))
    return next(names, " ".join(written) if code is None else "ECG")


def _unit(definition: Dataset) -> str:
    names = [
        _code(definition, "ChannelSensitivityUnitsSequence", key) for key in ("CodeValue", "CodeMeaning")
    ]
    return next(filter(millivolts_per, names), names[0])


def _samples(group: Dataset, n_channels: int, order: str) -> np.ndarray:
    """(time, channel)"""
    code = _SAMPLE_TYPES.get(_text(group, "WaveformSampleInterpretation") or "SS")
    if code is None or group.WaveformBitsAllocated != 8 * int(code[1]):
        raise FormatError("its samples are not linear integers of 8, 16 or 32 bits; export them as 16-bit")
    count = group.NumberOfWaveformSamples * n_channels
    if group.NumberOfWaveformChannels != n_channels or len(group.WaveformData) < count * int(code[1]):
        raise _damaged()
    return np.frombuffer(group.WaveformData, order + code, count).reshape(-1, n_channels)


def _channel(group: Dataset, definition: Dataset, samples: np.ndarray) -> Channel:
    """value = sample * sensitivity * correction + baseline, the baseline being in the unit."""
    sensitivity = number(_text(definition, "ChannelSensitivity"), "amplitude scale")
    if sensitivity is None:
        raise FormatError("it gives no amplitude scale for a lead; export it with its channel sensitivity")
    correction = number(_text(definition, "ChannelSensitivityCorrectionFactor"), "amplitude scale") or 1
    gain = gain_of(sensitivity * correction)
    baseline = number(_text(definition, "ChannelBaseline"), "baseline") or 0
    padding = group.get("WaveformPaddingValue")
    missing = None
    if isinstance(padding, bytes) and len(padding) >= samples.itemsize:
        padding = np.frombuffer(padding, samples.dtype, 1)[0]
    if isinstance(padding, int | np.integer):
        missing = _padded(samples, int(padding), _rate(group))
    label, unit = _label(definition), _unit(definition)
    return Channel(label, as_counts(samples, missing), _rate(group), gain, unit, -baseline * gain)


def _padded(samples: np.ndarray, padding: int, fs: float | None) -> np.ndarray:
    """Where the padding value means "no sample". Writers often declare 0, which the signal also crosses."""
    equal = samples == padding
    if equal.all():
        return equal
    others = samples[~equal]
    low, high = int(others.min()), int(others.max())
    bounds = np.iinfo(samples.dtype)
    if padding in (bounds.min, bounds.max) or not 2 * low - high <= padding <= 2 * high - low:
        return equal
    missing = np.zeros_like(equal)
    for source, target in ((equal, missing), (equal[::-1], missing[::-1])):
        run = int(source.argmin())
        target[:run] = fs is not None and run >= _SHORTEST_PADDING_S * fs
    return missing


def _demographics(dataset: Dataset) -> dict[str, Any]:
    times = [_text(dataset, f"{k}Date") + _text(dataset, f"{k}Time") for k in _DATED_EVENTS]
    acquired = demographics.iso_moment(_text(dataset, "AcquisitionDateTime"), *times)
    age = re.fullmatch(r"(\d+) ?([A-Za-z]?)", _text(dataset, "PatientAge"))
    born = demographics.iso_moment(_text(dataset, "PatientBirthDate"))
    return {
        "patient_id": demographics.patient_id(_text(dataset, "PatientID")),
        "age_years": (age and demographics.stated_age(age[1], age[2])) or demographics.age_at(born, acquired),
        "sex": demographics.sex(_text(dataset, "PatientSex")),
        "acquired": acquired,
        "device": demographics.device(
            _text(dataset, "Manufacturer"), _text(dataset, "ManufacturerModelName")
        ),
    }


def _findings(dataset: Dataset) -> dict[str, Any]:
    """From the annotations. Those that point at samples mark waves, and are no part of the interpretation."""
    rates, intervals, texts, coded = [], [], [], []
    with suppress(*_PARSE_ERRORS):
        for note in dataset.get("WaveformAnnotationSequence") or ():
            code, meaning = (_code(note, "ConceptNameCodeSequence", k) for k in ("CodeValue", "CodeMeaning"))
            name = f"{code} {meaning}".lower()
            if value := _text(note, "NumericValue"):
                rates += [value] * bool(_HEART_RATE.fullmatch(name))
                intervals += [value] * bool(_RR_INTERVAL.fullmatch(name))
            elif _text(note, "TemporalRangeType") not in ("POINT", "MULTIPOINT"):
                texts.append(str(note.get("UnformattedTextValue") or ""))
                coded.append(_code(note, "ConceptCodeSequence", "CodeMeaning") or meaning)
    rr_ms = intervals[0] if len(set(intervals)) == 1 else None
    return {
        "heart_rate_bpm": findings.heart_rate(*rates, _text(dataset, "HeartRate"), rr_ms=rr_ms),
        "statement": findings.statement(texts) or findings.statement(coded),
    }


def _damaged() -> FormatError:
    return FormatError("it is a truncated or damaged DICOM file; copy or export it again")
