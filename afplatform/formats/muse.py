"""GE MUSE XML (``RestingECG``)."""

import re
import zlib
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import demographics, findings
from afplatform.formats.channels import WRONG_CHECKSUM, Channel, assemble, gain_of
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.splicing import LONGEST_MEDIAN_S, ONLY_MEDIAN, Stretch, merge_blocks
from afplatform.formats.units import number
from afplatform.formats.xmltree import base64_bytes, parse_xml, text_at
from afplatform.recording import Recording


def read_muse(file: File, options: ReadOptions) -> Recording:
    root = parse_xml(file)
    waveforms = root.findall(".//waveform")
    kinds = [text_at(waveform, "waveformtype").lower() for waveform in waveforms]
    wanted = "rhythm" if "rhythm" in kinds else ""
    warnings: list[str] = []
    blocks = [
        _block(w, options, warnings) for w, kind in zip(waveforms, kinds, strict=True) if kind == wanted
    ]
    if not wanted:
        blocks = [block for block in blocks if any(s.duration_s > LONGEST_MEDIAN_S for s in block)]
    if waveforms and not blocks:
        raise FormatError(ONLY_MEDIAN)
    channels = merge_blocks(blocks, warnings)
    return assemble(
        channels, options, format="muse", warnings=warnings, **_demographics(root), **_findings(root)
    )


def _block(waveform: Element, options: ReadOptions, warnings: list[str]) -> list[Stretch]:
    base = number(text_at(waveform, "samplebase"), "sampling rate")
    exponent = number(text_at(waveform, "sampleexponent"), "sampling rate") or 0
    fs = base * 10 ** min(exponent, 20) if base else None
    start_ms = number(text_at(waveform, "waveformstarttime"), "start time") or 0
    block = []
    for lead in waveform.findall("leaddata"):
        step = number(text_at(lead, "leadamplitudeunitsperbit"), "amplitude scale") or 0
        unit = text_at(lead, "leadamplitudeunits")
        channel = Channel(text_at(lead, "leadid"), _counts(lead, warnings), fs, gain_of(step), unit)
        offset_ms = number(text_at(lead, "leadtimeoffset"), "start time") or 0
        block.append(Stretch.of(channel, (start_ms + offset_ms) / 1000, options))
    return block


def _counts(lead: Element, warnings: list[str]) -> np.ndarray:
    data = base64_bytes(text_at(lead, "waveformdata"))
    size = number(text_at(lead, "leadsamplesize"), "sample size") or 2
    stated = number(text_at(lead, "leadsamplecounttotal"), "sample count") or 0
    if size not in (1, 2, 4) or len(data) % size or len(data) < stated * size:
        raise FormatError("a lead holds fewer samples than it announces; copy or export it again")
    if text_at(lead, "leaddatacrc32") not in ("", "0", str(zlib.crc32(data))):
        warnings.append(WRONG_CHECKSUM)
    return np.frombuffer(data, f"<i{size:.0f}").astype(np.int32 if size == 4 else np.int16)


def _findings(root: Element) -> dict[str, Any]:
    """MUSE keeps the cart's own results under Original, and the physician's edits under the plain names."""
    rates = (text_at(root, f"{kind}restingecgmeasurements/ventricularrate") for kind in ("original", ""))
    return {
        "heart_rate_bpm": findings.heart_rate(*rates),
        "statement": _statement(root, "originaldiagnosis") or _statement(root, "diagnosis"),
    }


def _statement(root: Element, path: str) -> tuple[str, ...]:
    """A line is made of phrases, up to one that is flagged as its end.

    Lines that were typed whole are not the device's. Words typed into a line stay, since they may deny it.
    """
    phrases = [
        (text_at(phrase, "stmttext"), {(flag.text or "").strip().upper() for flag in phrase.iter("stmtflag")})
        for phrase in root.iterfind(f"{path}/diagnosisstatement")
    ]
    marks_lines = any("ENDSLINE" in flags for _, flags in phrases)
    lines: list[list[tuple[str, bool]]] = [[]]
    for text, flags in phrases:
        lines[-1].append((text, "USERINSERT" in flags))
        if "ENDSLINE" in flags or not marks_lines:
            lines.append([])
    own = (line for line in lines if not all(is_typed for _, is_typed in line))
    return findings.statement(" ".join(text for text, _ in line) for line in own)


def _moment(day: str, time: str = "") -> datetime | None:
    found = re.fullmatch(r"(\d\d?)[-/](\d\d?)[-/](\d{4})", day)
    if found is None:
        return demographics.iso_moment(f"{day} {time}")
    return demographics.moment(found[3], found[1], found[2], *time.split(":")[:3])


def _demographics(root: Element) -> dict[str, Any]:
    def patient(name: str) -> str:
        return text_at(root, f"patientdemographics/{name}")

    def test(name: str) -> str:
        return text_at(root, f"testdemographics/{name}")

    acquired = _moment(test("acquisitiondate"), test("acquisitiontime"))
    return {
        "patient_id": demographics.patient_id(patient("patientid")),
        "age_years": demographics.stated_age(patient("patientage"), patient("ageunits"))
        or demographics.age_at(_moment(patient("dateofbirth")), acquired),
        "sex": demographics.sex(patient("gender")),
        "acquired": acquired,
        "device": demographics.device(test("acquisitiondevice")),
    }
