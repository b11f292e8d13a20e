"""Writing records and label tables into a store."""

import dataclasses
import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd

from afplatform.cluster.blocks import Block
from afplatform.cluster.pool import Cluster
from afplatform.errors import FormatError
from afplatform.folder import Address, Folder
from afplatform.formats import Discovery, ReadOptions, Rejection, Source, read_source
from afplatform.formats.annotations import ANNOTATED_INSIDE, read_rhythms
from afplatform.formats.labels import statements
from afplatform.formats.labels.annotations import AnnotationTable
from afplatform.formats.labels.reader import LabelTable
from afplatform.messages import first_few
from afplatform.rhythms import COLUMN
from afplatform.store.admission import admit, warn_of_names
from afplatform.store.batches import map_batches, plan_batches
from afplatform.store.catalogue import Catalogue, Selection, source_stamp, text_keys
from afplatform.store.claims import claim
from afplatform.store.collection import Snapshot, next_number
from afplatform.store.columnar import positions_in, repeated
from afplatform.store.duplicates import find_duplicates, id_lists, warn_of_duplicates
from afplatform.store.forgotten import Forgotten
from afplatform.store.history import new_ingest_id
from afplatform.store.labelling import Delivery, add_annotations, add_table
from afplatform.store.labels import labelled_records, orphan_labels
from afplatform.store.naming import Naming, holds_id, start_pseudonyms
from afplatform.store.parts import ANNOTATIONS_UNREAD, CODES_UNREAD, Entry, describe, write_part
from afplatform.store.pseudonyms import PATIENT_PSEUDONYM, Key, load_key
from afplatform.store.rejections import current_rejections, update_rejections
from afplatform.store.root import open_folder
from afplatform.store.schema import FILE_CODES, FILE_RHYTHM, NO_RHYTHM

logger = logging.getLogger(__name__)

_CONFLICT = (
    "a different ECG is already stored under this id; rename the file, or give --replace to keep the new one"
)
_DETAILS = ("leads", "patient", "age", "sex", "time")
_CORRECTED = "the lead names or patient details differ from those stored; --replace takes the new ones"
_REANNOTATED = "the rhythm annotations differ from those stored; --replace takes the new ones"
_RECODED = "the diagnoses in the header differ from those stored; --replace takes the new ones"
_RESTATED = "the device's rhythm differs from the one stored; --replace takes the new one"
_READ_SINCE = ((COLUMN, ANNOTATIONS_UNREAD, ANNOTATED_INSIDE), (FILE_CODES, CODES_UNREAD, ("wfdb",)))
# Notes on a record that are gathered like warnings, but not shown as they are.
_WITHDRAWN, _NAMED_BY_PATIENT = "forgotten", "named by its patient's id"


