"""A feature set that misbehaves on a worker. The driver only ever tries it on a simulated record."""

import multiprocessing
import time
from pathlib import Path

import numpy as np

from afplatform import FeatureSet
from tests.cluster.mishaps import die

NAME = "tests.cluster.plugins:Troubled"
LOUD_MV = 8


class Troubled(FeatureSet):
    """Acts on files in ``folder``: ``poison`` makes a loud record fatal, and ``hold`` makes it wait."""

    folder: str

    def names(self, fs, n_samples):
        return ["peak_mv", "rr_spread_s"]

    def compute(self, strip):
        folder, peak_mv = Path(self.folder), np.abs(strip.signal).max()
        if multiprocessing.parent_process() and peak_mv > LOUD_MV:
            (folder / "reached").touch()
            deadline = time.monotonic() + 300
            while (folder / "hold").exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            if (folder / "poison").exists():
                die()
        return np.array([peak_mv, np.std(strip.rr_s)])
