"""The ingests that a store has had, and undoing one."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import StoreError, UsageError
from afplatform.folder import Address
from afplatform.messages import first_few
from afplatform.store.collection import Snapshot
from afplatform.store.groups import Group
from afplatform.store.rewriting import Cache, rewriting, table_rows
from afplatform.store.root import list_groups

logger = logging.getLogger(__name__)

_ID = "%Y%m%d-%H%M%S-%f"
_COUNTS = {"parts": "records", "labels": "label_rows", "rejections": "rejected"}


def new_ingest_id() -> str:
    return datetime.now(UTC).strftime(_ID)


def _time(ingest: str) -> str:
    return datetime.strptime(ingest, _ID).replace(microsecond=0, tzinfo=UTC).isoformat()


def list_ingests(snapshot: Snapshot) -> pd.DataFrame:
    """Oldest first, with what is left of each."""
    counts = defaultdict[str, Counter[str]](Counter)
    for group in snapshot.parts + snapshot.label_tables:
        for origin in group.origins:
            counts[origin.ingest][_COUNTS[group.section]] += origin.rows
    for group in list_groups(snapshot.folder, "rejections"):
        refused = (table_rows(snapshot.folder, group)["reason"] != "").to_numpy()
        for ingest in group.by_row([origin.ingest for origin in group.origins])[refused].tolist():
            counts[ingest]["rejected"] += 1
    rows = [
        [ingest, _time(ingest) if ingest[0].isdigit() else "", *(own[name] for name in _COUNTS.values())]
        for ingest, own in counts.items()
    ]
    table = pd.DataFrame(rows, columns=["ingest", "time", *_COUNTS.values()])
    return table.sort_values(["time", "ingest"], ignore_index=True)


@dataclass(frozen=True, repr=False)
class Undoing:
    """What `undo` did, or would do.

    Attributes
    ----------
    ingest : str
        The ingest's id.
    removed, restored : list of str
        Records that leave the store, and that get their earlier samples back.
    label_rows : int
        Rows of its label and annotation tables, whose earlier values count again.
    done : bool
        False if it was not confirmed.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> first = afplatform.ingests(store)["ingest"][0]
    >>> afplatform.undo(store, first, confirm=lambda undoing: False).label_rows
    30
    """

    ingest: str
    removed: list[str]
    restored: list[str]
    label_rows: int
    done: bool = False

    def __repr__(self) -> str:
        def some(ids: list[str]) -> str:
            return f" ({first_few(ids, 3)})" if ids else ""

        return (
            f"{'undid' if self.done else 'to undo'} {self.ingest}: {len(self.removed)} records removed"
            f"{some(self.removed)}, {len(self.restored)} back to their earlier samples{some(self.restored)}, "
            f"{self.label_rows} label rows withdrawn"
        )


def _others(group: Group, ingest: str) -> np.ndarray:
    return group.by_row([origin.ingest != ingest for origin in group.origins])


def _plan(snapshot: Snapshot, ingest: str, labels_only: bool) -> Undoing:
    label_rows = sum(int((~_others(table, ingest)).sum()) for table in snapshot.label_tables)
    known = list_ingests(snapshot)["ingest"].tolist()
    undone = [entry.get("ingest") for entry in snapshot.root.audit]
    if ingest not in known + undone:
        raise UsageError(
            f"{snapshot.folder.address} has no ingest {ingest!r}: `afplatform ingests` lists them"
        )
    if labels_only and not label_rows and ingest not in undone:
        raise UsageError(f"the ingest {ingest} changed no label: leave --labels-only out to undo its records")
    if labels_only or not snapshot.parts:
        return Undoing(ingest, [], [], label_rows)
    kept, records = np.concatenate([_others(part, ingest) for part in snapshot.parts]), snapshot.records
    own = records[~kept[snapshot.positions(records)]]
    restored = own["record"].isin(snapshot.copies["record"][kept])
    compacted = (own["revision"] > 0) & own["record"].isin(snapshot.replaced["record"])
    if lost := own["record"][compacted & ~restored].tolist():
        raise StoreError(
            f"the ingest {ingest} replaced {first_few(lost)}, whose earlier samples compact has since dropped: "
            "ingest the earlier files with --replace, and then undo it"
        )
    return Undoing(ingest, own["record"][~restored].tolist(), own["record"][restored].tolist(), label_rows)


def undo_ingest(
    store: Address,
    ingest: str,
    labels_only: bool,
    confirm: Callable[[Undoing], bool],
    cache: Cache,
    cluster: Cluster,
) -> Undoing:
    if not confirm(shown := _plan(Snapshot.of(store), ingest, labels_only)):
        return shown
    with rewriting(store, "undo", cache) as rewrite:
        snapshot = rewrite.snapshot
        if _plan(snapshot, ingest, labels_only) != shown:
            raise StoreError(f"{snapshot.folder.address} has changed meanwhile: run the command again")

        def affected(groups: tuple[Group, ...]) -> list[list[tuple[Group, np.ndarray]]]:
            return [[(group, keep)] for group in groups if not (keep := _others(group, ingest)).all()]

        for selection in affected(snapshot.label_tables):
            rewrite.replace_labels(selection)
        if not labels_only:
            rewrite.replace_parts(affected(snapshot.parts), cluster)
            for selection in affected(rewrite.groups("rejections")):
                rewrite.replace_table(selection)
        later = list_ingests(snapshot)["ingest"].tolist()[-1:] != [ingest]
        counts = {"records": len(shown.removed) + len(shown.restored), "label_rows": shown.label_rows}
        rewrite.commit({"action": "undo", "ingest": ingest} | counts)
    if later and any(counts.values()):
        logger.warning("later ingests stored only what was new: if they repeated any of this, run them again")
    return Undoing(ingest, shown.removed, shown.restored, shown.label_rows, done=True)
