"""A scheduler and workers that were started apart from the driver."""

import contextlib
import sys
import time
import types

import dask
import pytest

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


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_worker_that_cannot_see_the_store_is_named(address, cohort, monkeypatch):
    monkeypatch.chdir(cohort.store.parent)
    # This path leads elsewhere for each process, as a disk of one machine does.
    with pytest.raises(AfplatformError, match=r"the worker tcp://\S+ cannot see /proc/self/cwd/store\.zarr"):
        afplatform.verify("/proc/self/cwd/store.zarr", scheduler=address)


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
