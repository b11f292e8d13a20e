"""A list of patient or record ids: one to a line, or a column of a table."""

import os
import re

from afplatform.errors import FormatError
from afplatform.formats.labels.cells import Grid, read_grids
from afplatform.formats.labels.header import ROLES, names_role, squeezed
from afplatform.formats.labels.values import without_decimals

_SEARCHED_ROWS = 10


def read_ids(path: str | os.PathLike[str], role: str) -> list[str]:
    """``role`` is "patient" or "record"."""
    try:
        grids = [grid for grid in read_grids(path, None, None) if grid.rows]
        if len(grids) > 1:
            raise FormatError("it has several sheets; save the one with the ids as a file of its own")
        if not (ids := _ids(grids[0], role) if grids else []):
            raise FormatError(f"it holds no {role} id; write one on each line")
        if grids[0].guessed_encoding and not "".join(ids).isascii():
            raise FormatError("it is not UTF-8, so the letters of its ids are in doubt; save it as UTF-8")
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None
    return list(without_decimals(ids).values())


def _ids(grid: Grid, role: str) -> list[str]:
    rows = grid.rows
    if grid.separator == " ":  # an id may have spaces, and half of one could be someone else's
        rows = [[" ".join(row)] for row in rows]
    rows = [row for row in rows if not re.match(r"#+( |$)", row[0])]  # "#123" is an id
    for index, row in enumerate(rows[:_SEARCHED_ROWS]):
        if len(named := [i for i, cell in enumerate(row) if names_role(cell, role)]) == 1:
            return _column(rows, index, named[0])
    if rows and any(names_role(cell, other) for cell in rows[0] for other in ROLES):
        raise FormatError(
            f"it has a header, but not one column {role!r}; give that name to the column of ids"
        )
    if any(len(row) > 1 for row in rows):
        raise FormatError(f"it has several columns; write one id on each line, or head their column {role!r}")
    return [row[0] for row in rows if squeezed(row[0]) != "id"]


def _column(rows: list[list[str]], header: int, column: int) -> list[str]:
    """What is above the header must be a title: an id that was passed over would not be forgotten."""
    above, below = rows[:header], [row for row in rows[header + 1 :] if row != rows[header]]
    if any(re.fullmatch(r"\S*\d\S*", row[column]) for row in above if len(row) > column):
        raise FormatError("it seems to have ids above its header; make the header its first line")
    if any(len(row) > len(rows[header]) for row in below):
        raise FormatError("it has a line with more cells than its header; write one id on each line")
    return [row[column] for row in below if len(row) > column and row[column]]
