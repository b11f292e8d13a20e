"""The table of measurements, with a row for every record of the inputs. A store's rows go through its cache."""

import hashlib
import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.ecg import quality
from afplatform.ecg.waves import delineation
from afplatform.extraction.cache import FeatureCache
from afplatform.features.measurements import columns
from afplatform.features.measurements.columns import names
from afplatform.features.table import FeatureTable
from afplatform.inference import bundled
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.inputs import Inputs
from afplatform.leads import available_leads
from afplatform.measuring import summary
from afplatform.measuring.sources import Outcome, map_files, map_parts
from afplatform.measuring.summary import Row, failed_row, measure_record
from afplatform.messages import join_notes
from afplatform.recording import Signals
from afplatform.store.collection import Snapshot

logger = logging.getLogger(__name__)

_FIXED = names(columns.OF_RECORD)


def measure_inputs(inputs: Inputs, model: FittedPipeline, cluster: Cluster) -> pd.DataFrame:
    """Files and stores in order of id, then the records in memory in the order given. ``model`` is the bundled one."""
    work, tables = partial(_measure, model), list[pd.DataFrame]()
    for snapshot in inputs.snapshots:
        tables += _of_store(snapshot, work, cluster)
    for outcomes in filter(None, map_files(work, inputs, cluster, "measure")):
        known = pd.DataFrame(outcomes)[["record", "location", "warning", "rejected"]]
        tables.append(known.join(pd.DataFrame(map(_row, outcomes))))
    table = pd.concat(tables, ignore_index=True).copy()  # of unlike leads, it comes in fragments
    table["note"] = list(map(join_notes, table["note"], table["warning"]))
    table = inputs.in_order(table)

    leads = available_leads([name.partition(".")[0]] for name in table if name.endswith(".quality"))
    by_lead = [name for lead in leads for name in names(columns.OF_LEAD, lead)]
    result = table.reindex(columns=["record", *_FIXED, *by_lead, *names(columns.VERDICT)])
    result = result.astype({column.name: "Int64" for column in columns.OF_RECORD if column.unit == "count"})
    absent = result[[f"{lead}.quality" for lead in leads]].isna().to_numpy()
    result["reasons"] = list(map(partial(_with_absent, np.array(leads)), result["reasons"], absent))
    result.attrs["rejected"] = table["record"][table["rejected"].astype(bool)].tolist()
    return result


def _measure(model: FittedPipeline, record: str, pieces: Iterable[Signals]) -> Row:
    return measure_record(pieces, model)


def _row(outcome: Outcome[Row]) -> Row:
    return outcome.result or failed_row(outcome.problem)


def _with_absent(leads: np.ndarray, reasons: str, absent: np.ndarray) -> str:
    """The table has the leads of all its records."""
    listed = ", ".join(f"{lead}.*" for lead in leads[absent])
    return (
        reasons if reasons.startswith("all: ") else join_notes(reasons, listed and f"{listed}: not recorded")
    )


def _fingerprint() -> str:
    digest = hashlib.sha256(
        json.dumps([summary.VERSION, delineation.VERSION, quality.VERSION, _FIXED]).encode()
    )
    for name in ("model.json", "arrays.npz"):
        digest.update((bundled.FOLDERS[bundled.NAME] / name).read_bytes())
    return f"measurements-{digest.hexdigest()[:20]}"


def _packed(rows: Sequence[Row]) -> FeatureTable:
    """As the cache takes it. The text holds what differs from record to record, as their leads do."""
    values = np.array([[row.get(name, np.nan) for name in _FIXED] for row in rows])
    text = [json.dumps({name: value for name, value in row.items() if name not in _FIXED}) for row in rows]
    return FeatureTable(np.arange(len(rows)), np.zeros(len(rows)), np.array(text, object), values)


def _unpacked(rows: FeatureTable) -> pd.DataFrame:
    table = pd.DataFrame(rows.values, columns=_FIXED).join(pd.DataFrame(map(json.loads, rows.problem)))
    return table.set_axis(rows.record)


def _of_store(snapshot: Snapshot, work: partial[Row], cluster: Cluster) -> Iterator[pd.DataFrame]:
    cache, fingerprint = FeatureCache(snapshot.folder), _fingerprint()
    records = dict(iter(snapshot.records[["record", "warning", "part", "row"]].groupby("part")))

    def current(part: str, table: pd.DataFrame) -> pd.DataFrame:
        """Without the copies that others have superseded."""
        return records[part].assign(location=snapshot.folder.address).join(table, on="row")

    lacking = {}
    for part in records:
        if (cached := cache.get(fingerprint, part)) is None:
            lacking[part] = list(range(snapshot.spans[part].stop - snapshot.spans[part].start))
        else:
            yield current(part, _unpacked(cached).assign(rejected=False))
    for part, outcomes in map_parts(work, snapshot, lacking, cluster, "measure"):
        rows, crashed = _packed(list(map(_row, outcomes))), [outcome.rejected for outcome in outcomes]
        if not any(crashed):  # more memory may be all that it takes next time
            cache.put(fingerprint, part, rows)
        yield current(part, _unpacked(rows).assign(rejected=crashed))
    computed = sum(len(records[part]) for part in lacking)
    logger.info("measure: %d records computed, %d from the cache", computed, len(snapshot.records) - computed)
