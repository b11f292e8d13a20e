"""What an ingest checks of names before and after it reads: who was forgotten, and what gives a patient away."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from afplatform.cluster.blocks import Block
from afplatform.cluster.pool import Cluster
from afplatform.formats import Source
from afplatform.formats.labels.ids import bare_id
from afplatform.formats.labels.reader import LabelTable
from afplatform.store.catalogue import Catalogue, text_keys
from afplatform.store.collection import Snapshot
from afplatform.store.forgotten import Forgotten
from afplatform.store.naming import holds_id, named_after

logger = logging.getLogger(__name__)

_NAMES_AT_ONCE = 20_000
_NAMING_S = 4e-5


def admit(
    found: Catalogue, tables: Sequence[LabelTable], snapshot: Snapshot, forgotten: Forgotten, cluster: Cluster
) -> tuple[Catalogue, set[str]]:
    """What was found under the store's ids, and apart from it the ids that are known, unread, to be forgotten."""
    naming, table, withdrawn = forgotten.naming, found.table, set[str]()
    rejected = [dataclasses.replace(entry, record=naming.id(entry.record)) for entry in found.rejected]
    if len(table) and (snapshot.root.record_pseudonyms or forgotten.digests):
        sources, starts = found.sources(table), range(0, len(table), _NAMES_AT_ONCE)
        blocks = [Block(start, cast(Any, sources[start : start + _NAMES_AT_ONCE])) for start in starts]
        done = cluster.map_all(_name, forgotten, blocks, label="name", cost_s=_NAMING_S * len(table))
        ids, locations, gone = zip(*(own for _, own in sorted(done, key=lambda d: d[0].start)), strict=True)
        table = table.assign(record=pd.concat(ids, ignore_index=True), location=np.concatenate(locations))
        withdrawn = withdrawn.union(*gone)
    if forgotten.digests:
        withdrawn |= {entry.record for entry in rejected if forgotten.has_file(entry)}
        for rows in (labels.rows for labels in tables if labels.key == "record"):
            if (theirs := forgotten.of_patients(rows)).any():
                offered = {*table["record"].tolist(), *(entry.record for entry in rejected)}
                matches = naming.match(rows["record"].tolist(), offered.union(snapshot.ids.tolist()))
                withdrawn |= offered.intersection(map(matches.get, rows["record"][theirs]))
    found = dataclasses.replace(
        found, table=table, rejected=[e for e in rejected if e.record not in withdrawn]
    )
    return found.without(table["record"].isin(list(withdrawn))), withdrawn


def _name(forgotten: Forgotten, block: Block[Source]) -> tuple[pd.Series, np.ndarray, list[str]]:
    """The sources' ids and the keys of their locations as the store keeps them, and the ids that are forgotten."""
    sources, naming = list(block.items), forgotten.naming
    ids = [naming.id(source.record) for source in sources]
    locations = text_keys(naming.location(source.location) for source in sources)
    return pd.Series(ids, dtype="str"), locations, [name for name in ids if forgotten.holds("record", name)]


def warn_of_names(by_file: list[str], ids: pd.Series, tables: Sequence[LabelTable]) -> None:
    """``by_file`` are those of the ``ids`` that hold the patient id of their own file."""
    names = set(by_file)
    for rows in (table.rows.dropna(subset="patient") for table in tables if "patient" in table.rows):
        if "record" in rows:
            pairs = zip(rows["record"].tolist(), rows["patient"].tolist(), strict=True)
            names |= {bare_id(record) for record, patient in pairs if holds_id(record, patient)}
        else:
            names.update(named_after(ids.tolist(), rows["patient"].tolist()))
    if names:
        logger.warning(
            "%d file or folder names look like their patient's id, and as record ids they are kept in clear in "
            "the store, runs and reports; to keep them out, ingest into a new store with --pseudonymise-records",
            len(names),
        )
