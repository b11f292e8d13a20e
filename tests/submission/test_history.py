"""Jobs that are looked up after their scheduler has gone."""

import json
import os

import pytest

import afplatform
from afplatform.cli import app
from afplatform.cluster.connection import join_cluster
from afplatform.processes import process_name
from afplatform.submission import history
from tests.operations import services

FORMAT_1 = {
    "format_version": 1,
    "id": "0a1b2c3d",
    "command": ["verify", "ecg.zarr"],
    "process": "elsewhere 7 100",
    "scheduler": "tcp://127.0.0.1:8786",
    "host": "elsewhere",
    "state": "running",
    "accepted": True,
    "started": "2020-01-01T00:00:00.000+00:00",
    "updated": "2020-01-01T00:01:00.000+00:00",
    "folder": "/absent/jobs/0a1b2c3d",
}
ENDED = {"state": "finished", "exit_code": 3, "ended": "2020-01-01T00:02:00.000+00:00"}


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "home"))


def keep(**changes):
    entry = FORMAT_1 | changes
    folder = history.folder_of(entry["id"])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / history.COPY).write_text(json.dumps(entry))
    return folder


def test_a_job_is_said_to_run_only_while_that_is_known():
    host, pid, started = process_name(os.getpid()).split()
    keep(id="silent")
    keep(id="recent", updated=history.now())
    keep(id="alive", host=host, process=f"{host} {pid} {started}")
    keep(id="dead", host=host, process=f"{host} {pid} {int(started) + 60}")
    states = {job.id: job.state for job in afplatform.jobs()}
    assert states == {"silent": "unknown", "recent": "running", "alive": "running", "dead": "lost"}


def test_a_damaged_or_later_file_is_named_and_hides_no_other(caplog):
    keep(**ENDED)
    keep(id="later", format_version=2)
    keep(id="odd", started=None)
    (keep(id="cut") / history.COPY).write_text('{"format_v')
    assert [job.id for job in afplatform.jobs()] == ["0a1b2c3d"]
    assert caplog.text.count("is damaged") == 2
    assert "has job format 2" in caplog.text
    with pytest.raises(afplatform.UsageError, match="has no job"):
        afplatform.jobs("*")


def test_following_gives_the_whole_output_or_none(capsys):
    text = "".join(f"é{i},af\n" for i in range(5000))
    keep(output_bytes=len(text.encode()), **ENDED)
    with pytest.raises(afplatform.AfplatformError, match="its output cannot be fetched"):
        afplatform.jobs(wait=True)
    folder = history.folder_of(FORMAT_1["id"])
    (folder / history.OWN).write_text(json.dumps(FORMAT_1 | ENDED | {"folder": str(folder)}))
    (folder / "stdout").write_text(text, encoding="utf-8")
    assert app(["jobs", "--follow"], standalone_mode=False) == 3
    assert capsys.readouterr().out == text


def test_a_new_scheduler_learns_from_the_worker_how_a_job_ended(tmp_path):
    """A relative folder is one that only the worker sees."""
    with (
        services.dask_environment({}),
        services.scheduler() as scheduler,
        services.worker(scheduler.address, "--no-nanny", cwd=tmp_path),
    ):
        entry = FORMAT_1 | {"scheduler": f"localhost:{scheduler.port}", "folder": "job"}
        (keep() / history.COPY).write_text(json.dumps(entry))
        keep(id="other", scheduler="tcp://127.0.0.1:1")
        (tmp_path / "job").mkdir()
        (tmp_path / "job/job.json").write_text(json.dumps(entry | ENDED | {"output_bytes": 30_000}))
        (tmp_path / "job/stdout").write_text("x" * 30_000)
        with join_cluster(scheduler.address) as connection:
            connection.wait_for_workers()
        [job] = afplatform.jobs(scheduler=scheduler.address)
        assert job.state == "finished"
        assert afplatform.jobs(job.id, scheduler=scheduler.address, wait=True)[0].output == "x" * 30_000
    assert afplatform.jobs(job.id)[0].state == "finished"
