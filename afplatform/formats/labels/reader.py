"""Label tables as people save them, read into one shape and without identities."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from afplatform import rhythms
from afplatform.errors import FormatError, UsageError
from afplatform.formats.labels import privacy, statements, values
from afplatform.formats.labels.cells import Grid, Table, read_grids
from afplatform.formats.labels.codes import has_lists
from afplatform.formats.labels.header import (
    ROLES,
    assign_roles,
    find_column,
    header_row,
    may_be_label,
    split_columns,
    squeezed,
)
from afplatform.formats.labels.published import Translation, translate
from afplatform.formats.labels.times import holds_dates, is_clock, times
from afplatform.formats.labels.values import Column, Spelling
from afplatform.messages import first_few

_INTERPRETATION = re.compile(
    r"(ecg|machine|device|computer|auto(matic|mated)?)?(report|statements?|interpretation)(text)?\d*"
)


@dataclass(frozen=True)
class LabelOptions:
    """What a label table cannot say for itself, for `ingest`.

    Parameters
    ----------
    columns : dict, default {}
        The table's name for a role (record, label, patient, time, split, age or sex). An empty name means
        that no column has the role.
    encoding : str, default None
        The code page of a text table, such as ``cp1250``. None detects it.
    sheet : str, default None
        The sheet of an xlsx table. None is the only one with a known header.
    date_order : {"dmy", "mdy"}, default None
        How to read 01/02/2024. With None, dates that could be either are not guessed at.
    keep : tuple of str, default ()
        Covariates to keep although they look like free text, identifiers or dates. Dates become ISO 8601.

    Examples
    --------
    >>> import afplatform
    >>> store = afplatform.example_store()
    >>> import pandas as pd
    >>> table = pd.DataFrame({"record": ["simulated-af-00"], "second reader": ["other"]})
    >>> options = afplatform.LabelOptions(columns={"label": "second reader"})
    >>> afplatform.ingest([], store, labels=table, label_options=options).labels_changed
    1
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    sheet: str | None = None
    date_order: str | None = None
    keep: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for role in self.columns:
            if role not in ROLES:
                raise UsageError(f"--column {role}= names no role; the roles are {', '.join(ROLES)}")
        if self.date_order not in (None, "dmy", "mdy"):
            raise UsageError(f"--date-order is dmy or mdy, not {self.date_order!r}")


@dataclass(frozen=True, eq=False)
class LabelTable:
    """One row for each value of the column ``key``, "record" or "patient"; every cell is text or None.

    The column ``patient`` is as the table gives it, and must become a pseudonym before it is kept or shown.
    If a database has each ECG in several files, ``versions`` are the endings that tell their names apart.
    """

    key: str
    rows: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = ()
    versions: tuple[str, ...] = ()


def read_labels(
    table: Table,
    options: LabelOptions = LabelOptions(),
    only: Sequence[str] = (),
    *,
    machine_rhythm: bool = False,
) -> LabelTable:
    """Read a CSV, TSV or xlsx label table. A FormatError names the file, the line, the cause and a remedy.

    ``only`` names the covariates of a prediction: they are kept whatever they look like, and no others are.
    ``machine_rhythm`` adds the rhythm that the table's written interpretations give, if it has any.
    """
    notes: list[str] = []
    if isinstance(table, pd.DataFrame) and rhythms.COLUMN in table:
        # It is dropped below, and a Holter's annotations can be longer than a cell may be.
        table = table.assign(**{rhythms.COLUMN: table[rhythms.COLUMN].astype("str").str[:100]})
    try:
        grids = read_grids(table, options.encoding, options.sheet)
        grid = _choose(grids, options, notes)
        columns = split_columns(grid, options.columns)
        rhythm = _machine_rhythm(columns, notes) if machine_rhythm else Translation()
        path = None if isinstance(table, pd.DataFrame) else Path(table)
        known = translate(columns, path, options.columns, notes)
        for translation in (rhythm, known):
            columns = translation.applied(columns, options.columns, (*options.keep, *only))
        key, rows = _read(
            grid, columns, options, notes, only, (*known.coded, *rhythm.made, *_coded_already(columns))
        )
        versions = () if "record" in options.columns else known.versions
        return LabelTable(key, _in_each_version(rows, versions), tuple(dict.fromkeys(notes)), versions)
    except FormatError as error:
        raise FormatError(
            f"{'the label table' if isinstance(table, pd.DataFrame) else table}: {error}"
        ) from None


def _choose(grids: list[Grid], options: LabelOptions, notes: list[str]) -> Grid:
    filled = [grid for grid in grids if grid.rows]
    if not filled:
        raise FormatError("it is empty; a label table needs the columns 'record' and 'label'")
    if len(filled) == 1:
        return filled[0]
    tables = [grid for grid in filled if header_row(grid, options.columns) is not None]
    if len(tables) != 1:
        numbers = ", ".join(repr(grid.sheet) for grid in (tables or filled)[:10])
        raise FormatError(f"several sheets could hold the labels ({numbers}); choose one with --sheet")
    notes.append(f"read sheet {tables[0].sheet!r}, the only one with a known header")
    return tables[0]


