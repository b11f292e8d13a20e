"""The lasting list of files that could not be ingested."""

from collections.abc import Collection, Sequence
from datetime import UTC, datetime

import pandas as pd

from afplatform.folder import Folder
from afplatform.store.collection import next_number
from afplatform.store.groups import commit_group, encode_table, read_table
from afplatform.store.root import list_groups
from afplatform.store.schema import REJECTION_VARIABLES


def current_rejections(folder: Folder) -> pd.DataFrame:
    """Files that were rejected when they were last seen: location, record, reason and time."""
    groups = list_groups(folder, "rejections")
    tables = [pd.DataFrame(read_table(folder, group, REJECTION_VARIABLES)) for group in groups]
    if not tables:
        return pd.DataFrame(columns=list(REJECTION_VARIABLES), dtype="str")
    latest = pd.concat(tables).drop_duplicates("location", keep="last")
    return latest[latest["reason"] != ""].reset_index(drop=True)


def update_rejections(
    folder: Folder, rejected: Sequence[tuple[str, str, str]], accepted: Collection[str], ingest: str
) -> None:
    """Add new (location, record, reason) entries, and close those whose location is now accepted."""
    known = set(
        current_rejections(folder)[["location", "record", "reason"]].itertuples(index=False, name=None)
    )
    rows = [(location, record, "") for location, record, _ in sorted(known) if location in accepted]
    rows += [entry for entry in rejected if entry not in known]
    if rows:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        columns = zip(*[(*row, now) for row in rows], strict=True)
        table = dict(zip(REJECTION_VARIABLES, columns, strict=True))
        prefix = f"rejections/{next_number(list_groups(folder, 'rejections'))}"
        commit_group(folder, prefix, encode_table(REJECTION_VARIABLES, table, {"ingest": ingest}))
