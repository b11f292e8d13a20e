import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from sklearn import metrics

import afplatform
from afplatform.cli import app
from afplatform.evaluation.label_mapping import Targets
from afplatform.tracking.runs import Tracker
from tests.cohorts import QUICK, write_labels, write_record

MAPPING = {"AFIB": "A", "rest": ["N", "O"], "flutter": None}


@pytest.fixture(scope="module")
def model(rhythms):
    return afplatform.run(
        "af-fourier-bessel", rhythms.store, overrides=QUICK | {"name": "visitor"}, workers=0
    ).model


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    """Other names for the classes, and some wrong labels so that no score is perfect."""
    folder, rows = tmp_path_factory.mktemp("hospital"), []
    for i in range(30):
        rhythm = ("af", "sinus", "ectopy")[i % 3]
        write_record(folder / "exports" / f"r{i:02d}", rhythm, seed=500 + i, duration_s=15)
        label = "flutter" if i == 29 else "AFIB" if (rhythm == "af") != (i in (3, 4, 8)) else "rest"
        rows.append({"record": f"r{i:02d}", "label": label, "age": 40 + i, "sex": "FM"[i % 2]})
        rows[-1] |= {"site": "north" if i < 12 else "south", "device": "cart" if i % 5 else "patch"}
    afplatform.ingest(
        folder / "exports", folder / "s", labels=write_labels(folder / "l.csv", rows), workers=0
    )
    return folder / "s", pd.DataFrame(rows)


def test_scores_are_those_of_predict_overall_and_by_subgroup(model, hospital):
    store, labels = hospital
    result = afplatform.evaluate(store, model, mapping=MAPPING, workers=0)
    table = (
        afplatform.predict(store, model, workers=0).merge(labels, on="record").query("label_y != 'flutter'")
    )
    truth, predictions = table["label_y"] == "AFIB", table["label_x"] == "A"
    assert (result.records, result.excluded, result.seen_in_training, result.notes) == (29, 1, 0, [])
    assert result.metrics["f1_A"] == pytest.approx(metrics.f1_score(truth, predictions))
    assert result.metrics["sensitivity"] == pytest.approx(metrics.recall_score(truth, predictions))
    assert result.metrics["auc"] == pytest.approx(metrics.roc_auc_score(truth, table["p_A"]))
    accuracy = result.subgroups.query("metric == 'accuracy'").set_index("subgroup")["value"]
    assert accuracy["sex female"] == pytest.approx((truth == predictions)[table["sex"] == "F"].mean())
    assert accuracy["age under 50"] == pytest.approx((truth == predictions)[table["age"] < 50].mean())
    assert accuracy["site north"] == pytest.approx((truth == predictions)[table["site"] == "north"].mean())
    assert accuracy["device patch"] == pytest.approx(
        (truth == predictions)[table["device"] == "patch"].mean()
    )
    logged = Tracker().client.get_run(result.run_id).data.metrics
    assert logged["auc_low"] < logged["auc"] == result.metrics["auc"]
    assert "calibration" in Path(result.report).read_text(encoding="utf-8")


def test_predictive_values_at_a_prevalence_follow_bayes_rule(model, hospital, capsys):
    maps = ["--map", "AFIB=A", "--map", "rest=N+O", "--map", "flutter="]
    words = ["evaluate", "--store", str(hospital[0]), "--model", model, *maps, "--workers", "0"]
    app([*words, "--prevalence", "0.02", "--json"], standalone_mode=False)
    result = json.loads(capsys.readouterr().out)
    found = result["metrics"]
    true, false = 0.02 * found["sensitivity"], 0.98 * (1 - found["specificity"])
    assert found["ppv_at_prevalence"] == pytest.approx(true / (true + false))
    low, high = result["intervals"]["ppv_at_prevalence"]
    assert low < found["ppv_at_prevalence"] < high
    assert Tracker().client.get_run(result["run_id"]).data.metrics["ppv_at_prevalence_low"] == low
    assert f"PPV would be {found['ppv_at_prevalence']:.3f}" in Path(result["report"]).read_text(
        encoding="utf-8"
    )


