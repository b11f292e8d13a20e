"""Working out all that a store holds of some patients or records, and erasing it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import UsageError
from afplatform.formats.labels.ids import bare_id
from afplatform.messages import first_few
from afplatform.store.collection import Snapshot, origin_keys
from afplatform.store.forgotten import Forgotten, Kind
from afplatform.store.groups import Group
from afplatform.store.labels import current_labels, label_rows, labelled_records
from afplatform.store.naming import find_records, is_file_name, named_after
from afplatform.store.pseudonyms import PATIENT_PSEUDONYM, Key
from afplatform.store.rewriting import Rewrite, table_rows
from afplatform.store.root import list_groups
from afplatform.store.schema import FORGOTTEN_VARIABLES


@dataclass
class Traces:
    """What is to go. ``copies`` marks rows of the snapshot's ``identities``.

    ``patients`` were asked for, or are other ids of those. ``emptied`` patients were not, but are left without
    a record. ``reused`` ids stay, but have had other samples of these patients. ``unknown`` and ``already``
    are ids as they were given.
    """

    records: set[str] = field(default_factory=set)
    hashes: set[str] = field(default_factory=set)
    patients: set[str] = field(default_factory=set)
    emptied: set[str] = field(default_factory=set)
    reused: set[str] = field(default_factory=set)
    locations: set[str] = field(default_factory=set)
    requests: set[str] = field(default_factory=set)
    copies: np.ndarray = field(default_factory=lambda: np.empty(0, bool), compare=False)
    stored: list[str] = field(default_factory=list)
    n_patients: int = 0
    label_rows: int = 0
    unknown: list[str] = field(default_factory=list)
    already: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list, compare=False)

    def __bool__(self) -> bool:
        return bool(self.records or self.patients or self.locations)

    def part_keys(self, snapshot: Snapshot) -> set[str]:
        """Those of a run's snapshot that held the records."""
        marked = ((part, self.copies[snapshot.spans[part.name]]) for part in snapshot.parts)
        return {
            key for part, own in marked if own.any() for key in part.by_row(origin_keys(part))[own].tolist()
        }

    def kept_labels(self, table: Group, rows: pd.DataFrame) -> np.ndarray:
        if table.attributes["keyed_by"] == "patient":
            return ~rows.index.isin(self.patients | self.emptied)
        return ~(rows.index.isin(self.records) | (rows.index.isin(self.reused) & self.mentioned_in(rows)))

    def mentioned_in(self, rows: pd.DataFrame) -> np.ndarray:
        return rows.get("patient", pd.Series("", rows.index)).isin(self.patients).to_numpy()


def find_traces(snapshot: Snapshot, key: Key, patients: Sequence[str], records: Sequence[str]) -> Traces:
    return _Search(snapshot, Forgotten.of(snapshot, key)).find(patients, records)


