import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import afplatform
from afplatform.tracking.runs import Tracker
from tests.cohorts import SMALL_STUDY, command, write_labels, write_record
from tests.examples import ROOT, files

QUESTIONS = files(ROOT / "docs/cohort-studies.md")
EVERYTHING = SMALL_STUDY | {
    "name": "everything",
    "where": "group != 'c' or age >= 45",
    "target": {"column": "diagnoses", "contains": "AF", "empty": "negative"},
    "signal": {"leads": ["II", "V1"], "fs_hz": 200, "window_s": 10},
    "features": ["heart_rate", "consistency"],
    "covariates": ["age", "risk_score", "sex"],
    "evaluation": {"method": "by_group", "by": "site"},
    "search": {"over": {"logistic.C": [0.01, 1], "columns": ["V1.*", "II.*"]}, "folds": 2},
}


@pytest.fixture(scope="module")
def study(hospital):
    return afplatform.run(EVERYTHING, hospital.store, workers=2)


def test_each_site_is_scored_and_each_candidate_is_a_run(study):
    printed, folder = study.to_dict(), Path(study.report).parent
    groups = pd.DataFrame(printed["groups"]).query("role == 'model' and metric == 'auc'").set_index("tested")
    for site, own in study.predictions.groupby("fold"):
        assert groups.loc[site, "value"] == pytest.approx(roc_auc_score(own["label"] == "AF", own["p_AF"]))
    assert list(groups.index) == ["site north", "site south", "all"]
    assert (
        printed["differences"]["covariates"]["auc"]["value"]
        == study.metrics["auc"] - study.baselines["covariates"]["auc"]
    )
    assert "covariates" in study.verdicts
    assert (folder / "figures/forest.svg").is_file()
    for words in (
        "does not meet group",
        "candidate settings",
        "the covariates age, risk_score and sex",
        "site north and site south",
    ):
        assert words in (folder / "methods.txt").read_text()

    client, search = Tracker().client, pd.DataFrame(printed["search"])
    children = client.search_runs(
        [client.get_run(study.run_id).info.experiment_id], "attributes.run_name LIKE 'candidate%'"
    )
    assert sorted(child.data.metrics["inner_auc"] for child in children) == sorted(search["inner_auc"])
    [final] = search[search["final"]].to_dict("records")
    model = afplatform.load_model("everything")
    assert (final["inner_auc"], search["splits_won"].sum()) == (search["inner_auc"].max(), 2)
    assert json.loads(final["logistic.C"]) == model.steps[-1].C
    assert {name[:3] for name in model.features[:-3]} == {json.loads(final["columns"])[:3]}
    assert model.features[-3:] == ("age", "risk_score", "sex=male")


def test_covariates_come_from_the_store_a_table_or_the_record(study, hospital, tmp_path, monkeypatch):
    import mlflow.pyfunc

    model, stored = (
        afplatform.load_model("everything"),
        afplatform.predict(hospital.store, "everything", workers=0),
    )
    assert stored["note"].str.contains("imputed: .*risk_score").equals(hospital.table["risk_score"].isna())
    record, known = afplatform.read(hospital.store, record="r02"), hospital.table.iloc[2]
    [row] = model.predict(record).itertuples()
    assert (row.label, row.note.partition(";")[0]) == ("", "missing covariate: age, risk_score, sex")
    record.attrs |= {"age": known["age"], "sex": "male"}
    assert "risk_score is 'high'" in model.predict(record, covariates={"risk_score": "high"})["note"].item()

    monkeypatch.setenv("MLFLOW_TRACKING_URI", Tracker().uri)
    values = known[["age", "sex", "risk_score"]].to_dict()
    bare = {"signal": record["signal"].values, "fs": 200, "leads": record["lead"].values}
    shouted = {name.upper().replace("_", " "): value for name, value in values.items()}
    by_patient = write_labels(tmp_path / "t.csv", [{"patient": known["patient"], "diagnosis": "x"} | shouted])
    for found in (
        model.predict(record, covariates={"risk_score": known["risk_score"]}),
        model.predict({"r02": bare}, covariates=hospital.table),
        model.predict(bare | {"patient": known["patient"]}, covariates=by_patient),
        mlflow.pyfunc.load_model("models:/everything/1").predict(bare | values),
    ):
        assert found["p_AF"].item() == pytest.approx(stored["p_AF"][2]), found["note"].item()
    changed = model.predict(hospital.store, covariates=pd.DataFrame({"record": ["r02"], "age": [99]}))
    assert np.flatnonzero(changed["p_AF"] != stored["p_AF"]).tolist() == [2]
    for options, cause in (
        ({"episodes": tmp_path / "e.csv"}, "takes covariates"),
        ({"lead": "I"}, "leads II, V1"),
    ):
        with pytest.raises(afplatform.UsageError, match=cause):
            afplatform.predict(record, model, **options)


def test_evaluate_and_compare_take_the_same_cohort(study, hospital):
    found = afplatform.evaluate(hospital.store, "everything", where="site == 'south'", workers=0)
    assert (found.classes, found.records) == (("no AF", "AF"), (hospital.table["site"] == "south").sum())
    other = SMALL_STUDY | {"name": "other", "covariates": ["sex"]}
    table = afplatform.compare([EVERYTHING, other], hospital.store, workers=0).query("metric == 'auc'")
    scores = dict(zip(table["pipeline"], table["value"], strict=True))
    assert (scores["everything"], scores["baseline covariates"]) == (
        study.metrics["auc"],
        study.baselines["covariates"]["auc"],
    )
    assert scores["baseline covariates of other"] != scores["baseline covariates"]


