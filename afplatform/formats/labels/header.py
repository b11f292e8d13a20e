"""Finding a label table's header, and the role of each column."""

import re
from collections.abc import Mapping

from afplatform.errors import FormatError
from afplatform.formats.labels.cells import Grid
from afplatform.formats.labels.privacy import header_words
from afplatform.formats.labels.values import Column

# Headers that can mean only one thing, squeezed. Any other, "id" or "diagnosis" say, is asked about.
_SYNONYMS = {
    "record": "records recordid recordname recording recordingid ecgid file filename filepath datei "
    "dateiname fichier archivo",
    "label": "labels",
    "patient": "patientid patid pid mrn subject subjectid patientnumber patientenid patientennummer paciente",
    "time": "datetime timestamp acquired acquisitiontime acquisitiondate acquisitiondatetime recordingdate "
    "recordingtime ecgdate date datum fecha",
    "split": "",
    "age": "ageyears ageinyears patientage alter edad idade leeftijd",
    "sex": "gender patientsex geschlecht sexe sexo sesso geslacht",
}
ROLES = tuple(_SYNONYMS)
_LABEL_HEADER = re.compile(
    r"label|diagnos|rhythm|rythme|ritmo|befund|klasse|classe|clase|etiquet|annotation|subtype|classification"
    r"|^(class|dx|target|outcome|category|result|truth|ground truth|reference|y|af|afib|is af|af type)$"
)
_LABEL_CELL = re.compile(r"af|afib|a-fib|atrial fibrillation|vorhofflimmern|paroxysmal|persistent|nsr", re.I)
_SEARCHED_ROWS = 50


def squeezed(header: str) -> str:
    return header_words(header).replace(" ", "") or header


def names_role(header: str, role: str) -> bool:
    return squeezed(header) in (role, *_SYNONYMS[role].split())


def header_row(grid: Grid, chosen: Mapping[str, str]) -> int | None:
    """The row that names most roles, if any does."""
    names = {word for role, others in _SYNONYMS.items() for word in (role, *others.split())}
    names |= {squeezed(name) for name in chosen.values() if name}
    names |= {"studyid", "scpcodes", "examid"}  # of the published tables, which have few of the others
    best, most = None, 0
    for index, row in enumerate(grid.rows[:_SEARCHED_ROWS]):
        hits = len(names & {squeezed(cell) for cell in row if len(cell) < 200})
        # A lone word may be a title, or the label "patient" in a table without a header.
        if hits > most and (hits > 1 or (_filled(row) > 1 and not _like_neighbours(grid.rows, index))):
            best, most = index, hits
    return best


def split_columns(grid: Grid, chosen: Mapping[str, str]) -> list[Column]:
    """The columns under the header. Without a header, two columns are the key and the label."""
    start = header_row(grid, chosen)
    if start is None:
        start, header = _headerless(grid, chosen)
    else:
        start, header = start + 1, grid.rows[start]
    return columns_under(grid, header, start)


def columns_under(grid: Grid, header: list[str], start: int) -> list[Column]:
    """The rows from ``start`` on, less repeated headers, comments and a total."""
    body = [
        (line, row)
        for line, row in zip(grid.lines[start:], grid.rows[start:], strict=True)
        if row != header and not _is_decoration(row)
    ]
    if body and re.fullmatch(r"(grand )?total:?|summe|gesamt|\(\d+ rows?.*\)", body[-1][1][0], re.I):
        body.pop()
    if not body:
        raise FormatError("it has a header but no rows; export the table again")
    for line, row in body:
        if len(row) > len(header):
            raise FormatError(
                f"line {line} has {len(row)} cells where {len(header)} are expected; "
                "name every column, and put quotes around a cell that holds the separator"
            )
    lines = [line for line, _ in body]
    return [
        Column(" ".join(name.split()), [row[i] if i < len(row) else "" for _, row in body], lines)
        for i, name in enumerate(header)
    ]


