"""Compile the common numba kernels into their cache: ``python -m tests.kernels``.

In a fresh clone, the first tests and their workers would otherwise all compile the same ones at once.
"""

import numpy as np

import afplatform

if __name__ == "__main__":
    ecg = afplatform.simulate("af", fs=200, duration_s=70, seed=0)
    record = {"signal": np.outer([0.6, 1, -0.8], ecg.signal), "fs": 200, "leads": ["I", "II", "V1"]}
    afplatform.predict(record, workers=0)
    afplatform.predict(record, "bundled-0.2.0", workers=0)
    afplatform.measure(record, workers=0)
    afplatform.plot(record, transforms="stockwell")
