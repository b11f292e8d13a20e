"""Finding the records among files, folders and zip archives."""

import hashlib
import os
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from afplatform.errors import FormatError, UsageError
from afplatform.formats import limits, triage
from afplatform.formats.archives import EXPANDS_TOO_FAR, expansion_limit, open_archive
from afplatform.formats.files import File, Part, explained_io, printable
from afplatform.formats.folders import DiskListing, Entry, Folder, has_header_name
from afplatform.formats.suspects import suspicion, workbook_suspicion
from afplatform.formats.table import HEAD_BYTES, of_several_records
from afplatform.formats.triage import split_extension
from afplatform.recording import Recording

_REASONS = {
    "orphan": "it is in no format that can be read alone, and no WFDB header names it; add its .hea file",
    "packed": "only zip archives are read in place; unpack it first",
}


@dataclass(frozen=True, slots=True)
class Source:
    """Where one record is. ``stamp`` changes whenever one of its files may have.

    A record that is already in memory comes as ``recording``, and its ``path`` only names it in messages.
    ``annotation_file`` is the ``.atr`` beside a WFDB header. ``part`` is as in `File`.
    """

    record: str
    path: str
    member: tuple[str, ...]
    size: int
    stamp: str
    modified: float
    recording: Recording | None = field(default=None, compare=False)
    annotation_file: File | None = None
    part: int | None = None

    @property
    def file(self) -> File:
        return File(self.path, self.member, self.part)

    @property
    def location(self) -> str:
        return self.file.location

    def rejection(self, cause: object) -> "Rejection":
        return Rejection(self.record, self.location, str(cause))


@dataclass(frozen=True, slots=True)
class Rejection:
    record: str
    location: str
    reason: str


@dataclass(frozen=True)
class Discovery:
    """Records to read, inputs that cannot be read, and files that are plainly not ECGs."""

    sources: list[Source] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)


def discover(paths: Sequence[str | Path]) -> Discovery:
    """Every record in or under ``paths``, sorted by id. Only files of several records are read to list them."""
    search, (folders, named) = Search(), folders_and_files(paths)
    for folder in folders:
        search.walk(folder)
    for folder, names in named.items():
        search.take_named(folder, names)
    return search.found()


def folders_and_files(paths: Sequence[str | Path]) -> tuple[list[str], dict[str, list[str]]]:
    """The folders among ``paths``, and the names of the files by their folder."""
    folders: list[str] = []
    named: dict[str, list[str]] = defaultdict(list)
    for path in dict.fromkeys(map(_resolve, paths)):
        if os.path.isdir(path):
            folders.append(path)
        else:
            named[os.path.dirname(path)].append(os.path.basename(path))
    return folders, named


def in_order(sources: Iterable[Source], rejected: Iterable[Rejection], ignored: Iterable[str]) -> Discovery:
    """Sorted by id, and what was found twice only once. A file's records keep its order, which reads fastest."""
    by_key = {
        (s.record if s.part is None else s.record.rpartition("/")[0], s.path, s.member, s.part or 0): s
        for s in sources
    }
    return Discovery(
        [by_key[key] for key in sorted(by_key)],
        sorted(set(rejected), key=lambda rejection: (rejection.record, rejection.location)),
        sorted(set(ignored)),
    )


def _resolve(path: str | Path) -> str:
    if os.fspath(path):
        for suffix in ("", ".hea", ".HEA"):
            if os.path.exists(candidate := os.path.abspath(path) + suffix):
                return candidate
    raise UsageError(f"{printable(os.fspath(path)) or 'an empty path'} does not exist; check the path")


Identity = tuple[int, int | str]


def identity_of(path: str) -> Identity:
    """Equal for all the paths that lead to one folder."""
    status = os.stat(path)
    return status.st_dev, status.st_ino or path


class Listing(NamedTuple):
    """The names in a folder, sorted. ``links`` lead to folders."""

    identity: Identity
    files: list[str]
    folders: list[str]
    links: list[str]