@dataclass(repr=False)
class IngestResult:
    """What `ingest` did.

    Attributes
    ----------
    added, replaced, unchanged : int
        Records that were new, that superseded earlier samples, and that were already stored.
    rejected : list
        Inputs that could not be stored, each with ``record``, ``location`` and ``reason``.
    ignored : list of str
        Files that are plainly not ECGs.
    labels_changed : int
        Rows of the label table that were new or changed, and records whose rows in the annotation table were.
    records : int
        Records in the whole store.
    unlabelled, labels_without_record : list of str
        In the whole store, the records that lack a label and the labels that lack a record.
    annotated : int
        Records in the whole store that have rhythm annotations.
    diagnosed : int
        Records in the whole store whose headers gave them ``diagnoses``.
    machine_rhythms : dict
        If they were asked for, the whole store's records by their ``machine_rhythm``.
    forgotten : list of str
        The ids of files that were left out because their patient, id or samples had been forgotten.
    duplicates, contradictions : list of list of str
        In the whole store, the sets of ids that have the same samples, and of these the sets whose labels differ.

    Examples
    --------
    >>> import afplatform
    >>> ecg = afplatform.simulate("af", fs=300, duration_s=30, seed=1)
    >>> afplatform.ingest({"new": ecg}, afplatform.example_store()).unlabelled
    ['new']
    """

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    labels_changed: int = 0
    records: int = 0
    unlabelled: list[str] = field(default_factory=list)
    labels_without_record: list[str] = field(default_factory=list)
    annotated: int = 0
    forgotten: list[str] = field(default_factory=list)
    duplicates: list[list[str]] = field(default_factory=list)
    contradictions: list[list[str]] = field(default_factory=list)
    diagnosed: int = 0
    machine_rhythms: dict[str, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        return (
            f"{self.added} added, {self.replaced} replaced, {self.unchanged} unchanged, "
            f"{len(self.rejected)} rejected, {self.labels_changed} label rows new or changed; "
            f"the store holds {self.records} records"
        )


def ingest_found(
    found: Discovery | Catalogue,
    tables: Sequence[LabelTable],
    store: Address,
    options: ReadOptions,
    cluster: Cluster,
    *,
    annotations: Sequence[AnnotationTable] = (),
    replace: bool = False,
    clear_empty: bool = False,
    pseudonymise_records: bool = False,
    machine_rhythm: bool = False,
    ingest: str = "",
) -> IngestResult:
    """``ingest``, once the files are found and the tables read. Calls that belong together share ``ingest``."""
    key, folder = load_key(), open_folder(store, create=True)
    with claim(folder, "ingest") as held:
        snapshot = Snapshot.of(store)
        snapshot.check_key(key)
        if pseudonymise_records:
            snapshot = start_pseudonyms(snapshot, key)
        found = found if isinstance(found, Catalogue) else Catalogue.of(found, options)
        given = {recording.patient_id for recording in found.recordings()}
        given = given.union(*(table.rows.get("patient", ()) for table in tables))
        if any(PATIENT_PSEUDONYM.fullmatch(patient or "") for patient in given):  # as from ``records``
            key = Key(
                key.secret, key.path, frozenset(labelled_records(snapshot, ())["patient"]).intersection(given)
            )
        cluster.require_visible(folder.address)
        forgotten, ingest = Forgotten.of(snapshot, key), ingest or new_ingest_id()
        found, withdrawn = admit(found, tables, snapshot, forgotten, cluster)
        result = IngestResult(rejected=list(found.rejected), ignored=found.ignored)

        job = _Job(folder, "", ingest, options, forgotten, replace, machine_rhythm)
        snapshot, notes = _add_in_turns(found, snapshot, job, cluster, result)
        withdrawn |= {
            *notes.pop(_WITHDRAWN, ()),
            *(e.record for e in result.rejected if forgotten.has_file(e)),
        }
        result.rejected = [entry for entry in result.rejected if not forgotten.has_file(entry)]
        result.forgotten = sorted(withdrawn)
        telling = notes.pop(_NAMED_BY_PATIENT, [])
        for warning, records in sorted(notes.items()):
            logger.warning("%s: %s", first_few(sorted(records)), warning)

        stored = _note_rejections(folder, found, result.rejected, forgotten.naming, ingest)
        accepted = set(found.table["record"][stored].tolist() if tables or annotations else ())
        refused = {entry.record for entry in result.rejected}
        delivery = Delivery(ingest, forgotten, accepted - withdrawn, refused, withdrawn, clear_empty)
        for table in tables:
            result.labels_changed += add_table(table, snapshot, delivery)
            snapshot = snapshot.latest()
        if annotations:
            result.labels_changed += add_annotations(annotations, snapshot, delivery)
            snapshot = snapshot.latest()
        held.check()
        if (result.added or result.replaced or result.labels_changed) and not snapshot.root.record_pseudonyms:
            warn_of_names(telling, found.table["record"], tables)
        return _with_totals(result, snapshot, machine_rhythm)


def _add_in_turns(
    found: Catalogue, snapshot: Snapshot, job: "_Job", cluster: Cluster, result: IngestResult
) -> tuple[Snapshot, dict[str, list[str]]]:
    """Files that share an id take turns, so that each is compared with the one stored before it.

    Returns the store afterwards, and the ids that each note is about.
    """
    table, notes = found.table, defaultdict[str, list[str]](list)
    shared, turns = repeated(table["record"]), np.zeros(len(table), np.int32)
    turns[shared] = table[shared].groupby("record").cumcount()
    for turn in range(turns.max(initial=-1) + 1):
        job = dataclasses.replace(job, number=next_number(snapshot.parts))
        for note, record in _add_sources(found.without(turns != turn), snapshot, job, cluster, result):
            notes[note].append(record)
        snapshot, job = snapshot.latest(), dataclasses.replace(job, replace=False)
    contested = found.sources(table[table["record"].isin(snapshot.conflicts())])
    reason = "another ingest stored a different ECG under this id at the same time; ingest the right one with --replace"
    result.rejected += [_named(source.rejection(reason), job) for source in contested]
    return snapshot, notes


def _named(entry: Rejection, job: "_Job") -> Rejection:
    return dataclasses.replace(entry, record=job.forgotten.naming.id(entry.record))


def _note_rejections(
    folder: Folder, found: Catalogue, rejected: Sequence[Rejection], naming: Naming, ingest: str
) -> np.ndarray:
    """Returns which sources were accepted."""
    rows = [(entry.location, entry.record, entry.reason) for entry in map(naming.rejection, rejected)]
    locations, earlier = found.table["location"].to_numpy(), current_rejections(folder)["location"]
    accepted = ~np.isin(locations, text_keys(location for location, _, _ in rows))
    update_rejections(folder, rows, set(earlier[np.isin(text_keys(earlier), locations[accepted])]), ingest)
    return accepted


def _with_totals(result: IngestResult, snapshot: Snapshot, machine_rhythm: bool) -> IngestResult:
    result.diagnosed = int((snapshot.current([FILE_CODES])[FILE_CODES] != "").sum())
    records = labelled_records(snapshot, ["content_hash", *[FILE_RHYTHM] * machine_rhythm])
    if machine_rhythm:
        counts = records.get(statements.COLUMN, pd.Series()).value_counts()
        result.machine_rhythms = {name: int(counts[name]) for name in statements.RHYTHMS if name in counts}
        if not result.machine_rhythms:
            logger.warning("no file and no table has a statement that clearly names the rhythm")
    result.records = len(records)
    result.annotated = int((records[COLUMN] != "").sum())
    result.unlabelled = records["record"][records["label"] == ""].tolist()
    result.labels_without_record = orphan_labels(snapshot, records)
    duplicates = find_duplicates(records)
    result.duplicates, result.contradictions = (
        id_lists(duplicates),
        id_lists(duplicates[duplicates["labels_differ"]]),
    )
    if result.added or result.replaced or result.labels_changed:
        warn_of_duplicates(duplicates)
    return result


@dataclass(frozen=True)
class _Job:
    folder: Folder
    number: str
    ingest: str
    options: ReadOptions
    forgotten: Forgotten
    replace: bool
    machine_rhythm: bool


def _details(row: Mapping[Any, Any]) -> dict[str, str]:
    """What can differ while the samples do not, under the warning that says so."""
    details = {_CORRECTED: "|".join(str(row[name]) for name in _DETAILS), _REANNOTATED: row[COLUMN]}
    return details | {_RECODED: row[FILE_CODES], _RESTATED: row[FILE_RHYTHM].replace(NO_RHYTHM, "")}


def _write_batch(job: _Job, batch: Block[Source]) -> tuple[tuple[Counter[str], list[Any]], list[Rejection]]:
    """Counts of what became of the sources with (warning, record) pairs, and the rejections."""
    counts, entries, warnings, rejected = Counter[str](), [], [], []
    stored = cast(Selection, batch.items).stored
    rows = {} if stored is None else stored.to_dict("index")
    for position, found in enumerate(batch.items):
        source = dataclasses.replace(found, record=job.forgotten.naming.id(found.record))
        row = rows.get(position, {"content_hash": "", "revision": -1})
        stored_hash, revision = row["content_hash"], row["revision"]
        try:
            recording = read_source(source, job.options)
        except FormatError as error:
            rejected.append(source.rejection(error))
            continue
        rhythms, of_rhythms = read_rhythms(source, recording)
        if rhythms or of_rhythms:
            notes = (*recording.warnings, *of_rhythms)
            recording = dataclasses.replace(recording, rhythms=tuple(rhythms), warnings=notes)
        if job.machine_rhythm:
            stated = statements.stated_rhythm(recording.statement) or NO_RHYTHM
            recording = dataclasses.replace(recording, machine_rhythm=stated)
        entry = Entry.of(source.record, recording, source_stamp(source, job.options), revision + 1)
        if job.forgotten.has_patient(recording.patient_id) or job.forgotten.holds(
            "samples", entry.content_hash
        ):
            warnings.append((_WITHDRAWN, source.record))
            continue
        same_samples = entry.content_hash == stored_hash
        if same_samples and row[FILE_RHYTHM] and not job.machine_rhythm:  # it was asked for earlier
            recording = dataclasses.replace(recording, machine_rhythm=row[FILE_RHYTHM])
            entry = dataclasses.replace(entry, recording=recording)
        details = _details(describe(recording, job.forgotten.key)) if same_samples else {}
        corrected = [warning for warning, value in details.items() if value != _details(row)[warning]]
        # A rhythm that is asked for the first time corrects nothing, and so needs no --replace.
        replace = job.replace or (corrected == [_RESTATED] and not row[FILE_RHYTHM])
        if same_samples and not (corrected and replace):
            counts["unchanged"] += 1
            warnings += [(warning, source.record) for warning in of_rhythms + corrected]
        elif revision >= 0 and not replace:
            rejected.append(source.rejection(_CONFLICT))
        else:
            counts["replaced" if revision >= 0 else "added"] += 1
            warnings += [(warning, source.record) for warning in recording.warnings]
            warnings += [(_NAMED_BY_PATIENT, source.record)] * holds_id(source.record, recording.patient_id)
            entries.append(entry)
    if entries:
        write_part(job.folder, f"{job.number}-{batch.start:08d}", entries, job.forgotten.key, job.ingest)
    return (counts, warnings), rejected


def _fresh(found: Catalogue, snapshot: Snapshot, job: _Job) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows of the files that have to be read, and by position among them what is stored under their ids."""
    table, replace = found.table, job.replace
    place = positions_in(snapshot.ids, table["record"])
    if not (held := place >= 0).any():
        return table, None
    names = ["record", "source_stamp", *["part", "format"] * replace, *[FILE_RHYTHM] * job.machine_rhythm]
    known = snapshot.current(names).take(place[held])
    stamps = known["source_stamp"].str.rstrip(ANNOTATIONS_UNREAD + CODES_UNREAD)
    unchanged = stamps == table["stamp"].array[held]
    if job.machine_rhythm:
        unchanged &= known[FILE_RHYTHM] != ""
    # Writing a contested id again is what settles it, even with the samples that now prevail.
    unsettled = snapshot.conflicts() if replace else []
    unchanged &= ~known["record"].isin(unsettled)
    # Such a file is unchanged, but an earlier release did not read its annotations or its diagnoses.
    for variable, mark, formats in _READ_SINCE if replace else ():
        earlier = known["part"].isin([part.name for part in snapshot.parts if variable not in part.arrays])
        earlier |= known["source_stamp"].str.contains(mark, regex=False)
        unchanged &= ~(earlier & known["format"].isin(formats))
    fresh = ~held
    fresh[held] = ~unchanged
    if not len(changed := np.flatnonzero(held[fresh])):
        return table[fresh], None
    stored = snapshot.current(
        ["record", "content_hash", "revision", *_DETAILS, COLUMN, FILE_CODES, FILE_RHYTHM]
    )
    stored = stored.take(place[fresh][changed]).set_axis(changed)
    stored.loc[stored["record"].isin(unsettled), "content_hash"] = ""
    return table[fresh], stored


def _add_sources(
    found: Catalogue, snapshot: Snapshot, job: _Job, cluster: Cluster, result: IngestResult
) -> list[tuple[str, str]]:
    """Returns (note, record) pairs."""
    fresh, stored = _fresh(found, snapshot, job)
    sources, rejected = dataclasses.replace(found.sources(fresh), stored=stored), list[Rejection]()
    plan = plan_batches(sources, fresh["size"].to_numpy(), fresh["binary"].to_numpy())
    total, warned = Counter(unchanged=len(found.table) - len(fresh)), list[tuple[str, str]]()
    for counts, warnings in map_batches(_write_batch, job, plan, cluster, rejected, label="ingest"):
        total += counts
        warned += warnings
    result.added += total["added"]
    result.replaced += total["replaced"]
    result.unchanged += total["unchanged"]
    result.rejected += [_named(entry, job) for entry in rejected]
    result.rejected.sort(key=lambda rejection: rejection.location)
    return warned
