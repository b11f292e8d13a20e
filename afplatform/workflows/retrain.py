"""Retraining once, or whenever a cron expression says."""

import contextlib
import logging
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

from afplatform.cluster.pool import Cluster
from afplatform.cluster.progress import progress_bar
from afplatform.errors import AfplatformError, UsageError
from afplatform.folder import Address
from afplatform.retraining.config import Config, load_config
from afplatform.retraining.cycle import retrain_once
from afplatform.retraining.monitor import Monitor
from afplatform.retraining.result import RetrainResult

logger = logging.getLogger(__name__)

_LONGEST_SLEEP_S = 30
"""The clock is read again this often, since it may be set, or the machine suspended."""


def retrain(
    config: Address | Mapping[str, Any],
    *,
    once: bool = True,
    on_result: Callable[[RetrainResult], None] = lambda result: None,
    raise_on_failure: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> RetrainResult:
    """Ingest what is new, train a challenger, and make it the champion if it passes the rule.

    Parameters
    ----------
    config : str, path or dict
        A retraining file, or a dict with its keys; see docs/retraining.md. In a dict, ``pipeline`` may be a
        dict too, and paths count from the current folder.
    once : bool, default True
        Run now and return. With False it runs on the schedule until it is interrupted, and a run that fails
        is logged and tried again at the next start.
    on_result : callable, default does nothing
        Called with the result of each run.
    raise_on_failure : bool, default True
        With False a run that fails gives a result too, whose decision is "failed". Wrong settings, and another
        run that holds the lock, still raise an error.
    workers : int, default None
        Local worker processes; 0 works in this process. None is one per core, or none for a small job.
    scheduler : str, default None
        The address of a running Dask cluster to use instead, such as ``tcp://127.0.0.1:8786``.
    progress : bool, default False
        Show progress bars on stderr.

    Returns
    -------
    RetrainResult
        The decision and its reasons, and under ``attention`` why a person should look.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-retrain",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> settings = {"pipeline": spec, "store": store}
    >>> afplatform.retrain(settings).new_records
    30
    >>> afplatform.retrain(settings).decision
    'nothing_new'
    """
    if once:
        result, error = retrain_once(_load(config), Cluster(workers, scheduler, progress))
        if error and raise_on_failure:
            raise error
        if error:
            _log(error)
        on_result(result)
        return result
    settings = _load(config)
    name = settings.load_pipeline().name
    Cluster(workers, scheduler, progress)  # wrong arguments are refused now, and not each night
    if settings.schedule is None:
        raise UsageError(
            'the settings have no schedule: add one, such as `schedule: "30 2 * * *"`, or give --once'
        )
    while True:
        _wait_for_start(settings)
        try:
            latest = _load(config, Monitor(name, settings, None))
            settings, name = latest if latest.schedule else settings, latest.load_pipeline().name
            result, error = retrain_once(latest, Cluster(workers, scheduler, progress))
        except Exception as refusal:
            _log(refusal)
            continue
        if error:
            _log(error)
        if not (error and raise_on_failure):
            on_result(result)


def _load(config: Address | Mapping[str, Any], monitor: Monitor | None = None) -> Config:
    """Settings that have worked and no longer do are a failed run too, since nobody may be watching."""
    try:
        return load_config(config)
    except Exception as error:
        with contextlib.suppress(AfplatformError, OSError):
            if monitor is None and not isinstance(config, Mapping):
                monitor = Monitor.of_faulty_file(os.fspath(config))
            if monitor:
                monitor.failed(error, "reading its settings")
        raise


def _log(error: Exception) -> None:
    if isinstance(error, AfplatformError):
        logger.error("this retraining failed: %s", error)
    else:
        logger.error("this retraining failed: %r", error, exc_info=error)


def _wait_for_start(settings: Config) -> None:
    start = settings.next_start(time.time())
    logger.info("the next retraining starts at %s", start.astimezone(start.tzinfo).isoformat(" "))
    with progress_bar("waiting", 0, shown=False):  # the stage that a submitted job is listed with
        while (left_s := start.timestamp() - time.time()) > 0:
            time.sleep(min(left_s, _LONGEST_SLEEP_S))
