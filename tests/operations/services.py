"""Servers that tests start, all on loopback, and small simulated studies to give them."""

import contextlib
import datetime
import os
import socket
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import dask
import psutil
import pytest
import yaml

import afplatform
from afplatform.datasets.simulated import write_wfdb
from tests.cluster import plugins
from tests.cohorts import free_port, write_labels

ROOT = Path(__file__).parents[2]
LOOPBACK_WORKER = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return found


def listening(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False


def alive(processes):
    def runs(process):
        with contextlib.suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if runs(process)]


def family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def kill(processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


@contextlib.contextmanager
def running(arguments, *, port=None, env=(), **options):
    """A process that can import the tests' plug-ins. It is killed afterwards, with all that it started."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | dict(env)
    with subprocess.Popen(list(map(str, arguments)), env=environment, text=True, **options) as process:
        try:
            if port:
                until(lambda: listening(port) or process.poll() is not None)
                assert process.poll() is None
            yield process
        finally:
            if process.poll() is None:
                kill(family(process))


@contextlib.contextmanager
def dead_port(kind):
    """A port of our own that refuses connections (``closed``), or takes them and never answers (``silent``)."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        if kind == "silent":
            holder.listen(64)
        yield holder.getsockname()[1]


@contextlib.contextmanager
def scheduler(protocol="tcp", port=None, python=sys.executable, env=()):
    port = port or free_port()
    options = ["--host", "127.0.0.1", "--port", port, "--protocol", protocol]
    options += ["--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
    with running(
        [python, "-P", "-m", "distributed.cli.dask_scheduler", *options], port=port, env=env
    ) as process:
        yield SimpleNamespace(address=f"{protocol}://127.0.0.1:{port}", port=port, process=process)


def worker(address, *more, python=sys.executable, **options):
    arguments = [address, "--nthreads", 1, *LOOPBACK_WORKER, *more]
    return running([python, "-P", "-m", "distributed.cli.dask_worker", *arguments], **options)


def tls_settings(folder):
    """Dask's variables for a new self-signed certificate that every role uses."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=test"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "cert.pem").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / "key.pem").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": folder / "cert.pem"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__CERT": folder / "cert.pem", f"TLS__{role}__KEY": folder / "key.pem"}
    return {f"DASK_DISTRIBUTED__COMM__{name}": str(value) for name, value in settings.items()}


@contextlib.contextmanager
def dask_environment(variables):
    """For this process and those that it starts. A busy machine is slow to start workers."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (variables | {"DASK_AFPLATFORM__WORKER_WAIT": "240"}).items():
            patch.setenv(name, value)
        dask.config.refresh()
        try:
            yield
        finally:
            patch.undo()
            dask.config.refresh()


def write_exports(folder, count=24):
    """Sinus rhythm and AF in turn. ``r05`` is the loud record that troubles the tests' plug-in."""
    rows = [{"record": f"r{i:02d}", "label": "NA"[i % 2], "patient": f"p{i}"} for i in range(count)]
    for i, row in enumerate(rows):
        signal = afplatform.simulate(("sinus", "af")[i % 2], fs=250, duration_s=11, seed=i).signal
        scale = 2 * plugins.LOUD_MV / abs(signal).max() if i == 5 else 1
        write_wfdb(folder / "exports" / row["record"], signal * scale, 250)
    return folder / "exports", write_labels(folder / "labels.csv", rows)


def write_pipeline(folder, name, **changes):
    """A cheap study on the plug-in, which takes its orders from ``folder`` and so shares no cache."""
    settings = {
        "format_version": 1,
        "name": name,
        "signal": {"lead": "II", "fs_hz": 250, "window_s": 10},
        "features": [{"name": plugins.NAME, "folder": str(folder)}],
        "model": {"columns": ["rr_*"], "steps": ["standardise", "lda"]},
        "evaluation": {"folds": 3, "resamples": 100},
        "baselines": [],
    }
    (folder / "pipeline.yaml").write_text(yaml.safe_dump(settings | changes))
    return folder / "pipeline.yaml"
