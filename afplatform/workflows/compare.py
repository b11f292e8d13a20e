"""Several pipelines on the same records and splits."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from afplatform.cluster.extraction import store_features
from afplatform.cluster.pool import Cluster
from afplatform.errors import UsageError
from afplatform.learning.experiments import Score
from afplatform.learning.splits import Resamples
from afplatform.pipeline import Pipeline, load_pipeline
from afplatform.tables import check_output, write_table
from afplatform.workflows.cohort import Cohort, study_records
from afplatform.workflows.feature_table import filled_snapshot, study_recipe
from afplatform.workflows.messages import some
from afplatform.workflows.training import train

logger = logging.getLogger(__name__)


def compare(
    pipelines: Sequence[str | os.PathLike[str]],
    store: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A row per pipeline or baseline and metric: its score, and its paired difference from the first pipeline.

    All use the first pipeline's labels, headline design and seed, on the records that every one can judge.
    ``overrides`` apply to each. Nothing is registered. ``out`` names a CSV or Parquet file to write.
    """
    specs = [load_pipeline(pipeline, overrides) for pipeline in pipelines]
    names = [spec.name for spec in specs]
    if len(set(names)) < max(len(names), 2):
        raise UsageError(f"compare needs two or more pipelines with names of their own, not {some(names)}")
    path, snapshot = None if out is None else check_output(out), filled_snapshot(store)
    records = study_records(snapshot, specs[0])
    if specs[0].evaluation.method != "split":
        records["split"] = ""  # it would add a design that is not compared
    Cohort(records[records["reason"] == ""], specs[0])

    specs[1:] = [spec.model_copy(update={"baselines": ()}) for spec in specs[1:]]  # the first's serve all
    with Cluster(workers, scheduler, progress) as cluster:
        features = [store_features(snapshot, study_recipe(spec), cluster).rows for spec in specs]
        for spec, rows in zip(specs, features, strict=True):
            judged, _ = rows.verdicts(len(records))
            if (lost := ~judged & (records["reason"] == "")).any():
                logger.warning(
                    "left out for all, as %s cannot judge them: %s",
                    spec.name,
                    some(records["record"][lost].tolist()),
                )
                records.loc[lost, "reason"] = f"not judged by {spec.name}"
        shared = _shared_settings(specs[0], Cohort(records[records["reason"] == ""], specs[0]))
        studies = [
            train(spec.model_copy(update=shared), snapshot, records, cluster, rows)
            for spec, rows in zip(specs, features, strict=True)
        ]
    scores = {study.pipeline.name: study.headline.score for study in studies}
    scores |= {f"baseline {name}": score for name, score in studies[0].scores("baseline").items()}
    table = _table(scores)
    if path is not None:
        write_table(table, path)
    first = studies[0]
    table.attrs |= {
        "design": first.headline.design.name,
        "records": len(first.cohort),
        "metric": first.main_metric,
    }
    return table


def _shared_settings(first: Pipeline, cohort: Cohort) -> dict[str, Any]:
    """The first pipeline's evaluation, cut down to its headline."""
    design, sizes = cohort.designs[0], first.evaluation.train_sizes
    if isinstance(design, Resamples):
        sizes = (design.sizes[0] if len(set(design.sizes)) == 1 else (design.sizes[1], design.sizes[0]),)
    evaluation = first.evaluation.model_copy(update={"train_sizes": sizes})
    return {"evaluation": evaluation, "seed": first.seed, "relabel": first.relabel, "variants": {}}


def _table(scores: Mapping[str, Score]) -> pd.DataFrame:
    reference = next(iter(scores.values()))
    rows = [
        (name, metric, *vars(score.metrics[metric]).values(), *vars(difference).values())
        for name, score in scores.items()
        for metric, difference in score.minus(reference).items()
    ]
    columns = [
        "pipeline",
        "metric",
        "value",
        "low",
        "high",
        "difference",
        "difference_low",
        "difference_high",
    ]
    return pd.DataFrame(rows, columns=columns)
