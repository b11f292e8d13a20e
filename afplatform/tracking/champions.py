"""Moving ``@champion``, and the record of where it has been."""

import contextlib
import logging
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from mlflow.exceptions import MlflowException

from afplatform.errors import AfplatformError, UsageError
from afplatform.tracking.location import without_credentials
from afplatform.tracking.registry import CHAMPION, find_version, load_registered
from afplatform.tracking.runs import Run, Tracker

logger = logging.getLogger(__name__)

CHALLENGER = "challenger"
DECISION, REASONS = "afplatform.decision", "afplatform.reasons"
_SUCCESSION = "afplatform.champions"
"""A tag of the registered model: its champions in order, less those that were rolled back."""
_LONGEST_SUCCESSION = 500
_LONGEST_TAG = 4000
_BY_HAND = "afplatform.by_hand."
_AWAITS = "afplatform.awaits_approval"
"""A tag of a version that is left to a person: the champion that it would replace, or "none"."""

# How those of a version's reasons begin that speak against it. Registries hold these words, so they stay.
SWAPPED = "newer labels seem to have"
WORSE_THAN_BEFORE = "the challenger is worse on the labels as they stood when the champion was trained"
UNBEATEN = "it is not shown to beat"
_ROLLED_BACK = "rolled back"


def _registered(tracker: Tracker, name: str) -> Any:
    try:
        return tracker.client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def _aliased(tracker: Tracker, name: str, alias: str) -> int | None:
    model = _registered(tracker, name)
    return int(model.aliases[alias]) if model and alias in model.aliases else None


def champion_of(tracker: Tracker, name: str) -> int | None:
    return _aliased(tracker, name, CHAMPION)


def challenger_of(tracker: Tracker, name: str) -> int | None:
    return _aliased(tracker, name, CHALLENGER)


def _succession(tracker: Tracker, name: str) -> list[int]:
    """Ends with the present champion, also if that was set in MLflow itself. Deleted versions are left out."""
    model, current = _registered(tracker, name), champion_of(tracker, name)
    existing = {str(version.version) for version in _versions(tracker, name)} if model else set()
    noted = model.tags.get(_SUCCESSION, "").split() if model else []
    line = [int(number) for number in noted if number in existing]
    return line if current is None or line[-1:] == [current] else [*line, current]


def _install(tracker: Tracker, name: str, line: list[int]) -> None:
    """The alias moves last, so that its predecessor is on record whatever happens."""
    tracker.client.set_registered_model_tag(
        name, _SUCCESSION, " ".join(map(str, line[-_LONGEST_SUCCESSION:]))
    )
    tracker.client.set_registered_model_alias(name, CHAMPION, str(line[-1]))


def _make_champion(tracker: Tracker, name: str, version: int) -> None:
    line = _succession(tracker, name)
    _install(tracker, name, line if line[-1:] == [version] else [*line, version])


@contextlib.contextmanager
def undone_on_failure(tracker: Tracker, name: str) -> Iterator[list[str]]:
    """Give the alias back if the block fails while a version of one of its runs, listed by it, is champion.

    An interrupt can come just after the run has finished, and then its decision stands.
    """
    run_ids: list[str] = []
    try:
        yield run_ids
    except BaseException:
        with contextlib.suppress(Exception):  # the first error is the one to report
            run_id = find_version(tracker, name).run_id
            if run_id in run_ids and tracker.client.get_run(run_id).info.status != "FINISHED":
                if earlier := _succession(tracker, name)[:-1]:
                    _install(tracker, name, earlier)
                else:
                    tracker.client.delete_registered_model_alias(name, CHAMPION)
                    tracker.client.set_registered_model_tag(name, _SUCCESSION, "")
        raise


def decision_tags(decision: str, reasons: list[str]) -> dict[str, str]:
    return {DECISION: decision, REASONS: "\n".join(reasons)[:_LONGEST_TAG]}


