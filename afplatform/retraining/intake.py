"""Ingesting what has arrived in the export folders, with each label going to the record that it is about."""

import glob
import logging
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError, FormatError
from afplatform.formats import Discovery, ReadOptions, Rejection, Source, discover, read_source
from afplatform.formats.files import printable
from afplatform.formats.folders import DiskListing, Folder, has_header_name
from afplatform.formats.labels.annotations import AnnotationTable, read_annotations
from afplatform.formats.labels.reader import LabelTable, read_labels
from afplatform.messages import first_few
from afplatform.recording import content_hash
from afplatform.retraining.config import Config
from afplatform.retraining.matching import Export, table_ids
from afplatform.retraining.settling import Watch
from afplatform.store.collection import Snapshot
from afplatform.store.forgotten import Forgotten
from afplatform.store.history import new_ingest_id
from afplatform.store.ingestion import ingest_found
from afplatform.store.naming import start_pseudonyms
from afplatform.store.pseudonyms import load_key
from afplatform.store.rejections import current_rejections

logger = logging.getLogger(__name__)

_REJECTIONS_SHOWN = 20
_USUAL_TABLE = re.compile(r"(labels?|reference)\.(csv|tsv|txt|xlsx)", re.IGNORECASE)


@dataclass(frozen=True)
class Intake:
    """``rejected`` has only what was not known to be so; ``waiting`` is still being copied.

    ``files`` counts the ECG files, readable or not, under each entry of the setting ``exports``.
    """

    rejected: list[Rejection]
    waiting: list[str]
    files: dict[str, int]


def take_in(config: Config, cluster: Cluster) -> Intake:
    store, options = config.store_address, config.read_options()
    snapshot, key, ingest = Snapshot.of(store), load_key(), new_ingest_id()
    snapshot = start_pseudonyms(snapshot, key) if config.pseudonymise_records else snapshot
    stored, forgotten = set(snapshot.records["record"]), Forgotten.of(snapshot, key)
    naming = forgotten.naming
    places = {pattern: _expand(config, [pattern]) for pattern in config.exports}
    folders = list(dict.fromkeys(folder for found in places.values() for folder in found))
    named_tables = _expand(config, config.labels or ())
    for folder in folders:
        cluster.require_visible(folder)

    annotation_paths = _expand(config, config.annotations)
    watch = Watch.over([*folders, *named_tables, *annotation_paths], config.settle_s)
    exports = _search(folders, stored, options, forgotten)
    label_paths = named_tables if config.labels is not None else _usual_tables(exports)
    paths = [*label_paths, *annotation_paths]
    tables: dict[str, LabelTable] = {}
    timed: list[AnnotationTable] = []
    try:
        tables = {
            path: read_labels(path, config.table_options(), machine_rhythm=config.machine_rhythm)
            for path in label_paths
        }
        timed = [read_annotations(path, config.label_options.encoding) for path in annotation_paths]
    except FormatError:
        if watch.unsettled().isdisjoint(paths):
            raise
    unsettled = watch.unsettled()
    ready, waiting = _settled(exports, unsettled, paths)
    if copying := [path for path in paths if path in unsettled]:
        tables, timed = {}, []  # the others alone would undo this one's corrections
    ready = _without_forgotten(ready, tables, exports, stored, forgotten)

    known = set(
        current_rejections(snapshot.folder)[["location", "reason"]].itertuples(index=False, name=None)
    )
    result = ingest_found(
        ready,
        [],
        store,
        options,
        cluster,
        replace=config.replace,
        machine_rhythm=config.machine_rhythm,
        ingest=ingest,
    )
    rejected = [e for e in map(naming.rejection, result.rejected) if (e.location, e.reason) not in known]
    for entry in rejected[:_REJECTIONS_SHOWN]:
        logger.warning("rejected %s: %s", entry.location, entry.reason)
    if (more := len(rejected) - _REJECTIONS_SHOWN) > 0:
        logger.warning("%d more were rejected; `afplatform info --rejected` has all", more)
    locations = sorted(map(naming.location, {*(item.location for item in waiting), *map(printable, copying)}))
    if locations:
        logger.info("still being copied, and left for the next run: %s", first_few(locations))

    if tables or timed:
        stored = set(Snapshot.of(store).records["record"])
        # A label that came with other samples under a stored id is not about the stored ones.
        disputed = {item.record for item in (*result.rejected, *waiting)}
        disputed = disputed.union(result.forgotten) & stored
        merged = _merged(tables, exports, stored, disputed, forgotten)
        timed = [_under_ids(table, exports, stored, disputed, forgotten) for table in timed]
        ingest_found(Discovery(), merged, store, options, cluster, annotations=timed, ingest=ingest)
    counts = {export.folder: len(export.ids) for export in exports}
    files = {pattern: sum(counts[folder] for folder in found) for pattern, found in places.items()}
    return Intake(rejected, locations, files)


def _without_forgotten(
    ready: Discovery,
    tables: dict[str, LabelTable],
    exports: Sequence[Export],
    stored: set[str],
    forgotten: Forgotten,
) -> Discovery:
    """Files are ingested before the tables, and only a table may say that a new one is a forgotten patient's."""
    ids: set[str] = set()
    for path, table in tables.items():
        if table.key == "record" and (theirs := forgotten.of_patients(table.rows)).any():
            ids.update(
                table_ids(table.rows["record"][theirs].tolist(), path, exports, stored, forgotten).values()
            )
    sources = [source for source in ready.sources if source.record not in ids]
    return Discovery(sources, [entry for entry in ready.rejected if entry.record not in ids])


