"""What can be checked of infra/ without a container engine, Kubernetes, SLURM or a running systemd."""

import configparser
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import typer
import yaml
from distributed.cli import dask_scheduler, dask_worker
from distributed.worker_memory import parse_memory_limit
from kubernetes_validate import utils as kubernetes

from afplatform.cli import app
from afplatform.cluster.pool import Cluster
from afplatform.retraining import notices
from afplatform.retraining.config import load_config
from tests.cluster import mishaps
from tests.cohorts import free_port
from tests.operations import services

INFRA = services.ROOT / "infra"


def load(name):
    return yaml.safe_load((INFRA / name).read_text())


def parse(words):
    """Raises unless the program takes these arguments."""
    if Path(words[0]).name == "afplatform":
        command = typer.main.get_command(app).commands[words[1]]
    else:
        assert words[0] == "dask"
        command = {"scheduler": dask_scheduler, "worker": dask_worker}[words[1]].main
    return command.make_context(words[1], list(words[2:])).params


def test_compose_is_valid_and_closed():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, *(INFRA / "compose").glob("*.yaml")], check=True)
    found = load("compose/compose.yaml")["services"]
    assert [port for s in found.values() for port in s.get("ports", [])] == [
        "${MLFLOW_BIND:-127.0.0.1}:5000:5000"
    ]
    assert all(s["cap_drop"] == ["ALL"] and s.get("user") != "root" for s in found.values())
    assert found["postgres"]["environment"]["POSTGRES_PASSWORD"].startswith("${POSTGRES_PASSWORD:?")
    assert "\nPOSTGRES_PASSWORD=\n" in (INFRA / "compose/env.example").read_text()
    assert load_config(INFRA / "retrain.yaml").store_address.startswith("/data/")


def test_compose_can_give_the_retrainer_its_addresses_and_a_way_out():
    retrainer = load("compose/notices.yaml")["services"]["retrainer"]
    networks = load("compose/compose.yaml")["networks"]
    assert retrainer["environment"][notices.VARIABLE].startswith(f"${{{notices.VARIABLE}:?")
    assert f"\n{notices.VARIABLE}=" in (INFRA / "compose/env.example").read_text()
    assert not all(networks[name].get("internal") for name in retrainer["networks"])


def test_compose_builds_its_image_once_and_shows_the_dashboard_on_loopback():
    ours = [s for s in load("compose/compose.yaml")["services"].values() if s["image"] == "afplatform"]
    policies = sorted((s["pull_policy"], "build" in s) for s in ours)
    assert policies == [("build", True)] + [("never", False)] * 3
    scheduler = load("compose/dashboard.yaml")["services"]["scheduler"]
    assert parse(scheduler["command"])["dashboard"]
    assert scheduler["ports"] == ["127.0.0.1:8787:8787"]


def test_a_worker_keeps_its_memory_on_a_node_of_many_cores(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 4 * 2**30)
    [container] = load("kubernetes/cluster.yaml")["spec"]["worker"]["spec"]["containers"]
    assert container["resources"]["limits"]["memory"] == "4Gi"
    composed = load("compose/compose.yaml")["services"]["worker"]["command"]
    for words in (container["args"], [re.sub(r"\$\{\w+:-(.*)\}", r"\1", word) for word in composed]):
        given = parse(words)
        assert parse_memory_limit(given["memory_limit"], given["nthreads"], 64, logger=None) == 4 * 2**30


def test_the_image_is_given_what_the_wheel_needs_and_drops_root(tmp_path):
    dockerfile = (INFRA / "Dockerfile").read_text()
    copied = [
        name for line in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile, re.M) for name in line.split()
    ]
    assert sorted(copied) == sorted(
        re.findall(r"^!(.*)", (services.ROOT / ".dockerignore").read_text(), re.M)
    )
    for name in copied:
        source = services.ROOT / name
        if source.is_dir():
            shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(source, tmp_path)
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=tmp_path, check=True)
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["10001:10001"]