def test_a_changed_covariate_is_news_to_retraining(hospital, tmp_path):
    store = shutil.copytree(hospital.store, tmp_path / "store")
    pipeline = EVERYTHING | {"name": "retrained-cohort", "search": None, "evaluation": {"folds": 2}}
    config = {"pipeline": pipeline, "store": store, "rule": {"min_patients": 2, "min_patients_per_class": 2}}
    assert [afplatform.retrain(config, workers=0).decision for _ in range(2)] == ["promoted", "nothing_new"]
    afplatform.ingest([], store, labels=pd.DataFrame({"record": ["r03"], "risk_score": [9]}))
    result = afplatform.retrain(config, workers=0)
    assert (result.decision, result.features_computed, result.held_out.patients) == ("kept", 0, 6)


def test_annotated_holters_are_retrained_evaluated_and_searched_for_episodes(tmp_path):
    def add(numbers):
        for i in numbers:
            parts = [
                afplatform.simulate(rhythm, fs=200, duration_s=40, seed=i).signal
                for rhythm in ("sinus", "af")
            ]
            rows = pd.DataFrame(
                {"record": f"h{i}", "onset_s": [0, 40], "offset_s": [40, 80], "rhythm": ["N", "AFIB"]}
            )
            afplatform.ingest(
                {f"h{i}": np.concatenate(parts)}, tmp_path / "s", fs=200, annotations=rows, workers=0
            )
        return afplatform.retrain(config, workers=0)

    pipeline = SMALL_STUDY | {"name": "windows", "target": "rhythm_annotations", "relabel": {"AFIB": "af"}}
    config = {
        "pipeline": pipeline,
        "store": tmp_path / "s",
        "rule": {"min_patients": 2, "min_patients_per_class": 2},
    }
    first, second = add(range(8)), add(range(8, 12))
    assert (first.decision, second.new_records, second.held_out.patients, second.held_out.records) == (
        "promoted",
        4,
        3,
        24,
    )
    found = afplatform.evaluate(tmp_path / "s", "windows", workers=0)
    assert (found.records, found.seen_in_training) == (96, 48)
    afplatform.predict(tmp_path / "s", "windows", episodes=tmp_path / "e.csv", workers=0)
    assert pd.read_csv(tmp_path / "e.csv")["onset_s"].median() == pytest.approx(40, abs=5)


def test_a_column_of_whole_numbers_without_a_gap_is_a_covariate(tmp_path):
    table = afplatform.example_files(tmp_path / "in", patients=12).assign(ward=[1, 2] * 6)
    afplatform.ingest(tmp_path / "in", tmp_path / "s", labels=table, workers=0)
    spec = SMALL_STUDY | {"covariates": ["age", {"name": "ward", "categorical": True}], "where": "age >= 45"}
    assert afplatform.dry_run(spec, tmp_path / "s").flow["records"].iloc[-1] == 12


def test_a_dry_run_leaves_nothing(tmp_path):
    for i in range(6):
        write_record(tmp_path / f"in/r{i}", seed=i)
    afplatform.ingest(tmp_path / "in", tmp_path / "s", labels={f"r{i}": "AN"[i % 2] for i in range(6)})
    before = set(tmp_path.rglob("*"))
    done = command(
        "run",
        "af-fourier-bessel",
        "--store",
        tmp_path / "s",
        "--set",
        "evaluation.folds=3",
        "--set",
        "name=dry",
        "--dry-run",
        "--json",
    )
    plan = json.loads(done.stdout)
    assert (plan["uncached"], plan["fits"], [split["test: A"] for split in plan["splits"]]) == (
        6,
        4,
        [1, 1, 1],
    )
    assert set(tmp_path.rglob("*")) == before
    assert Tracker().client.get_experiment_by_name("dry") is None


def test_the_manuals_questions_on_real_data(real_data, tmp_path):
    """Dates and the risk score are simulated."""
    table, rng = pd.read_csv(real_data / "hospital/labels.csv", dtype=str), np.random.default_rng(0)
    table["time"] = rng.choice(["2019-05-01", "2020-05-01", "2021-05-01"], len(table))
    table = table.assign(stroke_date="2021-01-31", risk_score=rng.integers(0, 7, len(table)))
    options = afplatform.LabelOptions(keep=("stroke_date",))
    afplatform.ingest(
        real_data / "hospital", tmp_path / "ecg", labels=table, label_options=options, workers=0
    )
    afplatform.ingest([real_data / "mitdb", real_data / "cpsc2021"], tmp_path / "holter", workers=0)
    for name, text in QUESTIONS.items():
        (path := tmp_path / name).write_text(text)
        store = tmp_path / ("holter" if name == "holter.yaml" else "ecg")
        assert len(text.splitlines()) <= 15
        assert afplatform.dry_run(path, store).classes["patients"].min() >= 9
        if name in ("rbbb.yaml", "other-hospital.yaml", "holter.yaml"):
            assert afplatform.run(path, store, workers=0).metrics["auc"] > 0.95
