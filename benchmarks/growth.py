"""What more records and more workers do. Each step is a whole command, start-up included."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq

from afplatform.store.collection import Snapshot
from benchmarks.bench import Bench, Row, rounded
from benchmarks.inputs import COPIES, many_files, perturbed_archive
from benchmarks.timing import Usage, run_afplatform

_WORKERS = ("--workers", 2)
_COPIES_TO_SHARE = 2
_MANY_FILES = 200_000


def _ingest(folder: Path, store: Path, *options: object) -> Usage:
    return run_afplatform("ingest", folder, "--store", store, *options, watch=(store, "parts/*/zarr.json"))


def _features(store: Path, records: int, *options: object) -> Usage:
    table = store.with_suffix(".parquet")
    arguments = "af-fourier-bessel", "--store", store, "--out", table, *options
    usage = run_afplatform("features", *arguments, watch=(store, "cache/*/*/*.parquet"))
    if (rows := pq.read_metadata(table).num_rows) != records:
        raise RuntimeError(f"the table has {rows} rows for {records} records")
    return usage


def _one_record(archive: Path, store: Path) -> tuple[Usage, Usage]:
    return _ingest(min(archive.glob("new/*.hea")), store), _features(store, 1)


def measure(bench: Bench) -> Iterator[Row]:
    archive, few = perturbed_archive(bench), len(bench.headers("cinc2017"))
    many, added = COPIES * few, len(list(archive.glob("new/*.hea")))
    small, large = bench.scratch / "small.zarr", bench.scratch / "large.zarr"
    _one_record(archive, bench.scratch / "compiling.zarr")
    start_up_s = sum(usage.cpu_s for usage in _one_record(archive, bench.scratch / "one.zarr"))

    before = _ingest(archive / "all/0", small, *_WORKERS), _features(small, few, *_WORKERS)
    after = _ingest(archive / "all", large, *_WORKERS), _features(large, many, *_WORKERS)
    parts = len(list(large.glob("parts/*/zarr.json")))
    for step, one, ten in zip(("Ingest", "Features"), before, after, strict=True):
        work = f"{step}, {many:,} records over {few:,}"
        for what, field, unit, limit in (
            ("time", "wall_s", "s", 11),
            ("worker memory", "worker_mb", "MB", 1.3),
            ("driver memory", "driver_mb", "MB", None),
        ):
            low, high = getattr(one, field), getattr(ten, field)
            basis = f"{rounded(high)} {unit}; {rounded(low)} {unit}"
            yield Row(f"{work}: {what}", high / low, "x", basis, at_most=limit)
        yield Row(
            f"{step}, {many:,} records: first part done after",
            ten.first_s or ten.wall_s,
            " s",
            f"of {parts} parts",
        )
        all_ms = 1e3 * (ten.cpu_s - one.cpu_s) / (many - few)
        driver_ms = 1e3 * (ten.driver_cpu_s - one.driver_cpu_s) / (many - few)
        yield Row(
            f"{step}: CPU for each further record",
            all_ms,
            " ms",
            f"of which the driver {rounded(driver_ms)} ms",
        )

    whole_s = sum(usage.cpu_s for usage in after)
    more_s = _ingest(archive / "new", large).cpu_s + _features(large, many + added).cpu_s
    basis = (
        f"{rounded(more_s)} s less {rounded(start_up_s)} s of start-up; {many:,} took {rounded(whole_s)} s"
    )
    work = f"Ingest and features of {added:,} more records, share of the CPU time"
    yield Row(work, 100 * (more_s - start_up_s) / whole_s, "%", basis, at_most=1.1)
    yield Row(f"Ingest of the {many:,} again, unchanged", _ingest(archive / "all", large).wall_s, " s")


def measure_driver(bench: Bench) -> Iterator[Row]:
    """What limits an ingest on a large cluster. The driver's figures include Dask's scheduler."""
    many = _MANY_FILES * len(bench.headers("cinc2017")) // 70_000 * 10
    archive, few = many_files(bench, many), many // 10
    one, ten = (
        run_afplatform("ingest", folder, "--store", bench.scratch / f"{folder.name}.zarr", *_WORKERS)
        for folder in (archive / "0", archive)
    )
    if (stored := len(Snapshot.of(bench.scratch / "all.zarr").ids)) != many:
        raise RuntimeError(f"{stored} of {many} records were stored")
    work = f"Ingest, {many:,} records over {few:,}"
    all_ms = 1e3 * (ten.cpu_s - one.cpu_s) / (many - few)
    driver_ms = 1e3 * (ten.driver_cpu_s - one.driver_cpu_s) / (many - few)
    basis = f"{rounded(driver_ms)} ms of {rounded(all_ms)} ms"
    yield Row(
        f"{work}: the driver's share of each further record's CPU",
        100 * driver_ms / all_ms,
        "%",
        basis,
        at_most=3,
    )
    for who, low, high in (
        ("driver", one.driver_mb, ten.driver_mb),
        ("worker", one.worker_mb, ten.worker_mb),
    ):
        yield Row(
            f"{work}: {who} memory", high / low, "x", f"{rounded(high)} MB; {rounded(low)} MB", at_most=1.3
        )


def measure_workers(bench: Bench) -> Iterator[Row]:
    archive, store = perturbed_archive(bench), bench.scratch / "store.zarr"
    _one_record(archive, bench.scratch / "compiling.zarr")
    shared = bench.scratch / "exports"
    shared.mkdir()
    for copy in map(str, range(_COPIES_TO_SHARE)):
        (shared / copy).symlink_to(archive / "all" / copy)
    _ingest(shared, store)
    records, usages = _COPIES_TO_SHARE * len(bench.headers("cinc2017")), []
    for workers in (1, 2):
        usages.append(_features(store, records, "--workers", workers))
        for features in store.glob("cache/features-*"):
            shutil.rmtree(features)
    one, two = usages
    basis = "; one worker ".join(f"{rounded(u.wall_s)} s ({rounded(u.cpu_s)} s of CPU)" for u in (two, one))
    work = f"Two workers, features of {records:,} records"
    yield Row(work, one.wall_s / two.wall_s, "x", basis, at_least=1.8)
