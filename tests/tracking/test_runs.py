"""How runs and versions are named and described, and the addresses that the UI answers to."""

import pytest
from mlflow.server.security_utils import is_allowed_host_header, should_block_cors_request

import afplatform
from afplatform.pipeline import load_pipeline
from afplatform.tracking.hosts import allowing, public_url
from afplatform.tracking.naming import describe_changes, parameters
from tests.tracking.conftest import STUDY


def test_a_run_is_named_by_what_differs_from_the_first(registry, cohort):
    edited = STUDY | {"evaluation": {"folds": 2, "resamples": 100}}
    second = afplatform.run(edited, cohort.store, workers=0)
    names = [registry.client.get_run(r.run_id).info.run_name for r in (registry.result, second)]
    assert names == [
        "staging on store.zarr (v1, 24 records)",
        f"folds=2 on store.zarr (v{second.version}, 24 records)",
    ]


def settings(**changes):
    return parameters(load_pipeline(STUDY, {key.replace("__", "."): v for key, v in changes.items()}))


@pytest.mark.parametrize(
    ("first", "own", "expected"),
    [
        ({}, {}, ""),
        ({}, {"where": "age >= 50"}, "where=age >= 50"),
        ({"where": "age >= 50"}, {}, "where unset"),
        ({}, {"features": ["heart_rate", "dominant_frequency"]}, "+dominant_frequency"),
        ({"model__steps": [{"name": "logistic", "C": 2}]}, {"model__steps": ["lda"]}, "+lda -logistic"),
        ({"model__steps": [{"name": "logistic", "C": 2}]}, {"model__steps": ["logistic"]}, "C unset"),
    ],
)
def test_changes_are_put_in_a_few_words(first, own, expected):
    assert describe_changes(settings(**own), settings(**first), settings(**first), []) == expected


def test_overrides_are_named_and_the_newest_change_is_never_cut_off():
    assert describe_changes(*[settings(seed=4)] * 3, ["seed", "name"]) == "seed=4"
    drifted = {"signal__fs_hz": 200, "signal__window_s": 5, "evaluation__folds": 2}
    name = describe_changes(settings(**drifted, seed=1), settings(), settings(**drifted), [])
    assert name == "seed=1, fs_hz=200, window_s=5 and 1 more"


def test_the_headline_repeats_released_metrics(registry):
    logged = registry.client.get_run(registry.result.run_id).data.metrics
    headline = {key.partition("/")[2]: value for key, value in logged.items() if "headline/" in key}
    assert headline.items() < logged.items()
    assert headline["balanced_accuracy"] == registry.result.metrics["balanced_accuracy"]
    assert {"auc", "balanced_accuracy_low", "baseline.heart_rate.balanced_accuracy"} < set(headline)
    assert len(headline) <= 10


def test_a_version_says_what_it_takes_and_how_it_did(registry):
    description = afplatform.models("staging")[0]["description"]
    score = registry.result.metrics["balanced_accuracy"]
    assert description.startswith(f"balanced_accuracy {score:.3f}")
    for fact in ("`lead II` in mV, 10 s or longer", "`N, A`", "store.zarr`", "had not seen", "heart rate"):
        assert fact in description


@pytest.mark.parametrize(
    ("host", "url", "sent_host", "sent_origin"),
    [
        ("127.0.0.1", "ECG.example.org", "ecg.example.org:5000", "http://ecg.example.org:5000"),
        ("127.0.0.1", "https://ecg.example.org:443/mlflow/", "ecg.example.org", "https://ecg.example.org"),
        ("127.0.0.1", "https://ecg.example.org:8443", "ecg.example.org:8443", "https://ecg.example.org:8443"),
        ("ecg-server", None, "ecg-server:5000", "http://ecg-server:5000"),
        ("192.168.1.20", None, "192.168.1.20:5000", "http://192.168.1.20:5000"),
        ("fd00::5", None, "[fd00::5]:5000", "http://[fd00::5]:5000"),
        ("0.0.0.0", None, "ward-7:5000", "http://ward-7:5000"),
    ],
)
def test_mlflows_own_checks_pass_our_names_and_no_other(host, url, sent_host, sent_origin, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "Ward-7.example.org")
    monkeypatch.setenv("MLFLOW_SERVER_CORS_ALLOWED_ORIGINS", "https://portal.example.org")
    variables = allowing(host, 5000, [public_url(url, 5000)] if url else [])
    hosts, origins = (value.split(",") for value in variables.values())
    assert is_allowed_host_header(hosts, sent_host)
    assert is_allowed_host_header(hosts, "127.0.0.1:5000")
    assert not is_allowed_host_header(hosts, "other.example.org:5000")
    assert not should_block_cors_request(sent_origin, "POST", origins)
    assert not should_block_cors_request("https://portal.example.org", "POST", origins)
    assert should_block_cors_request("http://other.example.org:5000", "POST", origins)


@pytest.mark.parametrize("url", ["*", "a,b", "", "ftp://ecg", "https://me:secret@ecg", "ecg:port"])
def test_a_url_is_one_address(url):
    with pytest.raises(afplatform.UsageError, match="--url takes one address"):
        afplatform.ui(url=url)
