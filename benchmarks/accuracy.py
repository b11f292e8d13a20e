"""The accuracy figures in the docs, one sub-command for each. Data comes from AFPLATFORM_TEST_DATA.

python benchmarks/accuracy.py FIGURE [--work FOLDER]
"""

import argparse
import logging
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import afplatform
from afplatform.cluster.pool import Cluster
from afplatform.evaluation.samples import assemble
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.study import verdicts_of
from afplatform.evaluation.training import score_only
from afplatform.features.cutting import Cutter
from afplatform.features.multilead import LeadStrips
from afplatform.features.windows import SignalSpec, record_windows
from afplatform.pipeline import load_pipeline
from afplatform.recording import ArraySignals
from afplatform.reports.predictions import calibration_table
from afplatform.store.collection import Snapshot


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path
    workers: int | None
    seeds: int
    calibrated: bool

    def store(self, name: str) -> Path:
        path, folder = self.work / f"{name}.zarr", self.data / name
        labels = "labels.csv" if (folder / "labels.csv").is_file() else "REFERENCE.csv"
        afplatform.ingest(folder, path, labels=folder / labels, workers=self.workers)
        return path


def show_run(result: dict, metrics: list[str]) -> None:
    print(f"{result['records']} records, {result['patients']} groups, {result['excluded']} left out")
    for name in metrics:
        low, high = result["intervals"][name]
        print(f"{name:<20}{result['metrics'][name]:.3f} ({low:.3f} to {high:.3f})")
    for name, scores in (result["baselines"] | result["variants"]).items():
        print(f"{name:<20}{scores[metrics[0]]:.3f}")
    for name, differences in result["differences"].items():
        print("minus {}: {value:+.3f} ({low:+.3f} to {high:+.3f})".format(name, **differences[metrics[0]]))


def detection(bench: Bench) -> None:
    """af-detection, 10-fold on cinc2017, and its calibration."""
    store = bench.store("cinc2017")
    for seed in range(bench.seeds):
        # Calibration scales all scores alike: it changes no label, and triples the time.
        quick = seed > 0 and not bench.calibrated
        settings = {"seed": seed} | ({"model.steps.boosted_trees.calibration_folds": 0} if quick else {})
        result = afplatform.run("af-detection", store, overrides=settings, workers=bench.workers).to_dict()
        print(f"\nseed {seed}")
        show_run(
            result,
            sorted(result["intervals"], key=lambda name: name != "f1_challenge")[: 1 if seed else None],
        )
        if not quick:
            show_calibration(result["run_id"])


def show_calibration(run_id: str) -> None:
    """For each class, how often it is the label among the records given about the same probability of it."""
    import mlflow

    path = mlflow.artifacts.download_artifacts(
        run_id=run_id, artifact_path="tables/predictions.csv", tracking_uri=afplatform.tracking_uri()
    )
    table = pd.read_csv(path)
    codes, classes = pd.factorize(table["label"], sort=True)
    bands = calibration_table(list(classes), codes, table[[f"p_{name}" for name in classes]].to_numpy())
    for name, own in bands.groupby("label"):
        error = np.average((own["predicted"] - own["observed"]).abs(), weights=own["records"])
        print(f"\n{name}: calibration error {error:.3f}")
        print(own.drop(columns="label").round(2).to_string(index=False))


def families(bench: Bench) -> None:
    """What each feature set adds to those before it on cinc2017, with the pipeline's trees and folds."""
    store, pipeline = bench.store("cinc2017"), load_pipeline("af-detection")
    recipe, names, variants = pipeline.recipe(), [], {}
    for choice, feature_set in zip(pipeline.features, recipe.sets, strict=True):
        names += recipe.names(feature_set)
        variants[choice.name] = {"columns": list(names)}
    sizes = {name: len(variant["columns"]) for name, variant in variants.items()}
    last = variants.popitem()[0]  # all of them together are the model itself
    settings = {"variants": variants, "baselines": [], "model.steps.boosted_trees.calibration_folds": 0}
    result = afplatform.run("af-detection", store, overrides=settings, workers=bench.workers).to_dict()
    table = pd.DataFrame(result["variants"] | {last: result["metrics"]}).T.assign(columns=sizes)
    print(table[["columns", "f1_N", "f1_A", "f1_O", "f1_challenge", "brier"]].round(4).to_string())


def subtype(bench: Bench) -> None:
    """af-subtype on aftdb, leaving one patient out."""
    result = afplatform.run("af-subtype", bench.store("aftdb"), workers=bench.workers).to_dict()
    show_run(result, ["balanced_accuracy", "auc", "sensitivity", "specificity"])


def flutter(bench: Bench) -> None:
    """af-fourier-bessel on chapman's flutter against the rest, by the default rule and by the most probable class."""
    for settings in ({}, {"operating_point": "most_probable"}, {"operating_point": "sensitivity >= 0.9"}):
        print(f"\n{settings or 'default'}")
        settings |= {"relabel": {"AF": "other"}}
        result = afplatform.run(
            "af-fourier-bessel", bench.store("chapman"), overrides=settings, workers=bench.workers
        )
        show_run(result.to_dict(), ["balanced_accuracy", "auc", "sensitivity", "specificity"])


