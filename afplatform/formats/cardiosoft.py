"""GE CardioSoft and CASE XML (``CardiologyXML``), the format of UK Biobank's resting and exercise ECGs."""

import re
from datetime import datetime
from itertools import takewhile
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import demographics, findings, limits
from afplatform.formats.channels import NO_SAMPLES, Channel, assemble, gain_of, rate_of
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import ONLY_MEDIAN, Stretch, merge_blocks
from afplatform.formats.units import number
from afplatform.formats.xmltree import attribute_at, listed_counts, parse_xml, text_at
from afplatform.recording import Recording

_COMPARED_SECONDS = 60


def read_cardiosoft(file: File, options: ReadOptions) -> Recording:
    """The strip that a resting ECG was interpreted on; of an exercise test, the whole recording."""
    root = parse_xml(file)
    warnings: list[str] = []
    strips, whole = root.find("stripdata"), root.find("fulldisclosure")
    if strips is not None and text_at(strips, "waveformdata"):
        channels = _strip(strips, strips)
    elif whole is not None and "," in _samples_text(whole):
        channels = _full_disclosure(whole, options, warnings)
    elif strips is not None and text_at(strips, "strip/waveformdata"):
        blocks = [
            [Stretch.of(channel, _start_s(strip), options) for channel in _strip(strip, strips)]
            for strip in strips.iterfind("strip")
        ]
        channels = merge_blocks(blocks, warnings)
    else:
        raise FormatError(ONLY_MEDIAN if text_at(root, ".//waveformdata") else NO_SAMPLES)
    fields = _demographics(root) | _findings(root)
    return assemble(channels, options, format="cardiosoft", warnings=warnings, **fields)


def _channel(label: str, counts: np.ndarray, settings: Element) -> Channel:
    fs = number(text_at(settings, "samplerate"), "sampling rate") or None
    gain = gain_of(number(text_at(settings, "resolution"), "amplitude scale") or 0)
    unit = re.sub(r"(?i) ?(per|/) ?(lsb|bit)$", "", attribute_at(settings, "resolution", "units"))
    return Channel(label.strip(), counts, fs, gain, unit)


def _strip(strip: Element, settings: Element) -> list[Channel]:
    announced = text_at(settings, "channelsamplecounttotal")
    leads = [lead for lead in strip.iterfind("waveformdata") if (lead.text or "").strip()]
    limits.check_channels(len(leads))
    return [
        _channel(lead.get("lead", ""), listed_counts(lead.text or "", announced), settings) for lead in leads
    ]


def _start_s(strip: Element) -> float:
    minutes, seconds = (number(text_at(strip, f"time/{k}"), "start time") or 0 for k in ("minute", "second"))
    return 60 * minutes + seconds


def _samples_text(whole: Element) -> str:
    """The count of the samples is an element among them."""
    parts = ([data.text, *(child.tail for child in data)] for data in whole.iterfind("fulldisclosuredata"))
    return " ".join(text or "" for texts in parts for text in texts)


def _full_disclosure(whole: Element, options: ReadOptions, warnings: list[str]) -> list[Channel]:
    """The leads take turns by the second, or by the sample. The file does not say, but only one way is smooth."""
    labels = re.findall(r"[^,\s]+", text_at(whole, "leadorder"))
    n_leads = number(text_at(whole, "numberofchannels"), "number of leads") or len(labels)
    if not labels or n_leads != len(labels):
        raise FormatError("its list of leads does not fit its number of channels; export it again")
    limits.check_channels(len(labels))
    counts = listed_counts(_samples_text(whole), text_at(whole, ".//samplecounttotal"))
    second = max(round(rate_of(_channel("", counts, whole), options)), 1)

    def rows(values: np.ndarray, turn: int) -> np.ndarray:
        turns = len(values) // (turn * len(labels))
        blocks = values[: turns * turn * len(labels)].reshape(turns, len(labels), turn)
        return blocks.swapaxes(0, 1).reshape(len(labels), turns * turn)

    start = rows(counts[: _COMPARED_SECONDS * second * len(labels)], second).size
    turn = min(second, 1, key=lambda turn: np.abs(np.diff(rows(counts[:start].astype(float), turn))).sum())
    leads = rows(counts, turn)
    if leads.size < counts.size:
        warnings.append("its last second is incomplete and was left out")
    return [_channel(label, row, whole) for label, row in zip(labels, leads, strict=True)]


def _moment(root: Element, path: str) -> datetime | None:
    parts = ("year", "month", "day", "hour", "minute", "second")
    return demographics.moment(*(text_at(root, f"{path}/{part}") for part in parts))


def _demographics(root: Element) -> dict[str, Any]:
    acquired = _moment(root, "observationdatetime")
    age = text_at(root, "patientinfo/age"), attribute_at(root, "patientinfo/age", "units")
    return {
        "patient_id": demographics.patient_id(text_at(root, "patientinfo/pid")),
        "age_years": demographics.stated_age(*age)
        or demographics.age_at(_moment(root, "patientinfo/birthdatetime"), acquired),
        "sex": demographics.sex(text_at(root, "patientinfo/gender")),
        "acquired": acquired,
        "device": demographics.device(text_at(root, "clinicalinfo/deviceinfo/desc")),
    }


def _findings(root: Element) -> dict[str, Any]:
    """After a line of dashes come counts of beats, which are no part of the interpretation."""
    diagnosis, conclusion = (
        findings.statement(line.text for line in root.iterfind(f"interpretation/{kind}/{kind}text"))
        for kind in ("diagnosis", "conclusion")
    )
    return {
        "heart_rate_bpm": findings.heart_rate(text_at(root, "restingecgmeasurements/ventricularrate")),
        "statement": tuple(takewhile(lambda line: line.strip("-"), diagnosis or conclusion)),
    }
