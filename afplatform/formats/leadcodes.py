"""The lead numbers that SCP-ECG, DICOM and ISO 11073 share."""

from afplatform.leads import TWELVE_LEADS

_CHEST = TWELVE_LEADS[6:]
_RUNS = {
    1: ("I", "II", *_CHEST, "V7", "V2R", "V3R", "V4R", "V5R", "V6R", "V7R", "X", "Y", "Z", "CC5", "CM5"),
    61: ("III", "aVR", "aVL", "aVF", "-aVR", "V8", "V9", "V8R", "V9R"),
    91: ("MCL", "MCL1", "MCL2", "MCL3", "MCL4", "MCL5", "MCL6"),
    111: ("III", "aVR", "aVL", "aVF"),  # marked as derived
    131: ("ES", "AS", "AI"),
}
_NAMES = {code: name for first, names in _RUNS.items() for code, name in enumerate(names, first)}


def lead_label(code: int) -> str:
    return f"Lead {_NAMES[code]}" if code in _NAMES else "ECG"
