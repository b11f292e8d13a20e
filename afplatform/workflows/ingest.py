"""Bringing exports and label tables into a store."""

import hashlib
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afplatform.cluster.blocks import cut
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import FormatError, UsageError
from afplatform.formats import Discovery, ReadOptions, Rejection, Source, discover, read_source
from afplatform.formats.labels import LabelOptions, LabelTable, read_labels
from afplatform.store.collection import Snapshot, next_number
from afplatform.store.files import Folder
from afplatform.store.labels import labelled_records, orphan_labels
from afplatform.store.parts import Entry, describe, write_part
from afplatform.store.pseudonyms import Key, load_key
from afplatform.store.rejections import update_rejections
from afplatform.workflows.labelling import add_table
from afplatform.workflows.messages import Paths, as_paths, some

logger = logging.getLogger(__name__)

_PART_BYTES = 16_000_000
_PART_RECORDS = 1000
_CONFLICT = (
    "other samples are already stored under this id; rename the file, or give --replace to supersede them"
)
_DETAILS = ("leads", "patient", "age", "sex", "time")
_CORRECTED = "the lead names or patient details differ from those stored; --replace takes the new ones"


@dataclass
class IngestResult:
    """What an ingest did. ``unlabelled`` and ``labels_without_record`` describe the whole store."""

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    rejected: list[Rejection] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)
    labels_changed: int = 0
    records: int = 0
    unlabelled: list[str] = field(default_factory=list)
    labels_without_record: list[str] = field(default_factory=list)


