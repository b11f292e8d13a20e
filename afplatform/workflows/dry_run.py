"""What a study would do, before any of the work."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from afplatform.evaluation.baselines import study_recipe
from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.flow import class_counts, excluded_records, flow_table
from afplatform.evaluation.notes import cohort_notes
from afplatform.evaluation.preview import split_sizes, training_cost
from afplatform.evaluation.quality import quality_check
from afplatform.evaluation.samples import covariates_of
from afplatform.evaluation.selection import study_records
from afplatform.extraction.features import uncached_cost
from afplatform.folder import Address
from afplatform.messages import aligned
from afplatform.pipeline import PipelineSource, load_pipeline
from afplatform.store.collection import Snapshot

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class StudyPlan:
    """What `dry_run` gave. Printing it shows all of it.

    Attributes
    ----------
    flow : pandas.DataFrame
        Each ``step`` from the store to the cohort, with the records and patients that it removes and leaves.
    classes : pandas.DataFrame
        The ``records`` and ``patients`` of each ``label``.
    splits : pandas.DataFrame
        The sizes of each split's training and test set, with the test records of each class. Of resamples, the first.
    features, uncached, fits : int
        The model's features before any search, the records whose features have to be computed, and the fits.
    features_cpu_s, training_cpu_s : float
        Rough processor times in s, which may be out by a factor of several.
    notes : list of str
        What a reader of the study should know.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.dry_run("af-fourier-bessel", afplatform.example_store()).classes["records"].tolist()
    [10, 10, 10]
    """

    flow: pd.DataFrame
    classes: pd.DataFrame
    splits: pd.DataFrame
    features: int
    uncached: int
    features_cpu_s: float
    fits: int
    training_cpu_s: float
    notes: list[str]

    def __repr__(self) -> str:
        tables = (self.flow.drop(columns="examples"), self.classes, self.splits)
        cost = (
            f"{self.features:,} features; {self.uncached:,} records to compute, about {_span(self.features_cpu_s)}\n"
            f"{self.fits:,} fits, about {_span(self.training_cpu_s)}\n"
            "Times are rough, and for one core. Records that turn out not to be analysable will be left out too."
        )
        return "\n\n".join([*(aligned([table.columns, *table.to_numpy()]) for table in tables), cost])

    def to_dict(self) -> dict[str, Any]:
        """Give what ``run --dry-run --json`` prints.

        Returns
        -------
        dict
            The attributes, with each table as a list of rows.
        """
        return {k: v.to_dict("records") if isinstance(v, pd.DataFrame) else v for k, v in vars(self).items()}


def _span(seconds: float) -> str:
    unit, length = ("h", 3600) if seconds > 7200 else ("min", 60) if seconds > 120 else ("s", 1)
    return f"{seconds / length:.0f} {unit}"


def dry_run(
    pipeline: PipelineSource, store: Address, *, overrides: Mapping[str, Any] | None = None
) -> StudyPlan:
    """Show the cohort, classes, splits and rough cost of a study. Nothing is trained, cached or logged.

    Parameters
    ----------
    pipeline : str, path or dict
        As for `run`.
    store : str or path
        The store's folder or URL.
    overrides : dict, default None
        Settings to change, under dotted keys, as in ``{"evaluation.folds": 5}``.

    Returns
    -------
    StudyPlan
        What `run` would do.

    Examples
    --------
    >>> import afplatform
    >>> two_classes = {"where": "label != 'other'"}
    >>> plan = afplatform.dry_run("af-fourier-bessel", afplatform.example_store(), overrides=two_classes)
    >>> plan.flow["records"].tolist()
    [30, 20]
    """
    spec, snapshot = load_pipeline(pipeline, overrides), Snapshot.filled(store)
    records = study_records(snapshot, spec)
    cohort = Cohort(records[records["reason"] == ""], spec)
    covariates_of(cohort)  # fails as the run would
    notes = cohort_notes(cohort)
    if spec.needs_acceptable:
        notes.append(
            "records of unacceptable quality are still counted here, and the run will leave them out"
        )
    for note in notes:
        logger.warning("%s", note)
    uncached, cost_s = uncached_cost(snapshot, study_recipe(spec))
    if spec.needs_acceptable:
        unchecked, check_s = uncached_cost(snapshot, quality_check(spec, snapshot))
        uncached, cost_s = max(uncached, unchecked), cost_s + check_s
    return StudyPlan(
        flow_table(excluded_records(records), scored=cohort.records),
        class_counts({"": cohort.records}, cohort.classes).drop(columns="set"),
        split_sizes(cohort),
        len(spec.model.select(spec.recipe().columns)),
        uncached,
        cost_s,
        *training_cost(cohort),
        notes,
    )
