import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.formats.fuzz import BINARY


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_damaged_binary_files_give_a_recording_or_a_clear_error_within_the_caps():
    command = [sys.executable, "-m", "tests.formats.fuzz", "80"]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, check=True)
    results = {result["name"]: result for result in map(json.loads, run.stdout.splitlines())}
    assert {name: result["faults"] for name, result in results.items()} == {name: [] for name in BINARY}
    assert all(result.get("refused") for result in results.values())