def _expand(config: Config, patterns: Sequence[str]) -> list[str]:
    paths = []
    for pattern in patterns:
        path = config.path(pattern)
        if os.path.exists(path):
            paths.append(path)
        elif glob.has_magic(pattern):
            found = glob.glob(os.path.expanduser(pattern), root_dir=config.path("."), recursive=True)
            paths += sorted(map(config.path, found))
        else:
            raise AfplatformError(
                f"{path} does not exist: check the retraining settings, and that it is mounted"
            )
    return list(dict.fromkeys(paths))


def _usual_tables(exports: Sequence[Export]) -> list[str]:
    ignored = [path for export in exports for path in export.found.ignored]
    return [
        path for path in ignored if _USUAL_TABLE.fullmatch(os.path.basename(path)) and os.path.isfile(path)
    ]


def _search(
    folders: Sequence[str], stored: Collection[str], options: ReadOptions, forgotten: Forgotten
) -> list[Export]:
    """Ids are as ``ingest`` gives them, but with the folder's name first where an earlier folder has that id."""
    exports: list[Export] = []
    owners: dict[str, Source] = {}
    for folder in folders:
        export = Export(folder, _name(folder, {other.name for other in exports}), discover([folder]), {})
        items: list[Source | Rejection] = [*export.found.rejected, *export.found.sources]
        for item in items:
            longer, owner = forgotten.naming.id(f"{export.name}/{item.record}"), owners.get(item.record)
            taken = bool(exports) and (longer in stored or forgotten.holds("record", longer))
            clashes = taken or (owner and not _same(owner, item, options))
            export.ids[item.record] = longer if clashes else forgotten.naming.id(item.record)
        owners = {source.record: source for source in export.found.sources} | owners
        exports.append(export)
    return exports


def _name(folder: str, taken: Collection[str]) -> str:
    """The shortest end of the path that no earlier folder goes by."""
    parts = printable(folder).split(os.sep)
    endings = ["/".join(parts[start:]) for start in reversed(range(len(parts)))]
    return next(ending for ending in endings if ending not in taken)


def _same(first: Source, second: Source | Rejection, options: ReadOptions) -> bool:
    if isinstance(second, Rejection):
        return False
    try:
        return len({content_hash(read_source(source, options)) for source in (first, second)}) == 1
    except FormatError:
        return False


def _settled(
    exports: Sequence[Export], unsettled: Collection[str], tables: Collection[str]
) -> tuple[Discovery, list[Source | Rejection]]:
    """What can be ingested, and what must wait. Where a copy is under way, half a WFDB pair waits too."""
    busy = {folder: Folder(DiskListing(folder)) for folder in map(os.path.dirname, unsettled)}

    def is_whole(source: Source) -> bool:
        folder, name = os.path.split(source.path)
        if folder not in busy or source.path in unsettled:
            return source.path not in unsettled
        if not has_header_name(name):
            return not name.lower().endswith(".mat")  # its WFDB header may be yet to come
        if source.annotation_file and source.annotation_file.path in unsettled:
            return False
        companions = busy[folder].companions(name)
        return bool(companions) and not any(os.path.join(folder, other) in unsettled for other in companions)

    ready, waiting = Discovery(), list[Source | Rejection]()
    archives = tuple(f"{printable(path)}/" for path in unsettled)
    for export in exports:
        for source in export.found.sources:
            if source.path not in tables:
                renamed = replace(source, record=export.ids[source.record])
                (ready.sources if is_whole(source) else waiting).append(renamed)
        for entry in export.found.rejected:
            if entry.location not in tables:
                early = os.path.dirname(entry.location) in busy or entry.location.startswith(archives)
                (waiting if early else ready.rejected).append(replace(entry, record=export.ids[entry.record]))
    return ready, waiting


def _merged(
    tables: dict[str, LabelTable],
    exports: Sequence[Export],
    stored: set[str],
    disputed: Collection[str],
    forgotten: Forgotten,
) -> list[LabelTable]:
    """One table for each kind of key, the later value counting, so that two never overwrite each other in turn."""
    by_key: dict[str, list[pd.DataFrame]] = {}
    for path, table in tables.items():
        for note in table.notes:
            logger.info("%s: %s", path, note)
        rows = table.rows
        if table.key == "record":
            ids = _usable_ids(rows["record"].tolist(), path, exports, stored, disputed, forgotten)
            rows = rows.assign(record=rows["record"].map(ids)).dropna(subset="record")
        by_key.setdefault(table.key, []).append(rows)
    merged = {key: pd.concat(rows).groupby(key, as_index=False).last() for key, rows in by_key.items()}
    return [LabelTable(key, rows) for key, rows in merged.items() if len(rows)]


def _under_ids(
    table: AnnotationTable,
    exports: Sequence[Export],
    stored: set[str],
    disputed: Collection[str],
    forgotten: Forgotten,
) -> AnnotationTable:
    for note in table.notes:
        logger.info("%s: %s", table.name, note)
    ids = _usable_ids(list(table.rows), table.name, exports, stored, disputed, forgotten)
    if len(set(ids.values())) < len(ids):
        raise FormatError(f"{table.name}: it spells a record's id in two ways; use one for all of its rows")
    return replace(table, rows={record: table.rows[key] for key, record in ids.items()}, notes=())


def _usable_ids(
    keys: list[str],
    path: str,
    exports: Sequence[Export],
    stored: set[str],
    disputed: Collection[str],
    forgotten: Forgotten,
) -> dict[str, str]:
    """As ``table_ids``, for the records that are stored and whose files are the stored ones."""
    ids = table_ids(keys, path, exports, stored, forgotten)
    if held := [record for record in ids.values() if record in disputed]:
        logger.info(
            "%s: no label is taken for %s, whose files are not the stored ones", path, first_few(held)
        )
    return {key: record for key, record in ids.items() if record in stored and record not in disputed}
