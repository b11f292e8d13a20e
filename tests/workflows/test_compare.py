import pytest

import afplatform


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


def test_one_pipeline_is_no_comparison(rhythms):
    with pytest.raises(afplatform.UsageError, match="two or more"):
        afplatform.compare(["af-detection", "af-detection"], rhythms.store)


def test_a_copy_takes_its_files_name_and_overwrites_nothing(tmp_path):
    from afplatform.pipeline import load_pipeline

    afplatform.copy_pipeline("subtype-gft-svm", tmp_path / "mine.yaml")
    assert load_pipeline(tmp_path / "mine.yaml") == load_pipeline("subtype-gft-svm", {"name": "mine"})
    with pytest.raises(afplatform.AfplatformError, match="name a new file"):
        afplatform.copy_pipeline("af-subtype", tmp_path / "mine.yaml")
