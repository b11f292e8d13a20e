"""Finding a feature set or an estimator by its built-in name or as ``module:Class``."""

import importlib
from collections.abc import Mapping

from afplatform.errors import UsageError


def find_class(name: str, built_in: Mapping[str, str], base: type, kind: str) -> type:
    """The subclass of ``base`` that ``name`` stands for. ``kind`` names such things in messages."""
    module, colon, attribute = built_in.get(name, name).partition(":")
    if not (colon and module and not module.startswith(".")):
        raise UsageError(f"unknown {kind} {name!r}: use one of {', '.join(built_in)}, or module:Class")
    try:
        found = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError) as error:
        raise UsageError(
            f"cannot load the {kind} {name!r} ({error}): install its module or add its folder to PYTHONPATH"
        ) from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise UsageError(f"the {kind} {name!r} is not a subclass of {base.__name__}")
    return found
