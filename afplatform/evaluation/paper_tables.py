"""The tables of single papers that need more of the store than the model's own training rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from afplatform.cluster.pool import Cluster
from afplatform.evaluation.baselines import training_columns
from afplatform.evaluation.samples import StudyData, study_features
from afplatform.inference.fitted import FittedPipeline
from afplatform.methods.gft_svm.band_means import band_means, with_every_band
from afplatform.methods.reperfusion.time_course import time_course


def paper_tables(
    model: FittedPipeline, data: StudyData, final: np.ndarray, cluster: Cluster
) -> dict[str, pd.DataFrame]:
    """``final`` are the records that the model was fitted to."""
    return _time_course(model, data) | _band_means(model, data, final, cluster)


def _band_means(
    model: FittedPipeline, data: StudyData, final: np.ndarray, cluster: Cluster
) -> dict[str, pd.DataFrame]:
    """If the pipeline has GFT bands: all of them, in the records that the final model was fitted to."""
    if (recipe := with_every_band(model.recipe)) is None:
        return {}
    rows = study_features(
        model.pipeline, data.snapshot, data.records, recipe, cluster, label="all bands"
    ).table
    trained = data.records.reset_index(drop=True).query("reason == ''").iloc[final]
    return {"band_means": band_means(recipe, rows, trained, model.columns)}


def _time_course(model: FittedPipeline, data: StudyData) -> dict[str, pd.DataFrame]:
    """The final model's index, if it has one, for every record with a patient and a time, labelled or not."""
    if not model.chain.has_outputs:
        return {}
    records = data.records
    # A column that training did not keep gets the index -1, and the model does not take it either.
    own = pd.Index(training_columns(model.pipeline)).get_indexer(model.recipe.columns)
    found = model.predictions(
        replace(data.features, values=data.features.values[:, own]),
        len(records),
        model.covariates_in(records),
    )
    table = records[["record", "patient", "time"]].join(found.filter(["index"]))
    added = {"predicted": found["label"], "label": records["label"], "trained_on": model.has_seen(records)}
    course = time_course(table.assign(**added, note=found["note"]))
    return {} if course is None else {"course": course}
