"""A file on a disk or in a zip, opened in the same way."""

import os
import posixpath
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import IO, NamedTuple, TypeVar

from afplatform.errors import FormatError
from afplatform.formats import limits
from afplatform.formats.archives import ZIP_ERRORS, open_archive

Item = TypeVar("Item")

NOT_REGULAR = "it is a pipe or a device, not a file; save its content to a file first"
_OF_MANY_RECORDS = (".h5", ".hdf5", ".npy")  # the limit on a file's size is meant for one record


class Part(NamedTuple):
    """One of the records of a file that holds several. A name that is an id needs no file name before it."""

    name: str
    size: int
    is_id: bool = False


class File(NamedTuple):
    """``part`` is the position of the record that is meant, in a file that holds several."""

    path: str
    member: tuple[str, ...] = ()
    part: int | None = None

    @property
    def location(self) -> str:
        return printable("/".join((self.path, *self.member))) + ("" if self.part is None else f"#{self.part}")

    @property
    def name(self) -> str:
        return posixpath.basename(self.member[-1]) if self.member else os.path.basename(self.path)

    def size(self) -> int:
        if self.member:
            return open_archive(self.path, self.member[:-1]).size(self.member[-1])
        return os.stat(self.path).st_size

    def version(self) -> tuple[int, ...]:
        """Changes whenever the content may have, so that it can be part of a cache's key."""
        status = os.stat(self.path)
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def whole(self) -> "File":
        return File(self.path, self.member)

    def pick(self, records: Sequence[Item]) -> Item:
        """The one that is meant, of what the file holds now."""
        if (self.part or 0) >= len(records) or (self.part is None and len(records) > 1):
            raise FormatError("it changed while it was being read; try again")
        return records[self.part or 0]

    def open(self) -> IO[bytes]:
        if self.member:
            return open_archive(self.path, self.member[:-1]).open(self.member[-1])
        status = os.stat(self.path)
        if not stat.S_ISREG(status.st_mode):
            raise FormatError(NOT_REGULAR)
        if not self.path.lower().endswith(_OF_MANY_RECORDS):
            limits.check_bytes(status.st_size, limits.FILE_BYTES)
        return open(self.path, "rb")

    def head(self, n_bytes: int) -> bytes:
        with self.open() as stream:
            return stream.read(n_bytes)

    def read(self, limit: int) -> bytes:
        size = self.size()
        limits.check_bytes(size, limit)
        return self.head(size)

    def sibling(self, name: str) -> "File | None":
        """The file called ``name`` in the same folder, in any letter case, as Windows would find it."""
        if self.member:
            archive = open_archive(self.path, self.member[:-1])
            found = archive.find(posixpath.join(posixpath.dirname(self.member[-1]), name))
            return File(self.path, (*self.member[:-1], found)) if found else None
        folder = os.path.dirname(self.path)
        if os.path.basename(name) != name:
            return None
        if not os.path.exists(os.path.join(folder, name)):
            name = _by_lower_name(folder, os.stat(folder).st_mtime_ns).get(name.lower(), "")
        return File(os.path.join(folder, name)) if name else None


@lru_cache(maxsize=1)
def _by_lower_name(folder: str, version: int) -> dict[str, str]:
    return {name.lower(): name for name in sorted(os.listdir(folder), reverse=True)}


def read_exactly(stream: IO[bytes], n_bytes: int, *, header: bool = False) -> bytes:
    data = stream.read(n_bytes)
    if len(data) < n_bytes:
        raise FormatError(f"it is truncated{' within its header' if header else ''}; copy it again")
    return data


def printable(name: str) -> str:
    """``name`` with any bytes that are not UTF-8 escaped, so that it can be stored and printed."""
    return name if name.isascii() else os.fsencode(name).decode("utf-8", "backslashreplace")


@contextmanager
def explained_io() -> Iterator[None]:
    """Turn the failures of disks and archives into FormatError."""
    try:
        yield
    except FileNotFoundError:
        raise FormatError("it is gone, or is a link to nothing; put it back") from None
    except OSError as error:
        cause = (error.strerror or "input error").lower()
        raise FormatError(f"it cannot be read ({cause}); check its permissions and its disk") from None
    except ZIP_ERRORS:
        raise FormatError("the zip archive is damaged there; copy the archive again") from None
