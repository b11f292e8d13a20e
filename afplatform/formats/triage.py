"""Whether a file found in a folder is meant to be an ECG."""

import re
from typing import Literal

from afplatform.formats.delimited.layout import holds_something_else, names_leads
from afplatform.formats.table import DELIMITED, WFDB, identify

Verdict = Literal["ecg", "header", "zip", "packed", "orphan", "other"]

SIGNAL_EXTENSIONS = (".dat", ".mat")
_ECG_EXTENSIONS = (
    *(".hea", ".xml", ".aecg", ".dcm", ".dicom", ".scp", ".edf", ".bdf", ".rec", ".ecg", ".ekg", ".ishne"),
    *(".pdf", ".mwf", ".mfer", ".zip"),
    *(".atc", ".h5", ".hdf5", ".npy", ".npz"),
)
_TABLE_EXTENSIONS = (".csv", ".tsv")
_PACKED_EXTENSIONS = (".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst", ".7z", ".rar")
_NEVER_ECG = re.compile(
    r"\._.*|~\$.*|\.~lock\..*|\.ds_store|(eh)?thumbs\.db|indexervolumeguid|desktop\.ini|dicomdir"
    r"|(readme|licen[cs]e|changelog|records|annotators|(sha\d*|md5)sums)([-_][\w-]*)?(\.(txt|md))?"
    r"|(readme|licen[cs]e)\.\w+|(reference|labels?)(-v\d+)?\.(csv|tsv|txt|npy)"
    r"|((train|val|valid|test)_)?(y|labels?|classes|targets?|folds?|ids|mean|std)(_(train|val|valid|test))?\.npy"
    r"|.*\.(xlsb?|od[stp]|docx?|pptx?|md5|sha\d+|py|ipynb|md|fig)|.*\.hea(-|~|\.bak|\.old|\.orig)"
)
_LITTER_FOLDERS = re.compile(
    r"__macosx|\.git|\.svn|\.hg|\.ipynb_checkpoints|\.trash.*|\.spotlight-v100|\.fseventsd|\.snapshots?"
    r"|\$recycle\.bin|system volume information|lost\+found|@eadir"
    r"|__pycache__|\.venv|\.idea|\.vscode|\.dropbox\.cache|\.stfolder|\.(pytest|mypy|ruff)_cache"
)
# What an Apple Health export holds beside its ECGs, and the trappings of a trial's XML files.
_OTHER_XML = re.compile(rb"<(!DOCTYPE )?(HealthData|ClinicalDocument|gpx|svg|xsd?:schema|xsl:stylesheet)\s")
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def split_extension(name: str) -> tuple[str, str]:
    """Stem and lower-case extension. Digits alone, as at the end of a DICOM UID, are no extension."""
    stem, _, extension = name.rpartition(".")
    if stem and not stem.endswith("/") and len(extension) <= 5 and extension.isalnum():
        return (name, "") if extension.isdigit() else (stem, "." + extension.lower())
    return name, ""


def is_litter_folder(name: str) -> bool:
    return bool(_LITTER_FOLDERS.fullmatch(name.lower()))


def is_litter(name: str) -> bool:
    """Files whose name says that they are no ECG, whatever their content resembles."""
    name = name.lower()
    return name.startswith("._") or (not name.endswith(".hea") and bool(_NEVER_ECG.fullmatch(name)))


def classify(name: str, head: bytes, beside_header: bool = False) -> Verdict:
    """By content; where that tells nothing, an ECG extension still keeps a damaged file in sight."""
    extension = split_extension(name)[1]
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "ecg" if extension == ".npz" else "zip"
    if format := identify(head):
        if format is DELIMITED and holds_something_else(head):
            return "other"
        return "header" if format is WFDB else "ecg"
    is_annotation = beside_header and extension == ".ecg"  # as several PhysioNet databases name theirs
    if is_annotation or _OTHER_XML.search(head[:1024]):
        return "other"
    if extension in _TABLE_EXTENSIONS:
        return "ecg" if names_leads(head) else "other"
    if extension in SIGNAL_EXTENSIONS:
        return "orphan"
    if extension in _PACKED_EXTENSIONS:
        return "packed"
    if extension in _ECG_EXTENSIONS:
        return "zip" if extension == ".zip" else "header" if extension == ".hea" else "ecg"
    return "other"
