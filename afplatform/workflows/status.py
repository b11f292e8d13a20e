"""How a retrained model stands, and what a person can do about its notices."""

from collections.abc import Iterable, Mapping
from typing import Any

from afplatform.errors import AfplatformError, UsageError
from afplatform.folder import Address
from afplatform.retraining import notices
from afplatform.retraining.config import Config, load_config
from afplatform.retraining.journal import Notice, editing, read_journal
from afplatform.retraining.status import Registry, describe, present_concerns, write_history
from afplatform.tables import check_output


def status(
    config: Address | Mapping[str, Any],
    *,
    history: Address | None = None,
    acknowledge: str | Iterable[str] = (),
    test_notice: bool = False,
) -> dict[str, Any]:
    """Give a retrained model's champion, its last runs, and what still needs attention.

    It answers during a run, and also while MLflow or the store cannot be reached.

    Parameters
    ----------
    config : str, path or dict
        A retraining file, or a dict with its keys, as for `retrain`.
    history : str or path, default None
        An HTML file to write the model's history to: data, scores, decisions and drift.
    acknowledge : str or list of str, default ()
        Kinds of concern that a person has seen and accepts, such as ``"drift"``. One then needs no attention
        until it changes, or ends and comes back.
    test_notice : bool, default False
        Send a notice to each address, and raise an error if one is not reached.

    Returns
    -------
    dict
        ``model``, ``champion``, ``attention`` (sentences), ``last_runs`` (the newest first), ``concerns`` (each with
        its ``kind`` and ``since``), ``awaiting_approval``, ``running_since``, ``next_run``, ``last_export`` and
        ``undelivered_notices``.

    Examples
    --------
    >>> import afplatform
    >>> spec = {
    ...     "name": "example-status",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ... }
    >>> found = afplatform.status({"pipeline": spec, "store": "ecg.zarr"})
    >>> found["champion"], found["last_runs"], found["attention"]
    (None, [], [])
    """
    page = None if history is None else check_output(history, (".html",))
    settings = load_config(config)
    name = settings.load_pipeline().name
    if test_notice:
        _send_test(name, settings)
    if kinds := [acknowledge] if isinstance(acknowledge, str) else list(acknowledge):
        _acknowledge(name, settings, kinds)
    journal = read_journal(name, settings.store_address)
    if page:
        write_history(journal, page, settings)
    return describe(journal, settings)


def _send_test(name: str, settings: Config) -> None:
    if not (to := notices.destinations(settings.notify)):
        raise UsageError(
            f"there is no address for notices: add `notify` to the settings, or set {notices.VARIABLE}"
        )
    notice = Notice(title=f"afplatform: a test for {name}", body=f"Notices about {name} will reach you here.")
    if problems := notices.deliver([notice], to):
        raise AfplatformError(f"the test notice was not delivered: {'; '.join(problems)}")


def _acknowledge(name: str, settings: Config, kinds: list[str]) -> None:
    with editing(name, settings.store_address) as journal:
        present = present_concerns(journal, Registry.of(journal, with_runs=False), settings)
        for kind in kinds:
            if kind not in present:
                standing = f"choose from {', '.join(present)}" if present else "nothing needs attention"
                raise UsageError(f"there is no concern {kind!r} to acknowledge: {standing}")
            journal.concerns[kind] = present[kind].model_copy(update={"acknowledged": True})
