from types import SimpleNamespace

import pytest

import afplatform
from afplatform.tracking.runs import Tracker

STUDY = {
    "name": "staging",
    "signal": {"lead": "II", "fs_hz": 250, "window_s": 10},
    "features": ["heart_rate"],
    "model": {"steps": ["standardise", "lda"]},
    "evaluation": {"folds": 3, "resamples": 100},
    "baselines": ["heart_rate"],
}


@pytest.fixture(scope="session")
def _trained(tmp_path_factory, cohort):
    home = tmp_path_factory.mktemp("registry")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AFPLATFORM_HOME", str(home))
        result = afplatform.run(STUDY, cohort.store, workers=0)
        return SimpleNamespace(home=home, result=result, tracker=Tracker(), client=Tracker().client)


@pytest.fixture
def registry(_trained, home, monkeypatch):
    """An MLflow of these tests' own, which holds ``staging/1``."""
    monkeypatch.setenv("AFPLATFORM_HOME", str(_trained.home))
    monkeypatch.setenv("AFPLATFORM_KEY_FILE", str(home / "pseudonym.key"))  # that of the shared stores
    return _trained
