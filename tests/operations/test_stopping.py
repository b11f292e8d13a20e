import contextlib
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

import afplatform
from afplatform.processes import process_name
from afplatform.tracking.runs import Tracker
from tests.operations import services

STOPS = {
    "ctrl-c": lambda pid: os.killpg(pid, signal.SIGINT),
    "sigterm": lambda pid: os.kill(pid, signal.SIGTERM),
}
SWALLOWED = """
import os, signal, time
from afplatform.cli.stopping import orderly_stop

class Finalised:
    def __del__(self):
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(60)

with orderly_stop():
    try:
        Finalised()
        time.sleep(60)
    finally:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(0.1)
        print("cleaned up")
"""


@pytest.mark.parametrize(
    ("stop", "moment", "code"),
    [("ctrl-c", "busy", 130), ("sigterm", "starting", 143)],
)
def test_a_stopped_run_leaves_no_process_and_is_not_running(cohort, tmp_path, stop, moment, code):
    name, tracker = f"{stop}-{moment}", Tracker()
    (tmp_path / "hold").touch()
    arguments = ["run", services.write_pipeline(tmp_path, name), "--store", cohort.store, "--workers", 2]
    options = {"stderr": subprocess.PIPE, "start_new_session": True}
    with services.running([sys.executable, "-m", "afplatform", *arguments], **options) as process:

        def is_time():
            assert process.poll() is None, process.stderr.read()
            if moment == "busy":
                return (tmp_path / "reached").exists()
            with contextlib.suppress(psutil.NoSuchProcess):
                return any("forkserver" in str(child.cmdline()) for child in services.family(process))

        services.until(is_time)
        family = services.family(process)
        STOPS[stop](process.pid)
        messages = process.communicate(timeout=120)[1]
    assert process.returncode == code
    assert [line for line in messages.splitlines() if line and not line.startswith("features")] == [
        "interrupted"
    ]
    services.until(lambda: not services.alive(family), 5)
    experiment = tracker.client.get_experiment_by_name(name).experiment_id
    assert [run.info.status for run in tracker.client.search_runs([experiment])] == ["KILLED"]


def test_a_signal_is_neither_lost_in_a_finaliser_nor_allowed_to_cut_the_clean_up_short():
    done = subprocess.run([sys.executable, "-c", SWALLOWED], capture_output=True, text=True, timeout=50)
    assert (done.returncode, done.stdout, done.stderr) == (143, "cleaned up\n", "interrupted\n")


def test_an_interrupt_while_the_run_is_created_still_closes_it():
    from sqlalchemy import event
    from sqlalchemy.engine import Engine

    def interrupt(connection, cursor, statement, *rest):
        if statement.startswith("INSERT INTO runs"):
            signal.raise_signal(signal.SIGINT)

    tracker, before = Tracker(), signal.signal(signal.SIGINT, signal.default_int_handler)
    event.listen(Engine, "after_cursor_execute", interrupt)
    try:
        with (
            pytest.raises(KeyboardInterrupt),
            tracker.start_run(SimpleNamespace(name="early", description="")),
        ):
            pass
    finally:
        event.remove(Engine, "after_cursor_execute", interrupt)
        signal.signal(signal.SIGINT, before)
    experiment = tracker.client.get_experiment_by_name("early").experiment_id
    assert [run.info.status for run in tracker.client.search_runs([experiment])] == ["KILLED"]


def test_the_run_of_a_killed_process_is_closed_by_the_next_run():
    tracker, pipeline = Tracker(), SimpleNamespace(name="abandoned", description="")

    def statuses_after_another_run():
        with tracker.start_run(pipeline):
            return [tracker.client.get_run(run.info.run_id).info.status for run in runs]

    with tracker.start_run(pipeline) as first, services.running(["sleep", 600]) as owner:
        owners = process_name(owner.pid), f"another-machine {owner.pid} 1"
        runs = [tracker.client.create_run(first.experiment, tags={"afplatform.process": o}) for o in owners]
        assert statuses_after_another_run() == ["RUNNING", "RUNNING"]
    assert statuses_after_another_run() == ["KILLED", "RUNNING"]


@pytest.mark.parametrize("kind", ["closed", "silent"])
@pytest.mark.parametrize("scheme", ["http", "postgresql+psycopg2"])
def test_unreachable_mlflow_fails_in_seconds_by_name(cohort, tmp_path, monkeypatch, scheme, kind):
    pipeline, run, started = services.write_pipeline(tmp_path, "unreached"), afplatform.run, time.monotonic()
    with services.dead_port(kind) as port:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"{scheme}://me:hunter2@127.0.0.1:{port}/mlflow")
        with pytest.raises(afplatform.AfplatformError, match=f"cannot reach .*//127.0.0.1:{port}") as caught:
            run(pipeline, cohort.store, workers=0)
    assert time.monotonic() - started < 30
    assert "hunter2" not in str(caught.value)
