"""From the name of a public database to a folder that is ready to be ingested."""

import hashlib
import itertools
import logging
import os
import re
import shlex
import zipfile
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

import filelock
import pandas as pd
import requests

from afplatform.cluster.progress import progress_bar
from afplatform.errors import AfplatformError, UsageError
from afplatform.tables import to_csv, write_table
from afplatform.workflows.fetching.databases import DATABASES, PHYSIONET_CREDIT, Database
from afplatform.workflows.fetching.mirror import CHECKSUMS, Mirror, parse_checksums, sha256

logger = logging.getLogger(__name__)

_PHYSIONET = "https://physionet.org/files"
_UNPACKED = "SHA256SUMS-unpacked.txt"


@dataclass(frozen=True)
class FetchResult:
    """``downloaded`` counts the files that were not there yet. ``commands`` lead on to a result."""

    folder: Path
    labels: Path
    records: int
    downloaded: int
    credit: str
    commands: tuple[str, ...]


def fetch(
    database: str,
    out: str | os.PathLike[str] | None = None,
    *,
    base_url: str | None = None,
    progress: bool = False,
) -> FetchResult:
    """Download ``cinc2017``, ``aftdb`` or ``mitdb`` into ``out`` and write ``labels.csv`` there.

    ``out`` is by default a folder named after the database. Every file is checked against the published
    checksum, and a repeated call resumes. ``base_url`` names a mirror of ``https://physionet.org/files``.
    """
    if database not in DATABASES:
        raise UsageError(f"there is no database {database!r}: choose one of {', '.join(DATABASES)}")
    wanted, folder = DATABASES[database], Path(database if out is None else out).expanduser()
    url = f"{_checked(_PHYSIONET if base_url is None else base_url)}/{wanted.path}"
    credit = (
        f"{wanted.about_labels}\nThe recordings and their annotations are their authors' work. Please cite:\n"
        f"  {wanted.credit}\n  {PHYSIONET_CREDIT}\nLicence: see https://physionet.org/content/{wanted.path}/"
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(folder / ".fetch.lock", timeout=0), requests.Session() as session:
            names, downloaded = _download(wanted, Mirror(url, session), folder, progress)
            records = sorted(name.removesuffix(".hea") for name in names if name.endswith(".hea"))
            labels = _write_labels(wanted.label_table(folder.absolute(), records), folder)
            (folder / f"README-{database}.txt").write_text(credit + "\n", encoding="utf-8")
    except filelock.Timeout:
        raise AfplatformError(f"another fetch is writing to {folder}: wait for it to end") from None
    except OSError as error:
        raise AfplatformError(
            f"cannot write to {folder} ({error.strerror}): put that right or name another folder with --out"
        ) from error
    return FetchResult(folder, labels, len(records), downloaded, credit, _next_commands(database, labels))


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url.rstrip("/")
    except ValueError:
        pass
    raise UsageError(f"--base-url must be an http or https address that mirrors {_PHYSIONET}")


def _download(database: Database, mirror: Mirror, folder: Path, progress: bool) -> tuple[list[str], int]:
    """The names of the database's files, all now directly in ``folder``, and how many were downloaded."""
    archive = database.archive if database.archive in mirror.checksums else None
    paths = [] if archive else sorted(path for path in mirror.checksums if re.fullmatch(database.files, path))
    if not (archive or paths):
        raise AfplatformError(f"{mirror.address}/{CHECKSUMS} lists none of the records: check --base-url")
    paths += database.extras
    names, downloaded = [PurePosixPath(path).name for path in paths], 0
    with progress_bar("fetch", len(paths), shown=progress and not archive) as advance:
        for path, name in zip(paths, names, strict=True):
            downloaded += mirror.copy(path, folder / name)
            advance(1)
    if archive:
        fetched = False
        if not (unpacked := _intact(folder)):
            logger.info("downloading %s/%s", mirror.address, archive)
            fetched = mirror.copy(archive, folder / archive, shown=progress)
            downloaded += fetched
            unpacked = _unpack(folder / archive, database.files)
        if fetched:
            (folder / archive).unlink()
        elif (folder / archive).exists():
            logger.warning(
                "%s was there already and is kept: move it away, or an ingest finds every record twice",
                folder / archive,
            )
        names += unpacked
    return names, downloaded


def _intact(folder: Path) -> list[str]:
    """The files that an earlier run unpacked, unless one of them has changed since."""
    listed = parse_checksums((folder / _UNPACKED).read_bytes()) if (folder / _UNPACKED).is_file() else {}
    return list(listed) if all(sha256(folder / name) == digest for name, digest in listed.items()) else []


def _unpack(archive: Path, pattern: str) -> list[str]:
    digests = {}
    try:
        with zipfile.ZipFile(archive) as members:
            for path in filter(re.compile(pattern).fullmatch, members.namelist()):
                name, content = PurePosixPath(path).name, members.read(path)
                archive.with_name(name).write_bytes(content)
                digests[name] = hashlib.sha256(content).hexdigest()
    except zipfile.BadZipFile:
        digests.clear()
    if not digests:
        raise AfplatformError(f"{archive} does not hold the database's records: check --base-url")
    draft = archive.with_name(f"{_UNPACKED}.partial")
    draft.write_text("".join(f"{digest}  {name}\n" for name, digest in digests.items()), encoding="utf-8")
    draft.replace(archive.with_name(_UNPACKED))
    return list(digests)


def _write_labels(table: pd.DataFrame, folder: Path) -> Path:
    path = folder / "labels.csv"
    if path.is_file() and path.read_bytes() != to_csv(table).encode():
        spares = (folder / f"labels-v{number}.csv" for number in itertools.count(1))
        kept = path.rename(next(spare for spare in spares if not spare.exists()))
        logger.warning("%s was there with other content, which is now in %s", path, kept)
    write_table(table, path)
    return path


def _next_commands(database: str, labels: Path) -> tuple[str, ...]:
    folder, table = (shlex.quote(os.path.abspath(path)) for path in (labels.parent, labels))
    store, pipeline = f"{database}.zarr", DATABASES[database].pipeline
    return (
        f"afplatform ingest {folder} --labels {table} --store {store}",
        f"afplatform run {pipeline} --store {store}"
        if pipeline
        else f"afplatform predict {store} --out answers.csv --episodes episodes.csv",
    )
