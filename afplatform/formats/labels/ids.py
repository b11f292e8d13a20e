"""Matching the record ids that people type to those of a store."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence

from afplatform.errors import FormatError

Stages = Sequence[tuple[Callable[[str], str], Callable[[str], str]]]

# A closed list, since the end of "1.2.840.7" or of "p01.pre" is part of the id.
_EXTENSION = re.compile(
    r"(?<=[^/])\.(hea|dat|mat|atr|xml|hl7|aecg|dcm|dicom|ima|scp|edf|bdf|rec|ecg|ekg|ishne|csv|tsv|txt|pdf"
    r"|atc|mwf|mfer|npy|npz|h5|hdf5)$",
    re.IGNORECASE,
)


def bare_id(key: str) -> str:
    """The id that a record named ``key`` in a table will have once it is ingested."""
    path = _posix(key)
    return _EXTENSION.sub("", path) if "." in path else path


def id_list(given: object) -> list[str]:
    """One id or several, as text and each once."""
    ids = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    texts = (
        str(int(item) if isinstance(item, float) and item.is_integer() else item).strip() for item in ids
    )
    return list(dict.fromkeys(filter(None, texts)))


def loosest_id(record: str) -> str:
    """What all spellings of a record's id that have its folders come to."""
    folder, slash, name = _folded(record).rpartition("/")
    return folder + slash + _unpadded(name)


def match_records(keys: Sequence[str], known: Collection[str], stages: Stages = ()) -> dict[str, str]:
    """The known id for each key that has one.

    Exact matches come first. Then, in turn, these are forgiven: the spelling of a path, a file extension,
    letter case, leading zeros that a spreadsheet dropped, and the folders before a bare file name.
    A record that one key names more exactly is not given to another. ``stages`` replaces those comparisons.
    """
    ids = set(known)
    matched = {key: key for key in keys if key in ids}
    claimed = {key: key for key in matched}
    waiting = [key for key in dict.fromkeys(keys) if key not in ids]
    for of_key, of_record in stages or _STAGES:
        if not waiting:
            break
        spellings = [of_key(key) for key in waiting]
        fits: dict[str, list[str]] = {}
        wanted = set(spellings)
        for record in known:
            if (spelling := of_record(record)) in wanted:
                fits.setdefault(spelling, []).append(record)
        claimed_before = set(claimed)
        for key, spelling in zip(waiting, spellings, strict=True):
            if spelling not in fits:
                continue
            record = _only(key, fits[spelling])
            if record not in claimed:
                matched[key], claimed[record] = record, key
            elif record not in claimed_before or bare_id(key) == bare_id(claimed[record]):
                raise FormatError(
                    f"the label table names record {record!r} twice, as {claimed[record]!r} and as {key!r}; "
                    "keep one of the two rows"
                )
        waiting = [key for key, spelling in zip(waiting, spellings, strict=True) if spelling not in fits]
    return matched


def _only(key: str, records: list[str]) -> str:
    if len(records) > 1:
        first, second = sorted(records)[:2]
        raise FormatError(
            f"{key!r} in the label table fits {len(records)} records, such as {first!r} and {second!r}; "
            "write the id in full, with its folder"
        )
    return records[0]


def _posix(key: str) -> str:
    if "/" not in key and "\\" not in key:
        return key
    return "/".join(part for part in key.replace("\\", "/").split("/") if part not in ("", ".")) or key


def _composed(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _folded(text: str) -> str:
    return _composed(text).casefold()


def _folded_key(key: str) -> str:
    return _folded(bare_id(key))


def _name(record: str) -> str:
    return record.rpartition("/")[2]


def _unpadded(record: str) -> str:
    return (record.lstrip("0") or "0") if record.isdigit() else record


# How to spell a key and how to spell a record, from the strictest comparison to the loosest.
_STAGES: Stages = (
    (lambda key: _composed(_posix(key)), _composed),
    (lambda key: _composed(bare_id(key)), _composed),
    (_folded_key, _folded),
    (bare_id, _unpadded),
    (_folded_key, lambda record: _folded(_name(record))),
    (bare_id, lambda record: _unpadded(_name(record))),
)
