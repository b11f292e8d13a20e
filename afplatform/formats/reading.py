"""Reading a record in whichever format it is."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from afplatform.errors import FormatError, UsageError
from afplatform.formats import limits
from afplatform.formats.discovery import Discovery, Source, discover
from afplatform.formats.files import File, explained_io
from afplatform.formats.options import ReadOptions
from afplatform.formats.plausibility import warnings_of
from afplatform.formats.table import BY_EXTENSION, FORMATS, HEAD_BYTES, identify
from afplatform.formats.triage import split_extension
from afplatform.messages import first_few
from afplatform.recording import Recording

_NO_OPTIONS = ReadOptions()


def read_source(source: Source, options: ReadOptions = _NO_OPTIONS) -> Recording:
    """Read a discovered record. A FormatError gives the cause and the remedy, but not the file's name."""
    (recording,) = read_pieces(source, options)
    return recording


def read_pieces(
    source: Source, options: ReadOptions, piece_samples: int = limits.SAMPLES
) -> Iterator[Recording]:
    """A record in consecutive pieces of about so many samples over all leads, if its format allows; else whole.

    The FormatError of a fault may come after some pieces.
    """
    try:
        file = source.file
        yield from [source.recording] if source.recording else read_file(file, options, piece_samples)
        return
    except FormatError as error:
        reason = str(error)
    except MemoryError:
        reason = "it does not fit in this machine's memory; export it in shorter parts"
    except Exception as error:
        # One odd file must not end the ingest of an archive. The error's text may quote the file.
        reason = (
            f"it is damaged in a way that its reader does not know ({type(error).__name__}); export it again"
        )
    raise FormatError(reason)


def read_recording(path: str | Path, options: ReadOptions = _NO_OPTIONS) -> Recording:
    """Read the one record at ``path``. A FormatError names the file."""
    return read_named(path, options)[1]


def read_named(path: str | Path, options: ReadOptions, record: str | None = None) -> tuple[str, Recording]:
    """As ``read_recording``, with the record's id. ``record`` chooses among several."""
    source = only_source(path, record)
    try:
        return source.record, read_source(source, options)
    except FormatError as error:
        raise FormatError(f"{source.location}: {error}") from None


def narrowed(found: Discovery, record: str | None, path: str | Path) -> Discovery:
    """Only the record with this id, or else with this end of an id. None keeps them all."""
    if record is None or not found.sources:
        return found
    for start in (0, -1):
        sources = [s for s in found.sources if s.record.split("/")[start:] == str(record).split("/")]
        rejected = [r for r in found.rejected if r.record.split("/")[start:] == str(record).split("/")]
        if count := len(sources) + len(rejected):
            break
    if count != 1:
        ids = first_few([source.record for source in found.sources])
        raise UsageError(f"{path} has {count or 'no'} records named {record!r}: choose one of {ids}")
    return Discovery(sources, rejected)


def only_source(path: str | Path, record: str | None = None) -> Source:
    """The one record at ``path``, or the one with this id."""
    found = narrowed(discover([path]), record, path)
    count = len(found.sources) + len(found.rejected)
    if count > 1:
        raise UsageError(
            f"{path} holds {count} records; name one file or --record, or ingest them into a store"
        )
    if not found.sources:
        raise FormatError(f"{path}: {found.rejected[0].reason if count else 'it holds no ECG'}")
    return found.sources[0]


def read_file(file: File, options: ReadOptions, piece_samples: int = limits.SAMPLES) -> Iterator[Recording]:
    with explained_io():
        head = file.head(HEAD_BYTES)
        if not head:
            raise FormatError("it is empty; copy or export it again")
        format = identify(head) or BY_EXTENSION.get(split_extension(file.name)[1])
        if format is None:
            names = ", ".join(sorted(known.name for known in FORMATS))
            raise FormatError(f"it is damaged or in an unknown format; export it as one of: {names}")
        # A wrong unit, rate or lead shows throughout. So it is the last piece that warns, if all of them give cause.
        pieces = format.read(file, options, piece_samples)
        piece = next(pieces)
        doubts = warnings_of(piece)
        for following in pieces:
            yield piece
            piece, doubts = following, warnings_of(following, doubts)
    yield replace(piece, warnings=(*piece.warnings, *doubts.values())) if doubts else piece
