"""Keep a rewritten store of several leads, and models of cohort studies: ``python -m tests.released.write_cohort``.

All records are simulated. Run it once for each release, and never write an earlier archive again.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import yaml

import afplatform
from tests.cohorts import make_hospital

FORGOTTEN = "P23"
KEY = "the key of simulated patients"
QUICK = {"evaluation.folds": 2, "evaluation.resamples": 20}
PIPELINES = {
    "cohort": {
        "format_version": 3,
        "where": "age >= 42",
        "target": {"column": "diagnoses", "contains": "CRBBB", "empty": "negative"},
        "signal": {"leads": ["II", "V1"], "fs_hz": 200, "window_s": 10, "shortest_s": 5},
        "features": ["rhythm"],
        "covariates": ["age", "sex", "risk_score"],
        "model": {"steps": ["standardise", "logistic"]},
        "operating_point": "sensitivity >= 0.8",
        "search": {"over": {"logistic.C": [0.1, 1.0]}, "folds": 2},
    },
    "measured": {
        "format_version": 3,
        "signal": {"leads": "any", "fs_hz": 200, "window_s": 10},
        "features": ["measurements", "fibrillatory_rate"],
        "model": {"steps": ["standardise", "lda"]},
    },
}
STUDIES = {name: {} for name in PIPELINES} | {
    "af-any-lead": {"model.steps.two_opinions.rounds": 4, "model.steps.two_opinions.min_leaf": 3}
}


def write(kept):
    store = make_hospital(kept, decimals=2).store
    afplatform.forget(store, patients=FORGOTTEN, workers=0)
    afplatform.compact(store)
    for name, content in PIPELINES.items():
        (kept / f"{name}.yaml").write_text(yaml.safe_dump(content))
    for name, settings in STUDIES.items():
        pipeline = kept / f"{name}.yaml" if name in PIPELINES else name
        afplatform.run(pipeline, store, overrides=settings | QUICK, workers=0)
        afplatform.load_model(name).save(kept / "models" / name)
        afplatform.predict(store, name, out=kept / "models" / f"{name}.parquet", workers=0)
    afplatform.records(store).to_parquet(kept / "records.parquet")
    np.savez_compressed(kept / "expected.npz", signals=afplatform.signals(store)["signal"][::15].values)
    shutil.rmtree(store / "cache")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryDirectory() as folder:
        os.environ["AFPLATFORM_HOME"] = home
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        Path(home, "pseudonym.key").write_text(KEY)
        write(Path(folder))
        shutil.make_archive(Path(__file__).with_name(f"{afplatform.__version__}-cohort"), "zip", folder)
