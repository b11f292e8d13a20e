"""Splits that keep patients and identical recordings whole. Each is seeded by its index alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from afplatform.learning.resampling import Split
from afplatform.store.columnar import repeated, text_codes


def link_groups(patients: pd.Series, hashes: pd.Series) -> np.ndarray:
    """A number per record, shared by records linked through a patient or through identical samples.

    Groups are numbered by their first record, so the numbers do not depend on the pseudonym key.
    """
    size, same = len(hashes), np.flatnonzero(repeated(hashes))
    # A record starts with the number of its patient, or of its own. Only repeated samples join such numbers.
    number, anonymous = text_codes(patients), np.flatnonzero(patients == "")
    number[anonymous] = np.arange(len(anonymous))  # empty text sorts first, so these are free
    if len(same):
        content = text_codes(hashes.iloc[same])
        same, content = same[np.argsort(content)], np.sort(content)
        linked, node = np.unique(number[same], return_inverse=True)
        pairs = np.flatnonzero(np.diff(content) == 0)
        links = coo_array((np.ones(len(pairs)), (node[pairs], node[pairs + 1])), (len(linked),) * 2)
        joined = np.arange(size)
        joined[linked] = size + connected_components(links, directed=False)[1].astype(np.int64)
        number = joined[number]
    return pd.factorize(number)[0]


def in_same_group(records: pd.DataFrame, chosen: np.ndarray) -> np.ndarray:
    """The chosen records and all that are linked to them."""
    return records["group"].isin(records["group"][chosen]).to_numpy()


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


@dataclass(frozen=True, eq=False)
class Holdouts:
    """Test sets that do not overlap, each with its own training set and perhaps a title, such as its site."""

    name: str
    splits: Sequence[Split]
    titles: Sequence[str] = ()
    resampled: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.splits)

    def split(self, index: int) -> Split:
        return self.splits[index]


Design = Folds | FixedSplit | Resamples | Holdouts
