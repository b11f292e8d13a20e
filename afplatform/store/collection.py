"""Snapshots of what a store holds."""

import hashlib
import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from afplatform.errors import StoreError
from afplatform.folder import Address, Folder
from afplatform.store.columnar import repeated, take_texts, text_codes
from afplatform.store.groups import Group, read_column, read_table
from afplatform.store.pseudonyms import Key
from afplatform.store.root import Root, list_groups, list_sections
from afplatform.store.root import is_store as is_store
from afplatform.store.root import open_folder as open_folder
from afplatform.store.schema import RECORD_VARIABLES, REPLACED_VARIABLES

_OF_STORAGE = ("offset", "first_channel", "source_stamp")


def next_number(groups: tuple[Group, ...]) -> str:
    """A name prefix that sorts after these groups, whatever the writers' clocks say."""
    return f"{max((int(group.name.partition('-')[0]) for group in groups), default=0) + 1:06d}"


def origin_keys(group: Group) -> list[str]:
    return [f"{group.section}/{origin.name}" for origin in group.origins]


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The parts and label tables that were committed at one moment. Later writes do not change it."""

    folder: Folder
    parts: tuple[Group, ...]
    label_tables: tuple[Group, ...]
    root: Root = field(default_factory=Root)
    only: frozenset[str] | None = None
    """If given, rows count only if they were ingested under one of these keys."""

    @classmethod
    def of(cls, address: Address, *, create: bool = False) -> "Snapshot":
        folder = open_folder(address, create=True) if create else Folder(address)
        root, (parts, label_tables) = list_sections(folder, "parts", "labels")
        return cls(folder, parts, label_tables, root)

    @classmethod
    def filled(cls, address: Address) -> "Snapshot":
        """As ``of``, for work that needs records."""
        snapshot = cls.of(address)
        if not snapshot.parts:
            raise StoreError(f"{snapshot.folder.address} holds no record: add some with `afplatform ingest`")
        return snapshot

    def latest(self) -> "Snapshot":
        """What the store holds now. Parts never change, so the tables read from them so far are kept."""
        later, known = Snapshot.of(self.folder.address), len(self.parts)
        if later.parts == self.parts and self.only is None:
            kept: dict[str, object] = {
                name: vars(self)[name] for name in ("prevailing", "copies") if name in vars(self)
            }
            vars(later).update(kept, _current=self._current)
        elif known and "copies" in vars(self) and later.parts[:known] == self.parts:
            added = Snapshot(self.folder, later.parts[known:], ())
            vars(later)["copies"] = pd.concat([self.copies, added.copies], ignore_index=True)
        return later

    @property
    def keys(self) -> list[str]:
        """The parts and label tables under the keys that they were ingested with, which outlast upkeep."""
        return [key for group in self.parts + self.label_tables for key in origin_keys(group)]

    def as_of(self, keys: Collection[str]) -> "Snapshot":
        """What is left of the earlier snapshot that had these ``keys``."""
        only = frozenset(keys)
        parts, tables = (
            tuple(group for group in groups if not only.isdisjoint(origin_keys(group)))
            for groups in (self.parts, self.label_tables)
        )
        return replace(self, parts=parts, label_tables=tables, only=only)

    def counts_rows(self, group: Group) -> np.ndarray:
        """Which rows of one of its groups belong to this snapshot."""
        return group.by_row([self.only is None or key in self.only for key in origin_keys(group)])

    @property
    def id(self) -> str:
        keys = [group.key for group in self.parts + self.label_tables]
        return hashlib.sha256(" ".join(keys).encode()).hexdigest()[:16]

    @property
    def key_fingerprints(self) -> set[str]:
        found = {group.attributes.get("key_fingerprint", "") for group in self.parts + self.label_tables}
        return (found | {self.root.key_fingerprint}) - {""}

    def check_key(self, key: Key) -> None:
        if self.key_fingerprints - {key.fingerprint}:
            raise StoreError(
                f"the patients in {self.folder.address} have pseudonyms from another key than {key.path}, "
                "and mixing keys would split a patient in two: set AFPLATFORM_KEY_FILE to the store's key"
            )

    def column(self, name: str) -> pd.Series:
        """One column of ``copies``, read by itself unless they are at hand."""
        if "copies" in vars(self):
            return self.copies[name]
        if name in RECORD_VARIABLES:
            return read_column(self.folder, self.parts, name, RECORD_VARIABLES[name])
        return self._address(name, np.arange(self.n_copies))

    def _address(self, name: str, positions: np.ndarray) -> pd.Series:
        """The ``part`` or the ``row`` of some copies."""
        counts = np.array([part.n_rows for part in self.parts], np.int64)
        number = np.repeat(np.arange(len(counts), dtype=np.int32), counts)[positions]
        if name == "row":
            return pd.Series(positions - (np.cumsum(counts) - counts)[number])
        return take_texts(pd.Series([part.name for part in self.parts], dtype="str"), number)

    @property
    def n_copies(self) -> int:
        return sum(part.n_rows for part in self.parts)

    @cached_property
    def copies(self) -> pd.DataFrame:
        """Every row of every part, with its ``part`` and ``row``. An id can occur more than once."""
        return pd.DataFrame(
            {name: self.column(name) for name in ("part", "row", *RECORD_VARIABLES)}, copy=False
        )

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each part's rows lie in ``copies``."""
        edges = [0, *itertools.accumulate(part.arrays["record"].length for part in self.parts)]
        return {part.name: slice(*edges[i : i + 2]) for i, part in enumerate(self.parts)}

    @cached_property
    def _current(self) -> dict[str, pd.Series]:
        return {}

    @cached_property
    def prevailing(self) -> np.ndarray:
        """For each id in order, the position of the copy with the highest revision, and of those the first."""
        ids = self.column("record")
        codes, ranked = text_codes(ids), np.arange(len(ids))
        if np.bincount(codes).max(initial=0) > 1:
            ranked = np.argsort(-self.column("revision").to_numpy(), kind="stable")
        if self.only is not None and self.parts:
            ranked = ranked[np.concatenate([self.counts_rows(part) for part in self.parts])[ranked]]
        best = np.full(len(ids), len(ids))
        np.minimum.at(best, codes[ranked], np.arange(len(ranked)))
        positions = ranked[best[best < len(ids)]]
        self._current["record"] = take_texts(ids, positions)
        return positions

    def current(self, names: Iterable[str]) -> pd.DataFrame:
        """Some columns of the record table, which has one row per id, in order of id. Each is read once."""
        positions, columns = self.prevailing, {}
        for name in names:
            if name in ("part", "row") and name not in self._current:
                self._current[name] = self._address(name, positions)
            elif name not in self._current:
                values = self.column(name)
                text = RECORD_VARIABLES[name].dtype == "string"
                self._current[name] = (
                    take_texts(values, positions) if text else pd.Series(values.to_numpy()[positions])
                )
            columns[name] = self._current[name]
        return pd.DataFrame(columns, copy=False)

    @property
    def ids(self) -> pd.Series:
        return self.current(["record"])["record"]

    @cached_property
    def records(self) -> pd.DataFrame:
        """The record table, less what only reading samples and ingesting need."""
        return self.current(name for name in ("part", "row", *RECORD_VARIABLES) if name not in _OF_STORAGE)

    def positions(self, records: pd.DataFrame) -> np.ndarray:
        """Where some rows of the record table lie in ``copies``."""
        starts = records["part"].map({name: span.start for name, span in self.spans.items()})
        return starts.to_numpy(np.int64) + records["row"].to_numpy()

    def batches(self, records: pd.DataFrame) -> np.ndarray:
        """For some rows of the record table, a number that those ingested together share."""
        numbers = [part.by_row([int(o.name.partition("-")[0]) for o in part.origins]) for part in self.parts]
        return np.concatenate(numbers)[self.positions(records)]

    @cached_property
    def replaced(self) -> pd.DataFrame:
        """``record``, ``content_hash`` and ``patient`` of the superseded copies that compact has dropped."""
        groups = list_groups(self.folder, "replaced") if self.root.rewrites else ()
        tables = [pd.DataFrame(read_table(self.folder, group, REPLACED_VARIABLES)) for group in groups]
        return pd.concat([pd.DataFrame(columns=list(REPLACED_VARIABLES)), *tables]).astype("str")

    @property
    def identities(self) -> pd.DataFrame:
        """The same of every copy that an id has ever had: ``copies`` first, then ``replaced``."""
        copies = pd.DataFrame({name: self.column(name) for name in REPLACED_VARIABLES}, copy=False)
        return pd.concat([copies, self.replaced], ignore_index=True)

    def conflicts(self) -> list[str]:
        """Ids under which simultaneous ingests stored different samples."""
        if len(self.prevailing) == self.n_copies:
            return []
        names = ["record", "revision", "content_hash"]
        copies = pd.DataFrame({name: self.column(name) for name in names}, copy=False)
        pairs = copies[repeated(copies["record"])].merge(self.current(names), on=["record", "revision"])
        return sorted(set(pairs["record"][pairs["content_hash_x"] != pairs["content_hash_y"]]))
