"""CPU time of a function; wall time, CPU time and peak memory of a command with all its processes."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.bench import CannotMeasure

_ROUNDS = 9
_POLL_S = 0.25


def cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def least_cpu_s(*works: Callable[[], object]) -> list[float]:
    """Works take turns, so that a busy spell of the machine falls on all of them."""
    least = [float("inf")] * len(works)
    for _ in range(_ROUNDS):
        for i, work in enumerate(works):
            work()
            least[i] = min(least[i], cpu_s(work))
    return least


@dataclass(frozen=True)
class Usage:
    """Memory is the resident high-water mark. ``first_s`` is when the file that was watched for appeared."""

    wall_s: float
    cpu_s: float
    driver_cpu_s: float
    driver_mb: float
    worker_mb: float
    first_s: float | None
    output: str


def _peak_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) * 1024e-6 for line in lines if line.startswith("VmHWM"))


def run_python(
    *arguments: object, watch: tuple[Path, str] | None = None, env: Mapping[str, str] | None = None
) -> Usage:
    """Run a new interpreter. ``watch`` is a folder and a glob pattern."""
    if sys.platform != "linux":
        raise CannotMeasure("the peak memory of processes is read from Linux's /proc")
    peaks_mb: dict[int, float] = {}
    spent_s: dict[int, float] = {}
    words, first_s = [sys.executable, *map(str, arguments)], None
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        with subprocess.Popen(
            words, stdout=output, stderr=errors, env=os.environ | dict(env or {})
        ) as command:
            driver = psutil.Process(command.pid)
            while command.poll() is None:
                with contextlib.suppress(psutil.Error, OSError):
                    for process in [driver, *driver.children(recursive=True)]:
                        spent_s[process.pid] = sum(process.cpu_times()[:2])
                        # The driver's own children are helpers; workers are forked from one of them.
                        if process.ppid() != driver.pid:
                            peaks_mb[process.pid] = _peak_mb(process.pid) or peaks_mb.get(process.pid, 0)
                if watch and first_s is None and any(watch[0].glob(watch[1])):
                    first_s = time.perf_counter() - start
                with contextlib.suppress(subprocess.TimeoutExpired):
                    command.wait(_POLL_S)
        wall_s = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if command.returncode:
            raise RuntimeError(f"{' '.join(words)} failed:\n{errors.read()}")
        driver_mb, worker_mb = peaks_mb.pop(command.pid, 0.0), max(peaks_mb.values(), default=0.0)
        first_s = first_s or (wall_s if watch else None)
        spent = sum(spent_s.values()), spent_s.get(command.pid, 0.0)
        return Usage(wall_s, *spent, driver_mb, worker_mb, first_s, output.read())


def run_afplatform(
    *arguments: object, watch: tuple[Path, str] | None = None, env: Mapping[str, str] | None = None
) -> Usage:
    return run_python("-m", "afplatform", *arguments, watch=watch, env=env)
