"""Several pipelines on the same records and splits."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.errors import UsageError
from afplatform.evaluation.baselines import study_recipe, training_columns
from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.experiments import Score
from afplatform.evaluation.metrics import main_metric
from afplatform.evaluation.samples import assemble, study_features
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.splits import Resamples
from afplatform.evaluation.training import score_only
from afplatform.folder import Address
from afplatform.messages import first_few
from afplatform.pipeline import Pipeline, PipelineSource, load_pipeline
from afplatform.settings import validate
from afplatform.store.collection import Snapshot
from afplatform.store.columns import require_columns
from afplatform.tables import check_output, write_table

logger = logging.getLogger(__name__)


def compare(
    pipelines: Sequence[PipelineSource],
    store: Address,
    *,
    out: Address | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Score several pipelines on the same records and splits.

    All use the first pipeline's cohort, labels, headline design and seed, on the records that every one can analyse.
    Nothing is logged or registered.

    Parameters
    ----------
    pipelines : sequence of str, path or dict
        Two or more, each as for `run` and with a name of its own.
    store : str or path
        The store's folder or URL.
    out : str or path, default None
        A CSV or Parquet file to write the table to.
    overrides : dict, default None
        Settings to change in each pipeline, under dotted keys.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    pandas.DataFrame
        A row for each ``pipeline`` or baseline and ``metric``: its ``value``, ``low`` and ``high``, and its
        paired ``difference`` from the first pipeline, with ``difference_low`` and ``difference_high``.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "rate",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> table = afplatform.compare([spec, spec | {"name": "rhythm", "features": ["rhythm"]}], store)
    >>> table["pipeline"].unique().tolist()
    ['rate', 'rhythm', 'baseline heart_rate']
    """
    several = [pipelines] if isinstance(pipelines, str | Mapping) else pipelines
    specs = [load_pipeline(pipeline, overrides) for pipeline in several]
    names = [spec.name for spec in specs]
    if len(set(names)) < max(len(names), 2):
        raise UsageError(
            f"compare needs two or more pipelines with names of their own, not {first_few(names)}"
        )
    path, snapshot = None if out is None else check_output(out), Snapshot.filled(store)
    records = study_records(snapshot, specs[0])
    if specs[0].evaluation.method != "split":
        records["split"] = ""  # it would add a design that is not compared
    Cohort(records[records["reason"] == ""], specs[0])

    specs[1:] = [_as_later(spec, specs[0], records) for spec in specs[1:]]
    with Cluster(workers, scheduler, progress) as cluster:
        features = [
            study_features(
                specs[0], snapshot, records, study_recipe(spec), cluster, columns=training_columns(spec)
            ).table
            for spec in specs
        ]
        for spec, own in zip(specs, features, strict=True):
            if (lost := ~own.usable_records(len(records))[0] & (records["reason"] == "")).any():
                which = first_few(records["record"][lost].tolist())
                cause = "rejects or cannot analyse" if spec.needs_acceptable else "cannot analyse"
                logger.warning(
                    "left out of the whole comparison, since %s %s them: %s", spec.name, cause, which
                )
                records.loc[lost, "reason"] = f"not analysed by {spec.name}"
        cohort = Cohort(records[records["reason"] == ""], specs[0])
        shared = _shared_settings(specs[0], cohort)
        results = []
        for spec, own in zip(specs, features, strict=True):
            data = assemble(spec.model_copy(update=shared), snapshot, records, cluster, own)
            whose = f" of {spec.name}" * (spec is not specs[0])
            results += [
                r if r.role == "model" else replace(r, name=f"baseline {r.name}{whose}")
                for r in score_only(data, cluster)
            ]
    table = _table({r.name: r.score for r in sorted(results, key=lambda result: result.role != "model")})
    if path is not None:
        write_table(table, path)
    metric = main_metric(results[0].score.metrics)
    table.attrs |= {"design": results[0].design.name, "records": len(cohort.records), "metric": metric}
    return table


def _as_later(spec: Pipeline, first: Pipeline, records: pd.DataFrame) -> Pipeline:
    """It studies the first pipeline's cohort, whose baselines serve all."""
    cohort = {key: getattr(first, key) for key in ("where", "target", "per_patient", "quality")}
    if own := [key for key, value in cohort.items() if getattr(spec, key) not in (None, "any", value)]:
        logger.warning(
            "%s is scored with the %s of %s, not its own", spec.name, " and ".join(own), first.name
        )
    if first.by_window and spec.signal.window_s != first.signal.window_s:
        raise UsageError(
            f"{spec.name} needs the signal.window_s of {first.name}, since each window has a label"
        )
    require_columns(records, spec.store_columns()["covariates"], f"{spec.name}: covariates")
    return validate(Pipeline, dict(spec) | cohort | {"baselines": ()}, spec.name)


def _shared_settings(first: Pipeline, cohort: Cohort) -> dict[str, Any]:
    """The first pipeline's evaluation, cut down to its headline."""
    design, sizes = cohort.designs[0], first.evaluation.train_sizes
    if isinstance(design, Resamples):
        sizes = (design.sizes[0] if len(set(design.sizes)) == 1 else (design.sizes[1], design.sizes[0]),)
    evaluation = first.evaluation.model_copy(update={"train_sizes": sizes})
    main_model_only: dict[str, Any] = {"variants": {}, "episodes": None}
    return {"evaluation": evaluation, "seed": first.seed, "relabel": first.relabel} | main_model_only


def _table(scores: Mapping[str, Score]) -> pd.DataFrame:
    reference = next(iter(scores.values()))
    rows = [
        (name, metric, *vars(score.metrics[metric]).values(), *vars(difference).values())
        for name, score in scores.items()
        for metric, difference in score.minus(reference).items()
    ]
    differences = ["difference", "difference_low", "difference_high"]
    return pd.DataFrame(rows, columns=["pipeline", "metric", "value", "low", "high", *differences])
