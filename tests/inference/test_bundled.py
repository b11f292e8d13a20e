import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import afplatform
from afplatform.bundled import augmentation, corpus, rebuild
from afplatform.features import cutting
from afplatform.inference import bundled
from afplatform.pipeline import load_pipeline
from afplatform.workflows.predict import load_fitted
from tests.cohorts import write_record

REBUILD = "rebuild the bundled model and measure it again, as docs/model-card.md says"


def largest_shift(folder):
    """In log probability, so that a shift shows even where the model is sure.

    In pure noise, two places for a beat can tie to the last bit, and processors round differently. So the
    record that is furthest off is also tried with its samples moved by a rounding error.
    """
    model, rng = load_fitted(folder), np.random.default_rng(0)
    with np.load(folder / rebuild.WITNESSES) as then:
        signals, rates_hz, expected = then["microvolts"], then["rates_hz"], then["answers"]
    shifts = np.abs(np.log(rebuild.witness_probabilities(model, signals, rates_hz) / expected)).max(axis=1)
    if shifts[worst := shifts.argmax()] > 0:
        rounded = signals[worst] * (1 + 1e-15 * rng.normal(size=(60, signals.shape[1])))
        again = rebuild.witness_probabilities(model, rounded, np.full(60, rates_hz[worst]))
        shifts[worst] = np.abs(np.log(again / expected[worst])).max(axis=1).min()
    return shifts.max()


@pytest.mark.parametrize("name", bundled.FOLDERS)
def test_the_predictions_are_those_of_the_day_it_was_trained(name):
    assert largest_shift(bundled.FOLDERS[name]) < 0.01, f"features or R peaks have changed: {REBUILD}"


@pytest.mark.parametrize(
    ("name", "detector"), [("bundled", "detect_r_peaks"), ("bundled-0.2.0", "released_r_peaks")]
)
def test_that_check_notices_r_peaks_that_move_by_a_sample(name, detector, monkeypatch):
    detect = getattr(cutting, detector)
    monkeypatch.setattr(cutting, detector, lambda signal, fs: np.maximum(detect(signal, fs) - 1, 0))
    assert largest_shift(bundled.FOLDERS[name]) > 0.01


@pytest.mark.parametrize(("name", "most_mb"), [("bundled", 5), ("bundled-0.2.0", 3)])
def test_it_is_the_built_in_pipeline_and_small(name, most_mb):
    model, pipeline = load_fitted(name), load_pipeline(bundled.FOLDERS[name].name)
    assert model.recipe == pipeline.recipe(), REBUILD
    assert (model.pipeline.model, model.pipeline.variants) == (pipeline.model, pipeline.variants), REBUILD
    assert model.classes == ("af", "noisy", "normal", "other")
    assert sum(path.stat().st_size for path in bundled.FOLDERS[name].rglob("*")) < 1e6 * most_mb


def test_predict_needs_neither_a_model_nor_mlflow(tmp_path):
    for rhythm in ("sinus", "af", "noise"):
        write_record(tmp_path / rhythm, rhythm, seed=1, duration_s=30)
    program = "import sys; sys.modules['mlflow'] = None; from afplatform.cli import main; main()"
    arguments = ["predict", str(tmp_path), "--out", str(tmp_path / "out.csv")]
    subprocess.run([sys.executable, "-c", program, *arguments], check=True, timeout=600)
    labels = pd.read_csv(tmp_path / "out.csv", index_col="record")["label"].to_dict()
    assert labels == {"af": "af", "noise": "noisy", "sinus": "normal"}


def test_rebuilding_renames_the_labels_and_writes_witnesses(tmp_path):
    rhythms, data = {"N": "sinus", "A": "af", "O": "ectopy", "~": "noise"}, tmp_path / "data"
    labels = list(rhythms) * 3
    for seed, label in enumerate(labels):
        write_record(data / f"A{seed:05d}", rhythms[label], seed=seed)
    (data / "REFERENCE.csv").write_text("".join(f"A{i:05d},{label}\n" for i, label in enumerate(labels)))
    with pytest.MonkeyPatch.context() as patch:
        quick = {"evaluation.folds": 2, "model.steps.boosted_trees.rounds": 5}
        patch.setattr(rebuild, "load_pipeline", lambda name, own: load_pipeline(name, own | quick))
        rebuild.rebuild(data, tmp_path / "model", workers=0)
    assert largest_shift(tmp_path / "model") == 0
    predictions = afplatform.predict(data, tmp_path / "model", workers=0)
    assert predictions["label"].tolist() == [rebuild.LABELS[label] for label in labels]


def test_rebuilding_from_all_the_databases(real_data, tmp_path, monkeypatch):
    """From a few strips of each label, since the whole takes a quarter of an hour."""
    (data := tmp_path / "data").mkdir()
    (data / "noise").symlink_to(real_data / "noise")
    for name in set(corpus.FOLDERS) - {"noise"}:
        (data / name).mkdir()
        headers = sorted((real_data / name).rglob("*.hea"))
        for header in headers[: 30 if name == "cinc2017" else 4 if name == "hospital" else 1]:
            (data / header.parent.relative_to(real_data)).mkdir(exist_ok=True)
            for path in [*header.parent.glob(f"{header.stem}.*"), *(real_data / name).glob("*.csv")]:
                shutil.copy(path, data / path.relative_to(real_data))
    quick = {"model.steps.two_opinions.rounds": 5, "variants.evidence_only.steps.boosted_trees.rounds": 5}
    monkeypatch.setattr(rebuild, "load_pipeline", lambda name: load_pipeline(name, quick))
    monkeypatch.setattr(augmentation, "_NOISE_STRIPS", 4)
    model = rebuild.rebuild(data, tmp_path / "model", workers=0)
    assert largest_shift(tmp_path / "model") == 0
    assert 30 < len(model.trained_hashes) <= 42
    assert set(model.trained_hashes) <= set(load_fitted("bundled").trained_hashes)


def test_af_is_found_on_monitors_that_it_never_met(real_data, tmp_path):
    truth = pd.read_csv(real_data / "bedside" / "labels.csv", index_col="record")["label"]
    found = afplatform.predict(real_data / "bedside", episodes=tmp_path / "episodes.csv", workers=0)
    burden = found.set_index("record")["burden"].groupby(truth).mean()
    assert burden["AF"] > 0.97
    assert burden["other"] < 0.01


def test_the_earlier_model_finds_af_at_another_hospital(real_data):
    truth = pd.read_csv(real_data / "chapman" / "labels.csv", index_col="record")["label"]
    truth = truth[truth != "AFL"]
    paths = [real_data / "chapman" / record for record in truth.index]
    predictions = afplatform.predict(paths, "bundled-0.2.0", workers=0)
    said, real = predictions.set_index("record")["label"][truth.index] == "af", truth == "AF"
    assert 2 * (said & real).sum() / (said.sum() + real.sum()) >= 0.95