class Search:
    """Gathers what is in folders. A ``prefix`` is what the ids of a folder's records start with."""

    def __init__(self) -> None:
        self.sources: list[Source] = []
        self.rejected: list[Rejection] = []
        self.ignored: list[str] = []
        self._parts: dict[File, list[Part]] = {}  # from when a file is classified until it is added
        self._bytes_left = 0  # what the zip on the disk, with all zips in it, may still expand to

    def found(self) -> Discovery:
        return in_order(self.sources, self.rejected, self.ignored)

    def walk(self, root: str) -> None:
        """Links are followed last and each folder is entered once, so it goes by its real name."""
        pending, seen = deque([(root, "")]), set[Identity]()
        while pending:
            path, prefix = pending.pop()
            if listing := self.enter(path, prefix, seen):
                seen.add(listing.identity)
                pending.extend((os.path.join(path, name), f"{prefix}{name}/") for name in listing.folders)
                pending.extendleft((os.path.join(path, name), f"{prefix}{name}/") for name in listing.links)
                self.take_listed(path, listing.files, prefix)

    def enter(self, path: str, prefix: str, seen: Container[Identity]) -> Listing | None:
        """What there is to look at in a folder, unless it has been ``seen``."""
        listing = None
        try:
            with explained_io():
                if (identity := identity_of(path)) in seen:
                    return None
                listing = Listing(identity, [], [], [])
                with os.scandir(path) as scan:
                    for child in scan:
                        if child.is_symlink():
                            (listing.links if os.path.isdir(child) else listing.files).append(child.name)
                        else:
                            (listing.folders if child.is_dir() else listing.files).append(child.name)
        except FormatError as error:
            self._reject(prefix.rstrip("/") or os.path.basename(path), File(path), str(error))
            return listing and Listing(identity, [], [], [])
        if any(marker in names for marker in triage.ZARR_MARKERS for names in listing[1:]):
            self.ignored.append(printable(path))
            return Listing(identity, [], [], [])
        for names in (listing.folders, listing.links):
            litter = set(filter(triage.is_litter_folder, names))
            self.ignored += [printable(os.path.join(path, name)) for name in litter]
            names[:] = sorted(set(names) - litter)
        listing.files.sort()
        return listing

    def take_listed(self, path: str, names: list[str], prefix: str) -> set[str]:
        """Returns the files that headers name and that are not among ``names``."""
        folder = Folder(DiskListing(path, names))
        self._take(folder, names, prefix)
        return folder.missing

    def take_named(self, path: str, names: list[str]) -> None:
        folder = Folder(DiskListing(path))
        self._take(folder, list(dict.fromkeys(folder.owner(name) for name in names)), "", named=True)

    def _take(self, folder: Folder, names: Sequence[str], prefix: str, named: bool = False) -> None:
        records = {name: folder.companions(name) for name in names if has_header_name(name)}
        claimed = {name for companions in records.values() for name in companions}
        verdicts: dict[str, str] = {}
        for name in names:
            if name not in records and name not in claimed:
                verdicts[name] = self._classify(folder, name, prefix, named)
                if verdicts[name] == "header":
                    records[name] = folder.companions(name)
                    claimed.update(records[name])
        annotated = {name: folder.annotation_file(name) for name in records if name not in claimed}
        claimed.update(filter(None, annotated.values()))
        for name, verdict in (verdicts | dict.fromkeys(records, "ecg")).items():
            if name in claimed:
                continue
            entry, record = folder.entries[name], prefix + split_extension(name)[0]
            if verdict == "ecg":
                entries = [entry, *(folder.entries[other] for other in records.get(name, ()))]
                annotations = folder.entries[found] if (found := annotated.get(name)) else None
                self._add(record, prefix, entries, annotations)
            elif verdict == "zip":
                self._enter_zip(entry, record, named)
            elif verdict == "other":
                self.ignored.append(entry.file.location)
            elif verdict != "rejected":
                self._reject(record, entry.file, _REASONS.get(verdict, verdict))

    def _classify(self, folder: Folder, name: str, prefix: str, named: bool) -> str:
        """A `triage.Verdict`, or the reason for a rejection, or "rejected" if that has been noted."""
        entry, (stem, extension) = folder.entries[name], split_extension(name)
        if not named and triage.is_litter(name):
            return "other"
        try:
            with explained_io():
                head = entry.file.head(HEAD_BYTES)
        except FormatError as error:
            if not (named or entry.size) and triage.classify(name, b"") == "other":
                return "other"
            if extension == ".zip" and entry.size > limits.FILE_BYTES:
                return "zip"  # the limit is on records, not on archives of them
            self._reject(prefix + stem, entry.file, str(error))
            return "rejected"
        verdict = triage.classify(name, head, beside_header=stem + ".hea" in folder.entries)
        try:
            with explained_io():
                if verdict == "ecg" and (format := of_several_records(head, extension)):
                    self._parts[entry.file] = format.parts(entry.file)
                elif verdict == "other" and not named:
                    stems = {stem, name.partition(".")[0]}  # as of 100.atr.bak
                    annotates = any(own + ".hea" in folder.entries for own in stems)
                    return suspicion(entry.file, head, annotates) or verdict
        except FormatError as error:
            return str(error)
        return "ecg" if named and verdict == "other" else verdict

    def _enter_zip(self, entry: Entry, record: str, named: bool) -> None:
        path, member = entry.file.path, entry.file.member
        if not member:
            self._bytes_left = expansion_limit(entry.size)
        try:
            with explained_io():
                archive = open_archive(path, member)
            if archive.expanded_bytes > self._bytes_left:
                raise FormatError(EXPANDS_TOO_FAR)
        except FormatError as error:
            self._reject(record, entry.file, str(error))
            return
        self._bytes_left -= archive.expanded_bytes
        if "[Content_Types].xml" in archive.members or not (archive.members or archive.refused):
            if reason := workbook_suspicion(archive):
                self._reject(record, entry.file, reason)
            elif named:
                self._reject(record, entry.file, "it is an office document or an empty zip, not an ECG")
            else:
                self.ignored.append(entry.file.location)
            return
        prefix = "" if named else record + "/"
        for name, reason in archive.refused:
            inside = "/".join(part for part in name.split("/") if part not in ("", ".."))
            self._reject(prefix + split_extension(inside)[0], File(path, (*member, name)), reason)
        folders: dict[str, dict[str, Entry]] = defaultdict(dict)
        for name, info in archive.members.items():
            parent, slash, base = name.rpartition("/")
            folders[parent + slash][base] = Entry(File(path, (*member, name)), info.file_size, entry.version)
        skipped = None
        for parent, entries in sorted(folders.items()):
            if skipped is not None and parent.startswith(skipped):
                continue
            if any(map(triage.is_litter_folder, parent.split("/"))) or entries.keys() & triage.ZARR_MARKERS:
                skipped = parent
                self.ignored.append(f"{entry.file.location}/{parent}".rstrip("/"))
            else:
                self._take(Folder(entries), sorted(entries), prefix + parent)

    def _add(self, record: str, prefix: str, entries: Sequence[Entry], annotations: Entry | None) -> None:
        versions = [entry.version for entry in (*entries, annotations) if entry]
        stamp = hashlib.blake2b(repr(versions).encode(), digest_size=12).hexdigest()
        modified = max(max(version[1:]) for version in versions) / 1e9
        size = sum(entry.size for entry in entries)
        annotation_file = annotations.file if annotations else None
        file = entries[0].file
        whole = Source(
            printable(record), file.path, file.member, size, stamp, modified, None, annotation_file
        )
        self.sources += [
            replace(
                whole, record=printable((prefix if is_id else f"{record}/") + name), size=own, part=position
            )
            for position, (name, own, is_id) in enumerate(self._parts.pop(file, ()))
        ] or [whole]

    def _reject(self, record: str, file: File, reason: str) -> None:
        self.rejected.append(Rejection(printable(record), file.location, reason))
