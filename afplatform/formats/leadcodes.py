"""The lead numbers that SCP-ECG, DICOM and ISO 11073 share."""

import re
from collections.abc import Sequence

from afplatform.leads import TWELVE_LEADS

_CHEST = TWELVE_LEADS[6:]
_RUNS = {
    1: ("I", "II", *_CHEST, "V7", "V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z", "CC5", "CM5"),
    61: ("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"),
    87: ("V",),
    91: ("MCL", "MCL1", "MCL2", "MCL3", "MCL4", "MCL5", "MCL6"),
    106: ("CM1", "CM2", "CM3", "CM4", "CM6"),
    122: ("CH5", "CS5"),
    131: ("ES", "AS", "AI"),
}
_NAMES = {code: name for first, names in _RUNS.items() for code, name in enumerate(names, first)}
# A lead that the device computed from others has a number of its own.
_MEASURED = {code + 30: code for code in range(1, 21)} | {code + 50: code for code in range(61, 70)}
_DERIVED_WORD = re.compile(r"(?i:\(?\bderived\b\)?)|(?<![A-Za-z])d(?=V\d|a?VR|aV[LF]|AV[RLF]|[XYZ]$)")


def lead_label(code: int) -> str:
    code = _MEASURED.get(code, code)
    return f"Lead {_NAMES[code]}" if code in _NAMES else "ECG"


def without_derived(label: str) -> str:
    """``Derived Lead V1`` and ``dV1`` are V1."""
    return _DERIVED_WORD.sub("", label).strip()


def measured_first(codes: Sequence[int]) -> list[int]:
    """An order of the leads in which a measured lead takes its name before a derived copy of it can."""
    present = set(codes)
    return sorted(range(len(codes)), key=lambda index: _MEASURED.get(codes[index]) in present)
