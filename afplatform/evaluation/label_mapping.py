"""Relating another hospital's labels to a model's classes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from afplatform.errors import UsageError
from afplatform.learning.classes import meaning

LabelMap = Mapping[str, str | Sequence[str] | None]


@dataclass(frozen=True)
class Targets:
    """What is scored: disjoint sets of the model's classes, and the set that each label stands for."""

    names: tuple[str, ...]
    membership: np.ndarray  # (class, target)
    of_label: dict[str, int]

    @classmethod
    def of(cls, labels: Collection[str], classes: Sequence[str], mapping: LabelMap) -> "Targets":
        """A label that is not in ``mapping`` stands for the class of its name; one mapped to None is left out."""
        if unknown := sorted(set(mapping) - set(labels)):
            raise UsageError(
                f"--map {unknown[0]}: the store has no such label; it has {', '.join(sorted(labels))}"
            )
        positions = {spell(name): k for spell in (meaning, str) for k, name in enumerate(classes)}
        sets: dict[str, tuple[int, ...]] = {}
        for label in sorted(labels):
            wanted = mapping.get(label, label) or ()
            names = [wanted] if isinstance(wanted, str) else wanted
            found = [positions.get(name, positions.get(meaning(name), -1)) for name in names]
            if -1 in found:
                raise UsageError(
                    f"the model has no class {names[found.index(-1)]!r}: say which of {', '.join(classes)} the label "
                    f"{label!r} stands for with --map '{label}=CLASS[+CLASS]', or leave it out with --map '{label}='"
                )
            if found:
                sets[label] = tuple(sorted(set(found)))
        # Of two targets the second is positive: the one with AF, else the model's own positive class.
        targets = sorted(set(sets.values()))
        if len(targets) == 2:
            targets.sort(key=lambda target: any(meaning(classes[k]) == "af" for k in target))
        membership = np.array([[k in target for target in targets] for k in range(len(classes))], dtype=float)
        if len(targets) < 2:
            raise UsageError(
                "the labels stand for fewer than two of the model's classes, so nothing can be scored: "
                "check --map, or add records with another label"
            )
        if (shared := membership.sum(axis=1) > 1).any():
            raise UsageError(
                f"--map puts the class {classes[shared.argmax()]!r} in two different sets: give it to one label only"
            )
        titles = tuple("+".join(classes[k] for k in target) for target in targets)
        return cls(titles, membership, {label: targets.index(target) for label, target in sets.items()})

    def predicted(self, classes: np.ndarray) -> np.ndarray:
        """The target that each of these predicted classes belongs to; -1 if it has none."""
        return np.where(self.membership.any(axis=1), self.membership.argmax(axis=1), -1)[classes]
