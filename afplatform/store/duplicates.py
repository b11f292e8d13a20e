"""Records that have the same samples under several ids."""

import logging

import pandas as pd

from afplatform.messages import first_few
from afplatform.store import columnar

logger = logging.getLogger(__name__)


def find_duplicates(records: pd.DataFrame) -> pd.DataFrame:
    """Those rows of a labelled record table, with ``same_as``, the first id of each set, and ``labels_differ``."""
    rows = records[columnar.repeated(records["content_hash"])]
    labels = rows["label"].mask(rows["label"] == "").groupby(rows["content_hash"])
    first = rows["record"].groupby(rows["content_hash"]).transform("first")
    marked = rows.assign(same_as=first, labels_differ=labels.transform("nunique") > 1)
    return marked.sort_values(["same_as", "record"])


def id_lists(repeated: pd.DataFrame) -> list[list[str]]:
    sets: dict[str, list[str]] = {}
    for first, record in zip(repeated["same_as"].tolist(), repeated["record"].tolist(), strict=True):
        sets.setdefault(first, []).append(record)
    return list(sets.values())


def warn_of_duplicates(repeated: pd.DataFrame) -> None:
    differing = repeated[repeated["labels_differ"]]
    differing = differing.assign(record=differing["record"] + " (" + differing["label"] + ")")
    for rows, how in ((differing, "with different labels"), (repeated[~repeated["labels_differ"]], "")):
        if sets := [first_few(ids, 3).replace(", ", " = ") for ids in id_lists(rows)]:
            logger.warning(
                "%d ECGs are duplicates, the same samples under several ids%s: %s; "
                "`afplatform records --duplicates` lists them",
                len(sets),
                how and f" {how}",
                first_few(sets, 3),
            )
