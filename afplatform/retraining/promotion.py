"""Whether a challenger replaces the champion: a paired comparison, and two checks on the labels behind it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.stats import fisher_exact, mannwhitneyu

from afplatform.errors import UsageError
from afplatform.evaluation.intervals import CROSS_VALIDATION_FACTOR, Estimate, Measurement, Predictions
from afplatform.evaluation.metrics import challenge_classes
from afplatform.settings import Section
from afplatform.tracking.champions import SWAPPED, WORSE_THAN_BEFORE

_ORDER_LEVEL = 0.01
"""How unlikely under chance the champion's ordering of two classes must be to count as skill, or as a reversal."""
_FEWEST_ORDERED = 8
"""No ordering of fewer records can reach that level."""
_CLEAR_AUC, _SHARES_LEVEL = 0.7, 0.001
"""What counts as skill, and as chance for the classes' shares, where a class is too rare for that test."""


class Rule(Section):
    """What a challenger must show."""

    metric: Literal["balanced_accuracy", "auc", "f1_challenge"] | None = None
    """The score that is compared. By default ``f1_challenge`` for the CinC classes, else ``balanced_accuracy``."""
    min_gain: float = Field(default=0.0, ge=-1, le=1)
    """The gain must be shown to lie above this. A negative value accepts a model that is no worse by that margin."""
    min_patients: int = Field(default=20, ge=2)
    """The fewest held-out patients to decide on."""
    min_patients_per_class: int = Field(default=5, ge=2)
    """The same for each class that the metric averages."""
    max_loss_on_earlier_labels: float = Field(default=0.02, ge=0, le=1)
    """The most that a challenger may lose on the labels as they stood when the champion was trained. It guards
    against corrupted labels."""
    resamples: int = Field(default=2000, ge=200)
    """The number of bootstrap draws of patients."""

    def metric_for(self, classes: Sequence[str]) -> str:
        applies = bool(challenge_classes(classes))
        if self.metric == "f1_challenge" and not applies:
            raise UsageError(
                f"rule.metric f1_challenge needs the classes N, A and O, not {', '.join(classes)}: choose another"
            )
        return self.metric or ("f1_challenge" if applies else "balanced_accuracy")


@dataclass(frozen=True, eq=False)
class Evidence:
    """Tables with one index of records. Predictions have a column per class, and are NaN where there is none.

    ``records`` is the record table with ``earlier_label`` (as it stood when the champion was trained),
    ``batch`` and ``delivery`` (records, and labels, that arrived together), ``unseen`` (neither model trained
    on its group) and ``validated`` (only the challenger did, and cross-validated it). Every prediction is
    out of sample: the model's own where it has not seen the group, otherwise from its cross-validation.
    ``validation`` is the champion's own cross-validation, with the ``label`` and ``group`` of that time.
    ``labels`` has what the ``champion`` and the ``challenger`` call each record, at their operating points.
    """

    records: pd.DataFrame
    champion: pd.DataFrame
    challenger: pd.DataFrame
    validation: pd.DataFrame
    validation_predictions: pd.DataFrame
    labels: pd.DataFrame


@dataclass(frozen=True)
class Comparison:
    """Two models on the same records, with 95% intervals from the same draws of patients."""

    metric: str
    records: int
    patients: int
    champion: Estimate
    challenger: Estimate
    gain: Estimate


@dataclass(frozen=True)
class PromotionTest(Comparison):
    """On all patients that the champion has not trained on. The challenger wins if ``p`` is under ``level``."""

    p: float
    level: float


@dataclass(frozen=True, eq=False)
class Verdict:
    passed: bool
    reasons: list[str]
    held_out: Comparison | None = None
    earlier_labels: Comparison | None = None
    compared: pd.Index = field(default_factory=lambda: pd.Index([]))
    test: PromotionTest | None = None
    comparable: bool = True


