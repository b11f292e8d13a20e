"""HL7 annotated ECG (``AnnotatedECG``)."""

import re
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import demographics, findings
from afplatform.formats.calibration import without_calibration
from afplatform.formats.channels import NO_SAMPLES, Channel, assemble, gain_of, quantise, select_ecg
from afplatform.formats.files import File
from afplatform.formats.leadcodes import without_derived
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import ONLY_MEDIAN, Stretch, merge_blocks
from afplatform.formats.units import SECONDS_PER, millivolts_per, number
from afplatform.formats.xmltree import attribute_at, listed_numbers, parse_xml, text_at
from afplatform.recording import Recording

_REPORTED_AGE = "21612-7"  # LOINC
_MISSING = -32768
_RATE_CODES = ("MDC_ECG_HEART_RATE", "MDC_ECG_VENTRICULAR_RATE")
_STATEMENT_CODES = ("MDC_ECG_INTERPRETATION_STATEMENT", "MDC_ECG_INTERPRETATION", "MDC_ECG_RHY")
_START_PATHS = ("effectivetime/low", "effectivetime/center", "effectivetime")


def read_aecg(file: File, options: ReadOptions) -> Recording:
    root = parse_xml(file)
    every = [series for series in root.iter("series") if series.find("component/sequenceset") is not None]
    rhythms = [s for s in every if not re.search("BEAT|MEDIAN", attribute_at(s, "code", "code").upper())]
    if not rhythms:
        raise FormatError(ONLY_MEDIAN if root.find(".//sequenceset") is not None else NO_SAMPLES)
    series = max(rhythms, key=lambda s: sum(len(d.text or "") for d in s.iterfind("component//digits")))
    warnings = [f"only the longest of its {len(rhythms)} rhythm series was read"] * (len(rhythms) > 1)
    starts = (attribute_at(element, path, "value") for element in (series, root) for path in _START_PATHS)
    acquired = demographics.iso_moment(*starts)
    blocks = [_block(s, acquired, options, warnings) for s in series.findall("component/sequenceset")]
    channels = merge_blocks(blocks, warnings)
    fields = _demographics(root, series, acquired) | _findings(series)
    return without_calibration(assemble(channels, options, format="aecg", warnings=warnings, **fields))


def _block(
    sequence_set: Element, acquired: datetime | None, options: ReadOptions, warnings: list[str]
) -> list[Stretch]:
    """One time sequence and the leads that were sampled on it."""
    fs, start_s, leads = None, 0.0, []
    for sequence in sequence_set.findall("component/sequence"):
        code = attribute_at(sequence, "code", "code") or attribute_at(sequence, "code", "displayname")
        if code.upper().startswith("TIME"):
            fs, start_s = _timing(sequence, acquired)
        elif sequence.find("value/digits") is not None:
            leads.append((without_derived(code), sequence))
        elif not attribute_at(sequence, "value", "nullflavor"):
            raise FormatError("a lead's samples are not in the file as digits; export it with them inline")
    if not leads:
        return []
    units = [attribute_at(sequence, "value/scale", "unit") for _, sequence in leads]
    chosen, notes = select_ecg([code for code, _ in leads], units)
    warnings.extend(notes)
    return [Stretch.of(_channel(*leads[index], fs, units[index]), start_s, options) for index in chosen]


def _seconds(sequence: Element, path: str) -> float | None:
    value = number(attribute_at(sequence, path, "value"), "time scale")
    size = SECONDS_PER.get(attribute_at(sequence, path, "unit").lower())
    return None if value is None or size is None else value * size


def _timing(sequence: Element, acquired: datetime | None) -> tuple[float | None, float]:
    step_s = _seconds(sequence, "value/increment")
    fs = 1 / step_s if step_s else None
    head = attribute_at(sequence, "value/head", "value")
    if not (start := demographics.iso_moment(head)):
        return fs, _seconds(sequence, "value/head") or 0.0
    fraction = re.search(r"\.\d+", head)
    whole_s = (start - (acquired or datetime(2000, 1, 1))).total_seconds()
    return fs, whole_s + float(fraction[0] if fraction else 0)


def _channel(code: str, sequence: Element, fs: float | None, unit: str) -> Channel:
    """value = origin + scale * digit, where the origin has a unit of its own."""
    digits = listed_numbers(text_at(sequence, "value/digits"))
    if not (np.abs(digits) > -_MISSING).any():  # 16-bit writers mark a gap with their lowest value
        digits[digits == _MISSING] = np.nan
    counts, per_digit = quantise(digits)
    gain = per_digit * gain_of(number(attribute_at(sequence, "value/scale", "value"), "amplitude scale") or 0)
    origin = number(attribute_at(sequence, "value/origin", "value"), "amplitude offset") or 0
    origin_size, size = millivolts_per(attribute_at(sequence, "value/origin", "unit")), millivolts_per(unit)
    if origin_size and size:
        origin *= origin_size / size
    return Channel(re.sub("(?i)_?AVRNEG$", " -aVR", code), counts, fs, gain, unit, -origin * gain)


def _findings(series: Element) -> dict[str, Any]:
    """From the first set of annotations that has them. Sets that a person made come last."""
    sets = sorted(series.iter("annotationset"), key=lambda s: s.find("author//assignedperson") is not None)

    def values(notes: list[Element], codes: tuple[str, ...]) -> list[Element]:
        chosen = (note for note in notes if attribute_at(note, "code", "code").upper() in codes)
        return [value for note in chosen for value in note.iterfind("value")]

    def words(value: Element) -> str:
        coded = value.get("code", "").removeprefix("MDC_ECG_RHY_").replace("_", " ")
        return (value.text or "").strip() or value.get("displayname") or value.get("value") or coded

    # A rate further down belongs to one beat.
    rates = (v.get("value") for s in sets for v in values(s.findall("component/annotation"), _RATE_CODES))
    statements = (map(words, values(s.findall(".//annotation"), _STATEMENT_CODES)) for s in sets)
    return {
        "heart_rate_bpm": findings.heart_rate(*rates),
        "statement": next(filter(None, map(findings.statement, statements)), ()),
    }


def _demographics(root: Element, series: Element, acquired: datetime | None) -> dict[str, Any]:
    person = ".//trialsubject/subjectdemographicperson"
    born = demographics.iso_moment(attribute_at(root, f"{person}/birthtime", "value"))
    ages = (
        demographics.stated_age(attribute_at(fact, "value", "value"), attribute_at(fact, "value", "unit"))
        for fact in root.iter("relatedobservation")
        if attribute_at(fact, "code", "code") == _REPORTED_AGE
    )
    ids = attribute_at(root, ".//trialsubject/id", "extension"), text_at(root, f"{person}/patientid")
    author = "author/seriesauthor"
    return {
        "patient_id": demographics.patient_id(*ids),
        "age_years": next(filter(None, ages), None) or demographics.age_at(born, acquired),
        "sex": demographics.sex(attribute_at(root, f"{person}/administrativegendercode", "code")),
        "acquired": acquired,
        "device": demographics.device(
            text_at(series, f"{author}/manufacturerorganization/name"),
            text_at(series, f"{author}/manufacturedseriesdevice/manufacturermodelname"),
        ),
    }
