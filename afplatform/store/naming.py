"""How a store names its records: by their paths, or by keyed pseudonyms of those."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from afplatform.errors import FormatError, StoreError, UsageError
from afplatform.formats import Rejection
from afplatform.formats.labels.ids import bare_id, loosest_id, match_records
from afplatform.store.collection import Snapshot
from afplatform.store.pseudonyms import Key, load_key
from afplatform.store.rejections import current_rejections
from afplatform.store.root import write_root

_RECORD_PSEUDONYM = re.compile("r[0-9a-f]{28}")
_FILE_PSEUDONYM = re.compile("f[0-9a-f]{20}")
_SHORTEST_TELLING_ID = 3


class Naming:
    """Ids are the paths under the ingested folder."""

    def id(self, name: str) -> str:
        """The id for a path under the ingested folder. An id is its own."""
        return name

    def location(self, path: str) -> str:
        """What may be kept of where a file lies."""
        return path

    def spelling(self, record: str) -> str:
        """Equal for ids that differ only as a spreadsheet or a typist would make them."""
        return loosest_id(record)

    def file_name(self, record: str) -> str:
        """The same without the folders."""
        return loosest_id(record).rpartition("/")[2]

    def match(self, keys: Sequence[str], known: Collection[str]) -> dict[str, str]:
        """The known id for each name, as people write them, that has one."""
        return match_records(keys, known)

    def rejection(self, entry: Rejection) -> Rejection:
        """As it may be kept."""
        return replace(entry, record=self.id(entry.record), location=self.location(entry.location))


@dataclass(frozen=True)
class PseudonymousNaming(Naming):
    """A pseudonym joins three digests: of the file's name and of the path, loosely spelled, and of the path.

    So a table that comes later, and spells its ids in its own way, still finds its records.
    """

    key: Key

    def id(self, name: str) -> str:
        if _RECORD_PSEUDONYM.fullmatch(name):
            return name
        loose, exact = loosest_id(name), unicodedata.normalize("NFC", name)
        file = self.key.digest(f"file name:{loose.rpartition('/')[2]}")
        return f"r{file[:12]}{self.key.digest(f'spelling:{loose}')[:8]}{self.key.digest(f'path:{exact}')[:8]}"

    def location(self, path: str) -> str:
        return path if _FILE_PSEUDONYM.fullmatch(path) else f"f{self.key.digest(f'location:{path}')[:20]}"

    def spelling(self, record: str) -> str:
        return record[:21]

    def file_name(self, record: str) -> str:
        return record[:13]

    def match(self, keys: Sequence[str], known: Collection[str]) -> dict[str, str]:
        def of(key: str) -> str:
            return self.id(bare_id(key))

        stages = (
            (self.id, str),
            (of, str),
            (lambda key: self.spelling(of(key)), self.spelling),
            (lambda key: self.file_name(of(key)) if is_file_name(key) else "", self.file_name),
        )
        return match_records(keys, known, stages)


def find_records(naming: Naming, names: Sequence[str], known: Collection[str]) -> dict[str, str]:
    """As ``match``, for a list that may name one record twice, which a label table may not."""
    try:
        return naming.match(names, known)
    except FormatError as error:
        if len(names) == 1:
            raise UsageError(str(error).replace(" in the label table", "")) from None
    half = len(names) // 2
    return find_records(naming, names[:half], known) | find_records(naming, names[half:], known)


def is_file_name(key: str) -> bool:
    """Whether a table's key leaves open which folder its record is in."""
    return "/" not in bare_id(key) and not _RECORD_PSEUDONYM.fullmatch(key)


def naming_of(snapshot: Snapshot, key: Key | None = None) -> Naming:
    """The key is needed only for pseudonyms."""
    if not snapshot.root.record_pseudonyms:
        return Naming()
    snapshot.check_key(key := key or load_key())
    return PseudonymousNaming(key)


def start_pseudonyms(snapshot: Snapshot, key: Key) -> Snapshot:
    """Make a store that holds nothing yet name its records by pseudonyms, for good."""
    if snapshot.root.record_pseudonyms:
        return snapshot
    used = snapshot.parts or snapshot.label_tables or snapshot.root.rewrites
    if used or len(current_rejections(snapshot.folder)):
        raise StoreError(
            f"{snapshot.folder.address} already names its records by their files: "
            "give --pseudonymise-records with a new store"
        )
    write_root(
        snapshot.folder, replace(snapshot.root, record_pseudonyms=True, key_fingerprint=key.fingerprint)
    )
    return snapshot.latest()


def name_words(text: str) -> list[str]:
    """Its runs of letters and of digits, without case and leading zeros."""
    return [word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", text.casefold())]


def holds_id(name: str, patient_id: str | None) -> bool:
    """Whether a file's path spells out a patient's id. A very short one would fit by chance."""
    words = name_words(patient_id or "")
    telling = words and len((patient_id or "").strip()) >= _SHORTEST_TELLING_ID
    return bool(telling) and f" {' '.join(words)} " in f" {' '.join(name_words(name))} "


def named_after(names: Collection[str], patient_ids: Collection[str]) -> list[str]:
    """The names that hold any of these ids."""
    ids = {tuple(name_words(p)) for p in patient_ids if len(p.strip()) >= _SHORTEST_TELLING_ID} - {()}
    lengths = set(map(len, ids))

    def holds_one(words: list[str]) -> bool:
        return any(tuple(words[i : i + n]) in ids for n in lengths for i in range(len(words)))

    return [name for name in names if holds_one(name_words(name))] if ids else []
