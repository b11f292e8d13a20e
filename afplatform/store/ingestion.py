"""Writing records and label tables into a store."""

import dataclasses
import hashlib
import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from afplatform.cluster.blocks import Block
from afplatform.cluster.pool import Cluster
from afplatform.errors import FormatError
from afplatform.folder import Address, Folder
from afplatform.formats import Discovery, ReadOptions, Rejection, Source, read_source
from afplatform.formats.annotations import ANNOTATED_INSIDE, read_rhythms
from afplatform.formats.labels.annotations import AnnotationTable
from afplatform.formats.labels.reader import LabelTable
from afplatform.messages import first_few
from afplatform.rhythms import COLUMN
from afplatform.store.admission import admit, warn_of_names
from afplatform.store.batches import map_sources
from afplatform.store.claims import claim
from afplatform.store.collection import Snapshot, next_number
from afplatform.store.duplicates import find_duplicates, id_lists, warn_of_duplicates
from afplatform.store.forgotten import Forgotten
from afplatform.store.history import new_ingest_id
from afplatform.store.labelling import Delivery, add_annotations, add_table
from afplatform.store.labels import labelled_records, orphan_labels
from afplatform.store.naming import Naming, holds_id, start_pseudonyms
from afplatform.store.parts import ANNOTATIONS_UNREAD, Entry, describe, write_part
from afplatform.store.pseudonyms import PATIENT_PSEUDONYM, Key, load_key
from afplatform.store.rejections import update_rejections
from afplatform.store.root import open_folder

logger = logging.getLogger(__name__)

_CONFLICT = (
    "other samples are already stored under this id; rename the file, or give --replace to supersede them"
)
_DETAILS = ("leads", "patient", "age", "sex", "time")
_CORRECTED = "the lead names or patient details differ from those stored; --replace takes the new ones"
_REANNOTATED = "the rhythm annotations differ from those stored; --replace takes the new ones"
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

    def __repr__(self) -> str:
        return (
            f"{self.added} added, {self.replaced} replaced, {self.unchanged} unchanged, "
            f"{len(self.rejected)} rejected, {self.labels_changed} label rows new or changed; "
            f"the store holds {self.records} records"
        )


def ingest_found(
    found: Discovery,
    tables: Sequence[LabelTable],
    store: Address,
    options: ReadOptions,
    cluster: Cluster,
    *,
    annotations: Sequence[AnnotationTable] = (),
    replace: bool = False,
    clear_empty: bool = False,
    pseudonymise_records: bool = False,
    ingest: str = "",
) -> IngestResult:
    """``ingest``, once the files are found and the tables read. Calls that belong together share ``ingest``."""
    key, folder = load_key(), open_folder(store, create=True)
    with claim(folder, "ingest") as held:
        snapshot = Snapshot.of(store)
        snapshot.check_key(key)
        if pseudonymise_records:
            snapshot = start_pseudonyms(snapshot, key)
        given = {source.recording.patient_id for source in found.sources if source.recording}
        given = given.union(*(table.rows.get("patient", ()) for table in tables))
        if any(PATIENT_PSEUDONYM.fullmatch(patient or "") for patient in given):  # as from ``records``
            key = Key(
                key.secret, key.path, frozenset(labelled_records(snapshot)["patient"]).intersection(given)
            )
        cluster.require_visible(folder.address)
        forgotten, ingest = Forgotten.of(snapshot, key), ingest or new_ingest_id()
        found, withdrawn = admit(found, tables, snapshot, forgotten)
        result = IngestResult(rejected=list(found.rejected), ignored=found.ignored)

        job = _Job(folder, "", ingest, options, forgotten, replace, {})
        snapshot, notes = _add_in_turns(found.sources, snapshot, job, cluster, result)
        withdrawn |= {
            *notes.pop(_WITHDRAWN, ()),
            *(e.record for e in result.rejected if forgotten.has_file(e)),
        }
        result.rejected = [entry for entry in result.rejected if not forgotten.has_file(entry)]
        result.forgotten = sorted(withdrawn)
        telling = notes.pop(_NAMED_BY_PATIENT, [])
        for warning, records in sorted(notes.items()):
            logger.warning("%s: %s", first_few(sorted(records)), warning)

        accepted = _note_rejections(folder, found.sources, result.rejected, forgotten.naming, ingest)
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
            warn_of_names(telling, found.sources, tables)
        return _with_totals(result, snapshot)


def _add_in_turns(
    sources: Sequence[Source], snapshot: Snapshot, job: "_Job", cluster: Cluster, result: IngestResult
) -> tuple[Snapshot, dict[str, list[str]]]:
    """Files that share an id take turns, so that each is compared with the one stored before it.

    Returns the store afterwards, and the ids that each note is about.
    """
    waiting, notes = sources, defaultdict[str, list[str]](list)
    while waiting:
        first = {source.record: source for source in reversed(waiting)}
        turn = [source for source in waiting if first[source.record] is source]
        waiting = [source for source in waiting if first[source.record] is not source]
        job = dataclasses.replace(job, number=next_number(snapshot.parts), stored={})
        for note, record in _add_sources(turn, snapshot, job, cluster, result):
            notes[note].append(record)
        snapshot, job = snapshot.latest(), dataclasses.replace(job, replace=False)
    contested = set(snapshot.conflicts())
    reason = "another ingest stored other samples under this id at the same time; settle it with --replace"
    result.rejected += [source.rejection(reason) for source in sources if source.record in contested]
    return snapshot, notes


