"""Reading YAML settings into pydantic models, with one sentence for whatever is wrong."""

import difflib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, TypeVar, get_args, get_origin

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from afplatform.errors import UsageError

Model = TypeVar("Model", bound=BaseModel)


class Section(BaseModel):
    """Part of a settings file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class _Loader(yaml.SafeLoader):
    """Reads values by the rules of YAML 1.2, in which ``1e-3`` is a number and ``yes`` and dates are text.

    Keys are always text, so that labels such as ``007`` and ``~`` can be keys, and may not be repeated.
    """

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode) and key.value != "<<"):
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(key.value)
            key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


for _kind, _pattern in {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "[-+]?(?:0|[1-9][0-9]*)",
    "float": r"[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][-+]?[0-9]+)?",
    "merge": "<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_kind}", re.compile(f"(?:{_pattern})$"), None)


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise UsageError(
            f"{path}{line} is not valid YAML: {error.problem}; check its indentation, colons and quotes"
        ) from error
    except (yaml.YAMLError, ValueError) as error:
        raise UsageError(f"{path} is not readable YAML: save it as UTF-8 text") from error
    if not isinstance(content, dict):
        raise UsageError(f"{path} must hold `key: value` settings")
    return content


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of settings from Python, with only what a file could hold."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping | range):
            return dict(value) if isinstance(value, Mapping) else list(value)
        return value.tolist() if hasattr(value, "tolist") else os.fspath(value)

    try:
        return json.loads(json.dumps(settings, default=plain))
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"settings hold only text, numbers, lists and dicts; name a class as module:Class ({error})"
        ) from None


def parse_assignment(text: str) -> tuple[str, Any]:
    """``key=value`` with the value read as YAML."""
    key, equals, value = text.partition("=")
    try:
        if equals and key.strip():
            return key.strip(), yaml.load(value, _Loader)
    except (yaml.YAMLError, ValueError):
        pass
    raise UsageError(f"--set {text}: write key=value, as in evaluation.folds=5")


def validate(kind: type[Model], content: Mapping[str, Any], source: str) -> Model:
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        raise UsageError(f"{source}: {explain(error, kind)}") from None


def _keys(kind: Any, place: Sequence[str | int]) -> list[str]:
    """Those that may stand at a place within a section, or within a list or union of sections."""
    if not (hasattr(kind, "model_fields") and issubclass(kind, BaseModel)):
        if get_origin(kind) in (dict, list, tuple):
            place = place[1:]
        return [key for inner in get_args(kind) for key in _keys(inner, place)]
    if not place:
        return list(kind.model_fields)
    field = kind.model_fields.get(place[0])
    return _keys(field.annotation, place[1:]) if field else []


def explain(error: ValidationError, kind: type[BaseModel] | None = None) -> str:
    """Given the ``kind`` that was validated, it suggests a key in place of an unknown one."""
    faults = {}
    for fault in error.errors():
        place = ".".join(str(part) for part in fault["loc"])
        if fault["type"] == "extra_forbidden":
            near = difflib.get_close_matches(str(fault["loc"][-1]), _keys(kind, fault["loc"][:-1]), 1)
            hint = f"did you mean {near[0]}?" if near else "check its spelling and indentation"
            faults[place] = f"unknown key {place} ({hint})"
        elif fault["type"] == "missing":
            faults[place] = f"the key {place} is missing"
        elif fault["type"] == "tuple_type":
            faults[place] = f"{place} must be a list, as in [a, b]"
        else:
            faults[place] = f"{place}{': ' if place else ''}{fault['msg'].removeprefix('Value error, ')}"
    return "; ".join(faults.values())
