"""Time-frequency cubes of a whole store: lazy in memory, or written to zarr by the workers."""

import contextlib
import functools
import json
import logging
import operator
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from afplatform.cluster.blocks import Block, cut
from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError, UnusableRecordError, UsageError
from afplatform.features.cutting import make_strip
from afplatform.features.windows import SignalSpec, plan_windows, window_at
from afplatform.folder import Address, Folder
from afplatform.leads import choose_lead
from afplatform.messages import first_few
from afplatform.store import cubes as cube_files
from afplatform.store.collection import Snapshot
from afplatform.store.parts import Part
from afplatform.transforms.cube import Cube
from afplatform.transforms.registry import TRANSFORMS

logger = logging.getLogger(__name__)

_BLOCK_BYTES = 32_000_000
_BLOCK_WINDOWS = 256
_LARGEST_WINDOW_BYTES = 1_000_000_000


@dataclass(frozen=True)
class _Job:
    folder: Folder
    signal: SignalSpec
    name: str
    arguments: Mapping[str, Any]

    def compute(self, signals: np.ndarray) -> Cube:
        return TRANSFORMS[self.name].compute(signals, self.signal.fs_hz, **self.arguments)


def _compute_block(job: _Job, block: Block[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The cube of each window, NaN if it cannot be had, and the reasons."""
    signals, notes = np.zeros((len(block), job.signal.window_samples)), np.full(len(block), "", object)
    open_part = functools.cache(Part)
    for i, (part, row, start, stop) in enumerate(block.items):
        record = open_part(job.folder, part).record(row)
        try:
            lead = choose_lead(job.signal.lead, record.leads)
            if stop > record.n_samples:
                raise UnusableRecordError(f"too short: under {job.signal.window_s:g} s")
            place = window_at(record, lead, start, stop, job.signal)
            signals[i] = make_strip(record, lead, place, job.signal).signal
        except UnusableRecordError as error:
            notes[i] = str(error)
    values = job.compute(signals).values
    values[notes != ""] = np.nan
    return values, notes


def _write_block(shared: tuple[_Job, str], block: Block[Any]) -> np.ndarray:
    values, notes = _compute_block(shared[0], block)
    cube_files.write_block(shared[1], block.start, values)
    return notes


def _window_table(records: pd.DataFrame, spec: SignalSpec) -> pd.DataFrame:
    """Windows from the record table alone. A record that is too short gets one, to carry the reason."""

    @functools.cache
    def spans(n_samples: int, fs: float) -> list[tuple[int, int]]:
        return [(w.start, w.stop) for w in plan_windows([(0, n_samples)], fs, spec)] or [(0, n_samples + 1)]

    planned = list(map(spans, records["n_samples"], records["fs"]))
    windows = records.loc[
        records.index.repeat(list(map(len, planned))), ["record", "part", "row", "fs", "leads"]
    ]
    starts, stops = np.concatenate(planned).T
    return windows.reset_index(drop=True).assign(start=starts, stop=stops)


class CubePlan:
    """The windows of a store under one transform, in blocks that are each one chunk of the result."""

    def __init__(
        self, snapshot: Snapshot, signal: SignalSpec, name: str, arguments: Mapping[str, Any]
    ) -> None:
        self._job = job = _Job(snapshot.folder, signal, name, arguments)
        self._windows = windows = _window_table(snapshot.records, signal)
        axes = job.compute(np.empty((0, signal.window_samples)))
        self._shape, self._dtype = (len(windows), *axes.values.shape[1:]), axes.values.dtype
        self._window_bytes = self._shape[1] * self._shape[2] * self._dtype.itemsize
        if self._window_bytes > _LARGEST_WINDOW_BYTES:
            size = cube_files.readable_size(self._window_bytes)
            raise UsageError(f"one window would take {size} of a worker's memory: {cube_files.SMALLER}")
        places: Any = windows[["part", "row", "start", "stop"]].to_numpy(dtype=object)
        per_block = min(_BLOCK_BYTES // self._window_bytes, _BLOCK_WINDOWS)
        self._blocks = cut(places, np.ones(len(places)), per_block)
        self._coordinates = _coordinates(job, windows, axes, snapshot.id)
        self._described = {"units": TRANSFORMS[name].units, "long_name": TRANSFORMS[name].description}

    def lazy(self) -> xr.Dataset:
        import dask.array as da

        job, token, sizes = self._job, uuid.uuid4().hex, tuple(map(len, self._blocks))
        work = (functools.partial(_compute_block, job, block) for block in self._blocks)
        both = {(f"{job.name}-{token}", i): (task,) for i, task in enumerate(work)}
        cubes = {(f"cube-{token}", i, 0, 0): (operator.getitem, key, 0) for i, key in enumerate(both)}
        notes = {(f"note-{token}", i): (operator.getitem, key, 1) for i, key in enumerate(both)}
        cube = da.Array(both | cubes, f"cube-{token}", (sizes, *zip(self._shape[1:])), self._dtype)
        return self._coordinates.assign(cube=(cube_files.DIMENSIONS, cube, self._described)).assign_coords(
            note=("window", da.Array(both | notes, f"note-{token}", (sizes,), object))
        )

    def write(self, out: Address, overwrite: bool, cluster: Cluster) -> xr.Dataset:
        job, ids, total = self._job, self._windows["record"], self._window_bytes * len(self._windows)
        size = f"{self._dtype} at {job.signal.fs_hz:g} Hz: {cube_files.readable_size(total)}"
        logger.info("%d windows x %d frequencies x %d times, %s", *self._shape, size)
        with cube_files.new_cubes(out, total, overwrite) as draft:
            cube_files.create_array(draft, self._shape, len(self._blocks[0]), self._dtype, self._described)
            cluster.require_visible(job.folder.address)
            cluster.require_visible(draft)
            notes, cost_s = np.empty(len(ids), object), 2e-3 * len(ids) + 1e-8 * total
            for block, found in cluster.map_all(
                _write_block, (job, draft), self._blocks, label=job.name, cost_s=cost_s
            ):
                notes[block.start : block.start + len(block)] = found
            if (notes != "").all():
                raise AfplatformError(f"no window could be transformed: {ids[0]} ({notes[0]})")
            cube_files.finish(draft, self._coordinates.assign_coords(note=("window", notes)))
        if lost := [f"{ids[i]} ({notes[i]})" for i in np.flatnonzero(notes != "")]:
            logger.warning("%d windows could not be transformed, and are NaN: %s", len(lost), first_few(lost))
        return xr.open_zarr(Folder(out).address)


def _coordinates(job: _Job, windows: pd.DataFrame, axes: Cube, snapshot: str) -> xr.Dataset:
    used = dict.fromkeys(windows["leads"].unique(), "")
    for names in used:
        with contextlib.suppress(UnusableRecordError):
            used[names] = choose_lead(job.signal.lead, names.split())
    return xr.Dataset(
        coords={
            "record": ("window", windows["record"].to_numpy(dtype=object)),
            "lead": ("window", windows["leads"].map(used).to_numpy(dtype=object)),
            "start_s": ("window", (windows["start"] / windows["fs"]).to_numpy(), {"units": "s"}),
            "frequency": ("frequency", axes.frequency_hz, {"units": "Hz"}),
            "time": ("time", axes.time_s, {"units": "s", "long_name": "time from the start of the window"}),
        },
        attrs=cube_files.IDENTITY
        | {
            "transform": job.name,
            "parameters": json.dumps(job.arguments),
            "signal": job.signal.model_dump_json(),
            "fs": job.signal.fs_hz,
            "snapshot": snapshot,
        },
    )
