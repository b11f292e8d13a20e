"""Taking forgotten records out of what retraining has written about a store, inside it and outside."""

import glob
import logging
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from afplatform.errors import AfplatformError
from afplatform.folder import Folder
from afplatform.retraining.journal import editing, journals_of_store, read_journal
from afplatform.retraining.state import forget_in_ledgers
from afplatform.store.forgetting import Traces
from afplatform.tables import write_whole

logger = logging.getLogger(__name__)


def prediction_folders(folder: Folder) -> list[str]:
    """Where the store's retrainings have written their champions' predictions."""
    journals = (read_journal(*own) for own in journals_of_store(folder))
    return sorted({place for journal in journals for place in journal.prediction_folders})


def forget_in_retrainings(folder: Folder, traces: Traces) -> list[str]:
    """Returns a note for each place that could not be cleared, which must not prevent the erasure."""
    forget_in_ledgers(folder, traces.records | traces.hashes | traces.patients | traces.emptied)
    left: set[Path] = set()
    for model, store in journals_of_store(folder):
        with editing(model, store) as journal:
            journal.drop_private_text()
        for place in journal.prediction_folders if traces.copies.any() else ():
            left.update(_forget_predictions(Path(place), model, traces.records | traces.reused))
    notes = [f"{path} could not be cleared: delete the records' rows there yourself" for path in sorted(left)]
    for note in notes:
        logger.warning("%s", note)
    return notes


def _forget_predictions(place: Path, model: str, records: Collection[str]) -> list[Path]:
    """Returns what could not be read or written."""
    try:
        paths = sorted(path for path in place.iterdir() if path.match(f"{glob.escape(model)}-*.csv"))
    except OSError:
        return [place]
    left = []
    for path in paths:
        try:
            _drop_rows(path, model, records)
        except (AfplatformError, OSError, ValueError, KeyError):
            left.append(path)
    return left


def _drop_rows(path: Path, model: str, records: Collection[str]) -> None:
    """Cells are kept as they were written, with their guard against spreadsheets."""
    table = pd.read_csv(path, dtype="str", keep_default_na=False)
    named = table["record"].isin(records) | table["record"].str.removeprefix("'").isin(records)
    if (theirs := named & table["model"].str.startswith(f"{model}/")).any():
        write_whole(path, lambda draft: table[~theirs].to_csv(draft, index=False, lineterminator="\r\n"))