def settle(
    tracker: Tracker, name: str, challenger: int, decision: str, reasons: list[str], awaits_approval: bool
) -> None:
    """Carry out a retraining's decision, and note it on the challenger."""
    tracker.client.set_registered_model_alias(name, CHALLENGER, str(challenger))
    if decision == "promoted":
        _make_champion(tracker, name, challenger)
    awaits = {_AWAITS: str(champion_of(tracker, name) or "none")} if awaits_approval else {}
    for key, value in (decision_tags(decision, reasons) | awaits).items():
        tracker.client.set_model_version_tag(name, str(challenger), key, value)


@dataclass(frozen=True)
class Version:
    """What retrainings and people have noted on a version. ``by_hand`` has each move's Unix time and note."""

    number: int
    created_s: float
    run_id: str
    decision: str
    reasons: list[str]
    by_hand: list[tuple[float, str]]
    awaits: str

    @classmethod
    def of(cls, version: Any) -> "Version":
        tags = version.tags
        moves = [
            (datetime.fromisoformat(key.removeprefix(_BY_HAND)).timestamp(), note)
            for key, note in sorted(tags.items())
            if key.startswith(_BY_HAND)
        ]
        noted = tags.get(DECISION, ""), tags.get(REASONS, "").splitlines(), moves, tags.get(_AWAITS, "")
        return cls(int(version.version), version.creation_timestamp / 1000, version.run_id, *noted)

    @property
    def objections(self) -> list[str]:
        """What its retraining held against it, and its rollback unless it was promoted again since."""
        found = [line for line in self.reasons if line.startswith((SWAPPED, WORSE_THAN_BEFORE, UNBEATEN))]
        return found + [f"it was {note}" for _, note in self.by_hand[-1:] if note.startswith(_ROLLED_BACK)]


@dataclass(frozen=True)
class Standing:
    """A model's versions, oldest first, and which is the champion. ``report`` is that of the one that waits."""

    champion: int | None
    versions: list[Version]
    report: str = ""

    @classmethod
    def of(cls, tracker: Tracker, name: str) -> "Standing":
        found = cls(champion_of(tracker, name), list(map(Version.of, _versions(tracker, name))))
        return replace(found, report=report_of(tracker, found.waiting)) if found.waiting else found

    @property
    def waiting(self) -> Version | None:
        """The latest version that was left to a person under this champion, unless they have acted since."""
        left = [version for version in self.versions if version.awaits == str(self.champion or "none")]
        acted_s = max((moment_s for version in left for moment_s, _ in version.by_hand), default=0)
        return left[-1] if left and left[-1].created_s > acted_s else None


def report_of(tracker: Tracker, version: Version) -> str:
    """Where a person finds it; empty if the run is gone."""
    try:
        run = tracker.client.get_run(version.run_id).info
    except MlflowException:
        return ""
    return Run(tracker, run.run_id, run.experiment_id, run.artifact_uri).locate("report.html")


def _note_by_hand(tracker: Tracker, name: str, version: int, what: str, reason: str) -> None:
    """Each under a tag of its own, so that no earlier decision is overwritten."""
    key = f"{_BY_HAND}{datetime.fromtimestamp(time.time(), UTC):%Y%m%dT%H%M%S.%fZ}"
    note = f"{what}: {reason}" if reason else what
    tracker.client.set_model_version_tag(name, str(version), key, note[:_LONGEST_TAG])


def promote(model: str, version: int | None = None, *, reason: str = "") -> dict[str, Any]:
    """Make a version the champion, by hand.

    Parameters
    ----------
    model : str
        ``NAME/version`` or ``NAME@alias``. A bare name means its latest challenger, unless ``version`` is given.
    version : int, default None
        The version of a bare name.
    reason : str, default ""
        Why; kept with the version in MLflow.

    Returns
    -------
    dict
        ``model``, the versions ``champion`` and ``previous``, and the ``objections`` that stand against the new
        champion, such as labels that looked swapped. These are logged as warnings too, and do not stop it.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-promote",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> first, second = (afplatform.run(spec, store).version for _ in range(2))
    >>> afplatform.promote("example-promote", second, reason="reviewed")["champion"] == second
    True
    """
    bare = "@" not in model and "/" not in model
    if version is not None and not bare:
        raise UsageError(f"{model} already names a version: give it only once")
    if bare:
        model += f"@{CHALLENGER}" if version is None else f"/{version}"
    tracker = Tracker()
    with tracker.explained():
        found = find_version(tracker, model)
        name, chosen = found.name, int(found.version)
        # A champion that cannot be loaded would stop all predictions.
        load_registered(tracker, f"{name}/{chosen}")
        previous, objections = champion_of(tracker, name), Version.of(found).objections
        for objection in objections:
            logger.warning("an objection stands against %s/%d: %s", name, chosen, objection)
        if previous != chosen:
            _make_champion(tracker, name, chosen)
            _note_by_hand(tracker, name, chosen, "promoted" + " over an objection" * bool(objections), reason)
    return {"model": name, "champion": chosen, "previous": previous, "objections": objections}


