"""Train a bundled model again: ``python -m afplatform.bundled.rebuild DATA``.

DATA holds the public databases that docs/model-card.md lists, each in its folder. Given CinC 2017 alone, as a
folder of records with their labels.csv or REFERENCE.csv or as a store, it trains the model of 0.2.0.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from afplatform.bundled import training
from afplatform.bundled.corpus import CINC_LABELS as LABELS
from afplatform.cluster.pool import Cluster
from afplatform.ecg.simulator import RHYTHMS, simulate
from afplatform.errors import AfplatformError
from afplatform.evaluation.samples import assemble
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.training import fit_only
from afplatform.formats import ReadOptions, discover
from afplatform.formats.labels.reader import read_labels
from afplatform.inference import bundled
from afplatform.inference.fitted import FittedPipeline
from afplatform.pipeline import load_pipeline
from afplatform.recording import ArraySignals
from afplatform.store.collection import Snapshot, is_store
from afplatform.store.ingestion import ingest_found

WITNESSES = "witnesses.npz"
"""Simulated records with the probabilities that the model gave when it was trained."""

_WITNESS_RATES_HZ = (128, 200, 300, 500)
_WITNESS_NOISE_MV = (0.02, 0.12)


def _single_lead(data: Path, cluster: Cluster) -> FittedPipeline:
    """The final fit of ``af-detection``, without the evaluation."""
    with tempfile.TemporaryDirectory() as scratch:
        store = data if is_store(data) else Path(scratch, "cinc2017.zarr")
        if store != data:
            labels = data / ("labels.csv" if (data / "labels.csv").is_file() else "REFERENCE.csv")
            ingest_found(discover([data]), [read_labels(labels)], store, ReadOptions(), cluster)
        pipeline, snapshot = load_pipeline("af-detection", {"relabel": LABELS}), Snapshot.of(store)
        records = study_records(snapshot, pipeline)
        if set(records["label"]) - {""} != set(LABELS.values()):
            raise AfplatformError(
                f"the labels are not those of cinc2017 ({', '.join(LABELS)}): check the folder"
            )
        return fit_only(assemble(pipeline, snapshot, records, cluster))


def _any_lead(data: Path, cluster: Cluster) -> FittedPipeline:
    pipeline = load_pipeline(training.PIPELINE)
    return training.fit(training.training_table(data, pipeline, cluster), pipeline)


def witness_probabilities(
    model: FittedPipeline, microvolts: list[np.ndarray], rates_hz: np.ndarray
) -> np.ndarray:
    """The probabilities for each of these single leads.

    A model of any leads gives them also beside a second lead, made of the first, and by its model for episodes.
    """
    records = [
        ArraySignals(uv[None] / 1000, fs, ("II",)) for uv, fs in zip(microvolts, rates_hz, strict=True)
    ]
    asked = [(model, records)]
    if model.episodes:
        pairs = [
            ArraySignals(np.vstack([r.values, np.roll(r.values, 2) - r.values / 2]), r.fs, ("II", "V1"))
            for r in records
        ]
        asked += [(model, pairs), (model.episodes, pairs)]
    return np.hstack([one.classify(own)[model.probability_columns].to_numpy() for one, own in asked])


def _write_witnesses(model: FittedPipeline, path: Path) -> None:
    """The samples are kept too, so that a change to the simulator cannot pass for a change to the model."""
    cases = [(r, fs, noise) for r in RHYTHMS for fs in _WITNESS_RATES_HZ for noise in _WITNESS_NOISE_MV]
    signals = [
        simulate(rhythm, fs=fs, duration_s=4000 / fs, seed=seed, noise_mv=noise_mv, mains_mv=0.03).signal
        for seed, (rhythm, fs, noise_mv) in enumerate(cases)
    ]
    microvolts = [(5 * np.rint(200 * signal)).astype(np.int16) for signal in signals]
    rates_hz = np.array([fs for _, fs, _ in cases], float)
    probabilities = witness_probabilities(model, microvolts, rates_hz)
    np.savez_compressed(path, microvolts=microvolts, rates_hz=rates_hz, answers=probabilities)


def _name(data: Path) -> str:
    return bundled.NAME if (data / "cinc2017").is_dir() else bundled.FIRST


def rebuild(data: Path, out: Path, workers: int | None = None) -> FittedPipeline:
    """Write the model and its witnesses into ``out``."""
    with Cluster(workers, progress=True) as cluster:
        model = (_any_lead if _name(data) == bundled.NAME else _single_lead)(data, cluster)
    model.save(out)
    _write_witnesses(model, out / WITNESSES)
    return model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, help="default: inside the package")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    out = options.out or bundled.FOLDERS[_name(options.data)]
    try:
        model = rebuild(options.data, out, options.workers)
    except AfplatformError as error:
        parser.exit(1, f"error: {error}\n")
    print(f"wrote {out}, trained on {len(model.trained_hashes)} distinct recordings")


if __name__ == "__main__":
    main()
