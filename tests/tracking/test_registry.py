"""Versions that MLflow's own tools made, and runs whose files are on S3."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import requests
import yaml
from mlflow.store.artifact.s3_artifact_repo import _cached_get_s3_client

import afplatform
from afplatform.tracking.registry import find_version
from afplatform.tracking.usage import trained_on
from tests.cohorts import free_port
from tests.operations import services
from tests.tracking.conftest import STUDY


def test_a_copy_of_a_copy_outlives_its_original(registry, cohort):
    client, record = registry.client, cohort.exports / "r01.hea"
    client.create_registered_model("by-run")
    client.create_model_version("by-run", f"runs:/{registry.result.run_id}/model")
    client.copy_model_version("models:/staging/1", "between")
    client.copy_model_version("models:/between/1", "copied")
    client.delete_registered_model("between")
    assert afplatform.promote("copied/1")["champion"] == 1
    expected = afplatform.predict(record, "staging/1", workers=0)
    for name in ("copied", "by-run/1"):
        pd.testing.assert_frame_equal(afplatform.predict(record, name, workers=0), expected)
        hashes, _ = trained_on(registry.tracker, find_version(registry.tracker, name))
        assert len(hashes) == cohort.records


@pytest.mark.parametrize("name", ["production", "imported"])
def test_retraining_challenges_a_champion_that_was_copied(name, registry, cohort, tmp_path):
    if name == "production":
        registry.client.copy_model_version("models:/staging/1", name)
    else:  # as from another MLflow: the files alone
        files = shutil.copytree(Path(registry.result.report).parent / "model", tmp_path / "model")
        registry.client.create_registered_model(name)
        registry.client.create_model_version(name, files.as_uri())
    afplatform.promote(name, 1)
    shutil.copytree(cohort.store, tmp_path / "store.zarr")
    exports, labels = services.write_exports(tmp_path, 40)
    (tmp_path / "pipeline.yaml").write_text(yaml.safe_dump(STUDY | {"name": name}))
    config = {
        "pipeline": "pipeline.yaml",
        "store": "store.zarr",
        "exports": str(exports),
        "labels": str(labels),
    }
    (tmp_path / "retrain.yaml").write_text(yaml.safe_dump(config))
    result = afplatform.retrain(tmp_path / "retrain.yaml", workers=0)
    assert (result.previous_champion, result.challenger, result.champion) == (1, 2, 1)
    assert ("patients are new to both models" in " ".join(result.reasons)) == (name == "production")
    assert ("is not in this MLflow" in " ".join(result.reasons)) == (name == "imported")


@pytest.fixture(scope="module")
def _moto():
    port = free_port()
    server = [sys.executable, "-m", "moto.server", "--host", "127.0.0.1", "--port", port]
    with services.running(server, port=port, stderr=subprocess.DEVNULL):
        requests.put(f"http://127.0.0.1:{port}/runs", timeout=240).raise_for_status()
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def s3(_moto, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "EC2_METADATA_DISABLED": "true"}
    settings |= {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull, "ENDPOINT_URL": _moto}
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("MLFLOW_S3_ENDPOINT_URL", _moto)
    return _moto


def test_a_model_on_s3_predicts_and_without_boto3_says_what_to_install(s3, registry, cohort, monkeypatch):
    registry.client.create_experiment("in-bucket", "s3://runs/in-bucket")
    spec, record = STUDY | {"name": "in-bucket"}, cohort.exports / "r01.hea"
    result = afplatform.run(spec, cohort.store, workers=0)
    assert result.report.startswith("s3://runs/in-bucket/")
    assert "artifacts/model/MLmodel" in requests.get(f"{s3}/runs", timeout=240).text
    predictions = [afplatform.predict(record, name, workers=0) for name in ("in-bucket", "staging/1")]
    pd.testing.assert_frame_equal(*predictions)

    _cached_get_s3_client.cache_clear()
    monkeypatch.setitem(sys.modules, "boto3", None)
    with pytest.raises(afplatform.AfplatformError, match=r"needs boto3; install afplatform\[s3\]"):
        afplatform.predict(record, "in-bucket", workers=0)
    with pytest.raises(afplatform.AfplatformError, match=r"needs boto3; install afplatform\[s3\]"):
        afplatform.run(spec, cohort.store, workers=0)


def test_a_missing_bucket_is_found_before_training(s3, registry, cohort):
    experiment = registry.client.create_experiment("no-bucket", "s3://absent/runs")
    with pytest.raises(afplatform.AfplatformError, match=r"bucket"):
        afplatform.run(STUDY | {"name": "no-bucket"}, cohort.store, workers=0)
    [run] = registry.client.search_runs([experiment])
    assert (run.info.status, run.data.metrics) == ("FAILED", {})
