"""The files of one folder, on a disk or in a zip, and which of them belong to WFDB headers."""

import os
import stat
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.archives import ZIP_ERRORS
from afplatform.formats.files import File
from afplatform.formats.triage import SIGNAL_EXTENSIONS, split_extension
from afplatform.formats.wfdb.header import named_files


class Entry(NamedTuple):
    file: File
    size: int
    version: tuple[int, int, int]  # size, mtime and ctime of the file on the disk


class DiskListing(Mapping[str, Entry]):
    """Looks at a file only when asked. Without ``names``, it lists the folder only if it must."""

    def __init__(self, folder: str, names: Iterable[str] | None = None) -> None:
        self._prefix = os.path.join(folder, "")
        self._names = None if names is None else frozenset(names)
        self._entries: dict[str, Entry] = {}

    def __getitem__(self, name: str) -> Entry:
        if name not in self._entries:
            self._entries[name] = _disk_entry(self._prefix + name)
        return self._entries[name]

    def __contains__(self, name: object) -> bool:
        if self._names is not None:
            return name in self._names
        return name == os.path.basename(str(name)) and os.path.lexists(self._prefix + str(name))

    def __iter__(self) -> Iterator[str]:
        try:
            return iter(os.listdir(self._prefix) if self._names is None else self._names)
        except OSError:
            return iter(())

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _disk_entry(path: str) -> Entry:
    try:
        status = os.stat(path)
    except OSError:  # said when the file is opened, if it is one that matters
        return Entry(File(path), 0, (0, 0, 0))
    size = status.st_size if stat.S_ISREG(status.st_mode) else 0
    return Entry(File(path), size, (size, status.st_mtime_ns, status.st_ctime_ns))


def _header_bytes(entry: Entry) -> bytes:
    size = min(entry.size, limits.HEADER_BYTES)
    if entry.file.member or not size:
        return entry.file.head(size)
    # A size shows it to be a regular file, which spares File.open's checks for each of many headers.
    with open(entry.file.path, "rb", buffering=0) as stream:
        return stream.read(size)


def has_header_name(name: str) -> bool:
    return name[-4:].lower() == ".hea" and not name.startswith("._")


class Folder:
    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries = entries
        self.missing: set[str] = set()  # what the headers read so far name in vain
        self._named: dict[str, tuple[list[str], bool]] = {}

    def companions(self, header: str) -> list[str]:
        """The signal files and segments of a header."""
        names, segmented = self._named_by(header)
        if segmented:
            # A header that is itself segmented is never a segment, so that no cycle can hide a record.
            segments = [name for name in names if not self._named_by(name)[1]]
            return segments + [name for segment in segments for name in self.companions(segment)]
        if not names:  # a broken header and its signal file are one fault, not two
            stem = split_extension(header)[0]
            names = [found for suffix in SIGNAL_EXTENSIONS if (found := self._find(stem + suffix))]
        return [name for name in names if not has_header_name(name) and name != header]

    def annotation_file(self, header: str) -> str | None:
        """The reference annotations of a header's record."""
        stem = split_extension(header)[0]
        return next((stem + suffix for suffix in (".atr", ".ATR") if stem + suffix in self.entries), None)

    def owner(self, name: str) -> str:
        """The header of the signal or annotation file ``name``, or else ``name`` itself."""
        stem, extension = split_extension(name)
        if extension == ".atr":
            return self._find(stem + ".hea") or name
        if extension != ".hea" and stem + ".hea" in self.entries and name in self.companions(stem + ".hea"):
            return stem + ".hea"
        return self._owners.get(name, name) if extension in SIGNAL_EXTENSIONS else name

    @cached_property
    def _owners(self) -> dict[str, str]:
        headers = sorted(filter(has_header_name, self.entries), reverse=True)
        return {name: header for header in headers for name in self.companions(header)}

    @cached_property
    def _by_lower_name(self) -> dict[str, str]:
        return {name.lower(): name for name in sorted(self.entries, reverse=True)}

    def _find(self, name: str) -> str | None:
        return name if name in self.entries else self._by_lower_name.get(name.lower())

    def _named_by(self, header: str) -> tuple[list[str], bool]:
        if header not in self._named:
            try:
                names, segmented = named_files(_header_bytes(self.entries[header]))
            except (FormatError, OSError, *ZIP_ERRORS):  # said when the record is read
                names, segmented = [], False
            found = {name: self._find(name) for name in names}
            self.missing.update(name for name in names if not found[name])
            self._named[header] = list(filter(None, found.values())), segmented
        return self._named[header]
