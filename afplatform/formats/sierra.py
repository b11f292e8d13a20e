"""Philips Sierra XML (``restingecgdata``), versions 1.03 and 1.04."""

import struct
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import demographics, findings, limits
from afplatform.formats.calibration import without_calibration
from afplatform.formats.channels import NO_SAMPLES, Channel, as_counts, assemble, gain_of
from afplatform.formats.files import File
from afplatform.formats.options import ReadOptions
from afplatform.formats.units import number
from afplatform.formats.xmltree import attribute_at, base64_bytes, listed_numbers, parse_xml, text_at
from afplatform.leads import LIMB_LEADS, TWELVE_LEADS, unique_names
from afplatform.recording import Recording

_TWELVE_LEAD_SETS = ("STD-12", "10-WIRE", "STD-15", "STD-16", "STD-18", "MASON-LIKAR", "MOD-12")
_CODE_BITS = 10
_END_CODE = (1 << _CODE_BITS) - 1
_CHUNK_HEADER = struct.Struct("<I2xh")  # length, first second difference
_DIFFERENCE_BIAS = 64


def read_sierra(file: File, options: ReadOptions) -> Recording:
    root = parse_xml(file)
    waveforms = root.find(".//parsedwaveforms")
    if waveforms is None or not (waveforms.text or "").strip():
        raise FormatError(NO_SAMPLES)

    def setting(attribute: str, *elements: str) -> str:
        """Version 1.04 describes the stored signal in attributes; 1.03 only the acquired one."""
        texts = (text_at(root, f"dataacquisition/signalcharacteristics/{name}") for name in elements)
        return waveforms.get(attribute) or next(filter(None, texts), "")

    fs = number(setting("samplespersecond", "samplingrate"), "sampling rate") or None
    step_uv = number(setting("resolution", "resolution", "signalresolution"), "amplitude scale") or 0
    zero = number(setting("signaloffset", "signaloffset"), "amplitude offset") or 0
    labels = setting("leadlabels").split()
    count = setting("numberofleads", "numberchannelsvalid", "numberchannelsallocated")
    n_leads = int(number(count, "number of leads") or len(labels))
    limits.check_channels(n_leads)
    if n_leads < 1:
        raise FormatError("it does not say how many leads it holds; export it again")
    if not labels and setting("", "acquisitiontype").upper() in _TWELVE_LEAD_SETS:
        labels = list(TWELVE_LEADS)
    labels = [*labels, *["ECG"] * n_leads][:n_leads]
    duration_ms = number(waveforms.get("durationperchannel"), "duration") or 0

    rows, compressed = _stored_rows(waveforms, n_leads, round(duration_ms * (fs or options.fs or 0) / 1000))
    if unique_names(labels[:6]) == LIMB_LEADS and (compressed or _holds_residuals(rows)):
        _restore_limb_leads(rows)
    channels = [
        Channel(label, as_counts(row), fs, gain_of(step_uv), "uV", zero)
        for label, row in zip(labels, rows, strict=True)
    ]
    fields = _demographics(root) | _findings(root)
    return without_calibration(assemble(channels, options, format="sierra", **fields))


