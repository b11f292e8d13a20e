import gc
import os
from pathlib import Path
from types import SimpleNamespace

import pytest

# As the command line does: tests run side by side, and the libraries' own threads would only compete.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
gc.set_threshold(100_000)  # likewise, or the collector searches the libraries' objects over and over


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets that docs/development.md describes."""
    folder = os.environ.get("AFPLATFORM_TEST_DATA")
    if not folder:
        pytest.skip("needs real ECGs: set AFPLATFORM_TEST_DATA (see docs/development.md)")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def home(tmp_path_factory):
    """One MLflow database for the session, since creating one takes seconds. Tests name their models apart."""
    folder = tmp_path_factory.mktemp("home with space")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AFPLATFORM_HOME", str(folder))
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.delenv("AFPLATFORM_KEY_FILE", raising=False)
        yield folder


@pytest.fixture(scope="session")
def rhythms(tmp_path_factory, home):
    """A store of simulated sinus rhythm, AF and ectopy, with a few records that cannot be analysed."""
    from tests.cohorts import make_rhythm_store

    return make_rhythm_store(tmp_path_factory.mktemp("rhythms"))


@pytest.fixture(scope="session")
def cohort(tmp_path_factory, home):
    """A small simulated store with its exports, for the tests of clusters and services."""
    import afplatform
    from tests.operations.services import write_exports

    folder = tmp_path_factory.mktemp("cohort")
    exports, labels = write_exports(folder)
    afplatform.ingest(exports, folder / "store.zarr", labels=labels, workers=0)
    return SimpleNamespace(store=folder / "store.zarr", exports=exports, labels=labels, records=24)


@pytest.fixture(scope="session")
def hospital(tmp_path_factory, home):
    """A simulated store of several leads with its cohort ``table``."""
    from tests.cohorts import make_hospital

    return make_hospital(tmp_path_factory.mktemp("hospital"))


def pytest_collection_modifyitems(items):
    """The slow files go first, so that no process is left alone with one at the end."""
    slow = ("tests/test_doc", "tests/workflows", "tests/operations", "tests/tracking", "tests/retraining")
    quick = ("tests/formats", "tests/transforms", "tests/ecg", "tests/features", "tests/learning")
    items.sort(key=lambda item: item.nodeid.startswith(quick) - item.nodeid.startswith(slow))
