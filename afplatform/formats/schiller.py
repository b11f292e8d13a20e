"""Schiller SEMA XML (``SchillerEDI``)."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from afplatform.errors import FormatError
from afplatform.formats import demographics, findings, limits
from afplatform.formats.channels import NO_SAMPLES, Channel, assemble, gain_of
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import ONLY_MEDIAN
from afplatform.formats.units import number
from afplatform.formats.xmltree import listed_counts, parse_xml, text_at
from afplatform.recording import Recording


def read_schiller(file: File, options: ReadOptions) -> Recording:
    root = parse_xml(file)
    every = [(event, waves) for event in root.iter("event") for waves in event.iterfind("wavedata")]
    every = [(event, waves) for event, waves in every if _size(waves)]
    rhythms = [(event, waves) for event, waves in every if "RHYTHM" in text_at(waves, "type").upper()]
    if not rhythms:
        has_beats = any("AVERAGE" in text_at(waves, "type").upper() for _, waves in every)
        raise FormatError(ONLY_MEDIAN if has_beats else NO_SAMPLES)
    event, waves = max(rhythms, key=lambda pair: _size(pair[1]))
    warnings = [f"only the longest of its {len(rhythms)} rhythm strips was read"] * (len(rhythms) > 1)
    fields = _demographics(root) | _findings(event, root)
    return assemble(_channels(waves), options, format="schiller", warnings=warnings, **fields)


def _size(waves: Element) -> int:
    texts = (text_at(channel, "data") for channel in waves.iterfind("channel"))
    return sum(text.count(",") + bool(text) for text in texts)


def _channels(waves: Element) -> list[Channel]:
    rate, scale = "resolution/samplerate", "resolution/yres"
    fs = number(text_at(waves, f"{rate}/value") or text_at(waves, rate), "sampling rate") or None
    # Carts write 500 Hz as 500 with an exponent of 1. What any other exponent means is not documented.
    if text_at(waves, f"{rate}/exponent") not in ("", "0", "1"):
        fs = None
    gain = gain_of(number(text_at(waves, f"{scale}/unitperbit"), "amplitude scale") or 0)
    unit = text_at(waves, f"{scale}/units")
    leads = [channel for channel in waves.iterfind("channel") if text_at(channel, "data")]
    limits.check_channels(len(leads))
    if any(not re.match("COMMA|$", text_at(lead, "datastype").upper()) for lead in leads):
        raise FormatError("its samples are coded in an unknown way; export them as comma-separated numbers")
    rows = (listed_counts(text_at(lead, "data"), text_at(lead, "samplecount")) for lead in leads)
    return [
        Channel(text_at(lead, "name"), row, fs, gain, unit) for lead, row in zip(leads, rows, strict=True)
    ]


def _demographics(root: Element) -> dict[str, Any]:
    day, time = (text_at(root, f"examdescript/startdatetime/{part}") for part in ("date", "time"))
    if time.isdigit() and len(time) in (5, 8):  # hhmmss or hhmmssfff, written as a number
        time = "0" + time
    acquired = demographics.iso_moment(f"{day} {time}")
    hardware = "examdescript/aquiringdevice/hardware"  # so spelled
    return {
        "patient_id": demographics.patient_id(text_at(root, "patdata/id")),
        "age_years": demographics.age_at(
            demographics.iso_moment(text_at(root, "patdata/birthdate")), acquired
        ),
        "sex": demographics.sex(text_at(root, "patdata/gender")),
        "acquired": acquired,
        "device": demographics.device(
            text_at(root, f"{hardware}/vendor"), text_at(root, f"{hardware}/model")
        ),
    }


def _findings(event: Element, root: Element) -> dict[str, Any]:
    """The device's interpretation is the text that carries the settings of its analysis."""
    measured = {
        (name.text or "").strip().upper(): value.text
        for entry in event.iter("annotation_global")
        for name, value in zip(entry.iterfind("name"), entry.iterfind("value"), strict=False)
    }
    texts = [text for text in (*event.iterfind("textdata"), *root.iter("textdata")) if len(text)]
    own = [text for text in texts if text.find("remarks/parameters") is not None]
    named = [text for text in texts if "INTERPRET" in text_at(text, "type").upper()]
    named.sort(key=lambda text: not re.search("DEVICE|AUTO|MACHINE", text_at(text, "type").upper()))
    statements = (findings.statement([text_at(text, "textdata")]) for text in own + named)
    return {
        "heart_rate_bpm": findings.heart_rate(measured.get("HR"), rr_ms=measured.get("RR")),
        "statement": next(filter(None, statements), ()),
    }
