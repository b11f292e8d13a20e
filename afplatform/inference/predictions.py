"""The table of predictions, with a row for every record of the inputs."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afplatform.cluster.blocks import Block
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.errors import FormatError
from afplatform.extraction.blocks import extraction_cost_s, plan_blocks, read_block
from afplatform.folder import Folder
from afplatform.formats import ReadOptions, Rejection, Source, read_source
from afplatform.inference.covariate_sources import CovariateInput, CovariateTable, cells_of_files
from afplatform.inference.episodes import Reporter, find_episodes
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.inputs import Inputs, unread_row
from afplatform.messages import join_notes
from afplatform.methods.reperfusion.time_course import write_time_course
from afplatform.store.batches import map_sources
from afplatform.store.collection import Snapshot
from afplatform.store.columns import record_table
from afplatform.store.parts import describe
from afplatform.store.pseudonyms import Key, load_key
from afplatform.tables import write_table

_BYTES_PER_SIGNAL_SECOND = 600  # one lead at 300 Hz; more leads only make the tasks shorter
_OF_TIME_COURSE = ["patient", "time"]
_INTERNAL = ["location", "rejected"]


def predict_inputs(
    model: FittedPipeline,
    inputs: Inputs,
    cluster: Cluster,
    out: Path | None,
    episodes: Path | None,
    covariates: CovariateInput | None = None,
    reporter: Reporter | None = None,
) -> pd.DataFrame:
    """Files and stores in order of id, then the records in memory in the order given."""
    ids = chain(
        (source.record for source in inputs.found.sources), *(s.records["record"] for s in inputs.snapshots)
    )
    known = None if covariates is None else CovariateTable.read(covariates, model, set(ids))
    if episodes is not None:
        table = find_episodes(inputs, model, cluster, episodes, reporter)
    else:
        tables = [_of_store(snapshot, model, cluster, known) for snapshot in inputs.snapshots]
        tables += _of_sources(inputs, model, cluster, known)
        table = pd.concat(tables)
    table = inputs.in_order(table)

    first = ["record", "label", *model.probability_columns]
    own = table.columns.drop([*first, *_OF_TIME_COURSE, "note", *_INTERNAL], errors="ignore")
    result = table.reindex(columns=[*first, *own, "note"])
    if out is not None:
        write_table(result, out)
    result.attrs["course"] = [] if out is None else write_time_course(table, model.classes, out)
    result.attrs["rejected"] = table["record"][table["rejected"].astype(bool)].tolist()
    return result


def _classify_stored(
    shared: tuple[FittedPipeline, Folder, pd.DataFrame | None], block: Block[int]
) -> pd.DataFrame:
    model, folder, cells = shared
    own = None if cells is None else cells.reindex([(block.group, row) for row in block.items])
    return model.classify(read_block(folder, block), own).assign(rejected=False)


def _of_store(
    snapshot: Snapshot, model: FittedPipeline, cluster: Cluster, known: CovariateTable | None
) -> pd.DataFrame:
    cluster.require_visible(snapshot.folder.address)
    (blocks, cost_s), tables = plan_blocks(snapshot, model.recipe, snapshot.spans), []
    records = record_table(snapshot) if model.chain.has_outputs or model.covariates else snapshot.records
    cells = None
    if model.covariates:
        cells = model.covariates_in(records)
        cells = (known.over(cells, records) if known else cells).set_axis(
            pd.MultiIndex.from_frame(records[["part", "row"]])
        )
    shared = model, snapshot.folder, cells
    for block, table in cluster.map(_classify_stored, shared, blocks, label="predict", cost_s=cost_s):
        if isinstance(table, Crashed):
            table = pd.DataFrame({"label": [""], "note": table.reason, "rejected": True})
        tables.append(table.assign(part=block.group, row=block.items))
    table = records[["record", "part", "row", "warning", *_OF_TIME_COURSE]].merge(pd.concat(tables), "left")
    table["note"] = list(map(join_notes, table["note"], table["warning"]))
    return table.drop(columns=["part", "row", "warning"]).assign(location=snapshot.folder.address)


def _classify_sources(
    shared: tuple[FittedPipeline, ReadOptions, Key | None, CovariateTable | None], batch: Block[Source]
) -> tuple[list[pd.DataFrame], list[Rejection]]:
    (model, options, key, known), recordings, rejected = shared, [], []
    rows: list[dict[str, Any]] = []
    for source in batch.items:
        try:
            recordings.append(read_source(source, options))
        except FormatError as error:
            rejected.append(source.rejection(error))
            continue
        rows.append({"record": source.record, "location": source.location, "rejected": False})
        if key is not None:
            rows[-1] |= {name: describe(recordings[-1], key)[name] for name in _OF_TIME_COURSE}
    if not rows:
        return [], rejected
    records, cells = pd.DataFrame(rows), cells_of_files(model, recordings)
    return [
        model.classify(recordings, known.over(cells, records) if known else cells).join(records)
    ], rejected


def _of_sources(
    inputs: Inputs, model: FittedPipeline, cluster: Cluster, known: CovariateTable | None
) -> list[pd.DataFrame]:
    sources, rejected = inputs.found.sources, list(inputs.found.rejected)
    duration_s = np.array([source.size for source in sources]) / _BYTES_PER_SIGNAL_SECOND
    work_s = extraction_cost_s(model.recipe, duration_s) if len(sources) > 1 else 0.0
    by_patient = model.chain.has_outputs or (known is not None and known.key == "patient")
    shared = model, inputs.options, load_key() if sources and by_patient else None, known
    done = map_sources(_classify_sources, shared, sources, cluster, rejected, label="predict", work_s=work_s)
    tables = [table for batch in done for table in batch]
    return [*tables, pd.DataFrame(map(unread_row, rejected))] if rejected else tables
