"""Which records a pipeline studies, and under which labels: ``where``, ``target``, ``relabel`` and ``per_patient``."""

import logging
from functools import partial

import numpy as np
import pandas as pd

from afplatform import rhythms
from afplatform.cohort_settings import PerPatientSpec, TargetSpec
from afplatform.conditions import are_times, contains, parse_condition
from afplatform.errors import UsageError
from afplatform.evaluation.annotated import as_windows, dominant_classes, rhythm_names
from afplatform.evaluation.splits import link_groups
from afplatform.messages import first_few
from afplatform.pipeline import Pipeline
from afplatform.store.collection import Snapshot
from afplatform.store.columns import column, record_table, require_columns, text_column, typed

logger = logging.getLogger(__name__)

_LEFT_OUT = "\x7f"


def study_records(snapshot: Snapshot, pipeline: Pipeline, *, strict: bool = True) -> pd.DataFrame:
    """The whole record table with the pipeline's labels, ``group``, and in ``reason`` why one takes no part.

    Groups are linked over all records, since one that takes no part can still tie two others together. If the
    target is the rhythm annotations, a record that is studied has a row for each window, with its ``onset_s``.
    Unless ``strict``, a column that the snapshot lacks is taken for empty, and nobody need be left.
    """
    records = record_table(snapshot)
    for key, names in pipeline.store_columns().items() if strict else ():
        require_columns(records, names, key)
    records = records.assign(
        group=link_groups(records["patient"], records["content_hash"]), reason="", reason_order=np.nan
    )
    for step in parse_condition(pipeline.where).steps() if pipeline.where else ():
        holds, left = step.holds(partial(text_column, records)), records[records["reason"] == ""]
        _leave_out(records, holds.isna(), f"unknown whether {step.text}")
        _leave_out(records, ~holds.fillna(False), f"does not meet {step.text}")
        if strict and (records["reason"] != "").all():
            values = "; ".join(f"{name} {_range(text_column(left, name))}" for name in step.columns())
            raise UsageError(f"where: none of {len(left):,} records meets {step.text}: among them, {values}")

    target = pipeline.target or TargetSpec(column="label")
    cells = text_column(records, target.column)
    if target.empty == "unknown":
        _leave_out(records, cells == "", f"no {target.column}")
    if not target.by_window:
        _label(records, _classes(cells, pipeline))
    if by := pipeline.evaluation.divided_by:
        _leave_out(records, text_column(records, by) == "", f"no {by}")
    if pipeline.per_patient:
        _one_per_patient(records, pipeline.per_patient)
    if target.by_window:
        classes, records = rhythm_classes(records, pipeline), as_windows(records, pipeline.signal.window_s)
        onset_s = records["onset_s"].to_numpy()
        length_s = np.minimum(pipeline.signal.window_s, column(records, "duration").to_numpy())
        labels = dominant_classes(records[target.column], onset_s, length_s, classes)
        _label(records, pd.Series(labels, dtype="str"))
        _leave_out(records, records["label"] == "", "no one class fills more than half of the window")
    if strict and pipeline.selects and (records["reason"] != "").all():
        counts = ", ".join(f"{reason} ({n:,})" for reason, n in records["reason"].value_counts().items())
        raise UsageError(f"no record is left to study: {counts}")
    return records


def _leave_out(records: pd.DataFrame, which: pd.Series, reason: str) -> None:
    newly, order = (
        which.astype(bool) & (records["reason"] == ""),
        np.fmax(records["reason_order"].max(), 0) + 1,
    )
    records.loc[newly, "reason"], records.loc[newly, "reason_order"] = reason, order


def _range(cells: pd.Series) -> str:
    known = cells[cells != ""]
    if known.empty:
        return "is empty"
    values = typed(known)
    if values.dtype.kind in "if" or are_times(known):
        return f"runs from {values.min()} to {values.max()}"
    return f"holds {first_few(known.value_counts().index.tolist(), 12)}"


def _of_target(cells: pd.Series, target: TargetSpec | None) -> pd.Series:
    """The class that each cell of the target's column stands for; empty if it is unknown."""
    if target is None:
        return cells
    if target.contains:
        positive = contains(cells, target.contains, target.column)
        positive = positive.fillna(False) if target.empty == "negative" else positive
    elif target.at_least is not None:
        if (values := typed(cells)).dtype.kind not in "if":
            raise UsageError(f"target: at_least needs numbers, and {target.column} {_range(cells)}")
        positive = (values >= target.at_least).astype("boolean").mask(values.isna())
    else:
        return cells
    return positive.map(dict(zip((False, True), target.classes, strict=True))).fillna("").astype("str")


def _classes(cells: pd.Series, pipeline: Pipeline) -> pd.Series:
    """After ``relabel``, which under ``contains`` may also name a code. One that it leaves out is marked as such."""
    labels, target = _of_target(cells, pipeline.target), pipeline.target
    for code in pipeline.relabel if target and target.contains else ():
        if target and code not in target.classes:
            labels = labels.mask(contains(cells, [code], target.column).fillna(False).astype(bool), code)
    if absent := sorted(set(pipeline.relabel) - set(labels.unique())):
        logger.warning(
            "relabel names labels that the store does not have: %s; `afplatform info` lists those it has",
            first_few(absent),
        )
    renamed = {old: _LEFT_OUT + old if new is None else new for old, new in pipeline.relabel.items()}
    return labels.replace(renamed)


def rhythm_classes(records: pd.DataFrame, pipeline: Pipeline) -> dict[str, str]:
    """The class of each annotated rhythm, and under the empty name that of time without one."""
    names = pd.Series(["", *rhythm_names(records[rhythms.COLUMN])], dtype="str")
    return dict(zip(names, _classes(names, pipeline), strict=True))


def _label(records: pd.DataFrame, labels: pd.Series) -> None:
    _leave_out(records, labels.str.startswith(_LEFT_OUT), "label left out by the pipeline")
    records["label"] = labels.str.removeprefix(_LEFT_OUT)


def _one_per_patient(records: pd.DataFrame, spec: PerPatientSpec) -> None:
    """Chosen among the records that are left, before any is analysed. Equal times go by id."""
    event = text_column(records, spec.before or "time")
    if typed(both := pd.concat([records["time"], event])).dtype.kind not in "if" and not are_times(
        both[both != ""]
    ):
        raise UsageError(
            f"per_patient needs all times to be dates such as 2024-01-31, or all hours, and "
            f"{spec.before or 'time'} {_range(event)}; ingest keeps a column of dates with --keep-column"
        )
    if spec.before:
        _leave_out(records, (records["time"] == "") & (event != ""), f"no time to compare with {spec.before}")
        late = parse_condition(f"time >= `{spec.before}`").holds(partial(text_column, records))
        _leave_out(records, late.fillna(False), f"not before {spec.before}")
    left = records[records["reason"] == ""]
    _leave_out(
        records,
        ((left["time"] == "") & left["group"].duplicated(keep=False)).reindex(
            records.index, fill_value=False
        ),
        "no time, by which to order its patient's records",
    )
    ordered = records[records["reason"] == ""].sort_values("time", kind="stable", key=typed)
    others = ordered["group"].duplicated(keep=spec.take).reindex(records.index, fill_value=False)
    _leave_out(records, others, f"not its patient's {spec.take} record")