def rollback(model: str, *, reason: str = "") -> dict[str, Any]:
    """Go back to the champion before the present one. Repeating it goes further back.

    Parameters
    ----------
    model : str
        The name of a registered model.
    reason : str, default ""
        Why; kept with the version in MLflow.

    Returns
    -------
    dict
        ``model``, and the versions ``champion`` and ``previous``.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-rollback",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> first, second = (afplatform.run(spec, store).version for _ in range(2))
    >>> before = afplatform.promote("example-rollback", second)["previous"]
    >>> afplatform.rollback("example-rollback")["champion"] == before
    True
    """
    tracker = Tracker()
    with tracker.explained():
        name = find_version(tracker, model).name
        if model not in (name, f"{name}@{CHAMPION}"):
            raise UsageError(f"rollback takes a model's name: to choose a version, use `promote {model}`")
        *earlier, current = _succession(tracker, name)
        while earlier[-1:] == [current]:
            earlier.pop()
        if not earlier:
            raise AfplatformError(
                f"{name} had no champion before version {current}: choose one with `afplatform promote`"
            )
        load_registered(tracker, f"{name}/{earlier[-1]}")
        _install(tracker, name, earlier)
        _note_by_hand(tracker, name, current, f"{_ROLLED_BACK} to version {earlier[-1]}", reason)
    return {"model": name, "champion": earlier[-1], "previous": current}


def pages(search: Any, **arguments: Any) -> Iterator[Any]:
    page = search(**arguments)
    yield from page
    while page.token:
        page = search(**arguments, page_token=page.token)
        yield from page


def _versions(tracker: Tracker, name: str) -> list[Any]:
    quote = '"' if "'" in name else "'"
    found = pages(tracker.client.search_model_versions, filter_string=f"name = {quote}{name}{quote}")
    return sorted(found, key=lambda version: int(version.version))


def models(name: str | None = None) -> list[dict[str, Any]]:
    """List the registered versions.

    Parameters
    ----------
    name : str, default None
        One model's name. None is all.

    Returns
    -------
    list of dict
        For each version: ``model``, ``version``, ``aliases``, ``created``, ``description``, ``run_id``, and the
        ``decision`` and ``reasons`` of the retraining that made it.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-models",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> _ = afplatform.run(spec, store)
    >>> afplatform.models("example-models")[0]["aliases"]
    ['champion']
    """
    tracker, rows = Tracker(), []
    with tracker.explained():
        chosen = [m for m in pages(tracker.client.search_registered_models) if name in (None, m.name)]
        if name is not None and not chosen:
            raise AfplatformError(
                f"there is no model {name} in {without_credentials(tracker.uri)}: `afplatform models` lists all"
            )
        for model in chosen:
            for version in _versions(tracker, model.name):
                created = datetime.fromtimestamp(version.creation_timestamp / 1000, UTC)
                rows.append(
                    {
                        "model": model.name,
                        "version": int(version.version),
                        "aliases": sorted(
                            a for a, v in model.aliases.items() if int(v) == int(version.version)
                        ),
                        "created": created.isoformat(timespec="seconds"),
                        "description": version.description or "",
                        "decision": version.tags.get(DECISION, ""),
                        "reasons": version.tags.get(REASONS, "").splitlines(),
                        "run_id": version.run_id,
                    }
                )
    return rows
