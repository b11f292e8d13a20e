import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets that docs/development.md describes."""
    folder = os.environ.get("AFPLATFORM_TEST_DATA")
    if not folder:
        pytest.skip("needs real ECGs: set AFPLATFORM_TEST_DATA (see docs/development.md)")
    return Path(folder)
