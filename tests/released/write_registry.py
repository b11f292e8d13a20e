"""Keep this release's MLflow registry, retraining state, feature cache and job history.

All records are simulated. Run ``python -m tests.released.write_registry`` once for each release, and never write
an earlier archive again.
MLflow stores absolute paths, so its database is kept as SQL with a placeholder for the folder.
"""

import contextlib
import json
import os
import re
import shutil
import socket
import sqlite3
import tempfile
from pathlib import Path

import yaml
from distributed import LocalCluster

import afplatform
from afplatform.pipeline import built_in_pipelines, load_pipeline
from tests.cohorts import write_labels, write_record

ROOT = "/KEPT"
NIGHTLY = {
    "signal": {"lead": "II", "fs_hz": 128, "window_s": 12},
    "features": ["rhythm", {"name": "dominant_frequency", "fmax_hz": 10}],
    "model": {"steps": ["standardise", "lda"]},
    "evaluation": {"folds": 2, "resamples": 20},
}
BY_CLASS = NIGHTLY | {
    "features": ["afplatform.features.heart_rate:HeartRate"],
    "model": {"steps": ["afplatform.learning.scaling:Standardise", "afplatform.learning.lda:ShrinkageLda"]},
}
STUDIES = {
    "by-class": {},
    "subtype-phase-lda": {},
    "subtype-gabor-lda": {"features.sparse_gabor.duration_s": 0.512, "features.sparse_gabor.steps": 3},
    "reperfusion-choi-williams": {
        "features.choi_williams_cells.cell_times": 20,
        "features.choi_williams_cells.cell_frequencies": 8,
        "model.steps.tuned_areas.searches": 2,
        "model.steps.tuned_areas.trials": 5,
    },
}
QUICK = {
    "evaluation.method": "cross_validation",
    "evaluation.folds": 2,
    "evaluation.resamples": 20,
    "variants": {},
}


def export(folder, seeds):
    rows = [{"record": f"r{seed}", "label": "NA"[seed % 2], "patient": f"P{seed}"} for seed in seeds]
    for seed in seeds:
        write_record(folder / f"r{seed}", ("sinus", "af")[seed % 2], seed=seed, fs=128, duration_s=12)
    write_labels(folder / "labels.csv", rows)


def write(kept):
    store, config = kept / "ecg.zarr", kept / "retrain.yaml"
    config.write_text("pipeline: nightly.yaml\nstore: ecg.zarr\nexports: exports\nsettle_s: 0\n")
    for name, content in {"nightly": NIGHTLY, "by-class": BY_CLASS}.items():
        (kept / f"{name}.yaml").write_text(yaml.safe_dump(content))
    for night, seeds in {"first": range(16), "second": range(16, 24)}.items():
        export(kept / "exports" / night, seeds)
        afplatform.retrain(config, workers=0)
    afplatform.predict(store, "nightly", out=kept / "predictions" / "nightly.parquet", workers=0)
    shutil.copytree(store / "cache", kept / "cache")
    for name, settings in STUDIES.items():
        pipeline = kept / "by-class.yaml" if name == "by-class" else name
        afplatform.run(pipeline, store, overrides=settings | QUICK, workers=0)
        afplatform.predict(store, name, out=kept / "predictions" / f"{name}.parquet", workers=0)
    shutil.rmtree(store / "cache")  # the other studies' is large, so only their keys are kept
    (kept / "cache").rename(store / "cache")
    shutil.rmtree(kept / "exports")
    recipes = {name: load_pipeline(name).recipe() for name in built_in_pipelines()}
    keys = {name: list(map(recipe.fingerprint, recipe.sets)) for name, recipe in recipes.items()}
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        afplatform.submit(["verify", str(store)], scheduler=cluster.scheduler_address, wait=True)
    (kept / "cache-keys.json").write_text(json.dumps(keys, indent=2))


def pack(kept):
    home = kept / "home"
    with contextlib.closing(sqlite3.connect(home / "mlflow.db")) as database:
        dump = "\n".join(database.iterdump())
    (home / "mlflow.sql").write_text(dump)
    for pattern in ("mlflow.db", "*.lock", "report.html", "*.png", "*.svg", "mean_map.csv"):
        for path in list(kept.rglob(pattern)):
            path.unlink()
    for pattern in ("mlflow.sql", "snapshot.json", "*.journal.json", "jobs/*/*"):
        for path in kept.rglob(pattern):
            text = path.read_text().replace(str(kept), ROOT)
            path.write_text(re.sub(rf"""(?<=['"]){re.escape(socket.gethostname())}(?=[ "])""", "host", text))
    shutil.make_archive(Path(__file__).with_name(f"{afplatform.__version__}-registry"), "zip", kept)


def unpack(archive, kept):
    """Gives the folder to use as AFPLATFORM_HOME."""
    shutil.unpack_archive(archive, kept)
    (kept / "exports").mkdir()
    with contextlib.closing(sqlite3.connect(kept / "home" / "mlflow.db")) as database:
        database.executescript((kept / "home" / "mlflow.sql").read_text().replace(ROOT, str(kept)))
    return kept / "home"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["AFPLATFORM_HOME"] = f"{folder}/home"
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        with contextlib.chdir(folder):  # MLflow's default experiment names the current folder
            write(Path(folder))
        pack(Path(folder))
