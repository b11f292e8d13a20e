"""Exact sample entropy of 9,000 samples of real ECG, against AntroPy."""

import math
import time
from collections.abc import Iterator
from itertools import islice

import antropy
import wfdb

from afplatform.ecg.cleaning import clean
from afplatform.features.entropies import sample_entropy
from benchmarks.bench import Bench, Row, speedup

SAMPLES = 9000
SERIES = 20


def measure(bench: Bench) -> Iterator[Row]:
    read = (wfdb.rdsamp(header.with_suffix("")) for header in bench.headers("cinc2017"))
    long_enough = (clean(x[:SAMPLES, 0], fields["fs"]) for x, fields in read if len(x) >= SAMPLES)
    series = [x.copy() for x in islice(long_enough, SERIES)]
    sample_entropy(series[0])
    ours_s = peer_s = 0.0
    for x in series:
        start = time.process_time()
        ours = sample_entropy(x)
        middle = time.process_time()
        theirs = antropy.sample_entropy(x)
        ours_s, peer_s = ours_s + middle - start, peer_s + time.process_time() - middle
        if not math.isclose(ours, theirs, rel_tol=1e-12):
            raise RuntimeError(f"sample entropy is {ours}, and {theirs} by AntroPy")
    yield speedup("Sample entropy, 9,000 samples", "AntroPy", ours_s / len(series), peer_s / len(series), 40)
