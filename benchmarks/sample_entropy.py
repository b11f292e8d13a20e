"""Exact sample entropy of 9,000 samples of real ECG: afplatform against AntroPy.

Run with AFPLATFORM_TEST_DATA set: python benchmarks/sample_entropy.py
"""

import math
import os
import sys
import time
from itertools import islice
from pathlib import Path

import antropy
import wfdb

from afplatform.ecg.cleaning import clean
from afplatform.features.entropies import sample_entropy

SAMPLES = 9000


def measure(data: Path, records: int = 20) -> dict[str, float]:
    """Mean CPU ms a series for both, their ratio, and the largest difference between their results."""
    read = (wfdb.rdsamp(path.with_suffix("")) for path in sorted((data / "cinc2017").glob("*.hea")))
    long_enough = (clean(x[:SAMPLES, 0], header["fs"]) for x, header in read if len(x) >= SAMPLES)
    series = [x.copy() for x in islice(long_enough, records)]
    if not series:
        raise FileNotFoundError(f"no records of {SAMPLES} samples in {data / 'cinc2017'}")
    sample_entropy(series[0])
    ours_s = peer_s = difference = 0.0
    for x in series:
        start = time.process_time()
        ours = sample_entropy(x)
        middle = time.process_time()
        theirs = antropy.sample_entropy(x)
        ours_s, peer_s = ours_s + middle - start, peer_s + time.process_time() - middle
        difference = max(difference, math.inf if math.isnan(ours - theirs) else abs(ours - theirs))
    return {
        "ours_ms": 1000 * ours_s / len(series),
        "peer_ms": 1000 * peer_s / len(series),
        "ratio": peer_s / ours_s,
        "largest_difference": difference,
    }


def main() -> None:
    data = os.environ.get("AFPLATFORM_TEST_DATA") or sys.exit("Set AFPLATFORM_TEST_DATA to the data folder.")
    print(
        "Sample entropy of 9,000 samples, CPU ms: afplatform {ours_ms:.2f}, AntroPy {peer_ms:.0f}, "
        "{ratio:.0f}x; results differ by at most {largest_difference:.1e}".format(**measure(Path(data)))
    )


if __name__ == "__main__":
    main()
