"""Keyed pseudonyms for patient ids."""

import contextlib
import hmac
import os
import re
import secrets
import shutil
import tempfile
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

from afplatform.errors import AfplatformError
from afplatform.home import home

_SHORTEST_KEY = 16
PATIENT_PSEUDONYM = re.compile("p[0-9a-f]{20}")


@dataclass(frozen=True)
class Key:
    secret: bytes = field(repr=False)
    path: Path | None = None
    kept: frozenset[str] = frozenset()
    """Ids that are this key's pseudonyms already."""

    def digest(self, message: str) -> str:
        return hmac.new(self.secret, message.encode(errors="replace"), "sha256").hexdigest()

    @property
    def fingerprint(self) -> str:
        """Tells keys apart without giving one away."""
        return self.digest("fingerprint")[:16]

    def pseudonym(self, patient_id: str) -> str:
        """The same for every spelling of an id that differs in case, outer spaces or leading zeros.

        Spreadsheets drop the zeros that carts write, and that must not split a patient in two.
        """
        spelling = unicodedata.normalize("NFKC", patient_id).strip().casefold()
        if spelling.isdigit():
            spelling = spelling.lstrip("0") or "0"
        return patient_id if patient_id in self.kept else "p" + self.digest(f"patient:{spelling}")[:20]


def load_key() -> Key:
    """The key in the file ``AFPLATFORM_KEY_FILE``, or else the home folder's, which is made on first use."""
    chosen = os.environ.get("AFPLATFORM_KEY_FILE")
    path = Path(chosen).expanduser().absolute() if chosen else home() / "pseudonym.key"
    try:
        if not chosen and not path.exists():
            _create(path)
        secret = path.read_bytes().strip()
    except OSError as error:
        raise AfplatformError(f"cannot use the pseudonym key {path}: {error.strerror}") from error
    if len(secret) < _SHORTEST_KEY:
        raise AfplatformError(f"the pseudonym key {path} is too short: it needs {_SHORTEST_KEY} random bytes")
    return Key(secret, path)


def _create(path: Path) -> None:
    """Two first ingests must end up with one key, also where there are no hard links and no locks.

    A folder cannot be renamed over one that holds a file. So each offers a key, and all copy the first offer.
    """
    first = path.with_name(f".{path.name}.first")
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as drafts:
        offer, copy = Path(drafts, "offer"), Path(drafts, "copy")
        offer.mkdir(0o700)
        _write_private(offer / "key", f"{secrets.token_hex(32)}\n".encode())
        with contextlib.suppress(OSError):
            offer.rename(first)
        try:
            _write_private(copy, (first / "key").read_bytes())
            if not path.exists():
                copy.replace(path)
        except OSError:
            if not path.exists():  # or else another has finished, and cleared the offer away
                raise
    shutil.rmtree(first, ignore_errors=True)


def _write_private(path: Path, data: bytes) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
