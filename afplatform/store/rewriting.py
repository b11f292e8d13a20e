"""Replacing groups of a store by others in one step: how forget, compact and undo change it.

The new groups are written first and do not count yet. Replacing the root then makes them count, and the old
ones no longer, and only then are those deleted. So a kill leaves the store as it was or as it is to be, and
the next rewrite clears up.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, Protocol

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.folder import Address, Folder
from afplatform.store.claims import Claim, claim
from afplatform.store.collection import Snapshot
from afplatform.store.groups import (
    MARKER,
    Group,
    Origin,
    Variable,
    commit_group,
    encode_table,
    find_markers,
    parse_group,
    read_table,
    remove_group,
)
from afplatform.store.labels import encode_labels, label_rows
from afplatform.store.parts import encode_rows
from afplatform.store.root import add_section, list_groups, open_folder, read_root, stored_groups, write_root
from afplatform.store.schema import REJECTION_VARIABLES, REPLACED_VARIABLES, SECTIONS

Selection = Sequence[tuple[Group, np.ndarray]]
"""Groups of one kind in order of name, each with a mask of the rows to keep. They become one group."""

_TABLES = {"rejections": REJECTION_VARIABLES, "replaced": REPLACED_VARIABLES}


class Cache(Protocol):
    """What upkeep needs of the feature cache."""

    def by_part(self) -> dict[str, frozenset[str]]: ...

    def carry(self, fingerprint: str, selections: Mapping[str, np.ndarray], part: str) -> None: ...


@contextlib.contextmanager
def rewriting(store: Address, command: str, cache: Cache) -> Iterator["Rewrite"]:
    """Have the store to oneself, cleared of whatever an interrupted command has left."""
    folder = open_folder(store)
    with claim(folder, command) as held:
        rewrite = Rewrite(held, cache, sweep(folder))
        try:
            yield rewrite
        except Exception:
            with contextlib.suppress(Exception):  # the first error is the one to report
                held.check()
                sweep(folder)
            raise


class Rewrite:
    """Nothing is written until something is to be replaced, and nothing counts until ``commit``."""

    def __init__(self, held: Claim, cache: Cache, swept: int) -> None:
        self.folder, self.swept, self._held, self._cache = held.folder, swept, held, cache
        self.snapshot = Snapshot.of(self.folder.address)
        self._root, self._retired = self.snapshot.root, list[str]()

    def _mark(self) -> dict[str, Any]:
        """The attributes of a new group. The first call takes the store to format 2."""
        if self._root is self.snapshot.root:
            number = self._root.rewrites + 1
            self._root = replace(self._root, rewrites=number, uncommitted=[*self._root.uncommitted, number])
            write_root(self.folder, self._root)
        return {"rewrite": self._root.rewrites}

    def _retire(self, selection: Selection) -> tuple[str, dict[str, Any]] | None:
        """The successor's prefix and attributes, if any row is kept. It sorts where its last rows did."""
        mark, origins = self._mark(), list[Origin]()
        for group, keep in selection:
            self._retired.append(group.key)
            own = group.origins
            kept = np.bincount(group.by_row(range(len(own)))[keep], minlength=len(own))
            origins += [origin._replace(rows=int(n)) for origin, n in zip(own, kept, strict=True) if n]
            mark |= {name: value for name, value in group.attributes.items() if name == "key_fingerprint"}
        if not origins:
            return None
        return f"{selection[0][0].section}/{max(o.name for o in origins)}", mark | {"origins": origins}

    def replace_parts(self, selections: Sequence[Selection], cluster: Cluster) -> None:
        """Features that are cached for all parts of a selection are kept."""
        cached, tasks = self._cache.by_part() if selections else {}, []
        for selection in selections:
            if successor := self._retire(selection):
                left = [(part, keep) for part, keep in selection if keep.any()]
                shared = frozenset.intersection(*(cached.get(part.name, frozenset()) for part, _ in left))
                tasks.append(_PartTask(left, *successor, shared))
        cluster.require_visible(self.folder.address)
        cost_s = 5e-8 * sum(part.arrays["counts"].length for task in tasks for part, _ in task.selection)
        shared_by_all = self.folder, self._cache
        written = dict(cluster.map_all(_copy_part, shared_by_all, tasks, label="rewrite", cost_s=cost_s))
        # A task whose worker died after its commit has run twice.
        twice = {part.key for part in stored_groups(self.folder, "parts") if self._is_new(part)}
        self._retired += sorted(twice - set(written.values()))

    def _is_new(self, group: Group) -> bool:
        return self._root is not self.snapshot.root and group.attributes.get("rewrite") == self._root.rewrites

    def replace_labels(
        self, selection: Selection, edit: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows
    ) -> None:
        """A column goes with the last of its values."""
        if successor := self._retire(selection):
            rows = pd.concat([label_rows(self.folder, group) for group, _ in selection]).fillna("")
            kept = edit(rows[np.concatenate([keep for _, keep in selection])])
            kept = kept.loc[:, (kept != "").any() | (rows == "").all()]
            keyed_by = selection[0][0].attributes["keyed_by"]
            commit_group(self.folder, successor[0], encode_labels(keyed_by, kept, successor[1]))

    def replace_table(self, selection: Selection) -> None:
        """Of rejections, or of replaced copies."""
        if successor := self._retire(selection):
            schema = _TABLES[selection[0][0].section]
            rows = pd.concat([table_rows(self.folder, group)[keep] for group, keep in selection])
            commit_group(self.folder, successor[0], encode_table(schema, rows, successor[1]))

    def replace_all(self, section: str, schema: Mapping[str, Variable], rows: pd.DataFrame) -> None:
        """Make these rows the one table of a section."""
        mark = self._mark()
        self._retired += [group.key for group in self.groups(section)]
        add_section(self.folder, section, plain_files=False)
        commit_group(self.folder, f"{section}/{mark['rewrite']:06d}", encode_table(schema, rows, mark))

    def groups(self, section: str) -> tuple[Group, ...]:
        return list_groups(self.folder, section)

    def commit(self, audit: Mapping[str, Any] | None = None, **changes: Any) -> None:
        """Make it all take effect, with these ``changes`` to the root, and delete what it replaces."""
        if self._root is self.snapshot.root:
            return
        now = {"time": datetime.now(UTC).isoformat(timespec="seconds")}
        changes["audit"] = [*self._root.audit, now | dict(audit)] if audit else self._root.audit
        self._held.check()
        root = replace(self._root, uncommitted=self._root.uncommitted[:-1], retired=self._retired, **changes)
        write_root(self.folder, root)
        sweep(self.folder)


