import pytest

import afplatform
from afplatform.cluster.pool import Cluster
from afplatform.evaluation.samples import assemble
from afplatform.evaluation.selection import study_records
from afplatform.evaluation.training import train
from afplatform.pipeline import load_pipeline
from afplatform.store.collection import Snapshot
from tests.cohorts import write_labels, write_record


def pipeline(folder, name, features, shortest_s=5, rest=""):
    signal = f"{{lead: II, fs_hz: 300, window_s: 61, shortest_s: {shortest_s}}}"
    path = folder / f"{name}.yaml"
    path.write_text(f"signal: {signal}\nfeatures: [{features}]\nmodel: {{steps: [standardise, lda]}}\n{rest}")
    return path


def test_pipelines_share_records_and_splits_whatever_their_files_say(rhythms, tmp_path):
    first = pipeline(tmp_path, "first", "heart_rate", rest="evaluation: {folds: 4}")
    twin = pipeline(tmp_path, "twin", "heart_rate", rest="evaluation: {method: leave_one_out}\nseed: 9")
    choosy = pipeline(tmp_path, "choosy", "fourier_bessel", shortest_s=15)
    table = afplatform.compare([first, twin, choosy], rhythms.store, workers=0)
    assert (table.attrs["records"], table.attrs["design"]) == (33, "4-fold")
    brier = table[table["metric"] == "brier"].set_index("pipeline")
    assert brier.index.tolist() == ["first", "twin", "choosy", "baseline heart_rate", "baseline age_sex"]
    assert (brier.loc["twin"].filter(like="difference") == 0).all()
    assert brier.loc["choosy", "difference"] == pytest.approx(
        brier["value"]["choosy"] - brier["value"]["first"]
    )
    assert brier.loc["baseline age_sex", "difference_low"] > 0


def test_a_pipeline_with_a_variant_for_episodes_can_be_compared(rhythms):
    spec = {
        "signal": {"leads": "any", "fs_hz": 200, "window_s": 61, "shortest_s": 5},
        "features": ["heart_rate"],
        "model": {"steps": ["standardise", "lda"]},
        "variants": {"cheap": {"steps": ["lda"]}},
        "episodes": "cheap",
        "evaluation": {"folds": 2},
        "baselines": [],
    }
    table = afplatform.compare([spec | {"name": name} for name in ("one", "two")], rhythms.store, workers=0)
    assert table["pipeline"].unique().tolist() == ["one", "two"]


def test_one_pipeline_is_no_comparison(rhythms):
    with pytest.raises(afplatform.UsageError, match="two or more"):
        afplatform.compare(["af-detection", "af-detection"], rhythms.store)


def test_a_copy_takes_its_files_name_and_overwrites_nothing(tmp_path):
    afplatform.copy_pipeline("subtype-gft-svm", tmp_path / "mine.yaml")
    assert load_pipeline(tmp_path / "mine.yaml") == load_pipeline("subtype-gft-svm", {"name": "mine"})
    with pytest.raises(afplatform.AfplatformError, match="name a new file"):
        afplatform.copy_pipeline("af-subtype", tmp_path / "mine.yaml")


def test_heart_rate_alone_does_not_beat_heart_rate_alone(tmp_path):
    """One class is both the slow and the fast, which a linear baseline cannot see and any tree can."""
    rows = [{"record": f"r{i}", "label": "normal" if i % 3 == 1 else "abnormal"} for i in range(210)]
    for i, row in enumerate(rows):
        write_record(
            tmp_path / "e" / row["record"], seed=i, fs=100, duration_s=6, heart_rate_bpm=50 + 25 * (i % 3)
        )
    afplatform.ingest(
        tmp_path / "e", tmp_path / "s", labels=write_labels(tmp_path / "l.csv", rows), workers=0
    )
    trees = {"features": ["heart_rate"], "model.steps.bagged_trees.trees": 10, "evaluation.folds": 3}
    spec, snapshot = load_pipeline("af-fourier-bessel", trees), Snapshot.of(tmp_path / "s")
    study = train(assemble(spec, snapshot, study_records(snapshot, spec), Cluster(0)), Cluster(0))
    assert study.headline.score.metrics["balanced_accuracy"].value > 0.9
    assert study.differences(study.headline)["heart_rate"]["balanced_accuracy"].low <= 0
