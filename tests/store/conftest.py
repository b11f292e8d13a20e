import shutil
from types import SimpleNamespace

import pytest

import afplatform
from tests.store.archive import PIPELINE, make_archive


@pytest.fixture(scope="session")
def _archive(tmp_path_factory, home):
    made = make_archive(tmp_path_factory.mktemp("archive"))
    made.features = afplatform.compute_features(PIPELINE, made.store, workers=0)
    return made


@pytest.fixture
def archive(_archive, tmp_path, home, monkeypatch):
    """A copy of three nights' exports and their store, with cached features, and a home without any run."""
    monkeypatch.setenv("AFPLATFORM_KEY_FILE", str(home / "pseudonym.key"))
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "home"))
    copies = {
        name: shutil.copytree(getattr(_archive, name), tmp_path / name) for name in ("store", "exports")
    }
    return SimpleNamespace(**vars(_archive) | copies)
