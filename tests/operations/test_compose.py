"""The services of infra/compose, each run with its own command as a plain process on loopback."""

import contextlib
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import requests
import yaml
from sqlalchemy import NullPool, create_engine, text

import afplatform
from afplatform.tracking.runs import Tracker
from tests.cohorts import free_port
from tests.operations import services

SERVICES = yaml.safe_load((services.ROOT / "infra/compose/compose.yaml").read_text())["services"]


@contextlib.contextmanager
def postgres(port, password):
    """What the image does with POSTGRES_USER, POSTGRES_DB and POSTGRES_PASSWORD."""
    initdb = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=shutil.which("initdb"))
    if initdb is None:
        pytest.skip("needs PostgreSQL's server")
    programs, settings = Path(initdb).parent, SERVICES["postgres"]["environment"]
    with tempfile.TemporaryDirectory() as folder:
        owner = {"cwd": folder} | ({"user": "postgres"} if os.geteuid() == 0 else {})
        if "user" in owner:
            shutil.chown(folder, "postgres")
        Path(folder, "password").write_text(password)
        login = ["--username", settings["POSTGRES_USER"]]
        creation = [
            initdb,
            "data",
            *login,
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--no-sync",
            "-Eutf8",
        ]
        subprocess.run(creation, check=True, capture_output=True, **owner)
        server = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
        with services.running(server, port=port, **owner) as process:
            database = [
                programs / "createdb",
                "-h",
                "127.0.0.1",
                "-p",
                str(port),
                *login,
                settings["POSTGRES_DB"],
            ]
            services.until(lambda: not subprocess.call(database, env=os.environ | {"PGPASSWORD": password}))
            try:
                yield
            finally:
                process.send_signal(signal.SIGQUIT)  # unlike a kill, this frees its shared memory
                process.wait(60)


@pytest.fixture(scope="module")
def site(tmp_path_factory, home):
    folder, password = tmp_path_factory.mktemp("site"), secrets.token_hex(12)
    ports = {number: free_port() for number in ("5432", "5000", "8786")}

    def localised(value):
        value = re.sub(r"\$\{MLFLOW_PUBLIC_HOST:-[^}]*\}", "runs.invalid", value)
        value = re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", value)
        value = re.sub(r"0\.0\.0\.0|\b(postgres|mlflow|scheduler)(?=:\d{4}\b)", "127.0.0.1", value)
        value = re.sub(r"\b(5432|5000|8786)\b", lambda found: str(ports[found[0]]), value)
        value = re.sub(
            r"/(artifacts|etc/afplatform)\b", lambda found: f"{folder}/{Path(found[1]).name}", value
        )
        return re.sub(r"\$\{POSTGRES_PASSWORD:\?[^}]*\}", password, value)

    def environment(name):
        return {key: localised(value) for key, value in SERVICES[name].get("environment", {}).items()}

    def start(name, **options):
        program, *arguments = map(localised, SERVICES[name]["command"])
        command = [Path(sys.executable).with_name(program), *arguments]
        return services.running(command, env=environment(name), cwd=folder, **options)

    with contextlib.ExitStack() as stack:
        stack.enter_context(services.dask_environment({}))
        stack.enter_context(postgres(ports["5432"], password))
        mlflow = stack.enter_context(start("mlflow", port=ports["5000"]))
        health = [sys.executable, *map(localised, SERVICES["mlflow"]["healthcheck"]["test"][2:])]
        services.until(lambda: subprocess.run(health, capture_output=True).returncode == 0)
        stack.enter_context(start("scheduler", port=ports["8786"]))
        stack.enter_context(start("worker"))
        uri, database = (
            environment("worker")["MLFLOW_TRACKING_URI"],
            environment("mlflow")["MLFLOW_BACKEND_STORE_URI"],
        )
        yield SimpleNamespace(folder=folder, start=start, uri=uri, database=database, mlflow=mlflow)


