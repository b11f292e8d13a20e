"""What an ingest checks of names before and after it reads: who was forgotten, and what gives a patient away."""

import dataclasses
import logging
from collections.abc import Sequence

from afplatform.formats import Discovery, Source
from afplatform.formats.labels.ids import bare_id
from afplatform.formats.labels.reader import LabelTable
from afplatform.store.collection import Snapshot
from afplatform.store.forgotten import Forgotten
from afplatform.store.naming import holds_id, named_after

logger = logging.getLogger(__name__)


def admit(
    found: Discovery, tables: Sequence[LabelTable], snapshot: Snapshot, forgotten: Forgotten
) -> tuple[Discovery, set[str]]:
    """What was found under the store's ids, and apart from it the ids that are known, unread, to be forgotten."""
    naming, sources, withdrawn = forgotten.naming, found.sources, set[str]()
    if snapshot.root.record_pseudonyms:
        sources = [dataclasses.replace(source, record=naming.id(source.record)) for source in sources]
    rejected = [dataclasses.replace(entry, record=naming.id(entry.record)) for entry in found.rejected]
    if forgotten.digests:
        ids = {source.record for source in sources} | {entry.record for entry in rejected}
        withdrawn = {record for record in ids if forgotten.holds("record", record)}
        withdrawn |= {entry.record for entry in rejected if forgotten.has_file(entry)}
        for rows in (table.rows for table in tables if table.key == "record"):
            if (theirs := forgotten.of_patients(rows)).any():
                matches = naming.match(
                    rows["record"].tolist(), ids.union(snapshot.records["record"].tolist())
                )
                withdrawn |= ids.intersection(map(matches.get, rows["record"][theirs]))
    sources = [source for source in sources if source.record not in withdrawn]
    return Discovery(sources, [e for e in rejected if e.record not in withdrawn], found.ignored), withdrawn


def warn_of_names(by_file: list[str], sources: Sequence[Source], tables: Sequence[LabelTable]) -> None:
    """``by_file`` are the ids that hold the patient id of their own file."""
    names = set(by_file)
    for rows in (table.rows.dropna(subset="patient") for table in tables if "patient" in table.rows):
        if "record" in rows:
            pairs = zip(rows["record"].tolist(), rows["patient"].tolist(), strict=True)
            names |= {bare_id(record) for record, patient in pairs if holds_id(record, patient)}
        else:
            names.update(named_after([source.record for source in sources], rows["patient"].tolist()))
    if names:
        logger.warning(
            "%d file or folder names look like their patient's id, and as record ids they are kept in clear in "
            "the store, runs and reports; to keep them out, ingest into a new store with --pseudonymise-records",
            len(names),
        )