def test_the_kubernetes_pods_are_valid_and_their_commands_parse():
    cluster, job = load("kubernetes/cluster.yaml")["spec"], load("kubernetes/retrain.yaml")
    pods = [cluster["scheduler"]["spec"], cluster["worker"]["spec"]]
    kinds = [("Pod", pods[0]), ("Pod", pods[1]), ("Service", cluster["scheduler"]["service"])]
    made = [
        {"apiVersion": "v1", "kind": kind, "metadata": {"name": "a"}, "spec": spec} for kind, spec in kinds
    ]
    for resource in (job, load("kubernetes/network.yaml"), *made):
        kubernetes.validate(resource, kubernetes.latest_version(), strict=True)
    for pod in (*pods, job["spec"]["jobTemplate"]["spec"]["template"]["spec"]):
        [container] = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert {mount["name"] for mount in container["volumeMounts"]} == {v["name"] for v in pod["volumes"]}
        assert parse(container["args"])


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_the_systemd_units_verify(tmp_path):
    units = []
    for source in (INFRA / "systemd").iterdir():
        units.append(tmp_path / source.name)
        units[-1].write_text(
            source.read_text().replace("/opt/afplatform/bin", os.path.dirname(sys.executable))
        )
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (done.returncode, re.findall(".*afplatform.*", done.stderr)) == (0, [])
    service = configparser.ConfigParser(strict=False)
    service.read(INFRA / "systemd/afplatform-retrain.service")
    assert parse(service["Service"]["ExecStart"].split())["once"]


def test_slurm_jobs_give_a_working_cluster_over_tls_and_are_replaced(tmp_path):
    """Scripts stand in for SLURM, and run the job on this machine. The first job never leaves the queue alive."""
    start = f'setsid bash -c "$(cat "$1")" >{tmp_path}/job.log 2>&1 &\necho $! >>{tmp_path}/jobs'
    stand_ins = {
        "sbatch": f'mkdir dropped && echo "Submitted batch job 0" && exit\n{start}\necho "Submitted batch job $!"',
        "scancel": '[ "$1" = 0 ] || kill -- "-$1"',
        "squeue": f"cat {tmp_path}/jobs || true",
    }
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    settings = load("slurm/jobqueue.yaml")
    settings["jobqueue"]["slurm"] |= {"cores": 2, "processes": 2, "memory": "4GB"}
    settings["distributed"] = {"deploy": {"lost-worker-timeout": "0.5s"}}
    (tmp_path / "jobqueue.yaml").write_text(yaml.safe_dump(settings))
    tls = services.tls_settings(tmp_path)
    env = tls | {"DASK_CONFIG": str(tmp_path / "jobqueue.yaml"), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command = [
        sys.executable,
        INFRA / "slurm/cluster.py",
        "--host",
        "127.0.0.1",
        "--port",
        free_port(),
        "--jobs",
        1,
    ]
    with (
        services.dask_environment(tls),
        services.running(command, env=env, cwd=tmp_path, stdout=subprocess.PIPE) as keeper,
    ):
        address = keeper.stdout.readline().strip()
        assert address.startswith("tls://127.0.0.1:")
        with Cluster(scheduler=address) as cluster:
            cluster._connection.client.wait_for_workers(2, 240)
            time.sleep(1.5)  # so that the keeper has seen them
            [first] = (tmp_path / "jobs").read_text().split()
            before = cluster._connection.workers().keys()
            os.killpg(int(first), signal.SIGKILL)  # its time limit
            services.until(lambda: len(cluster._connection.workers().keys() - before) == 2)
            assert len((tmp_path / "jobs").read_text().split()) == 2
            assert list(cluster.map(mishaps.variable, "OMP_NUM_THREADS", [0], label="", cost_s=0)) == [
                (0, "1")
            ]
            workers = [psutil.Process(pid) for pid in cluster._connection.client.run(os.getpid).values()]
        keeper.terminate()
        assert keeper.wait(120) == 0
    services.until(lambda: not services.alive(workers), 60)