def ingest(
    paths: Paths,
    store: str | os.PathLike[str],
    *,
    labels: str | os.PathLike[str] | None = None,
    fs: float | None = None,
    units: str | None = None,
    replace: bool = False,
    clear_empty: bool = False,
    label_options: LabelOptions | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> IngestResult:
    """Add the ECGs under ``paths``, and a label table, to a store, which is created if need be.

    Repeating it changes nothing. A file that cannot be read is listed in the result and the rest go on.
    ``fs`` and ``units`` serve files that do not give them. ``replace`` lets new samples supersede an id's,
    and ``clear_empty`` lets the table's empty cells remove earlier values.
    """
    inputs, options = as_paths(paths), ReadOptions(fs, units)
    if not inputs and labels is None:
        raise UsageError("nothing to ingest: name files or folders, or a table with --labels")
    table = None if labels is None else read_labels(labels, label_options or LabelOptions())
    found = discover(inputs)
    if labels is not None:
        found = without_file(found, labels)
    if inputs and not (found.sources or found.rejected):
        raise FormatError(f"found no ECG in {some(inputs)}: see docs/formats.md for what can be read")
    with Cluster(workers, scheduler, progress) as cluster:
        for path in inputs:
            cluster.require_visible(os.path.abspath(path if os.path.exists(path) else f"{path}.hea"))
        return ingest_found(
            found,
            [] if table is None else [table],
            store,
            options,
            cluster,
            replace=replace,
            clear_empty=clear_empty,
        )


def without_file(found: Discovery, path: str | os.PathLike[str]) -> Discovery:
    """A label table that lies among the exports is not one of them."""
    location = os.path.abspath(path)
    sources, rejected = (
        [x for x in items if x.location != location] for items in (found.sources, found.rejected)
    )
    return Discovery(sources, rejected, found.ignored)  # type: ignore[arg-type]


def ingest_found(
    found: Discovery,
    tables: Sequence[LabelTable],
    store: str | os.PathLike[str],
    options: ReadOptions,
    cluster: Cluster,
    *,
    replace: bool = False,
    clear_empty: bool = False,
) -> IngestResult:
    """``ingest``, once the files are found and the tables read."""
    key = load_key()
    snapshot = Snapshot.of(store, create=True)
    snapshot.check_key(key)
    cluster.require_visible(snapshot.folder.address)
    result = IngestResult(rejected=list(found.rejected), ignored=found.ignored)

    # Files that share an id take turns, so that each is compared with the one stored before it.
    waiting = found.sources
    while waiting:
        first = {source.record: source for source in reversed(waiting)}
        turn = [source for source in waiting if first[source.record] is source]
        waiting = [source for source in waiting if first[source.record] is not source]
        _add_sources(turn, snapshot, _Job(snapshot.folder, options, key, replace), cluster, result)
        snapshot, replace = snapshot.latest(), False
    contested = set(snapshot.conflicts())
    reason = "another ingest stored other samples under this id at the same time; settle it with --replace"
    result.rejected += [
        Rejection(s.record, s.location, reason) for s in found.sources if s.record in contested
    ]

    rejected = [(entry.location, entry.record, entry.reason) for entry in result.rejected]
    accepted = {source.location for source in found.sources} - {entry.location for entry in result.rejected}
    update_rejections(snapshot.folder, rejected, accepted)
    ids = {
        "accepted": {source.record for source in found.sources if source.location in accepted},
        "refused": {entry.record for entry in result.rejected},
    }
    for table in tables:
        result.labels_changed += add_table(table, snapshot, key, **ids, clear_empty=clear_empty)
        snapshot = snapshot.latest()

    records = labelled_records(snapshot)
    result.records = len(records)
    result.unlabelled = records["record"][records["label"] == ""].tolist()
    result.labels_without_record = orphan_labels(snapshot, records)
    return result


@dataclass(frozen=True)
class _Job:
    folder: Folder
    options: ReadOptions
    key: Key
    replace: bool

    def stamp(self, source: Source) -> str:
        facts = f"{source.stamp} {source.location} {self.options.fs} {self.options.units}"
        return hashlib.blake2b(facts.encode(errors="replace"), digest_size=8).hexdigest()


@dataclass(frozen=True)
class _Batch:
    """The sources of one part, with the content hash, revision and details of those ids that are already stored."""

    prefix: str
    sources: Sequence[Source]
    stored: Mapping[str, tuple[str, int, str]]

    def singles(self) -> list["_Batch"]:
        return [_Batch(self.prefix, [source], self.stored) for source in self.sources]


def _details(row: Mapping[Any, Any]) -> str:
    return "|".join(str(row[name]) for name in _DETAILS)


def _write_batch(job: _Job, batch: _Batch) -> tuple[IngestResult, list[tuple[str, str]]]:
    result, entries, warnings = IngestResult(), [], []
    for source in batch.sources:
        stored_hash, revision, stored_details = batch.stored.get(source.record, ("", -1, ""))
        try:
            entry = Entry.of(source.record, read_source(source, job.options), job.stamp(source), revision + 1)
        except FormatError as error:
            result.rejected.append(Rejection(source.record, source.location, str(error)))
            continue
        same_samples = entry.content_hash == stored_hash
        corrected = same_samples and _details(describe(entry.recording, job.key)) != stored_details
        if same_samples and not (corrected and job.replace):
            result.unchanged += 1
            warnings += [(_CORRECTED, source.record)] * corrected
        elif revision >= 0 and not job.replace:
            result.rejected.append(Rejection(source.record, source.location, _CONFLICT))
        else:
            entries.append(entry)
    if entries:
        write_part(job.folder, batch.prefix, entries, job.key)
    result.replaced = sum(entry.revision > 0 for entry in entries)
    result.added = len(entries) - result.replaced
    return result, warnings + [
        (warning, entry.record) for entry in entries for warning in entry.recording.warnings
    ]


def reading_cost_s(sources: Sequence[Source]) -> np.ndarray:
    """A rough CPU time for each source. Binary WFDB is far cheaper than anything that has to be parsed."""
    is_wfdb = np.array([source.location.lower().endswith(".hea") for source in sources])
    sizes = np.array([source.size for source in sources])
    return np.where(is_wfdb, 4e-4 + 3e-8 * sizes, 2e-2 + 2e-7 * sizes)


def _add_sources(
    sources: Sequence[Source], snapshot: Snapshot, job: _Job, cluster: Cluster, result: IngestResult
) -> None:
    known = snapshot.records[snapshot.records["record"].isin([source.record for source in sources])]
    # Writing a contested id again is what settles it, even with the samples that now prevail.
    unsettled = known["record"].isin(snapshot.conflicts() if job.replace else [])
    ids = known["record"].tolist()
    stamps = dict(zip(ids, known["source_stamp"].mask(unsettled, "").tolist(), strict=True))
    versions = zip(
        known["content_hash"].mask(unsettled, "").tolist(),
        known["revision"].tolist(),
        map(_details, known[list(_DETAILS)].to_dict("records")),
        strict=True,
    )
    stored = dict(zip(ids, versions, strict=True))
    fresh = [source for source in sources if stamps.get(source.record) != job.stamp(source)]
    result.unchanged += len(sources) - len(fresh)

    number, batches = next_number(snapshot.parts), []
    sizes = np.array([max(source.size, _PART_BYTES // _PART_RECORDS) for source in fresh])
    for i, (start, stop) in enumerate(cut(sizes, _PART_BYTES)):
        own = fresh[start:stop]
        batches.append(
            _Batch(f"{number}-{i:06d}", own, {s.record: stored[s.record] for s in own if s.record in stored})
        )

    warned: dict[str, list[str]] = {}
    cost_s = reading_cost_s(fresh).sum()
    for batch, outcome in cluster.map(
        _write_batch,
        job,
        batches,
        label="ingest",
        cost_s=cost_s,
        size=lambda b: len(b.sources),
        split=_Batch.singles,
    ):
        if isinstance(outcome, Crashed):
            result.rejected += [Rejection(s.record, s.location, outcome.reason) for s in batch.sources]
            continue
        done, warnings = outcome
        result.added += done.added
        result.replaced += done.replaced
        result.unchanged += done.unchanged
        result.rejected += done.rejected
        for warning, record in warnings:
            warned.setdefault(warning, []).append(record)
    result.rejected.sort(key=lambda rejection: rejection.location)
    for warning, records in sorted(warned.items()):
        logger.warning("%s: %s", some(sorted(records)), warning)
