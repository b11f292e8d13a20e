"""What a prediction is asked for: files, stores and records in memory."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from afplatform.errors import FormatError, UsageError
from afplatform.formats import Discovery, ReadOptions, Rejection, discover
from afplatform.formats.memory import Records, separate
from afplatform.messages import first_few, join_notes
from afplatform.store.collection import Snapshot, is_store


@dataclass(frozen=True)
class Inputs:
    """``found`` has the files, and after them the records in memory."""

    snapshots: list[Snapshot]
    found: Discovery
    options: ReadOptions

    @classmethod
    def of(cls, records: Records, options: ReadOptions) -> "Inputs":
        paths, in_memory = separate(records, options)
        stores = [address for address in paths if "://" in address or is_store(address)]
        snapshots = [snapshot for snapshot in map(Snapshot.of, stores) if snapshot.parts]
        found = discover([address for address in paths if address not in stores])
        found.sources.extend(in_memory)
        if not (found.sources or found.rejected or snapshots):
            raise FormatError(
                f"found no ECG in {first_few(paths) or 'nothing'}: name ECG files, folders or a store"
            )
        return cls(snapshots, found, options)

    def in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """Files and stores by id, then the records in memory as given. An id that repeats says where it is from."""
        given = {source.location: i for i, source in enumerate(self.found.sources) if source.recording}
        table = table.assign(given=table["location"].map(given).fillna(-1))
        table = table.sort_values(["given", "record", "location"], ignore_index=True).drop(columns="given")
        origins = ("from " + table["location"]).where(table["record"].duplicated(keep=False), "")
        return table.assign(note=list(map(join_notes, table["note"], origins)))

    def check_outputs(
        self, outputs: list[tuple[str, Path]], covariates: str | os.PathLike[str] | None
    ) -> None:
        """Refuse to let these options write over an input, or over one another's files."""
        taken = {os.path.realpath(source.path): "one of the ECG files" for source in self.found.sources}
        taken |= {os.path.realpath(covariates): "the table of covariates"} if covariates else {}
        for option, path in outputs:
            if os.path.abspath(path) in self.found.ignored and not _is_ours(path):
                raise UsageError(
                    f"{option} would replace {path}, which lies among the inputs: name another file"
                )
            if owner := taken.get(os.path.realpath(path)):
                raise UsageError(f"{option} would write {path}, which is {owner}: name another file")
            taken[os.path.realpath(path)] = f"written by {option}"


def unread_row(entry: Rejection) -> dict[str, Any]:
    """The row that an input has among the predictions although it could not be read."""
    row = {"record": entry.record, "location": entry.location}
    return row | {"label": "", "note": entry.reason, "rejected": True}


def _is_ours(path: Path) -> bool:
    """Whether an earlier ``predict`` or ``measure`` wrote this table, which a label table must not be mistaken for."""
    if path.suffix.lower() == ".parquet":
        return True
    with path.open("rb") as file:
        header = file.readline(1000)
    return header.startswith((b"record,label,p_", b"record,onset_s,", b"record,duration_s,measured_s,"))