def _machine_rhythm(columns: list[Column], notes: list[str]) -> Translation:
    texts = [column for column in columns if _INTERPRETATION.fullmatch(squeezed(column.name))]
    if not texts:
        return Translation()
    rhythms = list(map(statements.stated_rhythm, zip(*(column.cells for column in texts), strict=True)))
    notes.append(f"took {statements.COLUMN} from the text of {first_few([repr(c.name) for c in texts], 2)}")
    return Translation({statements.COLUMN: rhythms}, [column.name for column in texts])


def _coded_already(columns: list[Column]) -> list[str]:
    """As from ``records``: such a column is not to be taken for the label."""
    own = find_column(columns, statements.COLUMN)
    return [own.name] if own and set(own.present) <= set(statements.RHYTHMS) else []


def _in_each_version(rows: pd.DataFrame, versions: tuple[str, ...]) -> pd.DataFrame:
    if not versions:
        return rows
    ending = f"({'|'.join(versions)})$"
    copies = [rows.assign(record=rows["record"].str.replace(ending, own, regex=True)) for own in versions]
    return pd.concat(copies).drop_duplicates("record", ignore_index=True)


def _read(
    grid: Grid,
    columns: list[Column],
    options: LabelOptions,
    notes: list[str],
    only: Sequence[str],
    coded: Sequence[str],
) -> tuple[str, pd.DataFrame]:
    """The key and the rows. The columns named in ``coded`` were made here, and hold nobody's text."""
    roles = assign_roles(columns, options.columns, notes)
    others = [column for column in columns if all(column is not taken for taken in roles.values())]
    if any(column.name == rhythms.COLUMN and column.present for column in others):  # as from ``records``
        notes.append(f"dropped column {rhythms.COLUMN!r}: only --annotations changes rhythm annotations")
    others = [column for column in others if column.name != rhythms.COLUMN]
    if wanted := {squeezed(name): name for name in only}:
        others = [
            Column(wanted[key], c.cells, c.lines) for c in others if (key := squeezed(c.name)) in wanted
        ]
    if only and not others and not roles.keys() & only:
        raise FormatError(f"it has none of the model's covariates: {', '.join(only)}")
    kept = {squeezed(name) for name in (*options.keep, *only, *coded)}
    for name in options.keep:
        if find_column(columns, name) is None:
            raise FormatError(f"it has no column {name!r}; check --keep-column")
    _check_roles(roles, others, kept)
    if "time" in roles:
        roles["time"], others = _with_day(roles["time"], others)
    subjects = len(roles["patient" if "patient" in roles else "record"].counts) or len(grid.rows)
    covariates = _covariates(others, kept, subjects, notes)
    if len(roles) + len(covariates) == 1:
        raise FormatError("it has no column 'label' and nothing else to keep; give --column label=NAME")
    if grid.guessed_encoding:
        check_encoding([*roles.values(), *covariates], notes)

    measured = [column for column in covariates if not privacy.is_coded(column)]
    marks = decimal_marks(grid, [*measured, *(roles[role] for role in ("age", "time") if role in roles)])
    table = {}
    for role, column in roles.items():
        table[role] = list(map(_role_spelling(role, column, options, marks, notes).get, column.cells))
    for column in covariates:
        if squeezed(column.name) in kept and holds_dates(column):
            spelling = times(column, options.date_order, marks, notes)
        else:
            spelling = _covariate_spelling(column, marks, notes)
        table[column.name] = list(map(spelling.get, column.cells))
    key = "record" if "record" in roles else "patient"
    rows = _one_row_each(table, key, roles[key].lines)
    if "label" not in rows:
        notes += [] if only else ["the table has no column 'label'"]
    elif unlabelled := int(rows["label"].isna().sum()):
        notes.append(f"{unlabelled} of {len(rows)} rows have no label")
    return key, rows


def _check_roles(roles: dict[str, Column], others: list[Column], kept: set[str]) -> None:
    for role, column in roles.items():
        if role not in ("record", "patient") and (held := privacy.never_kept(column.name)):
            raise FormatError(f"column {column.name!r} holds {held}, which are never kept; choose another")
    if label := roles.get("label"):
        if squeezed(label.name) not in kept and privacy.is_prose(label):
            raise FormatError(
                f"column {label.name!r} looks like free text or names, not classes; give each record "
                f"a short class, or give --keep-column {label.name!r} if it identifies nobody"
            )
    elif likely := next((c for c in others if squeezed(c.name) not in kept and _is_like_label(c)), None):
        raise FormatError(
            f"it has no column 'label'; give --column label={likely.name!r} if that is the label, "
            f"or --keep-column {likely.name!r} if it is a covariate"
        )


