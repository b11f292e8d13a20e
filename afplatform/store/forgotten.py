"""What keeps the forgotten from coming back: keyed digests, which tell nothing without the key."""

import logging
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from afplatform.formats import Rejection
from afplatform.formats.labels.ids import bare_id
from afplatform.messages import first_few
from afplatform.store.collection import Snapshot
from afplatform.store.groups import damaged, read_table
from afplatform.store.naming import Naming, is_file_name, naming_of
from afplatform.store.pseudonyms import Key, load_key
from afplatform.store.root import list_sections
from afplatform.store.schema import FORGOTTEN_VARIABLES

logger = logging.getLogger(__name__)

Kind = Literal["patient", "record", "samples", "spelling", "file name", "location", "request", "last record"]
"""A ``request`` is a record's id as it was typed; ``last record`` marks a patient who was left without any."""


@dataclass(frozen=True)
class Forgotten:
    key: Key
    naming: Naming
    digests: frozenset[str]

    @classmethod
    def of(cls, snapshot: Snapshot, key: Key | None = None) -> "Forgotten":
        folder, digests = snapshot.folder, set[str]()
        if not (key or snapshot.root.key_fingerprint):
            return cls(Key(b""), Naming(), frozenset())
        snapshot.check_key(key := key or load_key())
        if snapshot.root.forgotten_digests:
            root, (groups,) = list_sections(folder, "forgotten")
            digests = digests.union(*(read_table(folder, g, FORGOTTEN_VARIABLES)["key"] for g in groups))
            if len(digests) < root.forgotten_digests:
                raise damaged(folder, "forgotten", "incomplete")
        return cls(key, naming_of(snapshot, key), frozenset(digests))

    def digest(self, kind: Kind, value: str) -> str:
        return self.key.digest(f"forgotten {kind}:{value}")[:24]

    def holds(self, kind: Kind, value: str) -> bool:
        return bool(self.digests and value) and self.digest(kind, value) in self.digests

    def holds_any(self, kind: Kind, values: Iterable[str]) -> bool:
        return bool(self.digests) and any(self.holds(kind, value) for value in values)

    def has_patient(self, patient_id: str | None) -> bool:
        """By the hospital's id, or by its pseudonym."""
        if not (self.digests and patient_id):
            return False
        return self.holds("patient", patient_id) or self.holds("patient", self.key.pseudonym(patient_id))

    def of_patients(self, rows: pd.DataFrame) -> pd.Series:
        """Which rows of a label table name a forgotten patient."""
        if not self.digests or "patient" not in rows:
            return pd.Series(False, rows.index)
        return rows["patient"].isin(list(filter(self.has_patient, rows["patient"].dropna().unique())))

    def has_file(self, entry: Rejection) -> bool:
        if not self.digests:
            return False
        kept = self.naming.rejection(entry)
        return self.holds("record", kept.record) or self.holds("location", kept.location)

    def is_named(self, key: str) -> bool:
        """Whether a table's key is exactly a forgotten record's id, but for an extension."""
        return self.holds_any("record", map(self.naming.id, (key, bare_id(key))))

    def may_be_meant(self, key: str, record: str) -> bool:
        """Whether a key that fits ``record`` only loosely would also have fitted a forgotten one."""
        return self.may_be_named(key) and record not in map(self.naming.id, (key, bare_id(key)))

    def unmistakable(
        self, matches: dict[str, str], table: str, beside: Collection[str] = ()
    ) -> dict[str, str]:
        """A table's matches, less those that may be meant for a forgotten record and not one ``beside`` it."""
        either = {k: r for k, r in matches.items() if r not in beside and self.may_be_meant(k, r)}
        if either:
            logger.warning(
                "%s: left out the rows for %s, whose ids also fit a forgotten record; write them in full",
                table,
                first_few(list(either.values())),
            )
        return {key: record for key, record in matches.items() if key not in either}

    def may_be_named(self, key: str) -> bool:
        """Whether a key that fits no record would have fitted a forgotten one."""
        if not self.digests:
            return False
        record = self.naming.id(bare_id(key))
        by_name = is_file_name(key) and self.holds("file name", self.naming.file_name(record))
        return by_name or self.holds("spelling", self.naming.spelling(record))
