"""Simulated exports and stores, and a way to run the command line."""

import socket
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd

import afplatform
from afplatform.datasets.simulated import write_wfdb

QUICK = {"model.steps.bagged_trees.trees": 25, "evaluation.folds": 3, "evaluation.resamples": 200}
SMALL_STUDY = {
    "signal": {"lead": "II", "fs_hz": 200, "window_s": 10},
    "features": ["heart_rate"],
    "model": {"steps": ["standardise", "logistic"]},
    "evaluation": {"folds": 3},
}
UNUSABLE = {"flat": "flat", "short": "too short", "gappy": "gappy", "beatless": "too few beats"}


def command(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "afplatform", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def write_record(path, rhythm="sinus", *, seed, fs=300, duration_s=10, **options):
    signal = afplatform.simulate(rhythm, fs=fs, duration_s=duration_s, seed=seed, **options).signal
    write_wfdb(path, signal, fs)
    return np.rint(signal * 1000) / 1000


def write_labels(path, rows):
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


def make_rhythm_store(folder):
    exports, rows = folder / "exports", []
    for k, (label, rhythm) in enumerate({"N": "sinus", "A": "af", "O": "ectopy"}.items()):
        for i in range(12):
            patient = f"{label}{i // 2}"
            record = f"{label}/{i:03d}"
            options = {"fs": (300, 250, 500)[i % 3], "duration_s": 14 + i, "patient": patient}
            write_record(exports / record, rhythm, seed=100 * k + i, **options)
            covariates = {"age": 50 + (7 * i) % 30, "sex": "FM"[i // 2 % 2]}
            rows.append({"record": record, "label": label, "patient": patient} | covariates)
    sinus = afplatform.simulate(fs=300, duration_s=12, seed=999).signal
    write_wfdb(exports / "flat", np.full(3000, 0.25), 300)
    write_wfdb(exports / "short", sinus[:200], 300)
    write_wfdb(exports / "gappy", np.where(np.arange(len(sinus)) % 600 < 300, sinus, np.nan), 300)
    write_wfdb(exports / "beatless", np.sin(np.arange(3000) / 300), 300)
    rows += [{"record": name, "label": "N"} for name in UNUSABLE]
    labels, store = write_labels(folder / "labels.csv", rows), folder / "store.zarr"
    # Two ingests make two parts.
    (exports / "O").rename(folder / "later")
    afplatform.ingest(exports, store, workers=0)
    (folder / "later").rename(exports / "O")
    afplatform.ingest(exports, store, labels=labels, workers=0)
    return SimpleNamespace(store=store, exports=exports, labels=labels, records=len(rows))


def make_hospital(folder, decimals=6):
    """24 patients with two three-lead records each. A few were seen at both sites, and in several years."""
    rng, records, rows = np.random.default_rng(0), {}, []
    for i in range(48):
        patient, af = i // 2, i // 2 % 2 == 1
        ecg = afplatform.simulate("af" if af else "sinus", fs=200, duration_s=10, seed=i).signal
        leads = np.outer([0.6, 1, -0.8], ecg) + rng.normal(0, 0.01, (3, len(ecg)))
        records[f"r{i:02d}"] = {"signal": leads.round(decimals), "fs": 200, "leads": ["I", "II", "V1"]}
        row = {"record": f"r{i:02d}", "label": "AF" if af else "other", "patient": f"P{patient}"}
        row |= {"age": 40 + i if i % 11 != 1 else None, "sex": "FMM"[patient % 3], "group": "abc"[i % 3]}
        row |= {"site": "north" if i < 23 else "south", "risk_score": rng.integers(9) if i % 7 else None}
        row["diagnoses"] = "AF;CRBBB" if af else (None, "LAD;RBBB", "NSR")[patient % 3]
        row["time"] = f"{2019 + (i + 1) // 17}-{12 - i % 12:02d}-15"
        rows.append(row | {"stroke_date": "2020-06-15" if patient % 4 == 0 else None})
    table, options = pd.DataFrame(rows), afplatform.LabelOptions(keep=("stroke_date",))
    afplatform.ingest(records, folder / "store.zarr", labels=table, label_options=options, workers=0)
    return SimpleNamespace(store=folder / "store.zarr", table=table)
