"""What the reader of a study should know about its cohort."""

import pandas as pd

from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.leaks import SOURCES, leak_notes
from afplatform.formats.labels import statements
from afplatform.leads import STANDARD_LEADS, standard_name
from afplatform.messages import first_few
from afplatform.pipeline import Pipeline
from afplatform.store.columns import text_column


def cohort_notes(cohort: Cohort) -> list[str]:
    """All that can be known before any feature is computed."""
    pipeline, stored = cohort.pipeline, cohort.records.drop_duplicates(["part", "row"])
    notes = list(filter(None, [*cohort.notes, low_rate_note(stored, pipeline), _lead_note(cohort)]))
    if anonymous := int((stored["patient"] == "").sum()):
        notes.append(
            f"{anonymous} records have no patient id and count as one patient each; "
            "if some are of one person, the scores are optimistic"
        )
    names = pipeline.store_columns()["covariates"]
    for name in names:
        if missing := int((text_column(stored, name) == "").sum()):
            notes.append(
                f"the covariate {name} is missing for {missing:,} records, and imputed in each training set"
            )
    target = pipeline.target
    if (
        target
        and target.empty == "negative"
        and (empty := int((text_column(stored, target.column) == "").sum()))
    ):
        notes.append(
            f"{empty:,} records have no {target.column} at all and count as {target.classes[0]!r}; "
            "if nobody looked at some of them, leave those out with where"
        )
    if target and target.column == statements.COLUMN:
        notes.append(
            "the labels are machine-made, from the devices' own statements: the scores measure agreement with "
            "the devices, not with a cardiologist"
        )
    if pipeline.by_window:
        notes.append(
            f"each window of {pipeline.signal.window_s:g} s counts as a record in scores and tables: there are "
            f"{len(cohort.records):,}, from {len(stored):,} recordings"
        )
    by = pipeline.evaluation.by if pipeline.evaluation.method == "by_group" else None
    predicted = target.column if target else None
    return notes + leak_notes(
        cohort.records, [name for name in [*names, by, *SOURCES] if name and name != predicted]
    )


def _lead_note(cohort: Cohort) -> str | None:
    wanted, leads = cohort.pipeline.signal.lead, cohort.records["leads"]
    if not wanted:
        return None
    others = [names for names in leads.unique() if names in STANDARD_LEADS and names != standard_name(wanted)]
    records = cohort.records["record"][leads.isin(others)].tolist()
    return f"analysed on their only lead, which is not {wanted}: {first_few(records)}" if records else None


def low_rate_note(records: pd.DataFrame, pipeline: Pipeline) -> str | None:
    limit_hz = pipeline.signal.warn_below_hz
    coarse = records["record"][records["fs"] < limit_hz].tolist()
    note = f"sampled under the {limit_hz:g} Hz that {pipeline.name} is meant for: {first_few(coarse)}"
    return note if coarse else None
