import pytest

from afplatform.errors import UsageError
from afplatform.pipeline import built_in_pipelines, load_pipeline
from afplatform.settings import parse_assignment


@pytest.mark.parametrize("name", built_in_pipelines())
def test_built_in_pipelines_load_under_their_own_name(name):
    assert load_pipeline(name).name == name


def test_overrides_reach_sections_steps_and_feature_sets():
    overrides = {"evaluation.folds": 4, "model.steps.1.costs": [2], "features.gft_bands.fmax_hz": 16}
    pipeline = load_pipeline("subtype-gft-svm", overrides)
    assert (pipeline.evaluation.folds, pipeline.model.steps[1].parameters) == (4, {"costs": [2]})
    assert pipeline.recipe().sets[0].fmax_hz == 16


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"evaluation.fold": 3}, r"unknown key evaluation.fold \(did you mean folds\?\)"),
        ({"variants": {"few": {"colums": ["rr_*"]}}}, r"variants.few.colums \(did you mean columns\?\)"),
        ({"target": {"contains": "AF"}}, "the key target.column is missing"),
        ({"evaluation.folds": 1}, "evaluation.folds"),
        ({"nowhere.folds": 3}, "no section nowhere"),
        ({"features": ["wavelets"]}, "unknown feature set 'wavelets'"),
        ({"features": ["heart_rate", "heart_rate"]}, "two feature sets give"),
        ({"features": ["pathlib:Path"]}, "not a subclass of FeatureSet"),
        ({"features.fourier_bessel.depth": 2}, "unknown key depth"),
        ({"model.columns": ["gft_*"]}, "no feature matches"),
        ({"model.steps.bagged_trees.tree": 3}, "it takes: .*trees"),
        ({"model.steps": ["standardise"]}, "no predict_proba"),
        ({"name": "../x"}, "name"),
        ({"signal.lead": "2"}, "not a lead"),
        ({"model.steps.bagged_trees.trees": "many"}, "trees is .many."),
    ],
)
def test_mistakes_are_named(overrides, message):
    with pytest.raises(UsageError, match=message):
        load_pipeline("af-fourier-bessel", overrides)


@pytest.mark.parametrize(
    ("addition", "message"),
    [
        ("baselines: []\n", "baselines is given twice"),
        ("seed: [\n", "line"),
        ("colour: red\n", "unknown key colour .check its spelling and indentation"),
    ],
)
def test_a_bad_file_is_named(tmp_path, addition, message):
    path = tmp_path / "mine.yaml"
    path.write_bytes(built_in_pipelines()["af-fourier-bessel"].read_bytes() + addition.encode())
    with pytest.raises(UsageError, match=f"mine.yaml.*{message}"):
        load_pipeline(path)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "later.yaml").write_text("format_version: 99\nsomething: new\n")
    with pytest.raises(UsageError, match="upgrade afplatform"):
        load_pipeline(tmp_path / "later.yaml")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("-.5", -0.5),
        ("yes", "yes"),
        ("007", "007"),
        ("2020-13-45", "2020-13-45"),
        ("{~: null, 010: 1}", {"~": None, "010": 1}),
    ],
)
def test_values_are_read_as_people_mean_them(text, value):
    assert parse_assignment(f"key={text}") == ("key", value)
