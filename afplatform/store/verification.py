"""Checking that a store is sound."""

from dataclasses import dataclass, field

from afplatform.cluster.pool import Cluster
from afplatform.errors import StoreError
from afplatform.folder import Address, Folder
from afplatform.messages import first_few
from afplatform.recording import content_hash
from afplatform.store.collection import Snapshot
from afplatform.store.groups import Group, damaged, find_markers, parse_group, read_arrays, read_table
from afplatform.store.parts import Part
from afplatform.store.root import open_folder, read_root
from afplatform.store.schema import RECORD_VARIABLES, SECTIONS


@dataclass
class Verification:
    """What `verify` found.

    Attributes
    ----------
    ok : bool
        Whether there is no problem.
    records : int
        Records verified; 0 if any part is damaged.
    problems : list of str
        Each with its remedy.
    unfinished : list of str
        Folders that a running or interrupted ingest or upkeep has left, which readers never see.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.verify(store)
    Verification(records=30, problems=[], unfinished=[])
    """

    records: int = 0
    problems: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems


def _check_group(folder: Folder, group: Group) -> list[str]:
    try:
        read_arrays(folder, group, [name for name in group.arrays if name != "counts"])
        if not group.key.startswith("parts/"):
            return []
        part, table = Part(folder, group.name), read_table(folder, group, RECORD_VARIABLES)
    except StoreError as error:
        return [str(error)]
    faults: dict[str, list[str]] = {}
    for row, (record, expected) in enumerate(zip(table["record"], table["content_hash"], strict=True)):
        try:
            if content_hash(part.record(row)) != expected:
                raise StoreError(f"{folder.address}/{group.key} holds other samples than were ingested")
        except StoreError as error:
            faults.setdefault(str(error), []).append(record)
    return [f"{fault} (records {first_few(records)})" for fault, records in faults.items()]


def verify_store(store: Address, cluster: Cluster) -> Verification:
    folder, result, groups = open_folder(store), Verification(), []
    root = read_root(folder)
    for section in SECTIONS:
        markers, unfinished = find_markers(folder, section)
        result.unfinished += unfinished
        for key, marker in markers.items():
            try:
                groups.append(parse_group(folder, key, marker))
            except StoreError as error:
                result.problems.append(str(error))
    stored, groups = {group.key for group in groups}, list(root.counted(groups))
    result.unfinished = sorted({*result.unfinished, *root.retired, *stored} - {group.key for group in groups})
    if sum(group.n_rows for group in groups if group.section == "forgotten") < root.forgotten_digests:
        result.problems.append(str(damaged(folder, "forgotten", "incomplete")))
    cost_s = 4e-8 * sum(layout.length for group in groups for layout in group.arrays.values())
    cluster.require_visible(folder.address)
    for _, problems in cluster.map_all(_check_group, folder, groups, label="verify", cost_s=cost_s):
        result.problems += problems
    result.problems.sort()
    if read_root(folder) != root:
        raise StoreError(f"forget, compact or undo has changed {folder.address} meanwhile: verify it again")
    if result.ok:
        snapshot = Snapshot.of(store)
        result.records = len(snapshot.records)
        if conflicts := snapshot.conflicts():
            result.problems.append(
                f"simultaneous ingests stored different samples under {first_few(conflicts)}: "
                "ingest the right files with --replace"
            )
        if len(snapshot.key_fingerprints) > 1:
            result.problems.append("its pseudonyms come from more than one key: ingest into a new store")
    return result
