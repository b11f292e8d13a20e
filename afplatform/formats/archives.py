"""Zip archives, read in place: nothing is ever extracted to a disk."""

import io
import os
import zipfile
import zlib
from functools import cached_property, lru_cache
from typing import IO

from afplatform.errors import FormatError
from afplatform.formats import limits

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError)
EXPANDS_TOO_FAR = (
    f"it expands to over {limits.ZIP_RATIO} times its packed size, past the limit; "
    "unpack it first if you trust it"
)


class Archive:
    """An open zip whose members go by clean relative paths."""

    def __init__(self, file: str | IO[bytes]) -> None:
        try:
            self._zip = zipfile.ZipFile(file)
        except (*ZIP_ERRORS, ValueError, OverflowError):
            raise FormatError("it is a damaged or incomplete zip archive; copy it again") from None
        if len(self._zip.filelist) > limits.ZIP_MEMBERS:
            raise FormatError(f"it has more than {limits.ZIP_MEMBERS:,} members; unpack it first")
        self.members: dict[str, zipfile.ZipInfo] = {}
        self.refused: list[tuple[str, str]] = []
        for info in self._zip.filelist:
            self._admit(info)
        self.expanded_bytes = sum(info.file_size for info in self.members.values())

    def _admit(self, info: zipfile.ZipInfo) -> None:
        path = info.filename.replace("\\", "/")
        parts = [part for part in path.split("/") if part not in ("", ".")]
        name = "/".join(parts)
        if path.endswith("/") or not parts:
            return
        if ".." in parts or path.startswith("/") or path[1:3] == ":/":
            self.refused.append((path, "its path leads out of the archive; pack it with a relative path"))
        elif name in self.members:
            self.refused.append((name, "the archive has two members of this name; give each its own"))
        elif info.file_size > expansion_limit(info.compress_size):
            self.refused.append((name, EXPANDS_TOO_FAR))
        else:
            self.members[name] = info

    def find(self, name: str) -> str | None:
        """The member called ``name`` in any letter case."""
        return name if name in self.members else self._by_lower_name.get(name.lower())

    @cached_property
    def _by_lower_name(self) -> dict[str, str]:
        return {name.lower(): name for name in sorted(self.members, reverse=True)}

    def size(self, name: str) -> int:
        if name not in self.members:
            raise FileNotFoundError(name)
        return self.members[name].file_size

    def open(self, name: str) -> IO[bytes]:
        limits.check_bytes(self.size(name), limits.FILE_BYTES)
        info = self.members[name]
        if info.flag_bits & 1:
            raise FormatError("it is encrypted; unpack the archive with its password first")
        # zipfile expands the other methods with no bound on memory.
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise FormatError("it is packed by a method other than Deflate; unpack the archive first")
        try:
            return self._zip.open(info)
        except ValueError:
            raise zipfile.BadZipFile from None


def expansion_limit(packed_bytes: int) -> int:
    return max(limits.ZIP_RATIO_FROM_BYTES, limits.ZIP_RATIO * packed_bytes)


def open_archive(path: str, member: tuple[str, ...]) -> Archive:
    """The zip at ``path``, or the one nested in it at ``member``. The last few stay open."""
    status = os.stat(path)
    # A forked process must not share its parent's file position.
    version = (os.getpid(), status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return _open_archive(path, member, version)


@lru_cache(maxsize=limits.ZIP_DEPTH + 1)
def _open_archive(path: str, member: tuple[str, ...], version: tuple[int, ...]) -> Archive:
    if not member:
        return Archive(path)
    if len(member) >= limits.ZIP_DEPTH:
        raise FormatError(f"zips are nested more than {limits.ZIP_DEPTH} deep; unpack the outer ones first")
    outer = _open_archive(path, member[:-1], version)
    size = outer.size(member[-1])
    if size > limits.NESTED_ZIP_BYTES:
        limit = limits.describe_bytes(limits.NESTED_ZIP_BYTES)
        raise FormatError(f"it is a zip of over {limit} inside another; unpack the outer one first")
    with outer.open(member[-1]) as stream:
        return Archive(io.BytesIO(stream.read(size)))