def _note_rejections(
    folder: Folder, sources: Sequence[Source], rejected: Sequence[Rejection], naming: Naming, ingest: str
) -> set[str]:
    """Returns the ids of the sources that were accepted."""
    refused = {entry.location for entry in rejected}
    accepted = [source for source in sources if source.location not in refused]
    rows = [(entry.location, entry.record, entry.reason) for entry in map(naming.rejection, rejected)]
    update_rejections(folder, rows, {naming.location(source.location) for source in accepted}, ingest)
    return {source.record for source in accepted}


def _with_totals(result: IngestResult, snapshot: Snapshot) -> IngestResult:
    records = labelled_records(snapshot)
    result.records = len(records)
    result.annotated = int((records[COLUMN] != "").sum())
    result.unlabelled = records["record"][records["label"] == ""].tolist()
    result.labels_without_record = orphan_labels(snapshot, records)
    repeated = find_duplicates(records)
    result.duplicates, result.contradictions = (
        id_lists(repeated),
        id_lists(repeated[repeated["labels_differ"]]),
    )
    if result.added or result.replaced or result.labels_changed:
        warn_of_duplicates(repeated)
    return result


@dataclass(frozen=True)
class _Job:
    """``stored`` has the content hash, revision and details of those ids that the store already holds."""

    folder: Folder
    number: str
    ingest: str
    options: ReadOptions
    forgotten: Forgotten
    replace: bool
    stored: dict[str, tuple[str, int, dict[str, str]]]


def _stamp(source: Source, options: ReadOptions) -> str:
    facts = f"{source.stamp} {source.location} {options.fs} {options.units}"
    return hashlib.blake2b(facts.encode(errors="replace"), digest_size=8).hexdigest()


def _details(row: Mapping[Any, Any]) -> dict[str, str]:
    """What can differ while the samples do not, under the warning that says so."""
    return {_CORRECTED: "|".join(str(row[name]) for name in _DETAILS), _REANNOTATED: row[COLUMN]}


def _write_batch(job: _Job, batch: Block[Source]) -> tuple[tuple[Counter[str], list[Any]], list[Rejection]]:
    """Counts of what became of the sources with (warning, record) pairs, and the rejections."""
    counts, entries, warnings, rejected = Counter[str](), [], [], []
    for source in batch.items:
        stored_hash, revision, stored_details = job.stored.get(source.record, ("", -1, {}))
        try:
            recording = read_source(source, job.options)
        except FormatError as error:
            rejected.append(source.rejection(error))
            continue
        rhythms, of_rhythms = read_rhythms(source, recording)
        if rhythms or of_rhythms:
            notes = (*recording.warnings, *of_rhythms)
            recording = dataclasses.replace(recording, rhythms=tuple(rhythms), warnings=notes)
        entry = Entry.of(source.record, recording, _stamp(source, job.options), revision + 1)
        if job.forgotten.has_patient(recording.patient_id) or job.forgotten.holds(
            "samples", entry.content_hash
        ):
            warnings.append((_WITHDRAWN, source.record))
            continue
        same_samples = entry.content_hash == stored_hash
        details = _details(describe(recording, job.forgotten.key)) if same_samples else {}
        corrected = [warning for warning, value in details.items() if value != stored_details[warning]]
        if same_samples and not (corrected and job.replace):
            counts["unchanged"] += 1
            warnings += [(warning, source.record) for warning in of_rhythms + corrected]
        elif revision >= 0 and not job.replace:
            rejected.append(source.rejection(_CONFLICT))
        else:
            counts["replaced" if revision >= 0 else "added"] += 1
            warnings += [(warning, source.record) for warning in recording.warnings]
            warnings += [(_NAMED_BY_PATIENT, source.record)] * holds_id(source.record, recording.patient_id)
            entries.append(entry)
    if entries:
        write_part(job.folder, f"{job.number}-{batch.start:08d}", entries, job.forgotten.key, job.ingest)
    return (counts, warnings), rejected


def _add_sources(
    sources: Sequence[Source], snapshot: Snapshot, job: _Job, cluster: Cluster, result: IngestResult
) -> list[tuple[str, str]]:
    """Returns (note, record) pairs."""
    known = snapshot.records[snapshot.records["record"].isin([source.record for source in sources])]
    # Writing a contested id again is what settles it, even with the samples that now prevail.
    unsettled = known["record"].isin(snapshot.conflicts() if job.replace else [])
    known.loc[unsettled, ["source_stamp", "content_hash"]] = ""
    if job.replace:  # such a file is unchanged, but an earlier release did not read its annotations
        earlier = known["part"].isin([part.name for part in snapshot.parts if COLUMN not in part.arrays])
        earlier |= known["source_stamp"].str.endswith(ANNOTATIONS_UNREAD)
        known.loc[earlier & known["format"].isin(ANNOTATED_INSIDE), "source_stamp"] = ""
    known["source_stamp"] = known["source_stamp"].str.removesuffix(ANNOTATIONS_UNREAD)
    stamps = dict(zip(known["record"].tolist(), known["source_stamp"].tolist(), strict=True))
    fresh = [source for source in sources if stamps.get(source.record) != _stamp(source, job.options)]
    rows = known[known["record"].isin([source.record for source in fresh])].to_dict("records")
    job.stored.update({row["record"]: (row["content_hash"], row["revision"], _details(row)) for row in rows})

    total, warned = Counter(unchanged=len(sources) - len(fresh)), list[tuple[str, str]]()
    for counts, warnings in map_sources(_write_batch, job, fresh, cluster, result.rejected, label="ingest"):
        total += counts
        warned += warnings
    result.added += total["added"]
    result.replaced += total["replaced"]
    result.unchanged += total["unchanged"]
    result.rejected.sort(key=lambda rejection: rejection.location)
    return warned
