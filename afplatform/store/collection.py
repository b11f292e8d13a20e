"""Snapshots of what a store holds."""

import hashlib
import itertools
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from afplatform.errors import StoreError
from afplatform.folder import Address, Folder
from afplatform.store.groups import Group, read_table
from afplatform.store.pseudonyms import Key
from afplatform.store.root import Root, list_groups, list_sections
from afplatform.store.root import is_store as is_store
from afplatform.store.root import open_folder as open_folder
from afplatform.store.schema import RECORD_VARIABLES, REPLACED_VARIABLES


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
        if known and "copies" in vars(self) and later.parts[:known] == self.parts:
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

    @cached_property
    def copies(self) -> pd.DataFrame:
        """Every row of every part, with its ``part`` and ``row``. An id can occur more than once."""
        types = {"part": "string", "row": "int64"} | {k: v.dtype for k, v in RECORD_VARIABLES.items()}
        schema = pa.schema({name: pa.type_for_alias(dtype) for name, dtype in types.items()})
        batches = []
        for part in self.parts:
            columns = read_table(self.folder, part, RECORD_VARIABLES)
            count = len(columns["record"])
            columns |= {"part": pa.repeat(part.name, count), "row": np.arange(count)}
            batches.append(pa.RecordBatch.from_pydict(columns, schema))
        return pa.Table.from_batches(batches, schema).combine_chunks().to_pandas()

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each part's rows lie in ``copies``."""
        edges = [0, *itertools.accumulate(part.arrays["record"].length for part in self.parts)]
        return {part.name: slice(*edges[i : i + 2]) for i, part in enumerate(self.parts)}

    @cached_property
    def records(self) -> pd.DataFrame:
        """One row per id, in order of id: the copy with the highest revision, and of those the first."""
        ids = self.copies["record"]
        ranked = np.argsort(-self.copies["revision"].to_numpy(), kind="stable")
        if self.only is not None and self.parts:
            ranked = ranked[np.concatenate([self.counts_rows(part) for part in self.parts])[ranked]]
        ordered = ids.take(ranked).sort_values(kind="stable")
        return self.copies.take(ordered.index[ordered != ordered.shift()]).reset_index(drop=True)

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
        return pd.concat([self.copies[list(REPLACED_VARIABLES)], self.replaced], ignore_index=True)

    def conflicts(self) -> list[str]:
        """Ids under which simultaneous ingests stored different samples."""
        repeated = self.copies[self.copies["record"].duplicated(keep=False)]
        pairs = repeated.merge(
            self.records[["record", "revision", "content_hash"]], on=["record", "revision"]
        )
        return sorted(set(pairs["record"][pairs["content_hash_x"] != pairs["content_hash_y"]]))