@dataclass(frozen=True)
class Swap:
    """Two classes, the champion's AUC between them under some labels, and a few records that have those."""

    classes: tuple[str, str]
    auc: float
    examples: list[str]

    def __str__(self) -> str:
        return (
            f"{SWAPPED} {self.classes[0]!r} and {self.classes[1]!r} swapped: the champion, which could "
            f"tell them apart, has an AUC of {self.auc:.2f} on them"
        )

    @property
    def remedy(self) -> str:
        return f"check the labels that came with {', '.join(self.examples)}"


def decide(evidence: Evidence, rule: Rule, seed: int, level: Callable[[int], float]) -> Verdict:
    """Apply the rule. The contest is on the champion's ground: its classes, and the records that it can classify.

    ``level`` gives the one-sided level of a test on so many patients.
    """
    classes, records = list(evidence.champion.columns), evidence.records
    if lacking := [name for name in classes if name not in evidence.challenger]:
        reason = f"the models cannot be compared: the challenger has no class {', '.join(map(repr, lacking))}"
        return Verdict(False, [reason], comparable=False)
    metric, classified = rule.metric_for(classes), evidence.champion.notna().all(axis=1)

    fair = records[(records["unseen"] | records["validated"]) & classified & records["label"].isin(classes)]
    fair = fair[~fair.filter(["content_hash", "onset_s", "label"]).duplicated()]
    cases = fair[fair["unseen"]]
    if shortage := _shortage(cases, classes, metric, rule):
        verdict = Verdict(False, [f"too little evidence: {shortage}"], compared=cases.index)
    else:
        held_out = _compare(_measure(evidence, cases["label"], rule, seed), metric)
        old, new = _measure(evidence, fair["label"], rule, seed)
        both = _compare((old, new), metric)
        test = PromotionTest(
            **vars(both), p=new.p_better(old, metric, rule.min_gain), level=level(both.patients)
        )
        won, confirmed = test.p < test.level, held_out.gain.value > rule.min_gain
        reasons = [
            f"the gain in {metric} on {test.patients} patients that are new to the champion is {test.gain:+.3f}; "
            f"that it is above {rule.min_gain:g} has p = {test.p:.2g}, and this run needs under {test.level:.2g}",
            f"on the {held_out.patients} held-out patients alone the gain is {held_out.gain:+.3f}"
            + f", which is not above {rule.min_gain:g}" * (not confirmed),
        ]
        verdict = Verdict(won and confirmed, reasons, held_out, compared=cases.index, test=test)

    # Corrupted labels reach the held-out patients too, where a challenger that has learnt them wins.
    swaps = find_swaps(records, evidence.champion, evidence.validation, evidence.validation_predictions)
    objections = [f"{swap}; {swap.remedy}" for swap in swaps]
    by_both = classified & evidence.challenger.notna().all(axis=1)
    earlier = records["earlier_label"][by_both & records["earlier_label"].isin(classes)]
    before = _compare(_measure(evidence, earlier, rule, seed), metric) if earlier.nunique() > 1 else None
    if before and before.gain.high < 0 and before.gain.value < -rule.max_loss_on_earlier_labels:
        objections.append(
            f"{WORSE_THAN_BEFORE}: its {metric} on {before.patients} patients changes by {before.gain:+.3f}; "
            "check the labels given since"
        )
    passed = verdict.passed and not objections
    return replace(verdict, passed=passed, reasons=[*objections, *verdict.reasons], earlier_labels=before)


def _shortage(cases: pd.DataFrame, classes: Sequence[str], metric: str, rule: Rule) -> str:
    patients = cases["group"].nunique()
    if patients < rule.min_patients:
        return f"{patients} held-out patients are new to both models, and the rule needs {rule.min_patients}"
    needed = [classes[k] for k in challenge_classes(classes)] if metric == "f1_challenge" else classes
    counts = cases.groupby("label")["group"].nunique().reindex(needed, fill_value=0)
    if counts.min() < rule.min_patients_per_class:
        return (
            f"the class {counts.idxmin()!r} has {counts.min()} held-out patients that are new to both models, "
            f"and the rule needs {rule.min_patients_per_class}"
        )
    return ""


