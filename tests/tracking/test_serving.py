"""A registered model in MLflow's hands: loaded in Python, and behind ``mlflow models serve``."""

import json
import os
import subprocess
import sys
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import requests
from mlflow.exceptions import MlflowException
from mlflow.models import infer_signature
from mlflow.utils.proto_json_utils import parse_tf_serving_input

import afplatform
from tests.cohorts import free_port
from tests.operations import services
from tests.tracking.conftest import STUDY

SIGNAL = afplatform.simulate("af", fs=300, duration_s=11, seed=7).signal.round(3)
ROW = {"signal": SIGNAL.tolist(), "fs": 300}


@pytest.fixture(scope="module")
def folder(_trained):
    return Path(_trained.result.report).parent / "model"


@pytest.fixture(scope="module")
def model(folder):
    return mlflow.pyfunc.load_model(str(folder))


@pytest.fixture(scope="module")
def expected(folder):
    return afplatform.load_model(folder / "data/afplatform").predict(SIGNAL, fs=300)["p_A"].item()


@pytest.fixture(scope="module")
def post(_trained):
    port = free_port()
    serve = [sys.executable, "-m", "mlflow", "models", "serve", "-m", "models:/staging@champion"]
    serve += ["--env-manager", "local", "--host", "127.0.0.1", "--port", port]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {"MLFLOW_TRACKING_URI": _trained.tracker.uri, "PATH": path}

    def send(body, status=200):
        answer = requests.post(f"http://127.0.0.1:{port}/invocations", json=body, timeout=240)
        assert answer.status_code == status, answer.text[-500:]
        content = json.loads(answer.text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))
        return content.get("predictions", content)

    with services.running(serve, port=port, env=environment, stdout=subprocess.DEVNULL):
        yield send


def test_the_signature_names_what_goes_in_and_comes_out(model):
    answer = model.predict(model.input_example)
    assert answer[["record", "label", "note"]].values.tolist() == [["simulated-sinus-rhythm", "N", ""]]
    assert model.metadata.get_input_schema().required_input_names() == ["signal"]
    assert model.metadata.get_output_schema().input_names() == answer.columns.tolist()


def test_the_example_has_the_leads_and_covariates_of_its_model(registry, hospital):
    several = {"leads": ["II", "V1"], "fs_hz": 200, "window_s": 10}
    spec = STUDY | {"name": "wide", "signal": several, "covariates": ["age", "sex", "risk_score"]}
    report = afplatform.run(spec | {"baselines": []}, hospital.store, workers=0).report
    wide = mlflow.pyfunc.load_model(str(Path(report).parent / "model"))
    assert wide.predict(wide.input_example)["label"].item() in ("AF", "other")
    assert set(wide.input_example[0]) <= set(wide.metadata.get_input_schema().input_names())


def test_the_signature_refuses_nothing_that_was_taken_without_it(model, expected, cohort):
    tables = [ROW, [ROW], pd.DataFrame([ROW | {"ward": 3}]), ROW | {"signal": SIGNAL[None], "leads": ["II"]}]
    arrays = [SIGNAL, SIGNAL.tolist(), tuple(SIGNAL), SIGNAL[None], [SIGNAL], {"signal": SIGNAL}]
    tables.append(ROW | {"age": [50, 60], "units": "adu"})
    arrays.append(SIGNAL.astype(object))
    for data, params in [*((table, None) for table in tables), *((array, {"fs": 300}) for array in arrays)]:
        assert model.predict(data, params)["p_A"].tolist() == [expected]
    path = cohort.exports / "r01.hea"
    record = afplatform.read(path)
    answers = pd.concat([model.predict(data) for data in (path, record, [path, record])])
    assert (answers["label"].tolist(), answers["p_A"].nunique()) == (["A"] * 4, 1)


