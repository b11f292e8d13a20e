"""Small conventions of messages and printed results."""

import math
from collections.abc import Sequence
from typing import Any


def join_notes(*notes: str) -> str:
    return "; ".join(note for note in notes if note)


def aligned(rows: Sequence[Sequence[object]]) -> str:
    """A table as text."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(str(cell).ljust(width) for cell, width in zip(row, widths, strict=True)) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def counted(number: int, one: str, many: str | None = None) -> str:
    """A number with its noun. ``many`` is the plural, if that takes more than an s."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def first_few(names: Sequence[str], most: int = 5) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def without_nan(value: Any) -> Any:
    """Nested dicts and lists with None for every undefined number, as JSON needs."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
