"""One spelling for the ids, labels, numbers, sexes and splits of a label table."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

from afplatform.errors import FormatError

# What each distinct cell of a column becomes; a cell that is not in it is missing.
Spelling = dict[str, str]

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|N/D|[A-Z¡¿/0]+[!?]|#+)")
_MISSING = {"na", "n/a", "n.a.", "nan", "nat", "null", "none", "unknown", "missing", "<na>", "\\n", "k.a."}
_MISSING |= {"-", "--", "\u2013", "\u2014", "?", "."}
_GROUPING = " '\u2019\u202f\u2009"
_NUMBER = {
    point: re.compile(
        rf"[+-]?(?=[{point}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_GROUPING}]\d{{3}})+)([{point}]\d*)?"
        r"([eE][+-]?\d{1,2})?",
        re.ASCII,
    )
    for point, other in (".,", ",.")
}
_FEMALE = "f female woman w weiblich frau femme feminin femenino feminino femmina mujer v vrouw k kobieta"
_MALE = "m male man mannlich maennlich mann h homme masculin masculino maschio hombre varon mezczyzna"
_SEXES = dict.fromkeys([*_FEMALE.split(), "ж", "жен", "женскии", "女", "女性"], "female")
_SEXES |= dict.fromkeys([*_MALE.split(), "м", "муж", "мужскои", "男", "男性"], "male")
_SPLITS = {"train": "train", "training": "train", "test": "test", "testing": "test", "holdout": "test"}
_VALIDATION = ("val", "valid", "validation", "dev")


@dataclass(frozen=True)
class Column:
    """A column's header, its cells, and the line of each."""

    name: str
    cells: list[str]
    lines: list[int]

    @cached_property
    def counts(self) -> Counter[str]:
        """The distinct cells that hold something, in order of appearance."""
        counts = Counter(self.cells)
        for cell in [c for c in counts if not c or (c[0] == "#" and _SPREADSHEET_ERROR.fullmatch(c))]:
            del counts[cell]
        return counts

    @cached_property
    def present(self) -> list[str]:
        """The distinct cells, less those that say "missing"."""
        return [cell for cell in self.counts if cell.casefold() not in _MISSING]

    def line(self, cell: str) -> int:
        return self.lines[self.cells.index(cell)]

    def error(self, cell: str, problem: str) -> FormatError:
        return FormatError(f"line {self.line(cell)}, column {self.name!r}: {problem}")

    def left_empty(self, cells: list[str], why: str) -> str:
        count = sum(self.counts[cell] for cell in cells)
        first = self.line(cells[0])
        return f"column {self.name!r}: left {count} cell(s) empty that {why}, the first on line {first}"


def plain(text: str) -> str:
    """Lower case without accents."""
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def identifiers(column: Column, cells: Iterable[str]) -> Spelling:
    spelling = without_decimals(cells)
    for cell in spelling:
        if "\n" in cell:
            raise column.error(cell, 'the id runs over several lines; look for a stray quote (")')
        if "+" in cell and re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", cell):
            raise column.error(
                cell, "a spreadsheet has rounded the id to a power of ten; export the column again as text"
            )
    return spelling


def labels(column: Column, notes: list[str]) -> Spelling:
    """Labels that differ only by case or spaces take the commonest spelling."""
    spelling = {cell: " ".join(text.split()) for cell, text in without_decimals(column.counts).items()}
    commonest: dict[str, str] = {}
    for cell, _ in column.counts.most_common():
        label = spelling[cell]
        usual = spelling[cell] = commonest.setdefault(label.casefold().replace(" ", ""), label)
        if usual == label:
            continue
        # In beat and rhythm codes, "A" and "a" are different classes.
        if len(label) == 1:
            raise column.error(
                cell, f"{label!r} and {usual!r} may be one class or two; spell them alike, or more apart"
            )
        notes.append(f"read the label {label!r} as {usual!r}, its commonest spelling")
    return spelling


