"""The named arrays of a file, whichever library wrote it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from afplatform.errors import FormatError
from afplatform.formats import limits

MOST_VARIABLES = 2_000_000
DEEPEST = 16
LOADED_BYTES = 2 * limits.GIB  # of what cannot be read a record at a time

Index = tuple[int | slice, ...]


class Variable(NamedTuple):
    """``read`` takes an index, so that one record of a large array can be read alone."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], Any]

    @classmethod
    def of(cls, values: Any) -> "Variable":
        array = np.asarray(values)
        return cls(array.shape, array.dtype, array.__getitem__)

    def values(self, index: Index = ()) -> np.ndarray:
        kept = [size for size, at in zip(self.shape, index, strict=False) if isinstance(at, slice)]
        count = np.prod([*kept, *self.shape[len(index) :]], dtype=float)
        limits.check_bytes(int(count * self.dtype.itemsize), LOADED_BYTES)
        return np.asarray(self.read(index))


@dataclass
class Contents:
    """A field of a struct, a member of a group and an attribute are all named by their path: ``ECG/age``."""

    format: str
    variables: dict[str, Variable] = field(default_factory=dict)
    left_out: str = ""  # what it holds that is never read, as a reason

    def add(self, path: str, variable: Variable) -> None:
        if len(self.variables) >= MOST_VARIABLES:
            raise FormatError(f"it has more than {MOST_VARIABLES:,} arrays; save it in parts")
        if variable.dtype.names:  # a table, whose columns are the arrays
            for name in variable.dtype.names:
                own = variable.dtype[name]
                column = Variable((*variable.shape, *own.shape), own.base, _column(variable, name))
                self.add(join(path, name), column)
        else:
            self.variables[path] = variable


def _column(table: Variable, name: str) -> Callable[[Index], Any]:
    return lambda index: table.values(index[: len(table.shape)])[name][(..., *index[len(table.shape) :])]


def join(path: str, name: object) -> str:
    return f"{path}/{name}" if path else str(name)


@contextmanager
def explained_damage() -> Iterator[None]:
    """The libraries raise errors of any kind for a damaged file, and may quote it."""
    try:
        yield
    except (FormatError, FileNotFoundError, PermissionError):
        raise
    except MemoryError:
        raise FormatError("it does not fit in this machine's memory; save it in parts") from None
    except Exception:
        raise FormatError("it is damaged or truncated; copy or save it again") from None
