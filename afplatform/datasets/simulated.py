"""Simulated cohorts, for the demo and for trying things out."""

from pathlib import Path

import numpy as np
import pandas as pd

from afplatform.ecg.simulator import simulate
from afplatform.tables import write_table

RHYTHM_OF_LABEL = {"normal": "sinus", "af": "af", "other": "ectopy"}
_FS_HZ = 300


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


def write_exports(folder: Path, per_class: int) -> None:
    """``exports`` with ``labels.csv``, and in ``new`` one further record of each class."""
    rng, rows = np.random.default_rng(0), []
    for label, rhythm in RHYTHM_OF_LABEL.items():
        for number in range(per_class + 1):
            seed, noise_mv = int(rng.integers(2**31)), rng.uniform(0.005, 0.08)
            ecg = simulate(rhythm, fs=_FS_HZ, duration_s=20, seed=seed, noise_mv=noise_mv, mains_mv=0.02)
            record = f"simulated-{label}-{number:02d}"
            write_wfdb(folder / ("exports" if number < per_class else "new") / record, ecg.signal, _FS_HZ)
            if number < per_class:
                rows.append({"record": record, "label": label, "patient": f"patient-{label}-{number:02d}"})
    write_table(pd.DataFrame(rows), folder / "labels.csv")
