"""The feature cache inside a store: one Parquet file per part and feature set."""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from afplatform.errors import StoreError
from afplatform.features.table import FeatureTable
from afplatform.folder import Folder
from afplatform.store.groups import MARKER

logger = logging.getLogger(__name__)

_FOLDER = "cache/features-1"
_LENIENT = b"afplatform.lenient"
"""Marks a file written since a record that is one sample short is no longer refused."""


def _nearly_long_enough(problem: str) -> bool:
    found = re.search(r"([0-9.]+) s of unbroken signal, ([0-9.]+) s needed", problem)
    return found is not None and float(found[2]) - float(found[1]) < 0.04


class FeatureCache:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._writable = True

    @staticmethod
    def _key(fingerprint: str, part: str) -> str:
        return f"{_FOLDER}/{fingerprint}/{part}.parquet"

    def get(self, fingerprint: str, part: str) -> FeatureTable | None:
        """The rows of a whole part; None if they are absent, outdated or damaged, and so have to be computed."""
        key = self._key(fingerprint, part)
        data = self._folder.read(key)
        if data is None:
            return None
        try:
            file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
            table = file.read(use_threads=False)
            values = table["values"].combine_chunks().flatten().to_numpy().reshape(len(table), -1)
            record, start_s, problem = (table[name].to_numpy() for name in ("record", "start_s", "problem"))
            if _LENIENT not in (table.schema.metadata or {}) and any(map(_nearly_long_enough, set(problem))):
                return None
            return FeatureTable(record, start_s, problem, values)
        except (OSError, ValueError, KeyError, pa.ArrowException):
            logger.warning("%s/%s is damaged; computing it again", self._folder.address, key)
            return None

    def put(self, fingerprint: str, part: str, rows: FeatureTable) -> None:
        if not self._writable:
            return
        values = pa.FixedSizeListArray.from_arrays(np.ravel(rows.values), rows.values.shape[1])
        table = pa.table(
            {"record": rows.record, "start_s": rows.start_s, "problem": rows.problem, "values": values}
        )
        table = table.replace_schema_metadata({_LENIENT: b""})
        sink = pa.BufferOutputStream()
        pq.write_table(table, sink, write_page_checksum=True, use_dictionary=["problem"])
        key = self._key(fingerprint, part)
        try:
            # The part may hold someone who is being forgotten, and its cache be cleared while this is written.
            if self._is_stored(part):
                self._folder.write_atomically(key, sink.getvalue().to_pybytes())
            if not self._is_stored(part):
                self._folder.remove_files(key)
        except StoreError as error:
            self._writable = False
            logger.warning(
                "features are not being cached, so the next run will compute them again: %s", error
            )

    def _is_stored(self, part: str) -> bool:
        return self._folder.read(f"parts/{part}/{MARKER}") is not None

    def by_part(self) -> dict[str, frozenset[str]]:
        """The fingerprints that each part has a file for."""
        found = defaultdict(set)
        for key in self._folder.files(_FOLDER):
            fingerprint, _, name = key.removeprefix(f"{_FOLDER}/").rpartition("/")
            if name.endswith(".parquet"):
                found[name.removesuffix(".parquet")].add(fingerprint)
        return {part: frozenset(fingerprints) for part, fingerprints in found.items()}

    def carry(self, fingerprint: str, selections: Mapping[str, np.ndarray], part: str) -> None:
        """Fill in a part that was made of the records that these masks keep of other parts."""
        pieces = []
        for name, keep in selections.items():
            if (rows := self.get(fingerprint, name)) is None:
                return
            rows = rows.take(keep[rows.record])
            pieces.append(replace(rows, record=(np.cumsum(keep) - 1)[rows.record]))
        offsets = np.cumsum([0, *(keep.sum() for keep in selections.values())])[:-1].tolist()
        self.put(fingerprint, part, FeatureTable.stack(pieces, offsets))