def table_rows(folder: Folder, group: Group) -> pd.DataFrame:
    return pd.DataFrame(read_table(folder, group, _TABLES[group.section]), dtype="str")


@dataclass(frozen=True, eq=False)
class _PartTask:
    selection: Selection
    prefix: str
    attributes: dict[str, Any]
    fingerprints: frozenset[str]


def _copy_part(shared: tuple[Folder, Cache], task: _PartTask) -> str:
    folder, cache = shared
    key = commit_group(folder, task.prefix, encode_rows(folder, task.selection, task.attributes))
    for fingerprint in sorted(task.fingerprints):
        cache.carry(fingerprint, {part.name: keep for part, keep in task.selection}, key.rpartition("/")[2])
    return key


def sweep(folder: Folder) -> int:
    """Delete every group that does not count, and all that is cached of it. Returns how many there were.

    Only for whoever has the store to themselves: a running ingest's part is unfinished too.
    """
    root, parts, dead = read_root(folder), set(), []
    for section in SECTIONS:
        markers, unfinished = find_markers(folder, section)
        counted = {
            group.key for group in root.counted([parse_group(folder, *item) for item in markers.items()])
        }
        dead += [key for key in markers if key not in counted] + unfinished
        parts |= {key.partition("/")[2] for key in counted if section == "parts"}
    for key in dead:
        remove_group(folder, key)

    # After the parts, since whoever adds to the cache looks afterwards whether the part is still there.
    def is_live(key: str) -> bool:
        return key == f"cache/{MARKER}" or any(name.partition(".")[0] in parts for name in key.split("/"))

    drafts = [name for name in folder.names() if name.startswith(f"{MARKER}.")]
    folder.remove_files(*itertools.filterfalse(is_live, folder.files("cache")), *drafts)
    if root.retired:
        write_root(folder, replace(root, retired=[]))
    return len(dead)
