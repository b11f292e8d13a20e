"""What a model's retrainings remember between them: their outcomes, what needs attention, and unsent notices.

It is kept twice, so that a night without the store is remembered and so that another host can read it. Only the
copy in the home folder has text that may name a file or a record. Neither needs MLflow.
"""

import contextlib
import hashlib
import json
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from filelock import FileLock
from pydantic import BaseModel

from afplatform.errors import AfplatformError, StoreError
from afplatform.folder import Folder
from afplatform.home import home, home_path
from afplatform.released import check_format
from afplatform.retraining.state import SECTION
from afplatform.store.root import add_section, is_store

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_MOST_RUNS = 2000
_ENDING = ".journal.json"
_PRIVATE = {"runs": {"__all__": {"error"}}, "concerns": {"__all__": {"detail"}}}


class Concern(BaseModel):
    """A reason for a person to look. ``notice`` holds no patient data, and ``detail`` may.

    ``marks`` tell its causes apart: while it stands, only a mark that it has not had is a change.
    """

    notice: str
    detail: str = ""
    marks: list[str] = []
    since_s: float = 0
    notified: bool = False
    acknowledged: bool = False

    @property
    def sentence(self) -> str:
        return f"{self.notice} {self.detail}".strip()


class Entry(BaseModel):
    """One run. A failed one has its ``stage`` and ``error``, and no ``run_id`` until MLflow has it."""

    start_s: float
    end_s: float
    decision: str
    champion: int | None = None
    challenger: int | None = None
    run_id: str | None = None
    new_records: int = 0
    new_labels: int = 0
    rejected: int = 0
    records: int | None = None
    labelled: int | None = None
    stage: str = ""
    error: str = ""
    raised: list[str] = []


class Running(BaseModel):
    start_s: float
    process: str


class Notice(BaseModel):
    """``delivered`` has the fingerprints of the addresses that it has reached."""

    title: str
    body: str
    delivered: list[str] = []


class Progress(BaseModel):
    """How far each check has come, so that none misses what arrived during a run that was cut short."""

    counted: list[str] | None = None  # snapshot keys, as are the next two
    examined: list[str] = []
    scored: list[str] = []
    examined_digest: str = ""
    rejections: int = 0
    rejections_before: int = 0  # before the export of which many were rejected
    rejected_in_a_row: int = 0  # since a record was last stored
    filled_exports: list[str] = []
    last_export_s: float | None = None
    unlabelled_since_s: float | None = None


class Journal(BaseModel):
    format_version: int = FORMAT_VERSION
    revision: int = 0
    model: str
    store: str
    file: str = ""
    champion: int | None = None
    running: Running | None = None
    runs: list[Entry] = []
    concerns: dict[str, Concern] = {}
    outbox: list[Notice] = []
    progress: Progress = Progress()
    prediction_folders: list[str] = []  # every one that has been written to, for `forget`

    def drop_private_text(self) -> None:
        """All of it, since an error can name a patient in any spelling. The next run gives concerns theirs anew."""
        for entry in self.runs:
            entry.error = ""
        for concern in self.concerns.values():
            concern.detail = ""
        self.progress.examined_digest = ""

    def note(self, found: Mapping[str, Concern | None], now_s: float) -> tuple[list[str], list[Concern]]:
        """Take in checks by kind, None being all clear. Returns the kinds that changed, and what has ended."""
        raised, ended = [], []
        for kind, concern in found.items():
            known = self.concerns.get(kind)
            if concern is None:
                ended += [self.concerns.pop(kind)] if known else []
            elif known and set(concern.marks) <= set(known.marks):
                known.notice, known.detail = concern.notice, concern.detail
            else:
                marks = sorted({*concern.marks, *(known.marks if known else ())})
                since_s = known.since_s if known else now_s
                self.concerns[kind] = concern.model_copy(update={"marks": marks, "since_s": since_s})
                raised.append(kind)
        return raised, ended


def _home_copy(model: str, store: str) -> Path:
    return home() / SECTION / f"{model}-{hashlib.sha256(store.encode()).hexdigest()[:12]}{_ENDING}"


def _parsed(folder: Folder, key: str) -> Journal | None:
    try:
        if (data := folder.read(key)) is None:
            return None
        content = json.loads(data)
        check_format(f"{folder.address}/{key} has", content["format_version"], FORMAT_VERSION)
        return Journal.model_validate(content)
    except StoreError:
        return None
    except (ValueError, KeyError, TypeError):
        logger.warning("%s/%s is damaged, and is passed over", folder.address, key)
        return None


def read_journal(model: str, store: str) -> Journal:
    """The later of the two copies."""
    path = _home_copy(model, store)
    copies = [_parsed(Folder(path.parent), path.name)]
    with contextlib.suppress(StoreError):
        copies.append(_parsed(Folder(store), f"{SECTION}/{model}{_ENDING}"))
    empty = Journal(model=model, store=store)
    latest = max(filter(None, copies), key=lambda journal: journal.revision, default=empty)
    return latest.model_copy(update={"store": store})


def _home_copies() -> list[Journal]:
    folder = Folder(home_path() / SECTION)
    return list(filter(None, (_parsed(folder, name) for name in folder.names() if name.endswith(_ENDING))))


def journals_of_store(folder: Folder) -> list[tuple[str, str]]:
    """The model of each, and the store's address as its retraining spells it."""

    def place(address: str) -> str:
        return address.rstrip("/") if "://" in address else os.path.realpath(address)

    at_home = [(own.model, own.store) for own in _home_copies() if place(own.store) == place(folder.address)]
    in_store = {name.removesuffix(_ENDING) for name in folder.names(SECTION) if name.endswith(_ENDING)}
    return at_home + [(model, folder.address) for model in sorted(in_store.difference(dict(at_home)))]


def journal_of_file(file: str) -> Journal | None:
    """That of the last run under a settings file, which need not be readable any more."""
    own = [journal for journal in _home_copies() if journal.file == file and journal.runs]
    return max(own, key=lambda journal: journal.runs[-1].start_s, default=None)


def save_journal(journal: Journal) -> None:
    """For the holder of `editing`."""
    journal.revision += 1
    journal.runs = journal.runs[-_MOST_RUNS:]
    path, in_store = _home_copy(journal.model, journal.store), False
    with contextlib.suppress(AfplatformError):  # what is wrong with the store is the run's to say
        if is_store(journal.store):
            add_section(folder := Folder(journal.store), SECTION, plain_files=True)
            public = json.dumps(journal.model_dump(exclude=_PRIVATE) | {"store": ""})
            folder.write_atomically(f"{SECTION}/{journal.model}{_ENDING}", public.encode())
            in_store = True
    try:
        Folder(path.parent).write_atomically(path.name, json.dumps(journal.model_dump()).encode())
    except StoreError as error:
        if not in_store:
            logger.warning("this run will not be remembered: %s", error)


@contextlib.contextmanager
def editing(model: str, store: str) -> Iterator[Journal]:
    """The journal as it is now, which is saved afterwards."""
    with FileLock(home() / f"retraining-{model}.journal.lock"):
        journal = read_journal(model, store)
        yield journal
        save_journal(journal)


def note_prediction_folder(model: str, store: str, folder: str) -> None:
    """Before anything is written there, so that `forget` finds it also after a crash."""
    if folder not in read_journal(model, store).prediction_folders:
        with editing(model, store) as journal:
            journal.prediction_folders = [*journal.prediction_folders, folder]
