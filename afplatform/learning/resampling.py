"""Dealing patients into folds, for a step's own tuning and for evaluation alike."""

import numpy as np

CONFIDENCE = 0.95
"""The level of every interval."""
Split = tuple[np.ndarray, np.ndarray]


def group_classes(codes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The class under which each group is drawn. Groups count from 0.

    A group with several classes goes to whichever of them has the fewest groups so far.
    """
    has = np.zeros((groups.max() + 1, codes.max() + 1), bool)
    has[groups, codes] = True
    strata, mixed = has.argmax(axis=1), has.sum(axis=1) > 1
    counts = np.bincount(strata[~mixed], minlength=has.shape[1]).tolist()
    bits = np.packbits(has[mixed], axis=1)
    keys = bits if bits.shape[1] == 1 else bits.view(f"V{bits.shape[1]}")
    _, first, kind = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    choices, chosen = [np.flatnonzero(row).tolist() for row in has[mixed][first]], []
    for own in map(choices.__getitem__, kind.tolist()):
        rarest = own[0]
        for k in own:
            rarest = k if counts[k] < counts[rarest] else rarest
        counts[rarest] += 1
        chosen.append(rarest)
    strata[mixed] = chosen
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
