"""The driver's work on a store of many parts or many records, each in a process of its own."""

import json
import sys
import time
from collections.abc import Iterator

from afplatform.evaluation.cohort import Cohort
from afplatform.evaluation.selection import study_records
from afplatform.extraction.blocks import cost_per_signal_second, plan_blocks
from afplatform.pipeline import load_pipeline
from afplatform.store.collection import Snapshot
from benchmarks.bench import Bench, Row, rounded
from benchmarks.inputs import PARTS, table_store
from benchmarks.timing import run_afplatform, run_python


def _prepare_study(store: str) -> dict[str, float]:
    """What ``run`` does before it hands out the first task, and the CPU seconds that each step takes."""
    pipeline = load_pipeline("af-fourier-bessel")
    recipe = pipeline.recipe()
    cost_per_signal_second(recipe)  # loading the kernels is start-up
    marks = [time.process_time()]
    snapshot = Snapshot.of(store)
    len(snapshot.ids)
    marks.append(time.process_time())
    records = study_records(snapshot, pipeline)
    marks.append(time.process_time())
    (design,) = Cohort(records[records["reason"] == ""], pipeline).designs
    for fold in range(len(design)):
        design.split(fold)
    marks.append(time.process_time())
    plan_blocks(snapshot, recipe, snapshot.records["part"].unique().tolist())
    marks.append(time.process_time())
    steps = "open and sort the ids", "read the columns, join labels and link patients", "split", "plan"
    return {step: marks[i + 1] - marks[i] for i, step in enumerate(steps)}


def measure_parts(bench: Bench) -> Iterator[Row]:
    store = table_store(bench, per_part=7)
    usage = min((run_afplatform("info", store) for _ in range(2)), key=lambda usage: usage.wall_s)
    yield Row(f"`info` on a store of {PARTS:,} parts of 7 records", usage.wall_s, " s", "start-up included")


def measure_million(bench: Bench) -> Iterator[Row]:
    usage = run_python("-m", __name__, table_store(bench, per_part=1000))
    seconds = json.loads(usage.output)
    basis = "; ".join(f"{step} {rounded(spent_s)} s" for step, spent_s in seconds.items())
    yield Row(
        "A million records: from opening to the task list, CPU", sum(seconds.values()), " s", basis, at_most=3
    )
    yield Row("A million records: memory", usage.driver_mb, " MB", "libraries included", at_most=600)


if __name__ == "__main__":
    print(json.dumps(_prepare_study(sys.argv[1])))
