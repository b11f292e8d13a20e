"""A folder on a disk or behind a URL, with the few operations that a store needs."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from afplatform.errors import AfplatformError, StoreError, UsageError

Address = str | os.PathLike[str]
"""A path, or for a store also a URL."""

_FIRST_ANSWER_S = 8
_DELETIONS_AT_ONCE = 16
_S3 = ("s3://", "s3a://")
_buckets_reached: set[tuple[int, str]] = set()


class Folder:
    """Keys are posix paths below the folder. Pickles as its address alone."""

    def __init__(self, address: Address) -> None:
        if not isinstance(address, str | os.PathLike):
            raise UsageError(f"a store is given by its folder or URL, not as a {type(address).__name__}")
        address = os.fspath(address)
        remote = "://" in address
        self.address = address.rstrip("/") if remote else os.path.abspath(os.path.expanduser(address))
        self._root: str
        try:
            # Other processes add parts at any time, so a listing is never reused.
            self._fs, self._root = (
                fsspec.core.url_to_fs(self.address, use_listings_cache=False)
                if remote
                else (LocalFileSystem(), self.address)
            )
        except (ImportError, ValueError) as error:
            lacking = isinstance(error, ImportError) and address.startswith(_S3)
            cause = "install afplatform[s3]" if lacking else error
            raise StoreError(f"cannot open {self.address}: {cause}") from error
        self.is_local = isinstance(self._fs, LocalFileSystem)
        if address.startswith(_S3):
            with self._explained("open"):
                _reach_bucket(self._fs, self._root.partition("/")[0])

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Folder, (self.address,)

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}" if key else self._root

    @contextlib.contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except AfplatformError:
            raise
        except Exception as error:  # object stores raise their own kinds, not only OSError
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
            cause = "the disk is full; free some space and run the command again" if full else error
            raise StoreError(f"cannot {action} {self.address}: {cause}") from error

    def exists(self) -> bool:
        with self._explained("list"):
            return bool(self._fs.exists(self._root))

    def names(self, key: str = "") -> list[str]:
        """What lies directly below a key, sorted; nothing if there is no such folder."""
        with self._explained("list"):
            try:
                paths = self._fs.ls(self._path(key), detail=False)
            except FileNotFoundError:
                return []
        # A console's "create folder" leaves an empty object under the folder's own name.
        inside = {path.rstrip("/") for path in paths} - {self._path(key).rstrip("/")}
        return sorted(path.rpartition("/")[2] for path in inside)

    def files(self, key: str) -> list[str]:
        """The keys of all files below a key, at any depth."""
        with self._explained("list"):
            paths = self._fs.find(self._path(key))
        return sorted(path.removeprefix(f"{self._root}/") for path in paths if not path.endswith("/"))

    def modified_s(self, key: str) -> float | None:
        """When a file was last written, by the storage's clock; None if there is no such file."""
        with self._explained("read"):
            try:
                return self._fs.modified(self._path(key)).timestamp()
            except FileNotFoundError:
                return None

    def read_many(self, keys: Sequence[str]) -> list[bytes | None]:
        """The content of each key, None where there is no such file."""
        paths = [self._path(key) for key in keys]
        with self._explained("read"):
            if self.is_local:
                return [_read_local(path) for path in paths]
            found = self._fs.cat_ranges(paths, None, None, on_error="return") if paths else []
            for item in found:
                if isinstance(item, Exception) and not isinstance(item, FileNotFoundError):
                    raise item
        return [None if isinstance(item, Exception) else item for item in found]

    def read(self, key: str) -> bytes | None:
        return self.read_many([key])[0]

    def write_many(self, files: Mapping[str, bytes]) -> None:
        """Write files durably, in no particular order."""
        with self._explained("write to"):
            if not self.is_local:
                self._fs.pipe({self._path(key): data for key, data in files.items()})
                return
            for key, data in files.items():
                path = Path(self._path(key))
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            for folder in {parent for key in files for parent in Path(key).parents}:
                _sync_folder(Path(self._root, folder))

    def write_atomically(self, key: str, data: bytes) -> None:
        """Readers see the whole file or none of it."""
        if not self.is_local:
            self.write_many({key: data})
            return
        draft = f"{key}.{uuid.uuid4().hex}.partial"
        try:
            self.write_many({draft: data})
            self.move(draft, key)
        except BaseException:
            self.discard(draft)
            raise

    def move(self, source: str, target: str) -> None:
        with self._explained("write to"):
            if self.is_local:
                os.replace(self._path(source), self._path(target))
                _sync_folder(Path(self._path(target)).parent)
            else:
                self._fs.cp_file(self._path(source), self._path(target))
                self._fs.rm_file(self._path(source))

    def remove_files(self, *keys: str) -> None:
        """In no particular order. One that is not there is no error."""

        def remove(path: str) -> None:
            with contextlib.suppress(FileNotFoundError):
                self._fs.rm_file(path)

        paths = list(map(self._path, keys))
        with self._explained("delete from"), ThreadPoolExecutor(_DELETIONS_AT_ONCE) as pool:
            list((map if self.is_local else pool.map)(remove, paths))
        for parent in {Path(path).parent for path in paths if self.is_local}:
            _sync_folder(parent)

    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all that is in it."""
        # Not fsspec's rm, which takes * and [ in the store's name for a pattern.
        if not self.is_local:
            self.remove_files(*self.files(key))
        elif os.path.isdir(self._path(key)):
            with self._explained("delete from"):
                shutil.rmtree(self._path(key))
        else:
            self.remove_files(key)

    def discard(self, key: str) -> None:
        """Remove a file or folder that a failed write left, if that is possible."""
        with contextlib.suppress(StoreError):
            self.remove(key)


def _reach_bucket(filesystem: Any, bucket: str) -> None:
    """Ask once, briefly: S3's clients retry a dead server for minutes, and take a missing bucket for an empty one."""
    if (id(filesystem), bucket) in _buckets_reached:
        return
    endpoint = filesystem.s3.meta.endpoint_url
    try:
        filesystem.call_s3("head_bucket", Bucket=bucket, timeout=_FIRST_ANSWER_S)
    except FileNotFoundError:
        raise OSError(f"{endpoint} has no bucket {bucket}; create it first") from None
    except PermissionError:
        pass  # a key may be good for some folders of the bucket only
    except TimeoutError:
        raise OSError(
            f"{endpoint} does not answer; check AWS_ENDPOINT_URL and that the server runs"
        ) from None
    _buckets_reached.add((id(filesystem), bucket))


def _sync_folder(path: Path) -> None:
    """A file's name reaches the disk apart from its content. Not every system can be asked to flush it."""
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _read_local(path: str) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.readall()
    except (FileNotFoundError, NotADirectoryError):
        return None
