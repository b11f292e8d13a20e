"""Time-frequency cubes of a whole store."""

import inspect
from collections.abc import Mapping
from typing import Any

import xarray as xr

from afplatform.cluster.pool import Cluster
from afplatform.errors import UsageError
from afplatform.extraction.cubes import CubePlan
from afplatform.features.windows import SignalSpec
from afplatform.folder import Address
from afplatform.settings import validate
from afplatform.store.collection import Snapshot
from afplatform.store.cubes import note_cubes
from afplatform.transforms.registry import TRANSFORMS, transform_name

_WINDOW_S = 5.0


def _arguments(name: str, shared: dict[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Every keyword of the transform with the value that it will have."""
    keywords = inspect.signature(TRANSFORMS[name].compute).parameters.values()
    own = {k.name: k.default for k in keywords if k.kind is k.KEYWORD_ONLY and k.name not in shared}
    if unknown := sorted(set(parameters) - set(own)):
        raise UsageError(f"{name} has no parameter {unknown[0]}; it has: {', '.join(own) or 'none'}")
    return shared | own | dict(parameters)


def transform(
    store: Address,
    name: str,
    *,
    out: Address | None = None,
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
    """Map every record of a store to time-frequency cubes.

    One lead is resampled, cleaned and cut into windows, and each window is transformed.

    Parameters
    ----------
    store : str or path
        The store's folder or URL.
    name : {"stft", "wigner", "choi_williams", "stockwell", "gft", "gabor"}
        The transform.
    out : str or path, default None
        A folder or URL to write the cubes to as zarr. With None they are computed when they are used.
    lead : str, default "II"
        The lead. A record that has only one, or names none, gives its first.
    fs : float, default None
        The rate to resample to, in Hz. None is the store's commonest.
    window_s : float, default None
        Length of a window in s. None is 5, or the median record if that is shorter.
    max_windows : int, default None
        At most so many windows, spread over each record. None is all.
    fmin_hz : float, default 0
        Lowest frequency to keep, in Hz.
    fmax_hz : float, default None
        Highest frequency to keep, in Hz. None keeps all.
    step : int, default 1
        Keep every so many times.
    dtype : {"float32", "float64"}, default "float32"
        Precision of the arithmetic and of the result.
    parameters : dict, default None
        The transform's own, such as ``{"sigma": 0.5}``.
    overwrite : bool, default False
        Replace cubes that are at ``out``.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    xarray.Dataset
        ``cube(window, frequency, time)``, backed by Dask, with each window's ``record``, ``lead``, ``start_s``
        and ``note``. A window that is flat, gappy or without the lead is NaN, and its note says why.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> afplatform.transform(store, "stockwell", max_windows=1, fmax_hz=16, step=10)["cube"].shape
    (30, 81, 150)
    """
    name = transform_name(name)
    shared = {"fmin_hz": fmin_hz, "fmax_hz": fmax_hz, "step": step, "dtype": dtype}
    arguments, snapshot = _arguments(name, shared, parameters or {}), Snapshot.filled(store)
    records = snapshot.records
    if window_s is None:
        window_s = min(
            _WINDOW_S, float((records["n_samples"] / records["fs"]).quantile(interpolation="lower"))
        )
    rate = float(records["fs"].mode().max()) if fs is None else fs
    settings = {"lead": lead, "fs_hz": rate, "window_s": window_s, "max_windows": max_windows, "min_beats": 0}
    plan = CubePlan(snapshot, validate(SignalSpec, settings, "transform"), name, arguments)
    if out is None:
        return plan.lazy()
    with Cluster(workers, scheduler, progress) as cluster:
        note_cubes(snapshot.folder, out)
        return plan.write(out, overwrite, cluster)