def without_decimals(cells: Iterable[str]) -> Spelling:
    """Whole numbers come out of a data frame with gaps as "12.0"."""
    spelling = {cell: cell for cell in cells}
    if all(re.fullmatch(r"\d+([.,]0)?", cell) for cell in spelling):
        return {cell: re.sub(r"[.,]0$", "", cell) for cell in spelling}
    return spelling


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks shown by those numbers that can be read in only one way."""
    readings = (_readings(cell) for cell in cells if "." in cell or "," in cell)
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def numbers(column: Column, table_marks: set[str]) -> Spelling:
    """Plain decimals for the cells that are numbers. The column settles "1,234", or else the table."""
    marks = decimal_marks(column.present) or table_marks
    spelling = {}
    for cell in column.present:
        readings = _readings(cell)
        if len(set(readings.values())) > 1:
            if len(marks) != 1:
                raise column.error(
                    cell,
                    f"{cell} may have a decimal mark or a thousands separator; save the table as xlsx, "
                    "or with commas between cells, decimal points and no thousands separators",
                )
            readings = {mark: readings[mark] for mark in marks}
        if readings:
            spelling[cell] = next(iter(readings.values()))
    return spelling


def _readings(cell: str) -> dict[str, str]:
    text = cell.replace("\u2212", "-").removesuffix("%").rstrip()
    if accounting := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", text):
        text = "-" + (accounting[1] or accounting[2])
    readings = {}
    for point, pattern in _NUMBER.items():
        if len(text) < 40 and pattern.fullmatch(text):
            digits = re.sub(rf"[^\deE+\-{point}]", "", text).replace(point, ".")
            readings[point] = f"{Decimal(digits).normalize() + 0:f}"
    return readings


def ages(column: Column, table_marks: set[str], notes: list[str]) -> Spelling:
    spelling = numbers(column, table_marks)
    for cell in column.present:
        if cell in spelling:
            continue
        if years := re.fullmatch(r"(\d{1,3}) ?(y|yo|yrs?|years?|j|jahre|a|ans|anos|anni)\.?", plain(cell)):
            spelling[cell] = str(int(years[1]))
        elif cell.replace(" ", "") in (">89", "90+", ">=90", "≥90"):
            spelling[cell] = "90"
            notes.append(f"column {column.name!r}: read {cell!r} as 90")
        else:
            raise column.error(cell, "this is not an age in years; correct it, or give --column age=")
    if impossible := [cell for cell, age in spelling.items() if not 0 <= float(age) <= 125]:
        notes.append(column.left_empty(impossible, "are not between 0 and 125 years"))
    return {cell: age for cell, age in spelling.items() if 0 <= float(age) <= 125}


def sexes(column: Column, notes: list[str]) -> Spelling:
    words = {cell: plain(cell).rstrip(".") for cell in column.present}
    known = dict(_SEXES)
    if "h" in words.values() and "f" not in words.values():
        known["m"] = "female"  # hombre and mujer
    if "v" in words.values():
        del known["v"], known["m"]  # vrouw and man, or varón and mujer
    spelling = {cell: known[word] for cell, word in words.items() if word in known}
    if codes := without_decimals(cell for cell in words if re.fullmatch(r"\d([.,]0)?", cell)):
        notes.append(
            f"column {column.name!r} holds codes; they are kept, not read as female or male: write F and M for that"
        )
    spelling |= codes
    if others := [cell for cell in words if cell not in spelling]:
        notes.append(column.left_empty(others, "do not clearly say female or male"))
    return spelling


def splits(column: Column, notes: list[str]) -> Spelling:
    words = {cell: re.sub(r"[ ._-]|set$", "", cell.casefold()) for cell in column.present}
    known = dict(_SPLITS)
    if any(word in _VALIDATION for word in words.values()) and "test" in map(known.get, words.values()):
        known |= dict.fromkeys(_VALIDATION, "train")
        notes.append(f"column {column.name!r}: validation rows count as train; only test rows are held out")
    for cell, word in words.items():
        if word not in known:
            raise column.error(cell, "a split is train or test; correct it, or give --column split=")
    return {cell: known[word] for cell, word in words.items()}
