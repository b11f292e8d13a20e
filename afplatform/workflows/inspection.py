"""Looking at a store: what it holds, and whether it is sound."""

import os
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import StoreError
from afplatform.recording import content_hash
from afplatform.store.collection import Snapshot, open_folder
from afplatform.store.files import Folder
from afplatform.store.groups import Group, find_markers, parse_group, read_arrays
from afplatform.store.labels import labelled_records, orphan_labels
from afplatform.store.parts import Part
from afplatform.store.rejections import current_rejections
from afplatform.store.schema import FORMAT_VERSION
from afplatform.workflows.messages import some


def _counts(values: pd.Series) -> dict[str, int]:
    return {str(name): int(count) for name, count in values[values != ""].value_counts().items()}


def info(store: str | os.PathLike[str]) -> dict[str, Any]:
    """Counts that describe a store, ready for JSON."""
    snapshot = Snapshot.of(store)
    records = labelled_records(snapshot)
    return {
        "records": len(records),
        "labels": _counts(records["label"]),
        "unlabelled": int((records["label"] == "").sum()),
        "labels_without_record": len(orphan_labels(snapshot, records)),
        "patients": records["patient"][records["patient"] != ""].nunique(),
        "duplicates": int(records["content_hash"].duplicated().sum()),
        "hours": round(float((records["n_samples"] / records["fs"]).sum()) / 3600, 3),
        "rates_hz": {f"{float(rate):g}": count for rate, count in _counts(records["fs"]).items()},
        "leads": _counts(records["leads"]),
        "formats": _counts(records["format"]),
        "rejected": current_rejections(snapshot.folder).to_dict("records"),
        "parts": len(snapshot.parts),
        "snapshot": snapshot.id,
        "format_version": FORMAT_VERSION,
    }


@dataclass
class Verification:
    """``unfinished`` lists folders of interrupted or running ingests, which readers never see."""

    records: int = 0
    problems: list[str] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems


def _check_group(folder: Folder, group: Group) -> list[str]:
    try:
        table = read_arrays(folder, group, [name for name in group.arrays if name != "counts"])
        if not group.key.startswith("parts/"):
            return []
        part = Part(folder, group.name)
    except StoreError as error:
        return [str(error)]
    faults: dict[str, list[str]] = {}
    for row, (record, expected) in enumerate(zip(table["record"], table["content_hash"], strict=True)):
        try:
            if content_hash(part.record(row)) != expected:
                raise StoreError(f"{folder.address}/{group.key} holds other samples than were ingested")
        except StoreError as error:
            faults.setdefault(str(error), []).append(record)
    return [f"{fault} (records {some(records)})" for fault, records in faults.items()]


def verify(
    store: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Verification:
    """Read every chunk, and compare each record with the hash taken from its source file."""
    folder, result, groups = open_folder(store), Verification(), []
    for section in ("parts", "labels", "rejections"):
        markers, unfinished = find_markers(folder, section)
        result.unfinished += unfinished
        for key, marker in markers.items():
            try:
                groups.append(parse_group(folder, key, marker))
            except StoreError as error:
                result.problems.append(str(error))
    cost_s = 4e-8 * sum(layout.length for group in groups for layout in group.arrays.values())
    with Cluster(workers, scheduler, progress) as cluster:
        cluster.require_visible(folder.address)
        for _, problems in cluster.map_all(_check_group, folder, groups, label="verify", cost_s=cost_s):
            result.problems += problems
    result.problems.sort()
    if result.ok:
        snapshot = Snapshot.of(store)
        result.records = len(snapshot.records)
        if conflicts := snapshot.conflicts():
            result.problems.append(
                f"simultaneous ingests stored different samples under {some(conflicts)}: "
                "ingest the right files with --replace"
            )
        if len(snapshot.key_fingerprints) > 1:
            result.problems.append("its pseudonyms come from more than one key: ingest into a new store")
    return result
