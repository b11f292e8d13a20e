"""Ingest of cinc2017, against only reading it with wfdb."""

from collections.abc import Iterator
from pathlib import Path

import wfdb

import afplatform
from benchmarks.bench import Bench, Row, rounded
from benchmarks.timing import cpu_s


def _size(files: list[Path]) -> int:
    return sum(file.stat().st_size for file in files if file.is_file())


def measure(bench: Bench) -> Iterator[Row]:
    headers, store = bench.headers("cinc2017"), bench.scratch / "store.zarr"
    stems = {header.stem for header in headers}
    sources = [file for file in headers[0].parent.iterdir() if file.stem in stems]
    for file in sources:
        file.read_bytes()  # so that neither side is the one to wait for the disk

    def peer(own: list[Path]) -> None:
        for header in own:
            wfdb.rdrecord(header.with_suffix(""))

    peer(headers[:1])
    afplatform.ingest(headers[0], bench.scratch / "first.zarr", workers=0)
    peer_s = cpu_s(lambda: peer(headers[::2]))
    ours_s = cpu_s(lambda: afplatform.ingest(headers, store, workers=0))
    peer_s += cpu_s(lambda: peer(headers[1::2]))
    if (stored := afplatform.info(store)["records"]) != len(headers):
        raise RuntimeError(f"{stored} of {len(headers)} records were stored")
    ours_ms, peer_ms = (1e3 * seconds / stored for seconds in (ours_s, peer_s))
    basis = f"{rounded(ours_ms)} ms a record; wfdb {rounded(peer_ms)} ms"
    yield Row(
        f"Ingest of {stored:,} records, time over only reading", ours_s / peer_s, "x", basis, at_most=1.5
    )

    store_mb, raw_mb = _size(list(store.rglob("*"))) / 1e6, _size(sources) / 1e6
    basis = f"{rounded(store_mb)} MB; the files {rounded(raw_mb)} MB"
    yield Row("Size of the store", 100 * store_mb / raw_mb, "%", basis, at_most=40)
