"""Labels and covariates. Each ingest adds a table of what changed, and the latest value counts."""

import pandas as pd

from afplatform.store.collection import Snapshot, next_number
from afplatform.store.groups import Variable, commit_group, encode_group, read_arrays
from afplatform.store.pseudonyms import Key
from afplatform.store.schema import RECORD_VARIABLES

ROLES = ("label", "patient", "time", "split", "age", "sex")


def current_labels(snapshot: Snapshot, keyed_by: str) -> pd.DataFrame:
    """Text values indexed by record id or by pseudonym; empty text where there is none."""
    tables = []
    for group in snapshot.label_tables:
        if group.attributes["keyed_by"] == keyed_by:
            arrays = read_arrays(snapshot.folder, group, list(group.arrays))
            columns = {title: arrays[name] for name, title in group.attributes["columns"].items()}
            tables.append(pd.DataFrame(columns, index=pd.Index(arrays["key"], dtype="str"), dtype="str"))
    if len(tables) < 2:
        return tables[0] if tables else pd.DataFrame(index=pd.Index([], dtype="str"))
    stacked = pd.concat(tables).astype("str")
    return stacked.mask(stacked == "").groupby(level=0).last().fillna("")


def add_labels(snapshot: Snapshot, keyed_by: str, table: pd.DataFrame, key: Key) -> tuple[int, int]:
    """Store the rows of ``table`` (shaped as ``current_labels`` gives it) that say something new.

    Returns how many rows those are, and how many of them correct an earlier value.
    """
    known = current_labels(snapshot, keyed_by).reindex(index=table.index, columns=table.columns)
    known = known.astype("str").fillna("")
    differs = (table != "") & (table != known)
    changed = table[differs.any(axis=1)]
    if len(changed):
        # Users' column titles are data, never file names.
        names = {t if t in ROLES else f"covariate_{i}": t for i, t in enumerate(changed.columns)}
        arrays = {name: (Variable("row", "string", t), changed[t].tolist()) for name, t in names.items()}
        arrays["key"] = (
            Variable("row", "string", f"the {keyed_by} that a row is about"),
            list(changed.index),
        )
        attributes = {"keyed_by": keyed_by, "columns": names}
        if keyed_by == "patient" or "patient" in names:
            attributes["key_fingerprint"] = key.fingerprint
        prefix = f"labels/{next_number(snapshot.label_tables)}"
        commit_group(snapshot.folder, prefix, encode_group(arrays, attributes))
    return len(changed), int((differs & (known != "")).any(axis=1).sum())


def labelled_records(snapshot: Snapshot) -> pd.DataFrame:
    """The record table with ``label``, ``split`` and covariates.

    A value given for the record overrides one given for its patient, which overrides the file's.
    """
    records = snapshot.records.assign(label="", split="")
    by_record = current_labels(snapshot, "record").reindex(records["record"]).reset_index(drop=True)
    if "patient" in by_record:
        records["patient"] = _override(records["patient"], by_record["patient"])
    by_patient = current_labels(snapshot, "patient").reindex(records["patient"]).reset_index(drop=True)
    for table in (by_patient, by_record):
        for title in table.columns:
            taken = title not in ROLES and title in (*RECORD_VARIABLES, "part", "row")
            name = f"{title}_covariate" if taken else title
            records[name] = (
                _override(records[name], table[title]) if name in records else table[title].fillna("")
            )
    return records


def _override(old: pd.Series, new: pd.Series) -> pd.Series:
    new = new.mask(new == "")
    return (pd.to_numeric(new, errors="coerce") if old.dtype == float else new).fillna(old)


def orphan_labels(snapshot: Snapshot, records: pd.DataFrame) -> list[str]:
    """Record ids and pseudonyms that have a row in a label table and no record."""
    keys = {column: current_labels(snapshot, column).index for column in ("record", "patient")}
    return [key for column, index in keys.items() for key in index[~index.isin(records[column])]]
