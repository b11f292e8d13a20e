"""Which record a row of a table is about, where several export folders may use the same names."""

import logging
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from afplatform.errors import FormatError
from afplatform.formats import Discovery
from afplatform.formats.files import printable
from afplatform.formats.labels.ids import bare_id, match_records
from afplatform.messages import first_few
from afplatform.store.forgotten import Forgotten

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Export:
    """One folder. ``ids`` gives the store's id for the path of each record under it."""

    folder: str
    name: str
    found: Discovery
    ids: dict[str, str]


def table_ids(
    keys: list[str], path: str, exports: Sequence[Export], stored: set[str], forgotten: Forgotten
) -> dict[str, str]:
    """The record for each key of a table. One that lies in an export speaks first of the records beside it."""
    try:
        found, lost = _matches(keys, path, exports, stored, forgotten)
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    if lost := [forgotten.naming.id(key) for key in lost if not forgotten.may_be_named(key)]:
        logger.info("%s: %d labels have no record yet: %s", path, len(lost), first_few(lost))
    return found


def _matches(
    keys: list[str], path: str, exports: Sequence[Export], stored: set[str], forgotten: Forgotten
) -> tuple[dict[str, str], list[str]]:
    naming, everywhere = forgotten.naming, stored.union(*(export.ids.values() for export in exports))
    beside = _beside(path, keys, exports, stored, forgotten)
    found = {key: beside[name] for key, name in match_records(keys, beside).items()}
    rest = [key for key in keys if key not in found and not forgotten.is_named(key)]

    def names(records: Collection[str]) -> set[str]:
        return set(map(naming.file_name, records))

    if not names(list(map(naming.id, beside))).isdisjoint(names(everywhere.difference(beside.values()))):
        rest = [key for key in rest if "/" in key]  # file names are reused, so a bare one can only be local
    in_full = {f"{e.name}/{name}": record for e in exports for name, record in e.ids.items()} if rest else {}
    in_full = {name: record for name, record in in_full.items() if naming.id(name) not in everywhere}
    found |= {key: in_full[bare_id(key)] for key in rest if bare_id(key) in in_full}
    own = ((naming.id(name), record) for export in exports for name, record in export.ids.items())
    reused = {name for name, record in own if name != record}
    matches = naming.match([key for key in rest if key not in found], everywhere)
    for key, record in forgotten.unmistakable(matches, path).items():
        if record in reused:
            raise FormatError(
                f"{key!r} names a record in several export folders; put the folder's name before it, "
                "or put each folder's table inside that folder"
            )
        found[key] = record
    return found, [key for key in keys if key not in found]


def _beside(
    path: str, keys: list[str], exports: Sequence[Export], stored: Collection[str], forgotten: Forgotten
) -> dict[str, str]:
    """The records in and below a table's own folder, by their path from there, also if their files have gone."""
    for export in exports:
        if path.startswith(export.folder + os.sep):
            prefix = printable(path.removeprefix(export.folder + os.sep).removesuffix(os.path.basename(path)))
            # Neither a pseudonym nor a forgotten id shows its folder, but the keys can be tried.
            names, id_of = [prefix + bare_id(key) for key in keys], forgotten.naming.id
            absent = [name for name in names if name not in export.ids]
            tried = [(name, id_of(name)) for name in absent if prefix]
            tried += [(name, id_of(f"{export.name}/{name}")) for name in absent if export is not exports[0]]
            ids = {record: record for record in stored if prefix}
            ids |= {name: r for name, r in tried if r in stored or forgotten.holds("record", r)} | export.ids
            return {
                name.removeprefix(prefix): record for name, record in ids.items() if name.startswith(prefix)
            }
    return {}