class _Search:
    def __init__(self, snapshot: Snapshot, forgotten: Forgotten) -> None:
        self.snapshot, self.forgotten, self.found = snapshot, forgotten, Traces()
        self.copies = snapshot.identities
        self.current = labelled_records(snapshot)[["record", "content_hash", "patient"]]
        self.current = self.current.assign(in_file=snapshot.records["patient"])
        self.labels = [(table, label_rows(snapshot.folder, table)) for table in snapshot.label_tables]
        tables = [table_rows(snapshot.folder, group) for group in list_groups(snapshot.folder, "rejections")]
        self.rejections = pd.concat([pd.DataFrame(columns=["location", "record"], dtype="str"), *tables])

    def find(self, patients: Sequence[str], records: Sequence[str]) -> Traces:
        found = self.found
        self._take_patients(patients)
        self._take_records(records)
        self._add_copies()
        self._add_other_ids()
        found.locations |= set(self.rejections["location"][self.rejections["record"].isin(found.records)])
        found.label_rows = sum(int((~found.kept_labels(*table)).sum()) for table in self.labels)
        left = self.current["record"][~self.current["record"].isin(found.records)]
        if patients and not self.snapshot.root.record_pseudonyms:
            self._note(
                named_after(left.tolist(), patients), "are named like a patient's id but not linked to it"
            )
        return found

    def _note(self, records: Collection[str], what: str) -> None:
        if len(records):
            self.found.notes.append(f"{len(records)} records {what}, and stay: {first_few(sorted(records))}")

    def _take_patients(self, given: Sequence[str]) -> None:
        found, known = self.found, set(self.copies["patient"].unique())
        for table, rows in self.labels:
            known.update(rows.index if table.attributes["keyed_by"] == "patient" else rows.get("patient", ()))
        unread = self.rejections["record"].drop_duplicates()
        unread = unread[~unread.isin(self.current["record"])].tolist()
        if not self.snapshot.root.record_pseudonyms:
            unread = named_after(unread, given)
        for patient in given:
            pseudonym = self.forgotten.key.pseudonym(patient)
            pseudonym = patient if PATIENT_PSEUDONYM.fullmatch(patient) and patient in known else pseudonym
            files = self._files_of(patient, pseudonym, unread)
            found.locations |= set(self.rejections["location"][self.rejections["record"].isin(files)])
            if pseudonym in known or files:
                found.patients.add(pseudonym)
            else:
                (found.already if self.forgotten.has_patient(patient) else found.unknown).append(patient)
        found.n_patients = len(found.patients)
        theirs = self.current["patient"].isin(found.patients) | self.current["in_file"].isin(found.patients)
        found.records |= set(self.current["record"][theirs])
        by_record = current_labels(self.snapshot, "record")
        if "patient" in by_record:  # also rows whose record has not come yet
            found.records |= set(by_record.index[by_record["patient"].isin(found.patients)])

    def _files_of(self, patient: str, pseudonym: str, unread: Collection[str]) -> list[str]:
        """The rejected files that are named after a patient."""
        if self.snapshot.root.record_pseudonyms:  # which tell only a whole file name
            naming = self.forgotten.naming
            own = naming.file_name(naming.id(patient))
            return [record for record in unread if naming.file_name(record) == own]
        if not (files := named_after(unread, [patient])):
            return []
        # An id that is also in the names of others' records is a year, say, or a ward.
        others = ~self.current["patient"].isin(["", pseudonym]) & (self.current["in_file"] != pseudonym)
        return [] if named_after(self.current["record"][others].tolist(), [patient]) else files

    def _take_records(self, given: Sequence[str]) -> None:
        if not given:
            return
        found, forgotten = self.found, self.forgotten
        known = set(self.copies["record"].tolist()) | set(self.rejections["record"].tolist())
        known = known.union(*(rows.index for t, rows in self.labels if t.attributes["keyed_by"] != "patient"))
        # Once its record is gone, a loosely spelled id must not move on to the next that it fits.
        exact = {name for name in given if forgotten.naming.id(name) in known}
        past = {
            name for name in given if forgotten.is_named(name) or forgotten.holds("request", name)
        } - exact
        matches = find_records(forgotten.naming, [name for name in given if name not in past], known)
        for name in given:
            if name in matches and forgotten.may_be_meant(name, matches[name]):
                raise UsageError(
                    f"{name!r} fits both {matches[name]!r} and a record that is already forgotten; "
                    "write the id in full, with its folder"
                )
            if name in matches:
                found.records.add(matches[name])
                found.requests.add(name)
            else:
                (found.already if name in past else found.unknown).append(name)
        naming = forgotten.naming
        if names := {naming.file_name(naming.id(bare_id(name))) for name in past if is_file_name(name)}:
            alike = {
                record for record in self.current["record"].tolist() if naming.file_name(record) in names
            }
            self._note(alike - found.records, "have the file name of one that is already forgotten")

    def _add_copies(self) -> None:
        """Every revision of the records, and their samples under any other id."""
        found, copies, current = self.found, self.copies, self.current
        theirs = copies["patient"].isin(found.patients) | self._superseded()
        # An earlier revision may have been someone else's ECG, and one whose patient was corrected stays.
        hashes = set(current["content_hash"][current["record"].isin(found.records)])
        twins = current["record"][
            current["content_hash"].isin(hashes) & ~current["record"].isin(found.records)
        ]
        if len(twins):
            found.notes.append(
                f"{len(twins)} of the records are the same samples under another id: {first_few(list(twins))}"
            )
        found.records |= set(twins)
        marked = theirs | copies["record"].isin(found.records) | copies["content_hash"].isin(hashes)
        found.copies, gone = marked.to_numpy(), current["record"].isin(found.records)
        found.hashes = set(copies["content_hash"][marked])
        staying = self.snapshot.copies["content_hash"][~found.copies[: len(self.snapshot.copies)]]
        found.hashes -= set(staying[staying.isin(found.hashes)])
        found.reused = (
            set(copies["record"][theirs & copies["content_hash"].isin(found.hashes)]) - found.records
        )
        found.stored = current["record"][gone].tolist()

    def _superseded(self) -> pd.Series:
        """Earlier samples, of no patient by their file, under an id that a table once gave to these patients."""
        ids = set[str]().union(*(rows.index[self.found.mentioned_in(rows)] for _, rows in self.labels))
        copies, current = self.copies, self.current["content_hash"][self.current["record"].isin(ids)]
        return copies["record"].isin(ids) & (copies["patient"] == "") & ~copies["content_hash"].isin(current)

    def _add_other_ids(self) -> None:
        """A label table can know a patient by another id than the files do."""
        found, current = self.found, self.current
        gone = current["record"].isin(found.records)
        linked = set(current["patient"][gone]) | set(self.copies["patient"][found.copies])
        linked -= found.patients | {""}
        others = ~gone & (current["patient"].isin(linked) | current["in_file"].isin(linked))
        self._note(current["record"][others].tolist(), "share a patient id with these")
        found.emptied = linked - set(current["patient"][others]) - set(current["in_file"][others])
        theirs = current["patient"].isin(found.patients) | current["in_file"].isin(found.patients)
        aliases = found.emptied & (set(current["patient"][theirs]) | set(current["in_file"][theirs]))
        found.patients, found.emptied = found.patients | aliases, found.emptied - aliases
        if aliases:
            found.notes.append(
                f"files or tables give these records {len(aliases)} other patient ids, which are forgotten too; "
                "if one is someone else's, forget by --record instead"
            )


