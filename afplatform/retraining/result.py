"""What one retraining gives back."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import pandas as pd

from afplatform.formats import Rejection
from afplatform.retraining.drift import COLUMNS
from afplatform.retraining.promotion import Comparison, PromotionTest, Rule


@dataclass(frozen=True, eq=False, repr=False)
class RetrainResult:
    """What one retraining did. Printing it shows the decision and its reasons.

    Attributes
    ----------
    model : str
        The name of the registered model.
    decision : {"promoted", "kept", "no_new_labels", "nothing_new", "failed"}
        "kept" means that the challenger was not promoted. "failed" comes only with ``raise_on_failure=False``.
    reasons : list of str
        Why.
    rule : Rule
        What a challenger had to show.
    champion, previous_champion, challenger : int or None
        The champion's version afterwards and before, and the version that was trained.
    run_id : str or None
        The MLflow run, if there was anything to log.
    new_records, new_labels, features_computed : int
        Records that arrived, that got a new label, and that were not in the feature cache.
    held_out, earlier_labels : Comparison or None
        Both models on the held-out patients, and on the labels as they were when the champion was trained.
    test : PromotionTest or None
        The same on all patients that are new to the champion, with the ``p`` and the ``level`` that decide.
    drift : pandas.DataFrame
        How the new records differ from the champion's training set.
    rejected : list
        Files newly rejected, each with ``record``, ``location`` and ``reason``.
    waiting : list of str
        Files that are still being copied.
    predictions : list of str
        The tables of the champion's predictions that were written.
    attention : list of str
        Why a person should look; empty on a quiet night.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> spec = {
    ...     "name": "example-retrain-result",
    ...     "signal": {"lead": "II", "fs_hz": 200, "window_s": 20},
    ...     "features": ["heart_rate"],
    ...     "model": {"steps": ["standardise", "lda"]},
    ...     "evaluation": {"folds": 3},
    ... }
    >>> settings = {"pipeline": spec, "store": store}
    >>> afplatform.retrain(settings).to_dict()["new_labels"]
    30
    """

    model: str
    decision: Literal["promoted", "kept", "no_new_labels", "nothing_new", "failed"]
    reasons: list[str]
    rule: Rule
    champion: int | None
    previous_champion: int | None
    challenger: int | None = None
    run_id: str | None = None
    new_records: int = 0
    new_labels: int = 0
    features_computed: int = 0
    held_out: Comparison | None = None
    earlier_labels: Comparison | None = None
    test: PromotionTest | None = None
    drift: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    rejected: list[Rejection] = field(default_factory=list)
    waiting: list[str] = field(default_factory=list)
    predictions: list[str] = field(default_factory=list)
    attention: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        lines = [headline(self) + (f"; MLflow run {self.run_id}" if self.run_id else ""), *self.reasons]
        return "\n".join(["\n  ".join(lines), *(f"attention: {sentence}" for sentence in self.attention)])

    def to_dict(self) -> dict[str, Any]:
        """Give what ``retrain --json`` prints.

        Returns
        -------
        dict
            Plain values, with None for an undefined number.
        """
        content = asdict(self) | {"rule": self.rule.model_dump(), "drift": self.drift.to_dict("records")}
        return json.loads(json.dumps(content), parse_constant=lambda _: None)


def headline(result: RetrainResult) -> str:
    champion, challenger = (f"{result.model}/{version}" for version in (result.champion, result.challenger))
    stays = f"{champion} stays the champion" if result.champion else "there is no champion yet"
    return {
        "promoted": f"promoted: {champion} is the champion",
        "kept": f"kept: {stays}, and {challenger} is the challenger",
        "no_new_labels": "no new labels: no challenger was trained",
        "nothing_new": "nothing new: no challenger was trained",
        "failed": "failed: the next run tries again",
    }[result.decision]
