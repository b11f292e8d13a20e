"""Adding tables of labels and annotations to a store without putting one on the wrong record."""

import logging
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from afplatform.errors import FormatError
from afplatform.formats.labels.annotations import AnnotationTable
from afplatform.formats.labels.ids import bare_id
from afplatform.formats.labels.reader import LabelTable
from afplatform.messages import counted, first_few
from afplatform.rhythms import COLUMN, rhythms_text
from afplatform.store.collection import Snapshot
from afplatform.store.forgotten import Forgotten
from afplatform.store.labels import ANNOTATED, ROLES, Changes, add_labels, current_labels, labelled_records
from afplatform.store.naming import holds_id

logger = logging.getLogger(__name__)

_ROWS_FOR_NAMES = 1000


@dataclass(frozen=True)
class Delivery:
    """The ingest that a table came with, and the ids of its files by what became of them."""

    ingest: str
    forgotten: Forgotten
    accepted: Set[str]
    refused: Set[str]
    withdrawn: Set[str]
    clear_empty: bool

    def add_labels(self, snapshot: Snapshot, keyed_by: str, rows: pd.DataFrame) -> Changes:
        key = self.forgotten.key
        return add_labels(snapshot, keyed_by, rows, key, clear_empty=self.clear_empty, ingest=self.ingest)


def add_table(table: LabelTable, snapshot: Snapshot, delivery: Delivery) -> int:
    """Returns how many rows were new or changed."""
    for note in table.notes:
        logger.warning("label table: %s", note)
    rows, key = table.rows.fillna("").astype("str"), delivery.forgotten.key
    withdrawn = delivery.forgotten.of_patients(rows)
    if "patient" in rows:
        rows["patient"] = rows["patient"].map({p: p and key.pseudonym(p) for p in rows["patient"].unique()})
    if table.key == "record" and snapshot.root.record_pseudonyms:
        rows = _without_names(rows)
    if table.key == "record":
        relabels = partial(_relabels, rows, snapshot)
        ids = _stored_ids("label table", rows["record"], snapshot, delivery, relabels)
        if table.versions:
            ids = ids[_of_stored_versions(rows["record"][ids.index], ids.isin(snapshot.ids), table.versions)]
        rows = rows.loc[ids.index].assign(record=ids)
    rows = _without_forgotten(rows, table.key, withdrawn[rows.index], snapshot, delivery.forgotten)
    rows = rows.drop_duplicates()
    if (repeated := rows[table.key].duplicated()).any():
        which = first_few(rows["record"][repeated].tolist()) if table.key == "record" else "one patient"
        raise FormatError(f"the label table has differing rows for {which}, spelled in two ways: keep one")
    changes = delivery.add_labels(snapshot, table.key, rows.set_index(table.key))
    if changes.corrected:
        logger.warning(
            "label table: %s earlier values", counted(changes.corrected, "row corrects", "rows correct")
        )
    if changes.left_standing:
        logger.warning(
            "label table: %d empty cells leave an earlier label or split in force; --clear-empty removes those",
            changes.left_standing,
        )
    if table.key == "patient" and "label" in rows:
        _warn_of_overridden(rows, Snapshot.of(snapshot.folder.address))
    return changes.rows


def _of_stored_versions(keys: pd.Series, stored: pd.Series, versions: Sequence[str]) -> pd.Series:
    """Whoever has a database at one sampling rate does not miss its files at the other."""
    absent = [ending for ending in versions if not keys[stored].str.endswith(ending).any()]
    return ~keys.str.endswith(tuple(absent)) | (not stored.any())


def _without_names(rows: pd.DataFrame) -> pd.DataFrame:
    """Less the covariates that repeat the files' names, as a path or a second id does."""
    sample = rows[:_ROWS_FOR_NAMES]
    names = [bare_id(key).rpartition("/")[2] for key in sample["record"]]
    for title in rows.columns.drop(["record", *ROLES], errors="ignore"):
        if sum(map(holds_id, sample[title], names)) > (sample[title] != "").sum() / 2:
            logger.warning("label table: dropped column %r: it repeats the files' names", title)
            rows = rows.drop(columns=title)
    return rows


def _without_forgotten(
    rows: pd.DataFrame, keyed_by: str, withdrawn: pd.Series, snapshot: Snapshot, forgotten: Forgotten
) -> pd.DataFrame:
    if keyed_by == "patient":
        emptied = {patient for patient in rows["patient"] if forgotten.holds("last record", patient)}
        emptied -= set(labelled_records(snapshot)["patient"]) if emptied else set()
        return rows[~withdrawn & ~rows["patient"].isin(emptied)]
    named = rows["record"][withdrawn]
    if stored := named[named.isin(snapshot.ids)].tolist():
        logger.warning(
            "label table: it gives the stored records %s to a patient who was forgotten; "
            "remove them with `afplatform forget --record`",
            first_few(stored),
        )
    return rows[~withdrawn]


