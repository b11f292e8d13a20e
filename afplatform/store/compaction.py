"""Merging a store's small parts and tables, and dropping the samples that others have replaced."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import StoreError
from afplatform.folder import Address
from afplatform.messages import first_few
from afplatform.store import batches
from afplatform.store.collection import Snapshot
from afplatform.store.groups import Group
from afplatform.store.labels import tables_keyed_by
from afplatform.store.rewriting import Cache, Selection, rewriting
from afplatform.store.schema import REPLACED_VARIABLES


@dataclass(frozen=True, repr=False)
class Compaction:
    """What `compact` did.

    Attributes
    ----------
    parts_before, parts, label_tables_before, label_tables : int
        How many the store had, and has now.
    dropped : int
        Earlier samples of replaced records, and second copies, that were deleted.
    leftovers : int
        Folders of interrupted commands that were deleted.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.compact(afplatform.example_store()).dropped
    0
    """

    parts_before: int
    parts: int
    label_tables_before: int
    label_tables: int
    dropped: int
    leftovers: int

    def __repr__(self) -> str:
        return (
            f"merged {self.parts_before} parts into {self.parts}, and {self.label_tables_before} label tables into "
            f"{self.label_tables}; deleted {self.dropped} replaced ECGs and "
            f"{self.leftovers} leftovers of interrupted commands"
        )


def compact_store(store: Address, cache: Cache, cluster: Cluster) -> Compaction:
    with rewriting(store, "compact", cache) as rewrite:
        before = rewrite.snapshot
        if conflicts := before.conflicts():
            raise StoreError(
                f"simultaneous ingests stored different samples under {first_few(conflicts)}: "
                "ingest the right files with --replace, and then compact"
            )
        if len(before.key_fingerprints) > 1:
            raise StoreError(
                f"{before.folder.address} has pseudonyms of several keys: ingest into a new store"
            )
        current = np.zeros(len(before.copies), bool)
        current[before.positions(before.records)] = True
        rewrite.replace_parts(_merges(before, current, cache.by_part()), cluster)
        if not current.all():
            dropped = before.copies.loc[~current, list(REPLACED_VARIABLES)]
            rewrite.replace_all("replaced", REPLACED_VARIABLES, pd.concat([before.replaced, dropped]))
        for keyed_by in {group.attributes["keyed_by"] for group in before.label_tables}:
            if len(tables := tables_keyed_by(before, keyed_by)) > 1:
                rewrite.replace_labels([(table, np.ones(table.n_rows, bool)) for table in tables])
        if len(rejections := rewrite.groups("rejections")) > 1:
            rewrite.replace_table([(table, np.ones(table.n_rows, bool)) for table in rejections])
        rewrite.commit()
        after = Snapshot.of(store)
    counts = len(before.parts), len(after.parts), len(before.label_tables), len(after.label_tables)
    return Compaction(*counts, int((~current).sum()), rewrite.swept)


def _merges(snapshot: Snapshot, current: np.ndarray, cached: Mapping[str, frozenset[str]]) -> list[Selection]:
    """Parts that are under half full are merged, in order, with those that have the same features cached.

    The cache holds whole parts, so any other merge would lose some of it.
    """
    sizes = (snapshot.copies["n_samples"] * (snapshot.copies["leads"].str.count(" ") + 1)).to_numpy()
    merges: list[list[tuple[Group, np.ndarray]]] = []
    filling: dict[frozenset[str], list[tuple[Group, np.ndarray]]] = {}
    filled = defaultdict[frozenset[str], float](float)
    for part in snapshot.parts:
        keep, kind = current[snapshot.spans[part.name]], cached.get(part.name, frozenset())
        size = sizes[snapshot.spans[part.name]][keep].sum() * np.dtype(part.arrays["counts"].dtype).itemsize
        share = max(size / batches.PART_BYTES, keep.sum() / batches.PART_RECORDS)
        if not 0 < share <= 0.5:
            merges.append([(part, keep)])
            continue
        if kind not in filling or filled[kind] + share > 1 + 1e-9:
            filling[kind], filled[kind] = [], 0.0
            merges.append(filling[kind])
        filling[kind].append((part, keep))
        filled[kind] += share
    return [merge for merge in merges if len(merge) > 1 or not merge[0][1].all()]