def test_other_models_signatures_are_still_enforced(model):
    meta = mlflow.models.Model(signature=infer_signature(pd.DataFrame({"x": [1.0]})))
    mlflow.pyfunc.add_to_model(meta, loader_module="another")
    with pytest.raises(MlflowException, match="missing inputs"):
        mlflow.pyfunc.PyFuncModel(meta, model).predict(pd.DataFrame([ROW]))
    tensor = infer_signature({"signal": np.zeros((1, 2))}).inputs
    assert parse_tf_serving_input({"instances": [{"signal": [1, 2]}]}, tensor)["signal"].shape == (1, 2)


def test_in_python_a_missing_probability_stays_nan(model):
    assert np.isnan(model.predict(np.zeros(3300), {"fs": 300})["p_A"].to_numpy()).all()


def test_the_server_takes_every_form_of_request(post, expected, folder):
    for body in [
        {"dataframe_records": [ROW]},
        {"dataframe_records": [ROW | {"fs": [300], "record": 7, "leads": "II", "ward": 3}]},
        {"dataframe_split": {"columns": list(ROW), "data": [list(ROW.values())]}},
        {"inputs": ROW},
        {"inputs": [ROW]},
        {"inputs": ROW | {"signal": [ROW["signal"]] * 2, "leads": ["II", "V1"]}},
        {"inputs": ROW["signal"], "params": {"fs": 300}},
        {"inputs": [ROW["signal"]], "params": {"fs": 300}},
        {"instances": [ROW["signal"]], "params": {"fs": 300}},
        {"instances": [ROW]},
    ]:
        assert [row["p_A"] for row in post(body)] == [expected]
    rows = post({"instances": [ROW | {"record": "a"}, ROW | {"record": "b"}]})
    assert [(row["record"], row["p_A"]) for row in rows] == [("a", expected), ("b", expected)]
    assert post(json.loads((folder / "serving_input_example.json").read_text()))[0]["label"] == "N"


@pytest.mark.parametrize("form", ["instances", "inputs", "dataframe_records"])
def test_each_record_of_a_request_keeps_its_own_fields_and_gets_a_row(post, model, expected, form):
    bare, given = {"signal": ROW["signal"]}, {"params": {"fs": 300}}
    assert [row["p_A"] for row in post({form: [bare, bare]} | given)] == [expected] * 2
    sinus = {"signal": afplatform.simulate("sinus", fs=500, duration_s=12, seed=1).signal.tolist(), "fs": 500}
    rows = post({form: [bare, sinus | {"record": 7}]} | given)
    own = model.predict(sinus)["p_A"].item()
    assert [(row["record"], row["p_A"]) for row in rows] == [("0", expected), ("7", own)]


def test_columns_are_records_and_the_first_sample_may_be_missing(post, expected):
    rows = post({"inputs": {"signal": [ROW["signal"]] * 2, "record": ["a", "b"], "fs": 300}})
    assert [(row["record"], row["p_A"]) for row in rows] == [("a", expected), ("b", expected)]
    assert [row["label"] for row in post({"inputs": [None, *ROW["signal"]], "params": {"fs": 300}})] == ["A"]


def test_a_record_without_an_answer_has_nulls_and_a_reason(post, expected):
    flat, good = post({"dataframe_records": [ROW | {"signal": [0] * 3300}, ROW]})
    assert (flat["label"], flat["p_A"], flat["p_N"], good["p_A"]) == ("", None, None, expected)
    assert "flat" in flat["note"]


def test_amplitudes_that_cannot_be_millivolts_get_a_warning(post, expected):
    microvolts, volts = ({"signal": (SIGNAL * factor).tolist(), "fs": 300} for factor in (1e3, 1e-3))
    rows = post({"dataframe_records": [microvolts, volts, ROW, microvolts | {"units": "uV"}]})
    rows += post({"inputs": volts, "params": {"units": "V"}})
    assert ["check the unit" in row["note"] for row in rows] == [True, True, False, False, False]
    assert [row["p_A"] for row in rows[2:]] == pytest.approx([expected] * 3)


def test_a_bad_request_gets_one_sentence(post):
    refusal = post({"inputs": ROW["signal"]}, status=400)
    assert refusal["message"] == "the sampling rate of an array is missing: give `fs` in Hz"
    assert "stack_trace" not in refusal
