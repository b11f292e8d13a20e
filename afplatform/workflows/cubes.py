"""Time-frequency cubes of a whole store: lazy in memory, or written to zarr by the workers."""

import contextlib
import inspect
import json
import logging
import operator
import os
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from afplatform.cluster.pool import Cluster
from afplatform.errors import AfplatformError, UnusableRecordError, UsageError
from afplatform.features.windows import SignalSpec, make_strip, window_at
from afplatform.leads import choose_lead
from afplatform.settings import validate
from afplatform.store import cubes as cube_files
from afplatform.store.files import Folder
from afplatform.store.parts import Part
from afplatform.transforms.cube import Cube
from afplatform.transforms.registry import TRANSFORMS, transform_name
from afplatform.workflows.feature_table import filled_snapshot
from afplatform.workflows.messages import some

logger = logging.getLogger(__name__)

_WINDOW_S = 5.0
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

    @property
    def empty(self) -> Cube:
        return self.compute(np.empty((0, self.signal.window_samples)))


def _compute_block(job: _Job, windows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The cube of each window, NaN if it cannot be had, and the reasons."""
    signals, notes = np.zeros((len(windows), job.signal.window_samples)), np.full(len(windows), "", object)
    parts = {name: Part(job.folder, name) for name in windows["part"].unique()}
    for i, window in enumerate(windows.itertuples()):
        record = parts[window.part].record(window.row)
        try:
            lead = choose_lead(job.signal.lead, record.leads)
            if window.stop > record.n_samples:
                raise UnusableRecordError(f"too short: under {job.signal.window_s:g} s")
            place = window_at(record, lead, window.start, window.stop, job.signal)
            signals[i] = make_strip(record, lead, place, job.signal).signal
        except UnusableRecordError as error:
            notes[i] = str(error)
    values = job.compute(signals).values
    values[notes != ""] = np.nan
    return values, notes


def _write_block(shared: tuple[_Job, str], windows: pd.DataFrame) -> np.ndarray:
    values, notes = _compute_block(shared[0], windows)
    cube_files.write_block(shared[1], windows.index[0], values)
    return notes


def _plan_windows(records: pd.DataFrame, spec: SignalSpec) -> pd.DataFrame:
    """Windows from the record table alone. A record that is too short gets one, to carry the reason."""
    length = np.maximum(np.rint(spec.window_s * records["fs"].to_numpy()).astype(int), 1)
    available = np.maximum(records["n_samples"].to_numpy() // length, 1)
    count = np.minimum(available, spec.max_windows or available)
    owner = np.repeat(np.arange(len(records)), count)
    number = np.arange(len(owner)) - (np.cumsum(count) - count)[owner]
    start = ((number + 0.5) * (available / count)[owner]).astype(int) * length[owner]
    windows = records[["record", "part", "row", "fs", "leads"]].iloc[owner].reset_index(drop=True)
    return windows.assign(start=start, stop=start + length[owner])


def _arguments(name: str, shared: dict[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Every keyword of the transform with the value that it will have."""
    keywords = inspect.signature(TRANSFORMS[name].compute).parameters.values()
    own = {k.name: k.default for k in keywords if k.kind is k.KEYWORD_ONLY and k.name not in shared}
    if unknown := sorted(set(parameters) - set(own)):
        raise UsageError(f"{name} has no parameter {unknown[0]}; it has: {', '.join(own) or 'none'}")
    return shared | own | dict(parameters)


def transform(
    store: str | os.PathLike[str],
    name: str,
    *,
    out: str | os.PathLike[str] | None = None,
    lead: str = "II",
    fs: float | None = None,
    window_s: float | None = None,
    max_windows: int | None = None,
    fmin_hz: float = 0.0,
    fmax_hz: float | None = None,
    step: int = 1,
    dtype: str = "float32",
    parameters: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """A lazy Dataset with ``cube(window, frequency, time)`` of the cleaned lead; with ``out``, written there first.

    Records are resampled to ``fs`` (by default the store's commonest rate) and cut into windows (5 s, or the
    median record if that is shorter). A window that is flat, gappy or without the lead is NaN, with a ``note``.
    ``step`` keeps every n-th time, and ``parameters`` are the transform's own.
    """
    name = transform_name(name)
    shared = {"fmin_hz": fmin_hz, "fmax_hz": fmax_hz, "step": step, "dtype": dtype}
    arguments, snapshot = _arguments(name, shared, parameters or {}), filled_snapshot(store)
    records = snapshot.records
    if window_s is None:
        window_s = min(
            _WINDOW_S, float((records["n_samples"] / records["fs"]).quantile(interpolation="lower"))
        )
    rate = float(records["fs"].mode().max()) if fs is None else fs
    settings = {"lead": lead, "fs_hz": rate, "window_s": window_s, "max_windows": max_windows, "min_beats": 0}
    job = _Job(snapshot.folder, validate(SignalSpec, settings, "transform"), name, arguments)

    windows, empty = _plan_windows(records, job.signal), job.empty
    shape = (len(windows), *empty.values.shape[1:])
    window_bytes = shape[1] * shape[2] * empty.values.itemsize
    if window_bytes > _LARGEST_WINDOW_BYTES:
        raise UsageError(
            f"one window would take {cube_files.readable_size(window_bytes)} of a worker's memory: {cube_files.SMALLER}"
        )
    size = min(max(1, _BLOCK_BYTES // window_bytes), _BLOCK_WINDOWS, len(windows))
    blocks = [windows.iloc[start : start + size] for start in range(0, len(windows), size)]
    dataset = _coordinates(job, windows, empty, snapshot.id)
    described = {"units": TRANSFORMS[name].units, "long_name": TRANSFORMS[name].description}
    if out is None:
        return dataset.assign(_lazy_variables(job, blocks, empty, described)).set_coords("note")

    total = window_bytes * len(windows)
    logger.info(
        "%d windows x %d frequencies x %d times, %s at %g Hz: %s",
        *shape,
        empty.values.dtype,
        rate,
        cube_files.readable_size(total),
    )
    with (
        Cluster(workers, scheduler, progress) as cluster,
        cube_files.new_cubes(out, total, overwrite) as draft,
    ):
        cube_files.create_array(draft, shape, size, empty.values.dtype, described)
        cluster.require_visible(snapshot.folder.address)
        cluster.require_visible(draft)
        notes = np.empty(len(windows), object)
        cost_s = 2e-3 * len(windows) + 1e-8 * total
        for block, found in cluster.map_all(
            _write_block, (job, draft), blocks, label=name, cost_s=cost_s, size=len
        ):
            notes[block.index] = found
        if (notes != "").all():
            raise AfplatformError(f"no window could be transformed: {windows['record'][0]} ({notes[0]})")
        cube_files.finish(draft, dataset.assign_coords(note=("window", notes)))
    if lost := [f"{windows['record'][i]} ({notes[i]})" for i in np.flatnonzero(notes != "")]:
        logger.warning("%d windows are NaN: %s", len(lost), some(lost))
    return xr.open_zarr(Folder(out).address)


def _coordinates(job: _Job, windows: pd.DataFrame, empty: Cube, snapshot: str) -> xr.Dataset:
    used = dict.fromkeys(windows["leads"].unique(), "")
    for names in used:
        with contextlib.suppress(UnusableRecordError):
            used[names] = choose_lead(job.signal.lead, names.split())
    return xr.Dataset(
        coords={
            "record": ("window", windows["record"].to_numpy(dtype=object)),
            "lead": ("window", windows["leads"].map(used).to_numpy(dtype=object)),
            "start_s": ("window", (windows["start"] / windows["fs"]).to_numpy(), {"units": "s"}),
            "frequency": ("frequency", empty.frequency_hz, {"units": "Hz"}),
            "time": ("time", empty.time_s, {"units": "s", "long_name": "time from the start of the window"}),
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


def _lazy_variables(
    job: _Job, blocks: list[pd.DataFrame], empty: Cube, described: Mapping[str, str]
) -> dict[str, Any]:
    import dask.array as da

    token, sizes = uuid.uuid4().hex, tuple(map(len, blocks))
    both = {(f"{job.name}-{token}", i): (_compute_block, job, block) for i, block in enumerate(blocks)}
    cubes = {(f"cube-{token}", i, 0, 0): (operator.getitem, key, 0) for i, key in enumerate(both)}
    notes = {(f"note-{token}", i): (operator.getitem, key, 1) for i, key in enumerate(both)}
    chunks = (sizes, *((length,) for length in empty.values.shape[1:]))
    return {
        "cube": (
            cube_files.DIMENSIONS,
            da.Array(both | cubes, f"cube-{token}", chunks, empty.values.dtype),
            described,
        ),
        "note": ("window", da.Array(both | notes, f"note-{token}", (sizes,), object)),
    }