def assign_roles(columns: list[Column], chosen: Mapping[str, str], notes: list[str]) -> dict[str, Column]:
    """A role goes to the column chosen for it, else to the one of its name, else to a synonym."""
    roles: dict[str, Column] = {}
    for role, name in chosen.items():
        if name:
            if (column := find_column(columns, name)) is None:
                raise FormatError(f"it has no column {name!r}; check --column {role}=")
            roles[role] = column
    for role in ROLES:
        if role in chosen:
            continue
        free = [column for column in columns if all(column is not taken for taken in roles.values())]
        if column := find_column(free, role):
            roles[role] = column
            continue
        fits = [column for column in free if names_role(column.name, role)]
        if len(fits) > 1:
            raise FormatError(
                f"both {fits[0].name!r} and {fits[1].name!r} could be the {role}; "
                f"choose with --column {role}=NAME"
            )
        if fits:
            roles[role] = fits[0]
            notes.append(f"took column {fits[0].name!r} as the {role}")
    if "record" not in roles and "patient" not in roles:
        raise FormatError("it has no column 'record' or 'patient'; name one with --column record=NAME")
    return {role: roles[role] for role in ROLES if role in roles}


def find_column(columns: list[Column], name: str) -> Column | None:
    fits = [column for column in columns if squeezed(column.name) == squeezed(name)]
    if any(column.cells != fits[0].cells for column in fits):
        fits = [column for column in fits if column.name == name]
        if len(fits) != 1:
            raise FormatError(f"it has more than one column {name!r}; rename or remove all but one")
    return fits[0] if fits else None


def may_be_label(column: Column) -> bool:
    return bool(_LABEL_HEADER.search(header_words(column.name))) or any(
        _LABEL_CELL.fullmatch(cell) for cell in column.counts
    )


def _headerless(grid: Grid, chosen: Mapping[str, str]) -> tuple[int, list[str]]:
    start = next((i for i, row in enumerate(grid.rows) if _filled(row) > 1 and row[0][:1] != "#"), None)
    if start is None:
        raise FormatError("it has fewer than two columns; a label table needs 'record' and 'label'")
    first, rest = grid.rows[start], grid.rows[start + 1 : start + _SEARCHED_ROWS]
    margin = len(first) - 2
    is_data = (
        _filled(first) == 2 and bool(first[margin]) and not _LABEL_HEADER.search(header_words(first[-1]))
    )
    if is_data and not re.search(r"\d", first[margin]):
        numbered = any(re.search(r"\d", "".join(row[margin : margin + 1])) for row in rest)
        is_data = not (numbered or squeezed(first[margin]) in ("id", "name")) or any(
            row[-1] == first[-1] for row in rest
        )
    if not is_data or any(chosen.values()):
        missing = next((f"{name!r}" for name in chosen.values() if name), "'record' or 'patient'")
        remedy = ", and give --encoding if it is not Western European" if grid.guessed_encoding else ""
        raise FormatError(
            f"line {grid.lines[start]} names no column {missing}; add a header, "
            f"or name the columns with --column record=NAME --column label=NAME{remedy}"
        )
    return start, [*[""] * margin, "record", "label"]


def _is_decoration(row: list[str]) -> bool:
    """A comment, a rule or a code fence."""
    is_comment = row[0].startswith("# ") or (row[0].startswith("#") and len(row) == 1)
    return is_comment or (len(row[0]) != 1 and bool(re.fullmatch(r"[-=:+|` ]{3,}", "".join(row))))


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _like_neighbours(rows: list[list[str]], index: int) -> bool:
    """Whether the row starts with a numbered id, as a row next to it does."""
    shapes = [re.sub(r"\d+", "0", row[0]) for row in rows[max(index - 1, 0) : index + 2]]
    own = shapes[min(index, 1)]
    return "0" in own and shapes.count(own) > 1
