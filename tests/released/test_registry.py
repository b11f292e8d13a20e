"""What an earlier release left in MLflow, in a retraining's state and in the feature cache is still used."""

import json
from pathlib import Path

import mlflow.pyfunc
import pandas as pd
import pytest
from mlflow.pyfunc.scoring_server import invocations

import afplatform
from afplatform.pipeline import load_pipeline
from tests.released.write_registry import STUDIES, export, unpack


@pytest.fixture(params=["0.2.0", "0.3.0"])
def kept(request, tmp_path, monkeypatch):
    home = unpack(Path(__file__).with_name(f"{request.param}-registry.zip"), tmp_path)
    monkeypatch.setenv("AFPLATFORM_HOME", str(home))
    return tmp_path


def test_registered_models_predict_as_they_did_also_through_mlflow(kept, monkeypatch):
    record = afplatform.read(kept / "ecg.zarr", record="first/r0")
    for name in ["nightly", *STUDIES]:
        then = pd.read_parquet(kept / "predictions" / f"{name}.parquet")
        assert (then["label"] != "").all()
        then["note"] = then["note"].str.replace("judged on", "classified on")
        then["note"] = then["note"].str.replace("that suit it", "that the model is meant for")
        pd.testing.assert_frame_equal(afplatform.predict(kept / "ecg.zarr", name, workers=0), then, atol=1e-6)
        with monkeypatch.context() as patch:
            patch.setenv("MLFLOW_TRACKING_URI", afplatform.tracking_uri())
            served = mlflow.pyfunc.load_model(f"models:/{name}@champion").predict(record)
        pd.testing.assert_frame_equal(served, then[:1], atol=1e-6)


def test_a_released_model_is_served_as_valid_json(kept):
    model = mlflow.pyfunc.load_model(str(min(kept.glob("home/artifacts/nightly/*/artifacts/model"))))
    request = json.dumps({"dataframe_records": [{"signal": [0] * 9000, "fs": 300}]})
    [row] = json.loads(invocations(request, "application/json", model, None).response)["predictions"]
    assert {value for name, value in row.items() if name.startswith("p_")} == {None}


def test_retraining_goes_on_where_it_stopped(kept):
    held_out_list = kept / "ecg.zarr/retraining/nightly.sides.json"
    before = json.loads(held_out_list.read_text())["sides"]["record"]
    assert afplatform.retrain(kept / "retrain.yaml", workers=0).decision == "nothing_new"
    assert afplatform.compact(kept / "ecg.zarr").parts == 1
    assert afplatform.retrain(kept / "retrain.yaml", workers=0).decision == "nothing_new"

    export(kept / "exports" / "third", range(24, 32))
    result = afplatform.retrain(kept / "retrain.yaml", workers=0)
    assert (result.previous_champion, result.challenger) == (1, 3)
    assert (result.new_records, result.features_computed) == (8, 8)
    after = json.loads(held_out_list.read_text())["sides"]["record"]
    assert set(before.values()) == {"training", "held out"}
    assert before.items() < after.items()


def test_the_cache_is_found_under_its_old_keys(kept):
    table = afplatform.compute_features(kept / "nightly.yaml", kept / "ecg.zarr", workers=0)
    assert (len(table), table.attrs["computed"]) == (24, 0)
    for name, keys in json.loads((kept / "cache-keys.json").read_text()).items():
        recipe = load_pipeline(name).recipe()
        assert list(map(recipe.fingerprint, recipe.sets))[: len(keys)] == keys


def test_forgetting_names_the_old_models_and_cleans_the_old_state(kept):
    held_out_list = kept / "ecg.zarr/retraining/nightly.sides.json"
    sides = json.loads(held_out_list.read_text())["sides"]["record"]
    record = next(name for name, side in sides.items() if side == "training")
    result = afplatform.forget(kept / "ecg.zarr", records=record)
    assert ("nightly/1" in result.champions, result.notes) == (True, [])
    assert len(result.runs) >= len(result.models) > 1
    assert f'"{record}"' not in held_out_list.read_text()


@pytest.mark.parametrize("kept", ["0.3.0"], indirect=True)
def test_the_history_of_jobs_and_of_retraining_is_still_shown(kept):
    (job,) = afplatform.jobs()
    assert (job.state, job.command[0]) == ("finished", "verify")
    assert "24" in job.output
    runs = afplatform.status(kept / "retrain.yaml")["last_runs"]
    assert sorted(run["new_records"] for run in runs) == [8, 16]
