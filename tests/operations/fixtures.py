from types import SimpleNamespace

import pytest

import afplatform
from tests.operations.services import write_exports


@pytest.fixture(scope="session")
def cohort(tmp_path_factory, home):
    folder = tmp_path_factory.mktemp("cohort")
    exports, labels = write_exports(folder)
    afplatform.ingest(exports, folder / "store.zarr", labels=labels, workers=0)
    return SimpleNamespace(store=folder / "store.zarr", exports=exports, labels=labels, records=24)
