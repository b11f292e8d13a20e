"""The whole path, from files to a prediction, on simulated ECGs."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from afplatform.ecg.simulator import simulate
from afplatform.errors import AfplatformError
from afplatform.home import home
from afplatform.tables import write_table
from afplatform.workflows.ingest import ingest
from afplatform.workflows.predict import predict
from afplatform.workflows.run import RunResult, run

logger = logging.getLogger(__name__)

_RHYTHMS = {"normal": "sinus", "af": "af", "other": "ectopy"}
_FS_HZ = 300
_PATIENTS_PER_CLASS = 30
_SETTINGS = {
    "name": "demo-simulated",
    "description": "The Fourier-Bessel method trained on simulated ECGs. It says nothing about real ones.",
    "evaluation.folds": 5,
    "model.steps.bagged_trees.trees": 100,
}


@dataclass(frozen=True)
class DemoResult:
    folder: Path
    run: RunResult
    predictions: pd.DataFrame


def write_wfdb(path: Path, signal_mv: np.ndarray, fs: float, lead: str = "II") -> None:
    """One lead as ``path.hea`` and ``path.dat``, in microvolts."""
    counts = np.where(np.isnan(signal_mv), -32768, np.clip(np.rint(signal_mv * 1000), -32767, 32767))
    path.parent.mkdir(parents=True, exist_ok=True)
    Path(f"{path}.dat").write_bytes(counts.astype("<i2").tobytes())
    lines = [
        f"{path.name} 1 {fs:g} {len(counts)}",
        f"{path.name}.dat 16 1000/mV 16 0 0 0 0 {lead}",
        "# simulated",
    ]
    Path(f"{path}.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _write_exports(folder: Path) -> None:
    rng, rows = np.random.default_rng(0), []
    for label, rhythm in _RHYTHMS.items():
        for number in range(_PATIENTS_PER_CLASS + 1):
            seed, noise_mv = int(rng.integers(2**31)), rng.uniform(0.005, 0.08)
            ecg = simulate(rhythm, fs=_FS_HZ, duration_s=20, seed=seed, noise_mv=noise_mv, mains_mv=0.02)
            record = f"simulated-{label}-{number:02d}"
            write_wfdb(
                folder / ("exports" if number < _PATIENTS_PER_CLASS else "new") / record, ecg.signal, _FS_HZ
            )
            if number < _PATIENTS_PER_CLASS:
                rows.append({"record": record, "label": label, "patient": record})
    write_table(pd.DataFrame(rows), folder / "labels.csv")


def demo(
    folder: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> DemoResult:
    """Simulate exports, ingest them, train and register ``demo-simulated``, and predict three new records.

    The files go to ``folder``, by default ``demo`` in the home folder.
    """
    path = home() / "demo" if folder is None else Path(folder).absolute()
    marker = path / "README.txt"
    about = "Simulated ECGs written by `afplatform demo`. This folder can be deleted.\n"
    try:
        if path.is_dir() and any(path.iterdir()) and not (marker.is_file() and marker.read_text() == about):
            raise AfplatformError(f"{path} holds other files: give the demo a new or empty folder")
        path.mkdir(parents=True, exist_ok=True)
        marker.write_text(about)
        logger.info("1/4 writing simulated ECGs to %s", path)
        _write_exports(path)
    except OSError as error:
        raise AfplatformError(f"cannot write to {path}: {error.strerror}") from error
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "progress": progress}
    logger.info("2/4 ingesting them into a store")
    ingest(path / "exports", path / "store.zarr", labels=path / "labels.csv", replace=True, **where)
    logger.info("3/4 computing features, cross-validating and registering a model")
    result = run("af-fourier-bessel", path / "store.zarr", overrides=_SETTINGS, **where)
    logger.info("4/4 predicting three new simulated records")
    model = f"{result.model}/{result.version}"
    return DemoResult(path, result, predict(path / "new", model, out=path / "predictions.csv", workers=0))
