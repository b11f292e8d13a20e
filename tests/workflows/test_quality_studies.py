import logging
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.errors import UsageError
from afplatform.pipeline import load_pipeline
from afplatform.store.collection import Snapshot
from afplatform.workflows.predict import load_fitted
from tests.cohorts import SMALL_STUDY

PLAIN = SMALL_STUDY | {"name": "plain"}
STRICT = SMALL_STUDY | {"name": "strict", "quality": "acceptable"}
SPOILT = {"r01", "r03", "r04"}


def record(i):
    """Those that are spoilt have lost V1, which the pipelines do not read."""
    x = afplatform.simulate("af" if i % 2 else "sinus", fs=200, duration_s=10, seed=i).signal
    return {"signal": np.array([x, x * (f"r{i:02d}" not in SPOILT)]), "fs": 200, "leads": ["II", "V1"]}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path, records = tmp_path_factory.mktemp("quality") / "s", {f"r{i:02d}": record(i) for i in range(24)}
    labels = pd.DataFrame({"record": list(records), "label": ["other", "AF"] * 12})
    afplatform.ingest(dict(list(records.items())[3:]), path, workers=0)
    afplatform.ingest(dict(list(records.items())[:3]), path, labels=labels, workers=0)
    return path


@pytest.fixture(scope="module")
def study(store):
    return afplatform.run(STRICT, store, workers=2)


def test_the_requirement_is_of_format_3_and_absent_from_other_pipelines():
    assert load_pipeline(STRICT).format_version == 3
    assert load_pipeline(PLAIN, {"quality": "acceptable"}).needs_acceptable
    assert "quality" not in load_pipeline(PLAIN).model_dump()
    with pytest.raises(UsageError, match="acceptable"):
        load_pipeline(PLAIN | {"quality": "good"})
    with pytest.raises(UsageError, match="window_s of 2 or more"):
        load_pipeline(STRICT | {"target": "rhythm_annotations"}, {"signal.window_s": 1})


def test_unacceptable_records_are_in_the_flow_and_the_notes_but_in_no_score(study):
    assert set(study.predictions["record"]) == {f"r{i:02d}" for i in range(24)} - SPOILT
    folder = Path(study.report).parent
    flow = pd.read_csv(next(folder.rglob("flow.csv"))).set_index("step")
    assert flow.loc["unacceptable quality", "records_removed"] == 3
    excluded = pd.read_csv(next(folder.rglob("excluded.csv")))
    assert set(excluded["reason"]) == {"unacceptable quality: no ECG can be read in V1; flat in V1"}
    report = Path(study.report).read_text(encoding="utf-8")
    assert "were not scored (2 of 12 labelled AF, 1 of 12 labelled other)" in report
    assert "could not be analysed" not in report
    assert "rated their signal quality unacceptable" in report


def test_verdicts_are_cached_for_every_lead_and_counted_by_a_dry_run(study, store, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "afplatform"):
        afplatform.evaluate(store, model="strict", lead="V1", workers=0)
    assert "quality: 0 records computed, 24 from the cache" in caplog.text
    assert afplatform.dry_run(STRICT, store).uncached == 0
    shutil.copytree(store, tmp_path / "s", ignore=shutil.ignore_patterns("quality-*"))
    assert [afplatform.dry_run(spec, tmp_path / "s").uncached for spec in (PLAIN, STRICT)] == [0, 24]


def test_evaluate_keeps_the_models_requirement(study, store):
    notes = afplatform.evaluate(store, model="strict", workers=0).notes
    assert [note[:37] for note in notes if "not scored" in note] == ["3 records are of unacceptable quality"]


def test_the_model_says_when_it_predicts_an_unacceptable_record(study):
    table = afplatform.load_model("strict").predict({"good": record(5), "poor": record(1)})
    assert table["label"].tolist() == ["AF", "AF"]
    assert table["note"].tolist() == [
        "",
        "unacceptable quality: no ECG can be read in V1; flat in V1; the model was trained on acceptable records only",
    ]
    assert "quality" not in afplatform.predict({"poor": record(1)})["note"].item()


def test_compare_takes_the_first_pipelines_requirement(store, caplog):
    assert afplatform.compare([STRICT, PLAIN], store, workers=0).attrs["records"] == 21
    assert "not its own" not in caplog.text
    assert afplatform.compare([PLAIN, STRICT], store, workers=0).attrs["records"] == 24
    assert "strict is scored with the quality of plain" in caplog.text


def test_each_window_of_an_annotated_holter_has_its_own_verdict(tmp_path):
    records, rows = {}, []
    for i in range(7):
        x = np.concatenate(
            [afplatform.simulate(r, fs=200, duration_s=20, seed=i).signal for r in ("sinus", "af")]
        )
        second = np.where(np.arange(len(x)) // 2000 == i - 2, 0, x)
        records[f"h{i}"] = {"signal": np.array([x, second]), "fs": 200, "leads": ["II", "V1"]}
        rows += [(f"h{i}", 0, 20, "N"), (f"h{i}", 20, 40, "AFIB")]
    annotations = pd.DataFrame(rows, columns=["record", "onset_s", "offset_s", "rhythm"])
    afplatform.ingest(records, tmp_path / "s", annotations=annotations, workers=0)
    spec = STRICT | {"name": "strict-windows", "target": "rhythm_annotations", "where": "record != 'h0'"}
    scored = set(afplatform.run(spec, tmp_path / "s", workers=0).predictions["record"])
    windows = {f"h{i}@{at}s" for i in range(1, 7) for at in (0, 10, 20, 30)}
    assert windows - scored == {"h2@0s", "h3@10s", "h4@20s", "h5@30s"}


def test_retraining_leaves_unacceptable_records_out(store, tmp_path):
    shutil.copytree(store, tmp_path / "s")
    config = {"pipeline": STRICT | {"name": "strict-retrained"}, "store": tmp_path / "s"}
    assert afplatform.retrain(config, workers=0).decision == "promoted"
    records = Snapshot.of(tmp_path / "s").records
    trained = set(records["record"][load_fitted("strict-retrained").has_seen(records)])
    assert len(trained) > 12
    assert not trained & SPOILT