def _measure(evidence: Evidence, labels: pd.Series, rule: Rule, seed: int) -> tuple[Measurement, Measurement]:
    """The champion and the challenger against these labels."""
    classes, records = pd.Index(evidence.champion.columns), evidence.records.loc[labels.index]
    codes, groups = classes.get_indexer(labels), records["group"].to_numpy()
    factor = 1 + (CROSS_VALIDATION_FACTOR - 1) * (~records["unseen"]).mean()

    def measure(probabilities: pd.DataFrame, said: pd.Series) -> Measurement:
        """No prediction, or one outside ``classes``, is a wrong one: a model gains nothing by avoiding hard cases."""
        own, predicted = (
            probabilities.loc[labels.index, classes].to_numpy(),
            classes.get_indexer(said[labels.index]),
        )
        own = np.where((predicted >= 0)[:, None], own, 1 - np.eye(len(classes))[codes])
        found = Predictions(tuple(classes), codes, groups, own / own.sum(axis=1, keepdims=True), predicted)
        return Measurement.of(found, rule.resamples, seed, factor)

    said = evidence.labels
    return measure(evidence.champion, said["champion"]), measure(evidence.challenger, said["challenger"])


def _compare(models: tuple[Measurement, Measurement], metric: str) -> Comparison:
    (old, new), groups = models, models[0].predictions.groups
    scores = old.metrics[metric], new.metrics[metric], new.minus(old)[metric]
    return Comparison(metric, len(groups), len(np.unique(groups)), *scores)


def find_swaps(
    records: pd.DataFrame, predictions: pd.DataFrame, validation: pd.DataFrame, validated: pd.DataFrame
) -> list[Swap]:
    """Pairs of classes that the champion could tell apart, and that newer labels have the other way round.

    A new device can bring a champion down to chance. Far below chance, the labels are the likelier cause.
    A few dozen patients have too few of a rare class to prove either ordering, but then a swap also makes that
    class the common one. The tables are the champion's, as `Evidence` has them.
    """
    newer = records[(records["label"] != records["earlier_label"]) & predictions.notna().all(axis=1)]
    newer = newer[newer["label"].isin(predictions.columns)]
    changed = newer["earlier_label"] != ""
    batches = [newer, newer[changed]]
    for key in newer.columns.intersection(["batch", "delivery"]):
        batches += [batch for _, batch in newer[~changed].groupby(key) if len(batch) >= _FEWEST_ORDERED]
    found = []
    for pair in combinations(predictions.columns, 2):
        skill, p_of_skill = _ordering(validation, validated, pair, "greater")
        proven, clear = p_of_skill <= _ORDER_LEVEL, skill >= _CLEAR_AUC
        if not (proven or clear):
            continue
        for batch in batches:
            auc, p_value = _ordering(batch, predictions, pair, "less")
            if (proven and p_value <= _ORDER_LEVEL) or (
                clear and auc <= 1 - _CLEAR_AUC and _changed_places(validation, batch, pair)
            ):
                found.append(Swap(pair, auc, batch["record"][batch["label"].isin(pair)][:3].tolist()))
                break
    return found


def _changed_places(before: pd.DataFrame, after: pd.DataFrame, pair: tuple[str, str]) -> bool:
    """Whether the class with fewer patients has become the one with more, beyond chance."""
    counts = np.array([[t["group"][t["label"] == name].nunique() for name in pair] for t in (before, after)])
    return bool(np.diff(counts).prod() < 0 and fisher_exact(counts).pvalue <= _SHARES_LEVEL)


def _ordering(
    records: pd.DataFrame, predictions: pd.DataFrame, pair: tuple[str, str], alternative: str
) -> tuple[float, float]:
    """The AUC between two classes with its one-sided p-value, a patient counting once in each."""
    leaning = (predictions[pair[0]] - predictions[pair[1]]).reindex(records.index)
    first, second = (leaning[records["label"] == name].groupby(records["group"]).mean() for name in pair)
    if first.empty or second.empty:
        return np.nan, 1.0
    test = mannwhitneyu(first, second, alternative=alternative)
    return test.statistic / (len(first) * len(second)), float(np.nan_to_num(test.pvalue, nan=1.0))
