import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
import requests

import afplatform
from afplatform.cluster.blocks import cut
from afplatform.cluster.pool import Cluster, Crashed
from afplatform.evaluation.samples import assemble
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.training import train
from afplatform.pipeline import load_pipeline
from afplatform.store.collection import Snapshot
from afplatform.store.verification import verify_store
from tests.cluster import mishaps
from tests.cohorts import free_port
from tests.operations.services import write_pipeline

UNGUARDED_SCRIPT = """
import json, operator, sys, psutil
from afplatform.cluster.pool import Cluster

print("once", file=sys.stderr)
with Cluster(2) as cluster:
    sums = sorted(result for _, result in cluster.map(operator.add, 1, [1, 2, 3], label="", cost_s=0))
    family = psutil.Process().children(recursive=True)
    sockets = [s for process in [psutil.Process(), *family] for s in process.net_connections()]
    hosts = sorted({end.ip for s in sockets for end in (s.laddr, s.raddr) if end})
    forked = [p.pid for p in family if "forkserver" in " ".join(p.cmdline())]
    bokeh = ["bokeh" in sys.modules, *cluster._connection.client.run(lambda: "bokeh" in sys.modules).values()]
print(json.dumps([sums, hosts, forked, bokeh]))
"""


class Saboteur(Cluster):
    """Kills every worker as the first result of each of these stages arrives."""

    def __init__(self, *stages):
        super().__init__(2)
        self.stages = set(stages)

    def map(self, *arguments, label, **options):
        for found in super().map(*arguments, label=label, **options):
            if label in self.stages:
                self.stages.remove(label)
                for pid in self._connection.client.run(os.getpid).values():
                    os.kill(pid, signal.SIGKILL)
            yield found


def test_a_script_needs_no_main_guard_and_workers_stay_on_loopback(tmp_path):
    (tmp_path / "script").mkdir()
    (tmp_path / "script/study.py").write_text(UNGUARDED_SCRIPT)
    (tmp_path / "distributed.py").write_text("raise SystemExit('imported from the current folder')")
    done = subprocess.run([sys.executable, "script/study.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr == "once\n"
    sums, hosts, forked, bokeh = json.loads(done.stdout)
    assert bokeh == [False] * 3
    assert (sums, hosts) == ([2, 3, 4], ["127.0.0.1"])
    assert len(forked) == 3 * (sys.platform == "linux")


def test_the_dashboard_is_on_loopback_and_names_tasks_by_their_stage(cohort, monkeypatch):
    port = free_port()
    monkeypatch.setenv("AFPLATFORM_DASHBOARD", str(port))
    with Cluster(1) as cluster:
        assert verify_store(cohort.store, cluster).ok
        list(cluster.map(mishaps.variable, "HOME", ["Doe-Jane"], label="all bands", cost_s=0))
        assert "Bokeh" in requests.get(f"http://127.0.0.1:{port}/status", timeout=60).text
        assert {c.laddr.ip for c in psutil.Process().net_connections() if c.laddr.port == port} == {
            "127.0.0.1"
        }
        keys = {event[0] for event in cluster._connection.client.cluster.scheduler.transition_log}
        with pytest.raises(afplatform.AfplatformError, match="choose another port"):
            list(Cluster().map(mishaps.variable, "HOME", [0], label="", cost_s=0))
    names = {re.sub("-[0-9a-f]{32}$", "", key) for key in keys} - {"waiting-for-a-worker"}
    assert names == {"verify", "verify-settings", "all-bands", "all-bands-settings"}
    monkeypatch.setenv("AFPLATFORM_DASHBOARD", "yes")
    with pytest.raises(afplatform.UsageError, match="give a port"):
        Cluster()


def test_only_the_fatal_item_is_blamed_and_only_its_block_is_split(tmp_path):
    blocks = cut(tuple(range(40)), np.ones(40), 4)
    with Cluster(2) as cluster:
        found = dict(cluster.map(mishaps.double, tmp_path, blocks, label="", cost_s=0))
        found = {block.items: result for block, result in found.items()}
        with pytest.raises(afplatform.StoreError, match="-1 is negative"):
            list(cluster.map(mishaps.double, tmp_path, [(1,), (-1,)], label="", cost_s=0))
    assert found.pop((13,)) == Crashed()
    assert found.keys() == {block.items for block in blocks} - {(12, 13, 14, 15)} | {(12,), (14,), (15,)}
    assert all(result == [2 * number for number in block] for block, result in found.items())


def test_a_later_cluster_has_the_later_environment(monkeypatch):
    for value in ("first", "second"):
        monkeypatch.setenv("AFPLATFORM_TEST_VALUE", value)
        with Cluster(1) as cluster:
            found = cluster.map(mishaps.variable, "AFPLATFORM_TEST_VALUE", [0], label="", cost_s=0)
            assert list(found) == [(0, value)]


def test_a_fatal_record_is_named_and_never_cached(cohort, tmp_path, caplog):
    pipeline = write_pipeline(tmp_path, "poisoned")
    (tmp_path / "poison").touch()
    hurt = afplatform.compute_features(pipeline, cohort.store, workers=2, block_size=6)
    assert hurt.attrs["crashed"] == ["r05"]
    assert "r05: its worker died" in caplog.text
    assert hurt.loc[5, ["peak_mv", "rr_spread_s"]].isna().all()
    assert hurt.loc[5, "note"] == Crashed.reason

    whole = afplatform.compute_features(pipeline, cohort.store, workers=0)
    assert whole.loc[5, "peak_mv"] > 8
    pd.testing.assert_frame_equal(hurt.drop(index=5), whole.drop(index=5), check_exact=True)


def test_workers_killed_during_features_and_bootstrap_change_nothing(cohort, tmp_path, monkeypatch):
    monkeypatch.setattr("afplatform.extraction.blocks.TASK_S", 0)  # a task for each record
    snapshot, studies, saboteur = Snapshot.of(cohort.store), [], Saboteur("features", "training")
    evaluation = {"method": "bootstrap", "resamples": 200, "train_sizes": [[5, 5]]}
    for name, cluster in {"calm": Cluster(0), "disturbed": saboteur}.items():
        (tmp_path / name).mkdir()
        pipeline = load_pipeline(write_pipeline(tmp_path / name, "killed", evaluation=evaluation))
        with cluster:
            studies.append(
                train(assemble(pipeline, snapshot, study_records(snapshot, pipeline), cluster), cluster)
            )
    calm, disturbed = studies
    assert not saboteur.stages
    assert len(disturbed.cohort) == cohort.records
    assert len(disturbed.headline.score.splits) == 200
    for name, table in calm.tables().items():
        pd.testing.assert_frame_equal(table, disturbed.tables()[name], check_exact=True)