def shuffled(bench: Bench) -> None:
    """Labels shuffled between patients, in 190 records or fewer: nothing is there to be found."""
    logging.getLogger("afplatform.evaluation").setLevel(logging.ERROR)
    over = {
        "logistic.C": {"low": 0.001, "high": 10.0, "log": True},
        "columns": [f"*{n}*" for n in (0, 1, 2, 5, 7, 9)],
    }
    searched = {"name": "a-search", "features": ["rhythm"], "search": {"over": over, "draws": 50}}
    searched |= {"signal": {"lead": "II", "fs_hz": 200, "window_s": 10}, "evaluation": {"folds": 5}}
    searched |= {"model": {"steps": ["standardise", "logistic"]}}
    cases = [("af-subtype", "aftdb", 100), ("af-fourier-bessel", "cinc2017", 24), (searched, "ptbxl", 24)]
    for name, database, runs in cases:
        snapshot, found, aucs = Snapshot.filled(bench.store(database)), [], []
        for seed in range(runs):
            pipeline, rng = load_pipeline(name, {"seed": seed}), np.random.default_rng(seed)
            records = study_records(snapshot, pipeline)
            labels = records.groupby("group")["label"].first()
            records["label"] = records["group"].map(labels.set_axis(rng.permutation(labels.index)))
            records.loc[rng.permutation(records.index)[190:], "reason"] = "not drawn"
            with Cluster(bench.workers) as cluster:
                results = score_only(assemble(pipeline, snapshot, records, cluster), cluster)
            auc = results[0].score.metrics["auc"]
            found.append((auc.low <= 0.5 <= auc.high, any(v.beats for v in verdicts_of(results).values())))
            aucs.append(auc.value)
        covered, beats = np.sum(found, axis=0)
        print(f"{pipeline.name}: of {runs} runs, {covered} cover an AUC of 0.5 and {beats} beat a baseline")
        print(f"  mean AUC {np.mean(aucs):.3f}", flush=True)


def leads(bench: Bench) -> None:
    """F1 of the beats in mitdb's first 5 minutes, by each lead and by their vote, also with noise in the first."""
    spec = SignalSpec(leads=("II", "V1"), fs_hz=200, window_s=10, lowpass_hz=40, min_beats=0)
    noise = wfdb.rdrecord(str(bench.data / "noise/em"), sampto=108_000).p_signal[:, 0]
    for added in (0, 1):
        counts = np.zeros((3, 2))
        for header in sorted((bench.data / "mitdb").glob("*.hea")):
            path = str(header.with_suffix(""))
            signal, notes = wfdb.rdrecord(path, sampto=len(noise)).p_signal.T, wfdb.rdann(path, "atr")
            beats = notes.sample[np.isin(notes.symbol, list("NLRBAaJSVrFejnE/fQ"))]
            record = ArraySignals(signal + np.outer([added, 0], noise), 360, spec.leads)
            for window in record_windows(record, "II", spec):
                cutter = Cutter(record, window, spec)
                true = (beats[(beats >= window.start) & (beats < window.stop)] - window.start) * 200 / 360
                for k, strip in enumerate([*map(cutter.strip, spec.leads), LeadStrips(cutter).of_beats()]):
                    near = np.abs(strip.peaks[:, None] - true) <= 0.15 * 200
                    counts[k] += 2 * min(near.any(axis=0).sum(), near.any(axis=1).sum()), sum(near.shape)
        print(
            "noise {}: first {:.2%}, second {:.2%}, vote {:.2%}".format(added, *counts[:, 0] / counts[:, 1])
        )


def retraining(bench: Bench) -> None:
    """Successive exports cut from cinc2017, the last with N and A swapped."""
    folder = Path(tempfile.mkdtemp(dir=bench.work))
    overrides = "{model.steps.bagged_trees.trees: 30, evaluation.folds: 3}"
    settings = (
        f"{{pipeline: af-fourier-bessel, store: s.zarr, exports: in, settle_s: 0, overrides: {overrides}}}"
    )
    (folder / "retrain.yaml").write_text(settings)
    labels = pd.read_csv(bench.data / "cinc2017/REFERENCE.csv", names=["record", "label"])
    for start, stop, swap in ((0, 240, {}), (240, 2400, {}), (2400, 5000, {"N": "A", "A": "N"})):
        (export := folder / "in" / str(stop)).mkdir(parents=True)
        labels[start:stop].replace({"label": swap}).to_csv(export / "labels.csv", index=False)
        wanted = set(labels["record"][start:stop])
        for path in (bench.data / "cinc2017").rglob("*"):
            if path.stem in wanted:
                shutil.copy(path, export)
        result = afplatform.retrain(folder / "retrain.yaml", workers=bench.workers)
        print(f"records {start + 1} to {stop}: {result.decision}", *result.reasons, sep="\n  ")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    for figure in (detection, families, subtype, flutter, shuffled, leads, retraining):
        command = commands.add_parser(figure.__name__, help=figure.__doc__)
        command.add_argument(
            "--work", type=Path, help="keep stores and their features here, for the next time"
        )
        command.add_argument("--workers", type=int)
        command.set_defaults(figure=figure, seeds=1, calibrated=False)
    commands.choices["detection"].add_argument("--seeds", type=int, help="deal the folds so many times")
    commands.choices["detection"].add_argument("--calibrated", action="store_true", help="at every seed")
    options = parser.parse_args()
    if not (data := os.environ.get("AFPLATFORM_TEST_DATA")):
        parser.error("set AFPLATFORM_TEST_DATA to the folder of public data (see docs/development.md)")
    with tempfile.TemporaryDirectory() as scratch:
        # These runs and models are not the user's own.
        os.environ["AFPLATFORM_HOME"] = scratch
        os.environ.pop("MLFLOW_TRACKING_URI", None)
        work = options.work or Path(scratch)
        work.mkdir(parents=True, exist_ok=True)
        (work / "key").write_text("for public data only")  # the same each time, so that kept stores open
        os.environ["AFPLATFORM_KEY_FILE"] = str(work / "key")
        options.figure(Bench(Path(data), work, options.workers, options.seeds, options.calibrated))


if __name__ == "__main__":
    main()
