"""The champion's predictions for each export, in a table of its own."""

from pathlib import Path

from afplatform.evaluation.annotated import record_ids
from afplatform.evaluation.cohort import has_seen
from afplatform.formats import Discovery
from afplatform.inference.fitted import FittedPipeline
from afplatform.inference.inputs import Inputs
from afplatform.inference.predictions import predict_inputs
from afplatform.retraining.journal import Progress
from afplatform.retraining.situation import Situation
from afplatform.store.collection import origin_keys
from afplatform.tables import write_table


def unscored_ingests(now: Situation, progress: Progress) -> dict[str, list[str]]:
    """The keys of the parts that each has written."""
    scored, ingests = set(progress.scored), dict[str, list[str]]()
    for part in now.snapshot.parts:
        for origin, key in zip(part.origins, origin_keys(part), strict=True):
            ingests.setdefault(origin.ingest, []).append(key)
    return {ingest: keys for ingest, keys in ingests.items() if not scored.issuperset(keys)}


def score_exports(
    now: Situation, model: FittedPipeline, version: int, folder: Path, progress: Progress
) -> list[str]:
    """A table is named after its ingest, so that a run which is repeated leaves no second one."""
    snapshot, name, written = now.snapshot, now.pipeline.name, []
    label_keys = [key for group in snapshot.label_tables for key in origin_keys(group)]
    seen = record_ids(now.records)[has_seen(model, snapshot, now.records)]
    for ingest, keys in unscored_ingests(now, progress).items():
        export = snapshot.as_of([*keys, *label_keys])
        inputs = Inputs([export], Discovery(), now.config.read_options())
        table = predict_inputs(model, inputs, now.cluster, None, None)
        table = table.assign(model=f"{name}/{version}", trained_on=table["record"].isin(seen))
        write_table(table, path := folder / f"{name}-{ingest}.csv")
        written.append(str(path))
        progress.scored = [*progress.scored, *keys]
    return written
