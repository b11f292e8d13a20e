"""Who takes part in a study, and how they are split."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from afplatform.errors import AfplatformError
from afplatform.evaluation.annotated import record_ids
from afplatform.evaluation.metrics import challenge_classes
from afplatform.evaluation.splits import Design, FixedSplit, Folds, Resamples, in_same_group
from afplatform.evaluation.transport import transport_design
from afplatform.inference.fitted import FittedPipeline
from afplatform.learning.classes import is_affirmative, meaning
from afplatform.learning.decisions import DecisionRule
from afplatform.learning.resampling import deal_folds, group_classes
from afplatform.messages import first_few
from afplatform.pipeline import Pipeline
from afplatform.store.collection import Snapshot

_MOST_NUMBERED_CLASSES = 12
_FEWEST_TESTED = 2
"""Patients of each class that a resample must leave for testing."""


def check_labels(labels: pd.Series, pipeline: Pipeline) -> None:
    """Refuse labels that are measurements or lists. One that ``relabel`` gives is taken for a class."""
    names = sorted(
        set(labels.unique())
        - set(pipeline.relabel.values())
        - set(pipeline.target.classes if pipeline.target else ())
    )
    column = pipeline.target.column if pipeline.target else "label"
    # Diagnosis codes, such as SNOMED's, are numbers too, but long ones.
    numbers = [name for name in names if re.fullmatch(r"[-+]?([0-9]{1,4}|[0-9]*[.,][0-9]+)( ?%| \w+)?", name)]
    if len(numbers) > _MOST_NUMBERED_CLASSES:
        raise AfplatformError(
            f"the labels are {len(numbers)} different numbers ({first_few(numbers, 3)}), which look like a "
            f"measurement and not like classes: cut them in two with `target: {{column: {column}, at_least: N}}`"
        )
    parts = {name: set(map(str.strip, re.split("[,+/]", name))) - {""} for name in names}
    shared = {part for part, n in Counter(part for own in parts.values() for part in own).items() if n > 1}

    def is_list(name: str) -> bool:
        """Not ``AF/AFL`` or ``AF, persistent``, unless what they join are labels in their own right."""
        joined = len(parts[name]) > 1 and (
            parts[name] <= shared or ("," in name and not parts[name].isdisjoint(names))
        )
        return joined or bool(re.search(r"\w.*[;|].*\w|^\[.*,.*\]$", name))

    if lists := [repr(name) for name in names if is_list(name)]:
        raise AfplatformError(
            f"some cells hold several labels ({first_few(lists, 3)}), and a record can have only one class: "
            f"pick one with `target: {{column: {column}, contains: CODE}}`, or give each a class with relabel"
        )


def has_seen(model: FittedPipeline, snapshot: Snapshot, records: pd.DataFrame) -> np.ndarray:
    """Whole groups, and also through samples that have since been replaced."""
    copies = snapshot.identities
    by_id = record_ids(records).isin(copies["record"][model.has_seen(copies)]).to_numpy()
    return in_same_group(records, model.has_seen(records) | by_id)


@dataclass
class Cohort:
    """Labelled records under a pipeline's evaluation. Raises an error if they cannot support it."""

    records: pd.DataFrame
    pipeline: Pipeline
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_labels(self.records["label"], self.pipeline)
        self.classes = self._classes()
        self.rule = self._rule()
        kinds, labels = pd.factorize(self.records["label"])
        self.codes = pd.Index(self.classes).get_indexer(labels)[kinds]
        self.groups = pd.factorize(self.records["group"])[0]
        for name, count in zip(self.classes, self.patients, strict=True):
            if count < 2:
                raise AfplatformError(
                    f"too few patients: the class {name!r} needs at least 2 to be trained on and tested; "
                    f"add some, or leave it out with --set 'relabel={{\"{name}\": null}}'"
                )
        self.designs = self._designs()

    @cached_property
    def strata(self) -> np.ndarray:
        return group_classes(self.codes, self.groups)

    @property
    def patients(self) -> np.ndarray:
        """How many are drawn under each class."""
        return np.bincount(self.strata, minlength=len(self.classes))

    def _classes(self) -> tuple[str, ...]:
        """In alphabetical order, except that of two classes the positive one comes second."""
        counts = self.records["label"].value_counts().sort_index()
        if len(counts) == 0:
            raise AfplatformError(
                "no usable record has a label: add labels with `afplatform ingest --labels`"
            )
        if len(counts) == 1:
            raise AfplatformError(
                f"there is only one class, {counts.index[0]!r}, and training needs two: add labelled records"
            )
        if len(counts) > 2:
            return tuple(counts.index)
        wanted, target = self.pipeline.evaluation.positive, self.pipeline.target
        if wanted is None and target and target.classes:
            wanted = self.pipeline.relabel.get(target.classes[1], target.classes[1])
        named = [name for name in counts.index if wanted is not None and name.casefold() == wanted.casefold()]
        positive = next(iter([*named, *filter(is_affirmative, counts.index)]), counts.idxmin())
        if wanted is not None and not named:
            self.notes.append(
                f"no class is called {wanted!r}, so sensitivity is that of {positive!r}: check evaluation.positive"
            )
        return (*counts.index.drop(positive), positive)

    def _rule(self) -> DecisionRule:
        point, wanted = self.pipeline.operating_point, meaning(self.pipeline.evaluation.positive or "af")
        named = (
            [1]
            if len(self.classes) == 2
            else [k for k, name in enumerate(self.classes) if meaning(name) == wanted]
        )
        if point and not named:
            raise AfplatformError(
                f"an operating point needs evaluation.positive: name one of {first_few(self.classes)}"
            )
        return DecisionRule(point, next(iter(named), 1), tuple(challenge_classes(self.classes)))

    def _designs(self) -> list[Design]:
        """The first gives the headline. A ``split`` column adds its own design to one that splits at random."""
        method = self.pipeline.evaluation.method
        if method == "split":
            return [self._fixed_split()]
        if self.pipeline.evaluation.divided_by:
            return [
                transport_design(self.records, self.codes, self.groups, self.pipeline.evaluation, self.notes)
            ]
        designs = self._resamples() if method == "bootstrap" else [self._folds()]
        if (self.records["split"] != "").any():
            try:
                designs.append(self._fixed_split())
            except AfplatformError as error:
                self.notes.append(f"the split column was not used: {error}")
        return designs

    def _folds(self) -> Design:
        if self.pipeline.evaluation.method == "leave_one_out":
            return Folds("leave one patient out", self.groups)
        folds = self.pipeline.evaluation.folds
        if len(self.strata) < folds:
            raise AfplatformError(
                f"too few patients for {folds} folds: there are {len(self.strata)}; "
                "add some, or lower the number with --set evaluation.folds=N"
            )
        if self.patients.min() < folds:
            rare = self.classes[self.patients.argmin()]
            self.notes.append(f"the class {rare!r} has only {self.patients.min()} patients for {folds} folds")
        return Folds(f"{folds}-fold", deal_folds(self.codes, self.groups, folds, self.pipeline.seed))

    def _resamples(self) -> list[Design]:
        evaluation, n_classes = self.pipeline.evaluation, len(self.classes)
        if n_classes != 2 and not all(isinstance(size, int) for size in evaluation.train_sizes):
            raise AfplatformError(
                f"a pair in evaluation.train_sizes needs two classes, not {first_few(self.classes)}: use relabel"
            )
        wanted = [
            (size,) * n_classes if isinstance(size, int) else size[::-1] for size in evaluation.train_sizes
        ]
        room = self.patients - _FEWEST_TESTED
        have = ", ".join(f"{n} {name}" for name, n in zip(self.classes, self.patients, strict=True))
        if room.min() < 2:
            raise AfplatformError(
                f"too few patients for resampling: each class needs {2 + _FEWEST_TESTED}, and there are {have}"
            )
        sizes = list(dict.fromkeys(size for size in wanted if (room >= size).all()))
        sizes = sizes or [(int(min(room.min(), max(2, 2 * self.patients.min() // 3))),) * n_classes]
        if skipped := [size for size in wanted if size not in sizes]:
            self.notes.append(
                f"with {have} patients, the training sizes {', '.join(map(_title, skipped))} do not fit; "
                f"used {', '.join(map(_title, sizes))}"
            )
        if mixed := int((self.records.groupby("group")["label"].nunique() > 1).sum()):
            self.notes.append(
                f"{mixed} patients have records of several classes, and each is sampled as one of those classes"
            )
        settings = evaluation.resamples, self.pipeline.seed
        return [
            Resamples(f"train {_title(size)}", self.groups, self.strata, size, *settings) for size in sizes
        ]

    def _fixed_split(self) -> Design:
        """If the column marks only training or only test records, the rest are the other set."""
        train, test = ((self.records["split"] == name).to_numpy() for name in ("train", "test"))
        if not (train.any() or test.any()):
            raise AfplatformError(
                "no record has a split: give the label table a column `split` (train or test)"
            )
        if not test.any():
            test = ~np.isin(self.groups, self.groups[train])
        if not train.any():
            train = ~np.isin(self.groups, self.groups[test])
        if shared := self.records["record"][test & np.isin(self.groups, self.groups[train])].tolist():
            raise AfplatformError(
                f"the test records {first_few(shared)} share a patient or their samples with training records: "
                "put each patient in one of the two sets"
            )
        for chosen, name in ((train, "training"), (test, "test")):
            if len(np.unique(self.codes[chosen])) < len(self.classes):
                raise AfplatformError(f"the split's {name} records lack a class: give both sets every class")
        return FixedSplit("fixed split", np.flatnonzero(train), np.flatnonzero(test))


def _title(sizes: tuple[int, ...]) -> str:
    """The positive class first, as the papers write it."""
    return "+".join(map(str, reversed(sizes)))
