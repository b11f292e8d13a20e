"""Records of a store as files for someone else, under new names and without what could identify a patient."""

import functools
import os
import shutil
import uuid
from pathlib import Path

import numpy as np
import pandas as pd

from afplatform.cluster.progress import progress_bar
from afplatform.errors import AfplatformError, UsageError
from afplatform.folder import Folder
from afplatform.formats.writing import WRITERS
from afplatform.recording import Recording
from afplatform.rhythms import COLUMN, parse_rhythms
from afplatform.store.parts import Part
from afplatform.tables import write_table

_OLDEST = 90
"""Greater ages are rare enough to single someone out."""


def export_records(
    folder: Folder, records: pd.DataFrame, out: Path, format: str, progress: bool
) -> pd.DataFrame:
    """The folder appears when it is whole. Returns ``record``, its new name as ``file``, and ``note``."""
    if out.exists() and not (out.is_dir() and not any(out.iterdir())):
        raise UsageError(f"{out} exists and is not an empty folder: name a new one")
    # In order of id, the numbers would follow the names or the times.
    records = records.sort_values(["content_hash", "record"], ignore_index=True)
    records["file"] = _numbered("ecg", np.arange(len(records)))
    draft = out.with_name(f".{out.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        draft.mkdir(parents=True)
        records["note"] = _write_signals(folder, records, draft, format, progress)
        _write_tables(records, draft)
        os.replace(draft, out)
    except OSError as error:
        raise AfplatformError(f"cannot write {out}: {error.strerror or error}") from error
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return records[["record", "file", "note"]].sort_values("record", ignore_index=True)


def _numbered(word: str, numbers: np.ndarray) -> list[str]:
    return [f"{word}{number + 1:06d}" if number >= 0 else "" for number in numbers]


def _write_signals(
    folder: Folder, records: pd.DataFrame, draft: Path, format: str, progress: bool
) -> pd.Series:
    notes, open_part = pd.Series("", records.index), functools.lru_cache(maxsize=1)(Part)
    with progress_bar("export", len(records), shown=progress) as advance:
        for index, part, row, name in records.sort_values(["part", "row"])[
            ["part", "row", "file"]
        ].itertuples():
            stored = open_part(folder, part).record(row)
            counts = stored.counts().reshape(len(stored.leads), -1)
            recording = Recording(counts, stored.gain, stored.baseline, stored.leads, stored.fs, format)
            notes[index] = "; ".join(WRITERS[format](recording, draft / name))
            advance(1)
    for path in draft.iterdir():  # their times would give the store's order away
        os.utime(path, ns=(draft.stat().st_mtime_ns,) * 2)
    return notes


def _write_tables(records: pd.DataFrame, draft: Path) -> None:
    patients = pd.factorize(records["patient"].mask(records["patient"] == ""))[0]
    table = records[["file", "label", "sex", "note"]].rename(columns={"file": "record"})
    table.insert(2, "patient", _numbered("patient", patients))
    table.insert(3, "age", np.floor(records["age"].clip(upper=_OLDEST)).astype("Int64"))
    write_table(table.loc[:, table.astype("str").fillna("").ne("").any()], draft / "labels.csv")
    pairs = zip(records["file"], records[COLUMN], strict=True)
    if rhythms := [(name, *rhythm) for name, text in pairs for rhythm in parse_rhythms(text)]:
        columns = ["record", "onset_s", "offset_s", "rhythm"]
        write_table(pd.DataFrame(rhythms, columns=columns), draft / "annotations.csv")