def add_annotations(tables: Sequence[AnnotationTable], snapshot: Snapshot, delivery: Delivery) -> int:
    """As ``add_table``, counting records. The last table that names a record gives all of its annotations."""
    records = labelled_records(snapshot).set_index("record")
    sizes = dict(zip(records.index, zip(records["fs"], records["n_samples"], strict=True), strict=True))
    annotated = records.index[records[COLUMN] != ""]
    texts: dict[str, str] = {}
    for table in tables:
        for note in table.notes:
            logger.warning("%s: %s", table.name, note)
        written = pd.Series(list(table.rows), list(table.rows), "str")
        try:
            ids = _stored_ids(table.name, written, snapshot, delivery, lambda i: i.isin(annotated))
        except FormatError as error:
            raise FormatError(f"{table.name}: {error}") from None
        found = {str(name): record for name, record in ids.items() if record in sizes}
        if absent := [delivery.forgotten.naming.id(str(name)) for name in ids.index if name not in found]:
            logger.warning(
                "%s: left out the rows for %s, which the store does not hold; give the table again once it does",
                table.name,
                first_few(absent),
            )
        texts |= {record: rhythms_text(table.rhythms(name, *sizes[record])) for name, record in found.items()}
    rows = pd.DataFrame({COLUMN: pd.Series(texts, dtype="str")})
    changes = delivery.add_labels(snapshot, ANNOTATED, rows)
    before = records[COLUMN].to_dict()
    if replaced := [record for record, text in texts.items() if text and before[record] not in ("", text)]:
        logger.warning("the table's rhythm annotations take the place of others for %s", first_few(replaced))
    return changes.rows


def _relabels(rows: pd.DataFrame, snapshot: Snapshot, ids: pd.Series) -> pd.Series:
    if "label" not in rows:
        return pd.Series(False, rows.index)
    earlier = current_labels(snapshot, "record").get("label", pd.Series(dtype="str"))
    labels = earlier.reindex(ids, fill_value="").to_numpy()
    return (rows["label"] != labels) & (labels != "")


def _stored_ids(
    table: str,
    keys: pd.Series,
    snapshot: Snapshot,
    delivery: Delivery,
    overwrites: Callable[[pd.Series], pd.Series],
) -> pd.Series:
    """The id for each key, less those that may be about another ECG than the stored one whose id they fit,
    and those about a forgotten record.

    ``overwrites`` tells, given the ids, which rows would change what is known of their record.
    """
    forgotten, naming, accepted = delivery.forgotten, delivery.forgotten.naming, delivery.accepted
    written, refused = keys.tolist(), delivery.refused - accepted
    stored = set(snapshot.ids.tolist())
    named = set(filter(forgotten.is_named, written)) if forgotten.digests else set()
    matches = naming.match([n for n in written if n not in named], stored | refused | delivery.withdrawn)
    if forgotten.digests:
        matches = forgotten.unmistakable(matches, table, accepted | refused | delivery.withdrawn)
    ids = pd.Series([matches.get(name) or naming.id(bare_id(name)) for name in written], keys.index, "str")
    gone = ids.isin(list(delivery.withdrawn - accepted))
    if forgotten.digests:
        gone |= np.array(
            [n in named or (n not in matches and forgotten.may_be_named(n)) for n in written], bool
        )
    doubtful = ids.isin(list(refused & stored))
    if accepted or refused or delivery.withdrawn:
        loose = [
            n in matches and matches[n] not in accepted and matches[n] not in map(naming.id, (n, bare_id(n)))
            for n in written
        ]
        doubtful |= overwrites(ids) & np.array(loose, bool)
    if doubtful.any():
        logger.warning(
            "%s: left out the rows for %s, which may be about other ECGs than those stored under these "
            "ids; to correct the stored ones, ingest the table without files",
            table,
            first_few(ids[doubtful].tolist()),
        )
    return ids[~doubtful & ~gone]


def _warn_of_overridden(rows: pd.DataFrame, snapshot: Snapshot) -> None:
    both = labelled_records(snapshot).merge(rows[["patient", "label"]], on="patient", suffixes=("", "_given"))
    if records := both["record"][
        (both["label_given"] != "") & (both["label"] != both["label_given"])
    ].tolist():
        logger.warning(
            "label table: these records keep their own label, not their patient's: %s", first_few(records)
        )
