"""Run afplatform and its peers on the same input, and print the ratios and scale figures as Markdown.

Public data comes from the folder that AFPLATFORM_TEST_DATA names. Use a machine that is otherwise idle.
"""

import argparse
import logging
import os
import pkgutil
import platform
import sys
import tempfile
from pathlib import Path

from afplatform.cluster.forking import ONE_THREAD
from benchmarks.bench import Bench, CannotMeasure

BENCHMARKS = {
    "predictors": "predictors:measure",
    "sample-entropy": "sample_entropy:measure",
    "r-peaks": "r_peaks:measure",
    "waves": "waves:measure",
    "measure": "measurements:measure",
    "wigner": "transforms:measure_wigner",
    "choi-williams": "transforms:measure_choi_williams",
    "stockwell": "transforms:measure_stockwell",
    "stft": "transforms:measure_stft",
    "gabor": "transforms:measure_gabor",
    "ingest": "ingest:measure",
    "workers": "growth:measure_workers",
    "growth": "growth:measure",
    "driver": "growth:measure_driver",
    "parts": "tables:measure_parts",
    "million": "tables:measure_million",
    "dispatch": "dispatch:measure",
    "holter": "holter:measure",
    "start-up": "start_up:measure",
}


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"all, or some of: {', '.join(BENCHMARKS)}")
    parser.add_argument(
        "--inputs", type=Path, help="keep generated inputs (3 GB) in this folder, for the next run"
    )
    parser.add_argument("--records", type=int, default=7000, help="use at most this many of a database")
    parser.add_argument("--tftb-python", help="the Python of an environment that has tftb 0.2")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]!r}: choose from {', '.join(BENCHMARKS)}")
    if options.records < 1:
        parser.error("--records must be 1 or more")
    return options


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(": ")[2] for line in lines if line.startswith("model name"))
    load = f", load {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
    return (
        f"{next(names, platform.machine())}, {os.cpu_count()} cores{load}, Python {platform.python_version()}"
    )


def main() -> int:
    """Fails if something could not be measured; a missed target is only marked."""
    options, data, unmeasured = _options(), os.environ.get("AFPLATFORM_TEST_DATA"), 0
    os.environ.update(ONE_THREAD)  # before NumPy is imported
    logging.getLogger("afplatform").setLevel(logging.ERROR)
    print(f"{_machine()}\n\n| Work | Measured | Result | Target |\n|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as work:
        # The user's own pseudonym key has no place in these stores.
        os.environ["AFPLATFORM_HOME"] = work
        os.environ.pop("AFPLATFORM_KEY_FILE", None)
        inputs = (options.inputs or Path(work)).resolve()
        for name in options.names or BENCHMARKS:
            with tempfile.TemporaryDirectory(dir=work) as scratch:
                folder = Path(data).resolve() if data else None
                bench = Bench(folder, inputs, Path(scratch), options.records, options.tftb_python)
                try:
                    for row in pkgutil.resolve_name(f"benchmarks.{BENCHMARKS[name]}")(bench):
                        print(row, flush=True)
                except (CannotMeasure, ModuleNotFoundError) as error:
                    print(f"| {name} | not measured: {error} | | |", flush=True)
                    unmeasured += 1
    return int(unmeasured > 0)


if __name__ == "__main__":
    sys.exit(main())
