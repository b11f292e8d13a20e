"""Splits that keep patients and identical recordings whole. Each is seeded by its index alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Split = tuple[np.ndarray, np.ndarray]


def link_groups(patients: pd.Series, hashes: pd.Series) -> np.ndarray:
    """A number per record, shared by records linked through a patient or through identical samples.

    Groups are numbered by their first record, so the numbers do not depend on the pseudonym key.
    """
    content, contents = pd.factorize(hashes)
    patient, names = pd.factorize(patients.mask(patients == ""))
    known = patient >= 0
    size = len(contents) + len(names)
    links = coo_array((np.ones(known.sum()), (content[known], len(contents) + patient[known])), (size, size))
    return pd.factorize(connected_components(links, directed=False)[1][content])[0]


def group_classes(codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The class under which each group is drawn. Groups count from 0.

    A group with several classes goes to whichever of them has the fewest groups so far.
    """
    has = np.zeros((groups.max() + 1, codes.max() + 1), bool)
    has[groups, codes] = True
    strata, mixed = has.argmax(axis=1), has.sum(axis=1) > 1
    counts = np.bincount(strata[~mixed], minlength=has.shape[1])
    for group in np.flatnonzero(mixed):
        strata[group] = min(np.flatnonzero(has[group]), key=counts.__getitem__)
        counts[strata[group]] += 1
    return strata


def deal_folds(codes: np.ndarray, groups: np.ndarray, folds: int, seed: int) -> np.ndarray:
    """The fold of each record. Shuffled groups are dealt out class by class."""
    strata = group_classes(codes, groups)
    shuffled = np.random.default_rng(seed).permutation(len(strata))
    fold_of_group = np.empty(len(strata), int)
    fold_of_group[shuffled[np.argsort(strata[shuffled], kind="stable")]] = np.arange(len(strata)) % folds
    return fold_of_group[groups]


def inner_folds(codes: np.ndarray, groups: np.ndarray | None, folds: int, seed: int) -> list[Split]:
    """Folds for tuning inside a training set; none if one of them would have to train without a class."""
    groups = np.arange(len(codes)) if groups is None else np.unique(groups, return_inverse=True)[1]
    folds = min(folds, groups.max() + 1)
    if folds < 2:
        return []
    fold = deal_folds(codes, groups, folds, seed)
    splits = [(np.flatnonzero(fold != i), np.flatnonzero(fold == i)) for i in range(folds)]
    complete = all(len(np.unique(codes[train])) == codes.max() + 1 for train, _ in splits)
    return splits if complete else []


@dataclass(frozen=True, eq=False)
class Folds:
    """Cross-validation: every record is tested once."""

    name: str
    fold: np.ndarray
    resampled: ClassVar[bool] = False

    def __len__(self) -> int:
        return int(self.fold.max()) + 1

    def split(self, index: int) -> Split:
        return np.flatnonzero(self.fold != index), np.flatnonzero(self.fold == index)


@dataclass(frozen=True, eq=False)
class FixedSplit:
    """One training set that the user chose."""

    name: str
    train: np.ndarray
    test: np.ndarray
    resampled: ClassVar[bool] = False

    def __len__(self) -> int:
        return 1

    def split(self, index: int) -> Split:
        return self.train, self.test


@dataclass(frozen=True, eq=False)
class Resamples:
    """Each resample trains on ``sizes[k]`` patients of class k, drawn without replacement, and tests the rest."""

    name: str
    groups: np.ndarray
    strata: np.ndarray
    sizes: Sequence[int]
    count: int
    seed: int
    resampled: ClassVar[bool] = True

    def __len__(self) -> int:
        return self.count

    def split(self, index: int) -> Split:
        rng = np.random.default_rng([self.seed, index, *self.sizes])
        chosen = np.zeros(len(self.strata), bool)
        for k, size in enumerate(self.sizes):
            chosen[rng.choice(np.flatnonzero(self.strata == k), size, replace=False)] = True
        return np.flatnonzero(chosen[self.groups]), np.flatnonzero(~chosen[self.groups])


Design = Folds | FixedSplit | Resamples
