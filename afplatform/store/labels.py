"""Labels and covariates. Each ingest adds a table of what changed, and the latest value counts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from afplatform.folder import Folder
from afplatform.formats.labels import statements
from afplatform.formats.labels.diagnoses import abbreviated
from afplatform.rhythms import COLUMN, parse_rhythms, rhythms_text, within_record
from afplatform.store.collection import Snapshot, next_number
from afplatform.store.columnar import empty_texts, positions_in, take_texts
from afplatform.store.groups import Group, Variable, commit_group, encode_group, read_column
from afplatform.store.pseudonyms import Key
from afplatform.store.schema import CHANNEL_VARIABLES, FILE_CODES, FILE_RHYTHM, NO_RHYTHM, RECORD_VARIABLES

ROLES = ("label", "patient", "time", "split", "age", "sex")
ANNOTATED = "annotated record"
"""What the tables of rhythm annotations are keyed by, which keeps them apart from any covariate."""
_CLEARED = "\x7f"  # stored for a value that was withdrawn, since empty text leaves the earlier one
_RESERVED = (*RECORD_VARIABLES, *CHANNEL_VARIABLES, "counts", "channel", "sample", "part", "row")


@dataclass(frozen=True)
class Changes:
    """Rows that say something new, those that correct a value, and labels or splits that an empty cell left."""

    rows: int
    corrected: int
    left_standing: int


def label_rows(folder: Folder, group: Group) -> pd.DataFrame:
    """One stored table under its users' column titles, indexed by what its rows are about."""
    text = Variable("row", "string", "", required=True)
    columns = {
        title: read_column(folder, [group], n, text) for n, title in group.attributes["columns"].items()
    }
    keys = pd.Index(read_column(folder, [group], "key", text))
    return pd.DataFrame(columns, pd.RangeIndex(len(keys)), copy=False).set_axis(keys)


def encode_labels(keyed_by: str, rows: pd.DataFrame, attributes: dict[str, Any]) -> dict[str, bytes]:
    # Users' column titles are data, never file names.
    names = {t if t in ROLES else f"covariate_{i}": t for i, t in enumerate(rows.columns)}
    arrays = {name: (Variable("row", "string", t), rows[t].tolist()) for name, t in names.items()}
    arrays["key"] = (Variable("row", "string", f"the {keyed_by} that a row is about"), list(rows.index))
    return encode_group(arrays, {"keyed_by": keyed_by, "columns": names} | attributes)


def tables_keyed_by(snapshot: Snapshot, keyed_by: str) -> list[Group]:
    return [group for group in snapshot.label_tables if group.attributes["keyed_by"] == keyed_by]


def current_labels(snapshot: Snapshot, keyed_by: str) -> pd.DataFrame:
    """Text values indexed by record id or by pseudonym; empty text where there is none."""
    groups = tables_keyed_by(snapshot, keyed_by)
    if not groups:
        return pd.DataFrame(index=pd.Index([], dtype="str"))
    tables = [label_rows(snapshot.folder, group) for group in groups]
    if snapshot.only is not None:
        tables = [table[snapshot.counts_rows(group)] for table, group in zip(tables, groups, strict=True)]
    if len(groups) == len(groups[0].origins) == 1:
        return tables[0].replace(_CLEARED, "")
    stacked = pd.concat(tables).astype("str")
    return stacked.mask(stacked == "").groupby(level=0).last().replace(_CLEARED, "").fillna("")


def add_labels(
    snapshot: Snapshot,
    keyed_by: str,
    table: pd.DataFrame,
    key: Key,
    *,
    clear_empty: bool = False,
    ingest: str = "",
) -> Changes:
    """Store the rows of ``table`` (shaped as ``current_labels`` gives it) that say something new."""
    known = current_labels(snapshot, keyed_by).reindex(index=table.index, columns=table.columns)
    known = known.astype("str").fillna("")
    emptied = (table == "") & (known != "")
    table = table.mask(emptied, _CLEARED) if clear_empty else table
    differs = (table != "") & (table != known)
    changed = table[differs.any(axis=1)]
    if len(changed):
        attributes = {"ingest": ingest} if ingest else {}
        if keyed_by == "patient" or "patient" in changed:
            attributes["key_fingerprint"] = key.fingerprint
        prefix = f"labels/{next_number(snapshot.label_tables)}"
        commit_group(snapshot.folder, prefix, encode_labels(keyed_by, changed, attributes))
    standing = 0 if clear_empty else int(emptied.filter(["label", "split"]).to_numpy().sum())
    return Changes(len(changed), int((differs & (known != "")).any(axis=1).sum()), standing)


