"""A scheduler and workers that were started apart from the driver."""

import contextlib
import importlib.util
import shutil
import subprocess
import sys
import time
import types
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster

import afplatform
from afplatform import AfplatformError
from afplatform.cluster.connection import join_cluster
from afplatform.cluster.pool import Cluster, Crashed
from tests.cluster import mishaps
from tests.operations import services

OPTIONS = {"label": "", "cost_s": 0}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with (
        services.dask_environment({}),
        services.scheduler() as scheduler,
        services.worker(scheduler.address, cwd=tmp_path_factory.mktemp("worker")),
    ):
        yield scheduler.address


@contextlib.contextmanager
def second_worker(address, **options):
    with join_cluster(address) as connection:
        connection.wait_for_threads()
        with services.worker(address, "--no-nanny", **options):
            connection.client.wait_for_workers(2, 240)
            yield
        services.until(lambda: len(connection.client.nthreads()) == 1)


@pytest.mark.parametrize(
    ("source", "fault"),
    [("__version__ = '0.0.1'", "has afplatform 0.0.1"), ("raise ImportError", "lacks afplatform")],
)
def test_a_worker_without_this_release_is_named_even_if_it_joins_late(address, tmp_path, source, fault):
    (tmp_path / "afplatform.py").write_text(source)
    expected = rf"the worker tcp://127.0.0.1:\d+ {fault}: install {afplatform.__version__}"
    with Cluster(scheduler=address) as early, second_worker(address, env={"PYTHONPATH": str(tmp_path)}):
        with pytest.raises(AfplatformError, match=expected), Cluster(scheduler=address):
            pass
        with pytest.raises(AfplatformError, match=expected):
            list(early.map(mishaps.variable, "HOME", range(200), **OPTIONS))


def problems(**given):
    checks = afplatform.doctor(**given)["checks"]
    return "\n".join(check["message"] for check in checks if check["status"] == "problem")


@pytest.fixture(scope="module")
def other_python(tmp_path_factory):
    """Another minor version, which borrows Dask and what Dask needs from this one."""
    folder = tmp_path_factory.mktemp("borrowed")
    needed = (
        "dask distributed click cloudpickle fsspec jinja2 locket markupsafe msgpack packaging partd psutil"
    )
    for (
        name
    ) in f"{needed} sortedcontainers tblib tlz toolz tornado yaml zict importlib_metadata zipp".split():
        if found := importlib.util.find_spec(name):
            package = Path(found.origin).parent
            for path in (package, *package.parent.glob(f"{name}-*.dist-info")):
                (folder / path.name).symlink_to(path)
    env = {"PYTHONPATH": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    for minor in sorted({11, 12, 13} - {sys.version_info.minor}):
        for python in (
            *Path.home().glob(f".pyenv/versions/3.{minor}.*/bin/python"),
            shutil.which(f"python3.{minor}"),
        ):
            if (
                python
                and not subprocess.run(
                    [python, "-c", "import psutil"], env=env, capture_output=True
                ).returncode
            ):
                return f"Python 3.{minor}", {"python": python, "env": env}
    pytest.skip("needs another minor version of Python")


def test_a_worker_with_another_python_is_named_and_survives_even_if_it_joins_late(address, other_python):
    version, options = other_python
    expected = rf"the worker tcp://127.0.0.1:\d+ has {version}: use Python 3.{sys.version_info.minor}"
    with Cluster(scheduler=address) as early, second_worker(address, **options):
        with pytest.raises(AfplatformError, match=expected), Cluster(scheduler=address):
            pass
        with pytest.raises(AfplatformError, match=expected):
            list(early.map(mishaps.nap, 0.05, range(200), **OPTIONS))
        assert f"has {version}" in problems(scheduler=address)
        assert len(early._connection.workers()) == 2


def test_a_scheduler_with_another_python_is_named(other_python):
    version, options = other_python
    with services.scheduler(**options) as scheduler:
        with pytest.raises(AfplatformError, match=f"scheduler at {scheduler.address} has {version}"):
            afplatform.jobs(scheduler=scheduler.address)
        assert scheduler.process.poll() is None


def test_a_worker_that_pauses_gives_its_tasks_back(address):
    with Cluster(scheduler=address) as cluster:
        [first] = cluster._connection.workers()
        with second_worker(address):
            [second] = cluster._connection.workers().keys() - {first}
            # Work stealing would move some of them, but not dependably the last.
            cluster._connection.client.run_on_scheduler(
                lambda dask_scheduler: dask_scheduler.periodic_callbacks["stealing"].stop()
            )
            results = cluster.map(mishaps.nap, 0.15, range(14), **OPTIONS)
            found = [next(results)]
            cluster._connection.client.run(mishaps.pause_here, workers=[second])
            assert sorted(item for item, _ in [*found, *results]) == list(range(14))
            assert cluster._connection.paused == {second}


def test_a_task_may_pause_the_only_worker_for_longer_than_we_wait_for_one(address):
    with Cluster(scheduler=address) as cluster, dask.config.set({"afplatform.worker-wait": 2}):
        assert list(cluster.map(mishaps.paused_for, 5, [0], **OPTIONS)) == [(0, "paused")]


def test_an_adaptive_cluster_grows_from_nothing():
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        services.dask_environment({}),
        LocalCluster(n_workers=0, threads_per_worker=1, processes=True, **loopback) as adaptive,
    ):
        adaptive.adapt(minimum=0, maximum=2)
        with Cluster(scheduler=adaptive.scheduler_address) as cluster:
            processes = set()
            for _, process in cluster.map(mishaps.nap, 0.25, range(400), **OPTIONS):
                processes.add(process)
                if len(processes) == 2:
                    break
    assert len(processes) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_the_store_is_named(address, cohort, monkeypatch):
    monkeypatch.chdir(cohort.store.parent)
    # This path leads elsewhere for each process, as a disk of one machine does.
    with pytest.raises(AfplatformError, match=r"the worker tcp://\S+ cannot see /proc/self/cwd/store\.zarr"):
        afplatform.verify("/proc/self/cwd/store.zarr", scheduler=address)
    assert "cannot see /proc/self/cwd/store.zarr" in problems(
        store="/proc/self/cwd/store.zarr", scheduler=address
    )
    assert problems(store=cohort.store, scheduler=address) == ""