def _is_like_label(column: Column) -> bool:
    return may_be_label(column) and not (has_lists(column) and privacy.is_coded(column))


def _with_day(time: Column, others: list[Column]) -> tuple[Column, list[Column]]:
    """Join a column of clock times to the column of their dates."""
    day = find_column(others, "date")
    if day is None or not time.present or not all(map(is_clock, time.present)):
        return time, others
    cells = [f"{date} {clock}".strip() for date, clock in zip(day.cells, time.cells, strict=True)]
    return Column(time.name, cells, time.lines), [column for column in others if column is not day]


def _covariates(columns: list[Column], kept: set[str], subjects: int, notes: list[str]) -> list[Column]:
    covariates: dict[str, Column] = {}
    for column in columns:
        name = squeezed(column.name)
        if held := privacy.never_kept(column.name):
            if name in kept:
                raise FormatError(f"column {column.name!r} holds {held}, which --keep-column cannot keep")
            notes.append(f"dropped column {column.name!r}: {held} are never kept")
        elif not name or re.fullmatch(r"unnamed\d+", name):
            if column.counts:
                notes.append("dropped a column without a header")
        elif name in ROLES:
            notes.append(f"dropped column {column.name!r}: it is not used as the {name}")
        elif name not in kept and (held := privacy.suspicion(column, subjects)):
            notes.append(
                f"dropped column {column.name!r}: it looks like {held}; "
                f"--keep-column {column.name!r} keeps it if it identifies nobody"
            )
        elif covariates.setdefault(column.name, column).cells != column.cells:
            raise FormatError(f"it has more than one column {column.name!r}; rename or remove all but one")
    return list(covariates.values())


def check_encoding(columns: list[Column], notes: list[str]) -> None:
    """Accept a guessed code page only where cp1252 and cp1250 agree on all that is kept."""
    for column in columns:
        for text in (column.name, *column.counts):
            if text.isascii():
                continue
            agreed = text.encode("cp1252", "replace").decode("cp1250", "replace") == text
            # Other scripts come out as runs of accented letters and signs.
            latin = re.search("[a-zA-Z]", text) and not re.search(r"[^\0-\x7f]{3}|[^\0-\x7f\w°]|[Šš]", text)
            if not (agreed and latin):
                where = f"line {column.line(text)}" if text in column.counts else "the header"
                raise FormatError(
                    f"{where} has letters in an unknown code page; give --encoding "
                    "(cp1252 for Western Europe, cp1250, cp1251, gbk, ...) or save the table as UTF-8"
                )
            notes.append("the file is not UTF-8 and was read as cp1252; give --encoding if that is wrong")


def decimal_marks(grid: Grid, columns: list[Column]) -> set[str]:
    if grid.sheet is not None:
        return {"."}
    if shown := values.decimal_marks(cell for column in columns for cell in column.present):
        return shown
    # Semicolons are used where the comma is the decimal mark; elsewhere a comma could be either.
    commas = any("," in cell and values.is_number(cell) for column in columns for cell in column.present)
    return set() if commas or grid.separator == ";" else {"."}


def _role_spelling(
    role: str, column: Column, options: LabelOptions, marks: set[str], notes: list[str]
) -> Spelling:
    match role:
        case "record":
            return values.identifiers(column, column.counts)
        case "patient":
            return values.identifiers(column, column.present)
        case "label":
            return values.labels(column, notes)
        case "time":
            return times(column, options.date_order, marks, notes)
        case "split":
            return values.splits(column, notes)
        case "age":
            return values.ages(column, marks, notes)
        case _:
            return values.sexes(column, notes)


def _covariate_spelling(column: Column, marks: set[str], notes: list[str]) -> Spelling:
    if not privacy.is_numeric(column):
        return {cell: cell for cell in column.counts}
    spelling = values.numbers(column, marks)
    if strays := [cell for cell in column.present if cell not in spelling]:
        notes.append(column.left_empty(strays, "are not numbers"))
    return spelling


def _one_row_each(table: dict[str, list[str | None]], key: str, lines: list[int]) -> pd.DataFrame:
    first: dict[str, int] = {}
    for index, name in enumerate(table[key]):
        if name is None:
            if "label" in table and table["label"][index] is not None:
                raise FormatError(f"line {lines[index]} has a label but no {key}; fill it in or remove it")
        elif (earlier := first.setdefault(name, index)) != index:
            for header, cells in table.items():
                if cells[earlier] is None:
                    cells[earlier] = cells[index]
                elif cells[index] not in (None, cells[earlier]):
                    other = ", or name the records' column with --column record=NAME" * (key == "patient")
                    raise FormatError(
                        f"lines {lines[earlier]} and {lines[index]} are for the same {key} but differ in "
                        f"{header!r}; keep one of them{other}"
                    )
    if not first:
        raise FormatError(f"its column {key!r} is empty; name another with --column {key}=NAME")
    return pd.DataFrame({h: [cells[i] for i in first.values()] for h, cells in table.items()}, dtype=object)