def labelled_records(snapshot: Snapshot, columns: Iterable[str] | None = None) -> pd.DataFrame:
    """The record table with ``label``, ``split`` and covariates.

    A value given for the record overrides one given for its patient, which overrides the file's. Given
    ``columns``, the others are left out unless a table can change them or they are needed for that.
    """
    annotated = current_labels(snapshot, ANNOTATED)
    needed = ["record", "patient", "time", "age", "sex", COLUMN, *["n_samples", "fs"] * (COLUMN in annotated)]
    # Matching takes memory for a moment, so it comes before the other columns are read.
    by_record = _for_each(current_labels(snapshot, "record"), snapshot.ids)
    records = snapshot.records if columns is None else snapshot.current([*columns, *needed])
    records = records.assign(
        label=empty_texts(len(records)), split=empty_texts(len(records)), **_of_files(records)
    )
    if "patient" in by_record:
        records["patient"] = _patients(records["patient"], by_record["patient"])
    by_patient = _for_each(current_labels(snapshot, "patient"), records["patient"])
    for table in (by_patient, by_record):
        for title in table.columns:
            taken = title not in ROLES and title in _RESERVED
            name = f"{title}_covariate" if taken else title
            records[name] = _override(records[name], table[title]) if name in records else table[title]
    if COLUMN in annotated:
        records[COLUMN] = _override(records[COLUMN], _rhythms(records, annotated[COLUMN]))
    return records


def _of_files(records: pd.DataFrame) -> dict[str, pd.Series]:
    """The covariates that come from the files themselves, if any file gave them."""
    found: dict[str, pd.Series] = {}
    if FILE_CODES in records and ((codes := records[FILE_CODES]) != "").any():
        names = {cell: cell and ";".join(abbreviated(cell.split(";"))) for cell in codes.unique()}
        found |= {"diagnoses": codes.map(names).astype("str"), "snomed_codes": codes}
    if FILE_RHYTHM in records and (records[FILE_RHYTHM] != "").any():
        found[statements.COLUMN] = records[FILE_RHYTHM].replace(NO_RHYTHM, "")
    return found


def _for_each(table: pd.DataFrame, keys: pd.Series) -> pd.DataFrame:
    """The row of ``current_labels`` for each key, or empty text."""
    rows = positions_in(table.index.to_series(), keys)
    return pd.DataFrame({title: take_texts(table[title], rows) for title in table}, keys.index, copy=False)


def _rhythms(records: pd.DataFrame, by_id: pd.Series) -> pd.Series:
    """The tables' annotations, cut to each record: shorter samples may have replaced those they were given for."""
    texts = by_id.reindex(records["record"], fill_value="")
    cut = [
        text and rhythms_text(within_record(parse_rhythms(text), duration_s)[0])
        for text, duration_s in zip(texts, records["n_samples"] / records["fs"], strict=True)
    ]
    return pd.Series(cut, records.index, "str")


def _patients(in_file: pd.Series, in_table: pd.Series) -> pd.Series:
    """The table's patient. Where it gives none, the one it gives to the same file id elsewhere, or the file's."""
    both = pd.DataFrame({"file": in_file, "table": in_table})[(in_file != "") & (in_table != "")]
    renamed = both.drop_duplicates().drop_duplicates("file", keep=False).set_index("file")["table"]
    return _override(_override(in_file, renamed.reindex(in_file).set_axis(in_file.index)), in_table)


def _override(old: pd.Series, new: pd.Series) -> pd.Series:
    new = new.mask(new == "")
    return (pd.to_numeric(new, errors="coerce") if old.dtype == float else new).fillna(old)


def orphan_labels(snapshot: Snapshot, records: pd.DataFrame) -> list[str]:
    """Record ids and pseudonyms that have a row in a label table and no record."""
    tables = {column: current_labels(snapshot, column) for column in ("record", "patient")}
    orphans = []
    for column, table in tables.items():
        keys = table.index[(table != "").any(axis=1)]
        rows = positions_in(keys.to_series(), records[column])
        orphans += keys.delete(rows[rows >= 0]).tolist()
    return orphans
