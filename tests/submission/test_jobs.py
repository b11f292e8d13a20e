"""Jobs on a cluster that requires TLS and has one worker with one thread."""

import json
import os
import shutil
import sys

import dask
import psutil
import pytest

import afplatform
from afplatform.cli import app
from afplatform.cluster.connection import join_cluster
from afplatform.tracking.runs import Tracker
from tests.cohorts import command
from tests.operations import services
from tests.operations.services import until


@pytest.fixture(scope="module")
def cluster(tmp_path_factory, home):
    settings = services.tls_settings(tmp_path_factory.mktemp("tls"))
    # The worker has no client certificate and another home: a job must manage without either.
    own = {name: "None" for name in settings if "CLIENT" in name}
    own["AFPLATFORM_HOME"] = str(tmp_path_factory.mktemp("worker"))
    with (
        services.dask_environment(settings),
        services.scheduler("tls") as scheduler,
        services.worker(scheduler.address, env=own),
    ):
        yield scheduler
        services.kill(
            process for job in afplatform.jobs(scheduler=scheduler.address) for process in of(job.id)
        )


def of(identifier):
    """A job's command and its supervisor."""
    for process in psutil.process_iter(["cmdline"]):
        if "--scheduler" in (process.info["cmdline"] or ()):
            try:
                if process.environ().get("AFPLATFORM_JOB_FOLDER", "").endswith(identifier):
                    return [process, process.parent()]
            except psutil.Error:
                continue
    return []


def look(cluster, identifier):
    return afplatform.jobs(identifier, scheduler=cluster.address)[0]


def ended(cluster, identifier):
    return until(lambda: (job := look(cluster, identifier)).state != "running" and job)


def test_a_job_outlives_its_terminal_and_its_worker(cluster, cohort, tmp_path):
    folder = tmp_path / "$(touch pwned); `id`"
    folder.mkdir()
    services.write_pipeline(folder, "submitted")
    (folder / "hold").touch()
    arguments = ["run", f"{folder.name}/pipeline.yaml", "--store", cohort.store, "--json"]
    done = command("submit", *arguments, "--scheduler", cluster.address, cwd=tmp_path, start_new_session=True)
    assert done.returncode == 0, done.stderr
    identifier = done.stdout.strip()

    until(lambda: (folder / "reached").exists() or look(cluster, identifier).state != "running")
    running = until(lambda: (job := look(cluster, identifier)).run_id and job)
    assert running.state == "running"
    stage = until(lambda: look(cluster, identifier).progress)
    assert (stage["stage"], stage["total"]) == ("features", cohort.records)
    assert stage["done"] < cohort.records
    with join_cluster(cluster.address) as connection:
        [(pid, has_mlflow)] = connection.client.run(lambda: (os.getpid(), "mlflow" in sys.modules)).values()
    assert not has_mlflow
    psutil.Process(pid).kill()
    (folder / "hold").unlink()

    [job] = afplatform.jobs(scheduler=cluster.address, wait=True)
    assert afplatform.jobs(identifier) == [job]
    assert (job.state, job.exit_code, job.cause) == ("finished", 0, None)
    result = json.loads(job.output)
    assert (result["run_id"], result["records"]) == (running.run_id, cohort.records)
    run = Tracker().client.get_run(job.run_id)
    assert (run.info.status, run.data.tags["afplatform.job"]) == ("FINISHED", identifier)
    assert not list(tmp_path.rglob("pwned"))


def test_a_failure_is_awaited_and_listed_with_its_cause(cluster, cohort, tmp_path, capsys, caplog):
    store = shutil.copytree(cohort.store, tmp_path / "store.zarr")
    max((f for f in (store / "parts").rglob("*") if f.is_file()), key=lambda f: f.stat().st_size).unlink()
    where = ["--scheduler", cluster.address]
    with caplog.at_level("INFO", "afplatform"):
        assert app(["submit", "verify", str(store), "--wait", *where], standalone_mode=False) == 1
    job, shown = afplatform.jobs()[-1], capsys.readouterr()
    assert (job.state, job.exit_code) == ("failed", 1)
    assert shown.out == job.output != ""
    assert "verify" in shown.err
    assert caplog.text.count(job.cause) == 1
    app(["jobs", *where], standalone_mode=False)
    assert f"{job.id} failed: {job.cause}" in capsys.readouterr().out


def test_what_would_fail_where_it_runs_is_refused_and_leaves_nothing(cluster, cohort, tmp_path, monkeypatch):
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path))  # which lacks the store's key
    before = afplatform.jobs(scheduler=cluster.address)
    for arguments, kind, cause in [
        (
            ["features", "af-detecton", "--store", cohort.store, "--out", "f.csv"],
            afplatform.UsageError,
            "no pipeline",
        ),
        (["verify", tmp_path / "absent.zarr"], afplatform.AfplatformError, "there is no store at"),
        (
            ["ingest", cohort.exports, f"--store={cohort.store}"],
            afplatform.AfplatformError,
            "the store's key",
        ),
    ]:
        with pytest.raises(kind, match=f"the job was refused on .*{cause}"):
            afplatform.submit(arguments, scheduler=cluster.address)
    assert afplatform.jobs(scheduler=cluster.address) == before
    assert [path.name for path in tmp_path.rglob("*")] == ["jobs"]


@pytest.mark.parametrize(("victim", "state"), [(None, "cancelled"), (0, "failed"), (1, "lost")])
def test_no_process_stays_when_a_job_is_cancelled_or_half_killed(cluster, tmp_path, caplog, victim, state):
    if victim is None:  # accepted because it says that it waits
        settings = {"pipeline": "af-detection", "store": "ecg.zarr", "schedule": "0 0 29 2 *"}
        (tmp_path / "retrain.yaml").write_text(json.dumps(settings))
        job = afplatform.submit(["retrain", tmp_path / "retrain.yaml"], scheduler=cluster.address)
        assert job.progress["stage"] == "waiting"
    else:  # accepted because its time for checking is up
        os.mkfifo(tmp_path / "zarr.json")  # reading it blocks
        with dask.config.set({"afplatform.submit-wait": 0}):
            job = afplatform.submit(["verify", tmp_path], scheduler=cluster.address)
    assert ("may yet prove wrong" in caplog.text) == (victim is not None)
    processes = until(lambda: of(job.id))
    with join_cluster(cluster.address) as connection:  # an adaptive cluster would leave its worker alone
        assert not connection.client.sync(connection.client.scheduler.workers_to_close)
    if victim is None:
        assert afplatform.jobs(job.id, scheduler=cluster.address, cancel=True)[0].state == state
    else:
        processes[victim].kill()
    job = ended(cluster, job.id)
    assert job.state == afplatform.jobs(job.id)[0].state == state
    assert ("killed by signal 9" in (job.cause or "")) == (victim == 0)
    until(lambda: not services.alive(processes), 60)


def test_a_client_without_the_certificate_is_refused(cluster):
    with (
        dask.config.set({"distributed.comm.tls.client": {"cert": None, "key": None}}),
        pytest.raises(afplatform.AfplatformError, match=r"cannot reach .* the TLS settings"),
    ):
        afplatform.jobs(scheduler=cluster.address)


@pytest.mark.parametrize("arguments", [["ui"], [], "run af-detection", ["verify", "s", "--workers=2"]])
def test_what_cannot_be_a_job_is_refused_before_connecting(arguments):
    with services.dead_port("closed") as port, pytest.raises(afplatform.UsageError):
        afplatform.submit(arguments, scheduler=f"127.0.0.1:{port}")