def test_the_command_takes_a_percentage_and_prints_sensitivity_and_specificity(model, hospital, capsys):
    maps = ["--map", "AFIB=A", "--map", "rest=N+O", "--map", "flutter="]
    words = ["evaluate", "--store", str(hospital[0]), "--model", model, *maps, "--workers", "0"]
    app([*words, "--prevalence", "5%"], standalone_mode=False)
    printed = capsys.readouterr().out
    assert "PPV of A at a prevalence of 5%" in printed
    logged = Tracker().client.get_run(printed.split("MLflow run ")[1].split()[0]).data.metrics
    assert f"Sensitivity for A: {logged['sensitivity']:.3f} (" in printed
    assert f"Specificity for A: {logged['specificity']:.3f} (" in printed
    with pytest.raises(afplatform.UsageError, match="write a share"):
        app([*words, "--prevalence", "1 in 50"], standalone_mode=False)


@pytest.mark.parametrize("prevalence", [0, 1, 2.0, float("nan"), "2%"])
def test_a_prevalence_must_be_a_share(model, hospital, prevalence):
    with pytest.raises(afplatform.UsageError, match="between 0 and 1"):
        afplatform.evaluate(hospital[0], model, mapping=MAPPING, prevalence=prevalence, workers=0)


def test_a_store_in_which_only_one_class_can_be_scored_still_gets_a_report(model, tmp_path):
    for i in range(3):
        write_record(tmp_path / "exports" / f"r{i}", seed=800 + i, duration_s=15 if i else 1)
    labels = write_labels(tmp_path / "l.csv", {"record": ["r0", "r1", "r2"], "label": ["A", "N", "N"]})
    afplatform.ingest(tmp_path / "exports", tmp_path / "s", labels=labels, workers=0)
    result = afplatform.evaluate(tmp_path / "s", model, prevalence=0.1, workers=0)
    assert (result.records, result.to_dict()["metrics"]["auc"]) == (2, None)
    assert "prevalence was not used" in result.notes[-1]


def test_an_answer_that_no_label_stands_for_is_wrong(model, hospital):
    result = afplatform.evaluate(hospital[0], model, mapping=MAPPING | {"rest": "N"}, workers=0)
    assert result.metrics["specificity"] < 0.7
    assert "no label stands for O" in result.notes[0]


def test_the_side_with_af_is_the_positive_one():
    classes = "af", "noisy", "normal", "other"
    assert Targets.of({"A", "N"}, classes, {"A": ["af", "other"]}).names == ("normal", "af+other")


def test_a_training_patient_under_another_name_is_known_by_one_shared_record(model, rhythms, tmp_path):
    shutil.copytree(
        rhythms.exports / "A",
        tmp_path / "exports",
        ignore=lambda _, names: [n for n in names if n[:3] != "000"],
    )
    for seed, name in enumerate(("again", "stranger")):
        write_record(tmp_path / "exports" / name, seed=700 + seed, duration_s=15)
    rows = {
        "record": ["000", "again", "stranger"],
        "label": ["A", "N", "N"],
        "patient": ["p71", "p71", "p72"],
    }
    afplatform.ingest(
        tmp_path / "exports", tmp_path / "s", labels=write_labels(tmp_path / "l.csv", rows), workers=0
    )
    result = afplatform.evaluate(tmp_path / "s", model, workers=0)
    assert (result.records, result.seen_in_training) == (3, 2)


def test_training_records_are_pointed_out(model, rhythms):
    result = afplatform.evaluate(rhythms.store, model, workers=0)
    assert (result.seen_in_training, result.excluded) == (36, 4)
    assert "were in the training data" in result.notes[0]
    assert "36 or their patients had been in the training" in Path(result.report).read_text(encoding="utf-8")
    flow = pd.read_csv(Path(result.report).parent / "tables/flow.csv")
    assert flow[["records", "patients"]].iloc[[0, -1]].to_numpy().tolist() == [[40, 22], [36, 18]]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({}, "no class 'AFIB'"),
        (MAPPING | {"afib": "A"}, "no such label"),
        (MAPPING | {"flutter": "O"}, "two different sets"),
        (MAPPING | {"rest": None}, "fewer than two"),
    ],
)
def test_an_unclear_mapping_is_refused(model, hospital, mapping, message):
    with pytest.raises(afplatform.UsageError, match=message):
        afplatform.evaluate(hospital[0], model, mapping=mapping, workers=0)