def _stored_rows(waveforms: Element, n_leads: int, n_samples: int) -> tuple[np.ndarray, bool]:
    """(lead, time) as stored, and whether it was compressed."""
    text = waveforms.text or ""
    method = (waveforms.get("compression") or waveforms.get("compressmethod") or "").upper()
    encoding = waveforms.get("dataencoding", "Base64").lower()
    flag = waveforms.get("compressflag", "").lower()
    if flag == "false" or (flag != "true" and method in ("", "NONE", "UNCOMPRESSED")):
        method = "NONE"
    if method not in ("", "NONE", "XLI") or encoding not in ("base64", "plain"):
        raise FormatError("its samples are coded in an unknown way; export it with XLI or no compression")
    if method != "NONE":
        limits.check_packed_samples(n_leads * n_samples)
        rows = _expand_xli(base64_bytes(text), n_leads)
        if len(rows) < n_leads or len({len(row) for row in rows}) > 1 or len(rows[0]) < n_samples:
            raise _damaged()
        return np.array(rows, np.int64), True
    if encoding == "plain":
        values = as_counts(np.rint(listed_numbers(text)))
    else:
        data = base64_bytes(text)
        unsigned = waveforms.get("signalsigned", "").lower() == "false"
        values = np.frombuffer(data, "<u2" if unsigned else "<i2", len(data) // 2)
    n_samples = n_samples or len(values) // n_leads
    if not 0 < n_leads * n_samples <= len(values) or len(values) % n_samples:
        raise _damaged()
    return values[: n_leads * n_samples].reshape(n_leads, -1).astype(np.int64), False


def _expand_xli(data: bytes, n_leads: int) -> list[np.ndarray]:
    """A chunk per lead: LZW over all high bytes, then all low bytes, of its second differences."""
    rows: list[np.ndarray] = []
    offset = 0
    while len(rows) < n_leads and offset + _CHUNK_HEADER.size <= len(data):
        length, first = _CHUNK_HEADER.unpack_from(data, offset)
        offset += _CHUNK_HEADER.size + length
        planes = _expand_lzw(data[offset - length : offset], 2 * limits.PACKED_SAMPLES // n_leads)
        if offset > len(data) or len(planes) < 6:
            raise _damaged()
        high, low = (
            np.frombuffer(planes + b"\0" * (len(planes) % 2), np.uint8).reshape(2, -1).astype(np.int64)
        )
        words = high << 8 | low
        slopes = np.cumsum(np.r_[words[1] - words[0], -first, _DIFFERENCE_BIAS - words[2:-1]])
        rows.append(np.cumsum(np.r_[words[0], slopes]).astype(np.int16))  # the cart's sums wrap too
    return rows


def _expand_lzw(data: bytes, limit: int) -> bytes:
    if len(data) > 2 * limit:
        raise _damaged()
    bits = np.unpackbits(np.frombuffer(data, np.uint8))
    weights = 1 << np.arange(_CODE_BITS, dtype=np.uint16)[::-1]
    codes = bits[: len(bits) - len(bits) % _CODE_BITS].reshape(-1, _CODE_BITS) @ weights
    table = [bytes([byte]) for byte in range(256)]
    expanded, previous = bytearray(), b""
    for code in codes.tolist():
        if code == _END_CODE:
            break
        if code >= len(table) + bool(previous) or len(expanded) > limit:
            raise _damaged()
        entry = table[code] if code < len(table) else previous + previous[:1]
        if previous and len(table) < _END_CODE:
            table.append(previous + entry[:1])
        expanded += entry
        previous = entry
    return bytes(expanded)


def _holds_residuals(rows: np.ndarray) -> bool:
    """Tools that undo the compression may or may not restore the limb leads, and do not say which."""
    return bool(4 * np.abs(rows[2]).sum() < np.abs(rows[1] - rows[0] - rows[2]).sum())


def _restore_limb_leads(rows: np.ndarray) -> None:
    """XLI keeps III, aVR, aVL and aVF as what is left after predicting them from I and II."""
    one, two = rows[:2]
    rows[2] = two - one - rows[2]
    rows[3] = -((one + two) // 2) - rows[3]
    rows[4] = (one - rows[2]) // 2 - rows[4]
    rows[5] = (two + rows[2]) // 2 - rows[5]


def _demographics(root: Element) -> dict[str, Any]:
    def patient(path: str) -> str:
        return text_at(root, f"patient/generalpatientdata/{path}")

    day, time = (attribute_at(root, "dataacquisition", name) for name in ("date", "time"))
    acquired = demographics.iso_moment(f"{day} {time}")
    units = ("years", "months", "weeks", "days", "hours")
    ages = (demographics.stated_age(patient(f"age/{unit}"), unit) for unit in units)
    born = demographics.iso_moment(patient("age/dateofbirth"))
    return {
        "patient_id": demographics.patient_id(patient("patientid"), patient("mrn")),
        "age_years": next(filter(None, ages), None) or demographics.age_at(born, acquired),
        "sex": demographics.sex(patient("sex")),
        "acquired": acquired,
        "device": demographics.device(text_at(root, "dataacquisition/machine")),
    }


def _findings(root: Element) -> dict[str, Any]:
    """Of the least edited interpretation. Its coded statements still show what the analysis program said."""
    every = root.findall("interpretations/interpretation")
    report = min(every, key=_signs_of_review, default=Element(""))
    lines = [text_at(line, "leftstatement") for line in report.iterfind("statement")]
    own = [line for line in report.iter("codedstatement") if "analysis" in line.get("source", "").lower()]
    if own and _signs_of_review(report):
        lines = [text_at(line, ".//lhsstatement") for line in own]
    rates = text_at(report, ".//heartrate"), text_at(root, ".//meanventrate")
    return {"heart_rate_bpm": findings.heart_rate(*rates), "statement": findings.statement(lines)}


def _signs_of_review(report: Element) -> int:
    return sum(
        (part.tag == "confirmingclinician" and bool((part.text or "").strip()))
        or (part.tag == "codedstatement" and "analysis" not in part.get("source", "analysis").lower())
        or "true" in (part.get("editedflag", "").lower(), part.get("deleted", "").lower())
        for part in report.iter()
    )


def _damaged() -> FormatError:
    return FormatError("its samples are damaged, or fewer than it announces; copy or export it again")
