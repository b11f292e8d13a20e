"""Studies of rhythm annotations, in which each window of a record has a label and counts as a record."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from afplatform import rhythms
from afplatform.features.table import FeatureTable

_NO_WINDOW = "gappy: no window was cut here"
_MOVED = "gappy: its window was moved into another rhythm"


def as_windows(records: pd.DataFrame, window_s: float) -> pd.DataFrame:
    """A row for each whole window of the records that have no ``reason`` to be left out, named ``record@30s``."""
    studied = (records["reason"] == "").to_numpy()
    counts = np.where(studied, np.maximum((records["n_samples"] + 1) / records["fs"] // window_s, 1), 1)
    windows = records.astype({rhythms.COLUMN: "category"}).loc[records.index.repeat(counts.astype(int))]
    onset_s = (windows.groupby(level=0).cumcount() * window_s).where(studied[windows.index]).to_numpy()
    names = windows["record"] + ["" if np.isnan(at) else f"@{at:.10g}s" for at in onset_s]
    return windows.assign(record=names, onset_s=onset_s).reset_index(drop=True)


def record_ids(records: pd.DataFrame) -> pd.Series:
    """The id under which each row's record is stored."""
    ids = records["record"]
    return ids.mask(records["onset_s"].notna(), ids.str.rpartition("@")[0]) if "onset_s" in records else ids


def rhythm_names(annotations: pd.Series) -> list[str]:
    return sorted({rhythm.name for text in annotations.unique() for rhythm in rhythms.parse_rhythms(text)})


def dominant_classes(
    annotations: pd.Series, onset_s: np.ndarray, length_s: np.ndarray, classes: Mapping[str, str]
) -> np.ndarray:
    """For each stretch, the class whose rhythms fill more than half of it, or else empty text.

    Time without an annotation has the class of the empty name, if ``classes`` has one.
    """
    found = np.full(len(onset_s), "", object)
    for text, rows in annotations.groupby(annotations.to_numpy()).indices.items():
        annotated = rhythms.parse_rhythms(str(text))
        limits = [
            0,
            *(at for rhythm in annotated for at in rhythm[:2]),
            np.nanmax([0, *(onset_s + length_s)[rows]]),
        ]
        gaps = (rhythms.Rhythm(*gap, "") for gap in zip(limits[::2], limits[1::2], strict=True))
        annotated = sorted([*annotated, *(gap for gap in gaps if gap.offset_s > gap.onset_s)])
        for name in {classes.get(rhythm.name, "") for rhythm in annotated}:
            edges = np.ravel([rhythm[:2] for rhythm in annotated if classes.get(rhythm.name, "") == name])
            so_far = np.cumsum(np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2))
            before, after = (np.interp(at[rows], edges, so_far) for at in (onset_s, onset_s + length_s))
            found[rows[after - before > length_s[rows] / 2]] = name
    return found


def by_window(
    table: FeatureTable, windows: pd.DataFrame, window_s: float, row_s: float, classes: Mapping[str, str]
) -> FeatureTable:
    """The store's features, numbered along ``as_windows``. A row, of at most ``row_s``, goes where its middle is.

    Rows and windows coincide unless a gap has moved the rows, and then a row must still have its window's class.
    """
    first = np.flatnonzero(~windows.duplicated(["part", "row"]))
    count, own = np.diff(first, append=len(windows)), windows.iloc[first[table.record]]
    last = np.diff(table.record, append=-1) != 0
    end_s = np.where(last, own["n_samples"] / own["fs"], np.roll(table.start_s, -1))
    length_s, whole = np.minimum(row_s, end_s - table.start_s), own["onset_s"].isna().to_numpy()
    place = np.where(whole, 0, np.nan_to_num((table.start_s + length_s / 2) // window_s, nan=np.inf))
    kept = place < count[table.record]
    record = first[table.record] + np.where(kept, place, 0).astype(int)
    found = dominant_classes(own[rhythms.COLUMN], table.start_s, length_s, classes)
    moved = ~whole & (table.problem == "") & (found != windows["label"].to_numpy()[record])
    rows = FeatureTable(record, table.start_s, np.where(moved, _MOVED, table.problem), table.values).take(
        kept
    )

    problems = np.full(len(first), _NO_WINDOW, object)
    failed = np.isnan(table.start_s)
    problems[table.record[failed]] = table.problem[failed]
    empty = np.setdiff1d(np.arange(len(windows)), rows.record)
    unknown = np.full((len(empty), table.values.shape[1]), np.nan, table.values.dtype)
    fillers = FeatureTable(empty, unknown[:, 0], np.repeat(problems, count)[empty], unknown)
    rows = FeatureTable.stack([rows, fillers], [0, 0])
    return rows.take(np.argsort(rows.record, kind="stable"))
