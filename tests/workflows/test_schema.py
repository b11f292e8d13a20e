"""The JSON Schemas, against an independent validator and against the loaders that they describe."""

import json
from functools import cache

import pytest
from jsonschema import Draft202012Validator

import afplatform
from afplatform.cli import app
from afplatform.pipeline import built_in_pipelines, load_pipeline
from afplatform.retraining.config import load_config
from afplatform.settings import read_yaml
from tests.cohorts import SMALL_STUDY
from tests.examples import ROOT, files

RETRAINING = {"pipeline": "af-detection", "store": "ecg.zarr"}


@cache
def validator(kind):
    Draft202012Validator.check_schema(schema := afplatform.schema(kind))
    return Draft202012Validator(schema)


def loads(load, content):
    try:
        return bool(load(content))
    except afplatform.UsageError:
        return False


def undescribed(node):
    """The keys without a description, anywhere in a schema. A step's parameters are in its own description."""
    if isinstance(node, list):
        return [name for item in node for name in undescribed(item)]
    if not isinstance(node, dict):
        return []
    own = node.get("properties", {}) if "title" in node else {}
    found = [
        name for name, key in own.items() if not key.get("description") and key != {"const": node["title"]}
    ]
    return found + undescribed([part for name, part in node.items() if name != "ComponentSpec"])


def test_every_key_is_described():
    assert undescribed(afplatform.schema("pipeline")) == []
    assert undescribed(afplatform.schema("retraining")) == []
    assert undescribed({"$defs": {"A": {"title": "A", "properties": {"bare": {}}}}}) == ["bare"]


def test_the_built_in_and_documented_files_pass(tmp_path):
    for name, text in files(ROOT / "docs/cohort-studies.md").items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    found = [*built_in_pipelines().values(), *tmp_path.iterdir()]
    assert len(found) > 15
    for file in found:
        validator("pipeline").validate(read_yaml(file))
    validator("retraining").validate(read_yaml(ROOT / "infra/retrain.yaml"))


@pytest.mark.parametrize(
    ("change", "right"),
    [
        ({"target": "sex", "per_patient": "last", "covariates": ["age", {"name": "ward"}]}, True),
        ({"target": {"column": "codes", "contains": 164889003}}, True),
        ({"operating_point": "sensitivity >= 0.9", "relabel": {"1": None, "2": 3}}, True),
        ({"signal": {"leads": "all", "fs_hz": 200, "window_s": 10}}, True),
        ({"evaluation": {"method": "by_time", "cuts": [2020, "2021-07"]}}, True),
        ({"evaluation": {"method": "bootstrap", "train_sizes": [5, [4, 8]]}}, True),
        ({"features": [{"name": "dominant_frequency", "fmax_hz": 10}]}, True),
        ({"model": {"steps": [{"name": "sklearn.naive_bayes:GaussianNB", "var_smoothing": 0.1}]}}, True),
        ({"signal": {"leads": "II", "fs_hz": 200, "window_s": 10}}, False),
        ({"signal": {"lead": "II", "fs_hz": 20, "window_s": 10}}, False),
        ({"evaluation": {"fold": 5}}, False),
        ({"target": {"colum": "sex"}}, False),
        ({"features": ["rythm"]}, False),
        ({"features": ["lda"]}, False),
        ({"features": [{"name": "dominant_frequency", "fmax": 10}]}, False),
        ({"model": {"steps": [{"name": "logistic", "C": "large"}]}}, False),
        ({"variants": {"other": {"steps": ["forest"]}}}, False),
    ],
)
def test_the_pipeline_schema_agrees_with_the_loader(change, right):
    content = SMALL_STUDY | change
    assert (validator("pipeline").is_valid(content), loads(load_pipeline, content)) == (right, right)


@pytest.mark.parametrize(
    ("change", "right"),
    [
        ({"exports": "in", "labels": ["a.csv", "b.csv"], "rule": {"min_gain": -0.01}}, True),
        ({"held_out_share": 1}, False),
        ({"rule": {"metric": "accuracy"}}, False),
        ({"export": "in"}, False),
    ],
)
def test_the_retraining_schema_agrees_with_the_loader(change, right):
    content = RETRAINING | change
    assert (validator("retraining").is_valid(content), loads(load_config, content)) == (right, right)


def test_the_command_prints_json_and_names_the_kinds(capsys):
    app(["schema", "retraining"], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["required"] == ["pipeline", "store"]
    with pytest.raises(afplatform.UsageError, match="pipeline or retraining"):
        afplatform.schema("study")
