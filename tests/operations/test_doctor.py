"""The doctor on one machine. Its view of clusters and servers is tested where those are started."""

import json
import shutil
import sqlite3

import pytest

import afplatform
from afplatform.cli import app
from afplatform.tracking.runs import Tracker
from tests.operations import services


def diagnosis(subject, store=None, **more):
    checks = afplatform.doctor(store, **more)["checks"]
    return "\n".join(f"{c['status']}: {c['message']}" for c in checks if c["subject"] == subject)


def contents(*folders):
    return {p: (p.stat().st_mtime_ns, p.stat().st_size) for folder in folders for p in folder.rglob("*")}


def test_a_sound_installation_passes_and_is_left_as_it_was(cohort, home, capsys):
    Tracker()
    before = contents(home, cohort.store)
    assert not app(["doctor", "--store", str(cohort.store), "--json"], standalone_mode=False)
    found = {check["subject"]: check for check in json.loads(capsys.readouterr().out)["checks"]}
    assert "holds 24 records" in found["store"]["message"]
    assert "is the store's key" in found["key"]["message"]
    assert [found[name]["status"] for name in ("mlflow", "scheduler")] == ["ok", "skipped"]
    assert contents(home, cohort.store) == before


def test_a_new_home_is_not_created_and_a_missing_or_wrong_key_is_a_problem(cohort, tmp_path, monkeypatch):
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "new"))
    assert afplatform.doctor()["ok"]
    assert app(["doctor", "--store", str(cohort.store)], standalone_mode=False) == 1
    assert "has no key: set AFPLATFORM_KEY_FILE" in diagnosis("key", cohort.store)
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("AFPLATFORM_KEY_FILE", str(key := tmp_path / "key"))
    assert diagnosis("key").startswith("problem: cannot use the pseudonym key")
    key.write_text("k" * 32)
    key.chmod(0o644)
    assert "warning" in diagnosis("key")
    assert "from another key" in diagnosis("key", cohort.store)
    monkeypatch.setenv("AFPLATFORM_HOME", str(key / "below"))
    assert diagnosis("home").startswith("problem: cannot write")


@pytest.mark.parametrize(("damage", "remedy"), [("older", "mlflow db upgrade"), ("overwritten", "backup")])
def test_an_unusable_database_is_a_problem(home, tmp_path, monkeypatch, damage, remedy):
    Tracker()
    path = shutil.copy(home / "mlflow.db", tmp_path / "a #1.db")
    if damage == "older":
        with sqlite3.connect(path) as database:
            database.execute("update alembic_version set version_num = '451aebb31d03'")
    else:
        path.write_text("not a database" * 100)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{path}")
    assert diagnosis("mlflow").startswith("problem")
    assert remedy in diagnosis("mlflow")


def test_an_unreachable_server_is_named_without_its_password(monkeypatch):
    with services.dead_port("closed") as port:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://user:secret@127.0.0.1:{port}")
        assert diagnosis("mlflow").startswith(
            f"problem: cannot reach the MLflow server at http://127.0.0.1:{port}:"
        )