def test_the_store_is_looked_for_again_where_a_task_runs(address, tmp_path):
    with Cluster(scheduler=address) as cluster:
        cluster.require_visible(tmp_path)
        tmp_path.rmdir()
        with pytest.raises(AfplatformError, match="cannot see"):
            list(cluster.map(mishaps.variable, "HOME", [0], **OPTIONS))


def test_a_plug_in_that_workers_lack_is_named(address, monkeypatch):
    module = types.ModuleType("only_here")
    exec("def work(shared, item): ...", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    with Cluster(scheduler=address) as cluster, pytest.raises(AfplatformError, match="named 'only_here'"):
        list(cluster.map(module.work, None, [0], **OPTIONS))


def test_a_fatal_item_costs_three_workers_whatever_dask_would_retry(address, tmp_path):
    with Cluster(scheduler=address) as cluster:
        found = dict(cluster.map(mishaps.double, tmp_path, [(13,), (1,), (2,), (3,)], **OPTIONS))
    assert found == {(13,): Crashed(), (1,): [2], (2,): [4], (3,): [6]}
    assert len(list(tmp_path.iterdir())) == 3


def test_a_scheduler_without_workers_and_one_that_dies_are_named():
    with services.scheduler() as scheduler:
        impatient = dask.config.set({"afplatform.worker-wait": 0.3})
        with impatient, pytest.raises(AfplatformError, match="has had no worker"):
            Cluster(scheduler=scheduler.address).__enter__()
        assert "there is no worker" in problems(scheduler=scheduler.address)
        with services.worker(scheduler.address, "--no-nanny", "--memory-limit=20MiB"):
            paused = "of its memory limit of 20.00 MiB: restart it with a higher one"
            services.until(lambda: paused in problems(scheduler=scheduler.address))
            with (
                dask.config.set({"afplatform.worker-wait": 0.3}),
                pytest.raises(AfplatformError, match=paused),
            ):
                Cluster(scheduler=scheduler.address).__enter__()
        with (
            services.worker(scheduler.address, "--no-nanny"),
            dask.config.set({"afplatform.worker-wait": 240}),
            Cluster(scheduler=scheduler.address) as cluster,
        ):
            results = cluster.map(mishaps.variable, "HOME", range(100), **OPTIONS)
            next(results)
            scheduler.process.kill()
            with pytest.raises(AfplatformError, match=f"lost the Dask scheduler at {scheduler.address}"):
                list(results)


@pytest.mark.parametrize("kind", ["closed", "silent"])
def test_an_unreachable_scheduler_fails_in_seconds_by_name(kind, cohort):
    started = time.monotonic()
    with services.dead_port(kind) as port, pytest.raises(AfplatformError, match=f"reach .* 127.0.0.1:{port}"):
        afplatform.verify(cohort.store, scheduler=f"127.0.0.1:{port}")
    assert time.monotonic() - started < 30
