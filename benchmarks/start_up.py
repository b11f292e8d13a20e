"""What small commands wait for: imports, a cluster, and the compiler."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench import Bench, Row, rounded
from benchmarks.timing import run_afplatform, run_python

HEAVY = (
    "numpy",
    "pandas",
    "zarr",
    "scipy",
    "numba",
    "sklearn",
    "xarray",
    "matplotlib",
    "distributed",
    "mlflow",
)
_LIST_MODULES = """
import atexit, sys
from afplatform.cli import main
atexit.register(lambda: print(*sys.modules))
main()
"""


def _kernels(cache: Path) -> dict[Path, int]:
    return {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}


def measure(bench: Bench) -> Iterator[Row]:
    headers, store, cache = bench.headers("cinc2017"), bench.scratch / "store.zarr", bench.scratch / "kernels"
    env = {"NUMBA_CACHE_DIR": str(cache)}
    out = "--out", bench.scratch / "predictions.csv"
    first = run_afplatform("predict", headers[0], *out, env=env)
    compiled = _kernels(cache)
    yield Row(
        "`predict` of one file, first time after installing",
        first.wall_s,
        " s",
        f"compiles {len(compiled)} kernels",
    )

    for work, arguments in {
        "`predict` of one file": ("predict", headers[0], *out),
        "`ingest` of one file": ("ingest", headers[0], "--store", store),
        "`info`": ("info", store),
        "`--help`": ("--help",),
    }.items():
        usage = run_python("-c", _LIST_MODULES, *arguments, env=env)
        modules = usage.output.splitlines()[-1].split()
        heavy = ", ".join(name for name in HEAVY if name in modules) or "no heavy library"
        target = 1.5 if arguments[0] == "predict" else None
        yield Row(
            work, usage.wall_s, " s", f"{rounded(usage.cpu_s)} s of CPU; imports {heavy}", at_most=target
        )

    shared = run_afplatform("predict", *headers[:200], *out, "--workers", 2, env=env)
    again = len(_kernels(cache).items() - compiled.items())
    basis = f"the runs above, and 200 files on two workers in {rounded(shared.wall_s)} s"
    yield Row("Kernels compiled after the first run", again, "", basis, at_most=0)
