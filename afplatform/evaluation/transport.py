"""Designs that ask whether a model carries over: to another site (``by_group``) or to a later time (``by_time``)."""

import numpy as np
import pandas as pd

from afplatform.conditions import are_times
from afplatform.errors import AfplatformError
from afplatform.evaluation.splits import Holdouts
from afplatform.messages import first_few
from afplatform.pipeline import EvaluationSpec
from afplatform.store.columns import text_column, typed

_MOST_PARTS = 100


def transport_design(
    records: pd.DataFrame, codes: np.ndarray, groups: np.ndarray, spec: EvaluationSpec, notes: list[str]
) -> Holdouts:
    """Each site or period is tested in turn. Its patients' other records are not trained on meanwhile."""
    by, in_time = spec.by or "time", spec.method == "by_time"
    cells = text_column(records, by)
    part, titles = _periods(cells, spec.cuts, by) if in_time else _sites(cells, by)
    if not 2 <= len(titles) <= _MOST_PARTS:
        remedy = (
            "give evaluation.cuts, as in [2023-07]" if in_time else "name another column in evaluation.by"
        )
        raise AfplatformError(
            f"{spec.method} needs 2 to {_MOST_PARTS} {'periods' if in_time else 'groups'}, and the cohort has "
            f"{len(titles)} ({first_few(titles)}): {remedy}"
        )
    splits, untested, withheld = {}, [], np.zeros(len(part), bool)
    for k in range(in_time, len(titles)):
        test, eligible = part == k, (part < k) if in_time else (part != k)
        train = eligible & ~np.isin(groups, groups[test])
        if len(np.unique(codes[train])) <= codes.max():
            untested.append(titles[k])
        elif test.any():
            splits[titles[k]] = np.flatnonzero(train), np.flatnonzero(test)
            withheld |= eligible & ~train
    lacking = f"{first_few(untested)} cannot be tested, since the records left to train on lack a class"
    if len({code for _, test in splits.values() for code in np.unique(codes[test])}) <= codes.max():
        cause = lacking if untested else "the records that would be tested lack a class"
        raise AfplatformError(f"{cause}: choose another column than {by}, or another evaluation.method")
    notes += [lacking] * bool(untested)
    if withheld.any():
        notes.append(f"{withheld.sum():,} records were kept from training while their patient was tested")
    return Holdouts(f"by {by}", list(splits.values()), list(splits))


def _sites(cells: pd.Series, by: str) -> tuple[np.ndarray, list[str]]:
    part, _ = pd.factorize(cells.str.casefold(), sort=True)
    return part, [f"{by} {name}" for name in cells.groupby(part).first()]


def _periods(cells: pd.Series, cuts: tuple[str, ...], by: str) -> tuple[np.ndarray, list[str]]:
    """Without cuts, each calendar year, or each value of a column of numbers."""
    both = pd.concat([cells, pd.Series(cuts, dtype="str")])
    if (values := typed(both)).dtype.kind not in "if" and not are_times(both):
        raise AfplatformError(
            f"by_time needs numbers, or dates such as 2024-01-31, in {by} and in evaluation.cuts"
        )
    own, edges = values.to_numpy()[: len(cells)], np.unique(values.to_numpy()[len(cells) :])
    if not cuts:
        part, names = pd.factorize(own if values.dtype.kind in "if" else cells.str[:4], sort=True)
        return part, [f"{by} {name}" for name in names]
    titles = [f"{by} before {edges[0]}", *(f"{by} from {edge}" for edge in edges)]
    return np.searchsorted(edges, own, "right"), titles