def erase(rewrite: Rewrite, key: Key, traces: Traces, cluster: Cluster) -> None:
    """``traces`` are those of the rewrite's snapshot."""
    snapshot, folder = rewrite.snapshot, rewrite.folder
    kept = [(part, ~traces.copies[snapshot.spans[part.name]]) for part in snapshot.parts]
    rewrite.replace_parts([[(part, keep)] for part, keep in kept if not keep.all()], cluster)
    _erase_labels(rewrite, traces)
    for group in rewrite.groups("rejections"):
        rows = table_rows(folder, group)
        if not (keep := ~rows["location"].isin(traces.locations).to_numpy()).all():
            rewrite.replace_table([(group, keep)])
    if (dropped := traces.copies[len(snapshot.copies) :]).any():
        rewrite.replace_table([(group, ~dropped) for group in rewrite.groups("replaced")])

    forgotten = Forgotten.of(snapshot, key)
    digests = sorted(forgotten.digests | _digests(forgotten, traces))
    rewrite.replace_all("forgotten", FORGOTTEN_VARIABLES, pd.DataFrame({"key": digests}))
    counts = {"patients": traces.n_patients, "records": len(traces.stored), "label_rows": traces.label_rows}
    rewrite.commit(
        {"action": "forget"} | counts, key_fingerprint=key.fingerprint, forgotten_digests=len(digests)
    )


def _erase_labels(rewrite: Rewrite, traces: Traces) -> None:
    """Another's record that a table once gave to the patient by mistake loses that cell of its history."""

    def blanked(rows: pd.DataFrame) -> pd.DataFrame:
        return (
            rows.assign(patient=rows["patient"].mask(traces.mentioned_in(rows), ""))
            if "patient" in rows
            else rows
        )

    for table in rewrite.snapshot.label_tables:
        rows = label_rows(rewrite.folder, table)
        if not (keep := traces.kept_labels(table, rows)).all() or traces.mentioned_in(rows).any():
            rewrite.replace_labels([(table, keep)], blanked)


def _digests(forgotten: Forgotten, traces: Traces) -> set[str]:
    values: dict[Kind, Collection[str]] = {
        "patient": traces.patients,
        "last record": traces.emptied,
        "record": traces.records,
        "samples": traces.hashes,
        "spelling": list(map(forgotten.naming.spelling, traces.records)),
        "file name": list(map(forgotten.naming.file_name, traces.records)),
        "location": traces.locations,
        "request": traces.requests,
    }
    return {forgotten.digest(kind, value) for kind, own in values.items() for value in own}
