"""A store's own ``zarr.json``: its format, and which of the groups in its folders count."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from afplatform.errors import StoreError
from afplatform.folder import Address, Folder
from afplatform.released import check_format
from afplatform.store.groups import MARKER, Group, damaged, find_markers, parse_group
from afplatform.store.schema import FORMAT, FORMAT_VERSION

_FIRST_SECTIONS = ("parts", "labels", "rejections", "cache")
_LISTINGS = 5


@dataclass(frozen=True)
class Root:
    """What format 2 adds. Replacing this one file is what makes a rewrite take effect.

    Rewrites are numbered, and each marks the groups that it writes with its number. Those of an
    ``uncommitted`` rewrite do not count yet, and ``retired`` groups no longer do.
    """

    format_version: int = 1
    rewrites: int = 0
    uncommitted: list[int] = field(default_factory=list)
    retired: list[str] = field(default_factory=list)
    record_pseudonyms: bool = False
    key_fingerprint: str = ""
    forgotten_digests: int = 0
    audit: list[dict[str, Any]] = field(default_factory=list)

    def counted(self, groups: Sequence[Group]) -> tuple[Group, ...]:
        retired = set(self.retired)
        return tuple(
            g for g in groups if g.key not in retired and g.attributes.get("rewrite") not in self.uncommitted
        )


def _group_json(**entries: Any) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": {}} | entries, indent=2).encode()


def _attributes(folder: Folder) -> dict[str, Any] | None:
    marker = folder.read(MARKER)
    try:
        return None if marker is None else dict(json.loads(marker).get("attributes", {}))
    except (ValueError, TypeError, AttributeError) as error:
        raise damaged(folder, MARKER, "damaged") from error


def is_store(address: Address) -> bool:
    return (_attributes(Folder(address)) or {}).get("format") == FORMAT


def read_root(folder: Folder) -> Root:
    if (attributes := _attributes(folder)) is None:
        raise StoreError(
            f"there is no store at {folder.address}: check the path, or create one with `afplatform ingest`"
        )
    if attributes.get("format") != FORMAT:
        raise StoreError(_not_a_store(folder))
    check_format(f"{folder.address} has store", attributes.get("format_version"), FORMAT_VERSION, StoreError)
    return Root(**{entry.name: attributes[entry.name] for entry in fields(Root) if entry.name in attributes})


def write_root(folder: Folder, root: Root) -> None:
    """Always in format 2, which releases that know nothing of all this refuse."""
    attributes = {"format": FORMAT} | asdict(root) | {"format_version": FORMAT_VERSION}
    folder.write_atomically(MARKER, _group_json(attributes=attributes))


def _not_a_store(folder: Folder) -> str:
    return f"{folder.address} is not an afplatform store: name a store or a new folder"


def open_folder(address: Address, *, create: bool = False) -> Folder:
    """The folder of a store whose format this release can read."""
    folder = Folder(address)
    if create and _attributes(folder) is None:
        if all(name.startswith((MARKER, ".", "lost+found")) for name in folder.names()):
            folder.write_atomically(MARKER, _group_json(attributes={"format": FORMAT, "format_version": 1}))
        elif _attributes(folder) is None:  # another ingest may just have created it
            raise StoreError(_not_a_store(folder))
    read_root(folder)
    for section in _FIRST_SECTIONS if create else ():
        add_section(folder, section, plain_files=section == "cache")
    return folder


def add_section(folder: Folder, section: str, *, plain_files: bool) -> None:
    """A group of ``plain_files`` lists no members, so that zarr passes over what is in it."""
    if folder.read(f"{section}/{MARKER}") is None:
        closed = {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": {}}}
        folder.write_atomically(f"{section}/{MARKER}", _group_json(**closed if plain_files else {}))


def stored_groups(folder: Folder, section: str) -> list[Group]:
    """Also those that do not count."""
    return [parse_group(folder, *found) for found in find_markers(folder, section)[0].items()]


def list_sections(folder: Folder, *sections: str) -> tuple[Root, list[tuple[Group, ...]]]:
    """The groups that count, as they were all before or all after any rewrite that runs meanwhile."""
    root = read_root(folder)
    for left in reversed(range(_LISTINGS)):
        try:
            found = [root.counted(stored_groups(folder, section)) for section in sections]
        except StoreError:  # a group that is being deleted can look damaged for a moment
            if not (left and (root := read_root(folder)).rewrites):
                raise
            continue
        before, root = root, read_root(folder)
        if root == before:
            return root, found
    raise StoreError(f"{folder.address} is being rewritten by forget, compact or undo: try again afterwards")


def list_groups(folder: Folder, section: str) -> tuple[Group, ...]:
    return list_sections(folder, section)[1][0]