def test_the_retrainer_makes_a_champion_that_lives_in_postgresql(site, tmp_path, monkeypatch):
    exports, labels = services.write_exports(tmp_path, 48)
    settings = yaml.safe_load((services.ROOT / "infra/retrain.yaml").read_text())
    settings |= {
        "pipeline": str(services.write_pipeline(tmp_path, "composed")),
        "store": str(tmp_path / "store"),
    }
    settings |= {"exports": [str(exports)], "labels": str(labels), "schedule": "*/5 * * * * *", "settle_s": 0}
    (site.folder / "afplatform").mkdir()
    (site.folder / "afplatform/retrain.yaml").write_text(yaml.safe_dump(settings))

    engine = create_engine(site.database, poolclass=NullPool)

    def ask(query):
        with engine.connect() as connection:
            return [tuple(row) for row in connection.execute(text(query))]

    with site.start("retrainer") as retrainer:
        services.until(
            lambda: retrainer.poll() is not None or ask("select 1 from runs where status <> 'RUNNING'")
        )
        assert retrainer.poll() is None
        retrainer.terminate()
        assert retrainer.wait(60) in (0, 143)
    assert set(ask("select status from runs")) == {("FINISHED",)}
    assert ("composed", "champion", 1) in ask("select name, alias, version from registered_model_aliases")
    assert list((site.folder / "artifacts").rglob("model.json"))

    monkeypatch.setenv("MLFLOW_TRACKING_URI", site.uri)
    answers = afplatform.predict(exports, "composed", workers=0)
    assert (answers["label"] == ["N", "A"] * 24).mean() > 0.8
    monkeypatch.setenv("MLFLOW_TRACKING_URI", site.database)
    assert str(Tracker().client.get_model_version_by_alias("composed", "champion").version) == "1"


def test_mlflow_answers_to_its_own_names_only(site):
    search = f"{site.uri}/api/2.0/mlflow/registered-models/search"
    assert requests.get(search, timeout=60).ok
    assert requests.get(search, headers={"Host": "other.invalid"}, timeout=60).status_code == 403


@pytest.mark.parametrize(
    ("origin", "status"), [("https://runs.invalid", 200), ("https://other.invalid", 403)]
)
def test_the_ui_may_search_from_mlflow_s_public_name_only(site, origin, status):
    search, headers = f"{site.uri}/ajax-api/2.0/mlflow/experiments/search", {"Host": "runs.invalid"}
    answer = requests.post(search, json={"max_results": 1}, headers=headers | {"Origin": origin}, timeout=60)
    assert answer.status_code == status


def test_the_doctor_knows_the_server_its_database_and_a_name_that_it_refuses(site, monkeypatch):
    def diagnosis(uri):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
        [check] = [check for check in afplatform.doctor()["checks"] if check["subject"] == "mlflow"]
        return f"{check['status']} {check['message']}"

    assert diagnosis(site.uri) == f"ok the server at {site.uri} answers"
    assert re.fullmatch(r"ok postgresql\S+://127.0.0.1:\d+/mlflow holds \d+ runs", diagnosis(site.database))
    assert re.match("problem .* does not answer as MLflow does", diagnosis(f"{site.uri}/elsewhere"))
    # Another spelling of the same loopback address.
    assert re.match("problem .* to its --allowed-hosts", diagnosis(site.uri.replace("127.0.0.1", "127.1")))


def test_a_run_on_a_server_leaves_stdout_to_the_results(site, monkeypatch, capsys):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", site.uri)
    with Tracker().start_run(SimpleNamespace(name="quiet", description="")):
        pass
    assert capsys.readouterr().out == ""


def test_a_server_that_dies_during_a_run_is_named(site, monkeypatch):
    def log_to_a_dead_server():
        with Tracker().start_run(SimpleNamespace(name="cut-off", description="")) as run:
            services.kill(services.family(site.mlflow))
            run.log_metrics({"auc": 0.5})

    monkeypatch.setenv("MLFLOW_TRACKING_URI", site.uri)
    with pytest.raises(afplatform.AfplatformError, match=f"MLflow at {site.uri} failed"):
        log_to_a_dead_server()
