"""Long records through ``predict --episodes``, with the bundled model."""

from collections.abc import Iterator

import pandas as pd

import afplatform
from afplatform.formats import read_recording
from benchmarks.bench import Bench, Row, rounded
from benchmarks.inputs import holter
from benchmarks.timing import cpu_s, run_afplatform

HOURS, DAYS = 24, 14


def _against_r_peaks(bench: Bench, database: str) -> Row:
    headers, path = bench.headers(database), bench.scratch / "episodes.csv"
    leads = [(one.millivolts(0, 0, one.n_samples), one.fs) for one in map(read_recording, headers)]
    afplatform.predict(headers[0], episodes=path, workers=0)
    ours_s = cpu_s(lambda: afplatform.predict(headers, episodes=path, workers=0))
    peaks_s = cpu_s(lambda: [afplatform.detect_r_peaks(*lead) for lead in leads])
    basis = f"{rounded(ours_s)} s for both leads; `detect_r_peaks` on one {rounded(peaks_s)} s"
    return Row(f"Episodes of {database}: CPU over that of R peaks", ours_s / peaks_s, "x", basis, at_most=50)


def measure(bench: Bench) -> Iterator[Row]:
    yield from (_against_r_peaks(bench, database) for database in ("mitdb", "svdb"))
    predictions, episodes = bench.scratch / "predictions.csv", bench.scratch / "episodes.csv"
    options = "--out", predictions, "--episodes", episodes, "--workers", 2
    for hours, leads in ((HOURS, 12), (HOURS, 2), (24 * DAYS, 2)):
        usage = run_afplatform("predict", holter(bench, hours, leads), *options)
        analysed_h = pd.read_csv(predictions)["judged_s"].item() / 3600
        basis = f"driver {rounded(usage.driver_mb)} MB; {rounded(usage.cpu_s)} s of CPU"
        basis += f"; {analysed_h:.1f} hours analysed"
        work = f"`predict --episodes`, {hours} hours of {leads} leads: worker memory"
        yield Row(work, usage.worker_mb, " MB", basis, at_most=1000)
