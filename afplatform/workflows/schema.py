"""JSON Schemas of the settings files, for editors and for the manual's reference."""

import ast
import inspect
from collections.abc import Mapping
from functools import cache
from itertools import pairwise
from typing import Any, get_type_hints

from pydantic import BaseModel, ConfigDict, create_model
from pydantic.json_schema import GenerateJsonSchema
from sklearn.base import BaseEstimator

from afplatform.errors import UsageError
from afplatform.features.base import FeatureSet
from afplatform.features.registry import FEATURE_SETS
from afplatform.learning.registry import STEPS
from afplatform.pipeline import Pipeline
from afplatform.plugins import find_class
from afplatform.retraining.config import Config

Schema = dict[str, Any]
_FILES: dict[str, type[BaseModel]] = {"pipeline": Pipeline, "retraining": Config}


def schema(kind: str) -> dict[str, Any]:
    """Give the JSON Schema of a settings file, with which an editor completes, explains and checks its keys.

    A file that passes can still be refused, for instance if two keys contradict each other.

    Parameters
    ----------
    kind : {"pipeline", "retraining"}
        The kind of file.

    Returns
    -------
    dict
        The schema, in draft 2020-12.

    Examples
    --------
    >>> import afplatform
    >>> afplatform.schema("pipeline")["required"]
    ['signal', 'features', 'model']
    """
    if kind not in _FILES:
        raise UsageError(f"there is no schema {kind!r}: choose {' or '.join(_FILES)}")
    content = _FILES[kind].model_json_schema(schema_generator=_AsFilesAreRead)
    if kind == "pipeline":
        content["required"].remove("name")  # a file gives its own
        content["properties"]["features"]["items"] = {"$ref": "#/$defs/FeatureSet"}
        content["$defs"]["FeatureSet"] = _components({name: _feature_set(name) for name in FEATURE_SETS})
        content["$defs"]["ComponentSpec"] = _components({name: _step(name) for name in STEPS})
    about = {"title": f"afplatform {kind} file", "description": f"The settings of a {kind}."}
    return {"$schema": _AsFilesAreRead.schema_dialect} | content | about


class _AsFilesAreRead(GenerateJsonSchema):
    """Adds the fields' docstrings, and the short forms that validators accept."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: Any) -> Schema:
        """A label or a year needs no quotes."""
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def function_before_schema(self, schema: Any) -> Schema:
        """One value may stand for a list."""
        content = super().function_before_schema(schema)
        return {"anyOf": [content, content["items"]]} if "items" in content else content

    def model_schema(self, schema: Any) -> Schema:
        content, kind = super().model_schema(schema), schema["cls"]
        for name, field in content["properties"].items():
            if text := next(filter(None, (_docstrings(base).get(name) for base in kind.__mro__)), None):
                field.setdefault("description", text)
        if any(
            check.info.mode == "before" for check in kind.__pydantic_decorators__.model_validators.values()
        ):
            content["type"] = ["object", "string"]
        return content


@cache
def _docstrings(kind: type) -> dict[str, str]:
    """The text under each field. pydantic can read it too, but would do so at every start."""
    if not kind.__module__.startswith("afplatform.") or kind.__module__ == __name__:
        return {}
    [definition] = ast.parse(inspect.getsource(kind)).body
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(text.value).split()).replace("``", "`")
        for field, text in pairwise(ast.iter_child_nodes(definition))
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _feature_set(name: str) -> type[BaseModel]:
    return find_class(name, FEATURE_SETS, FeatureSet, "feature set")


def _step(name: str) -> type[BaseModel]:
    """An estimator's arguments as fields."""
    kind: Any = find_class(name, STEPS, BaseEstimator, "model step")
    types = get_type_hints(kind.__init__)
    fields: Any = {key: (types[key], own.default) for key, own in inspect.signature(kind).parameters.items()}
    return create_model(name, __doc__=kind.__doc__, __config__=ConfigDict(extra="forbid"), **fields)


def _components(built_in: Mapping[str, type[BaseModel]]) -> Schema:
    """A built-in name or ``module:Class``, alone or with its parameters."""
    by_name = {}
    for name, kind in built_in.items():
        own = by_name[name] = kind.model_json_schema(schema_generator=_AsFilesAreRead)
        own |= {"title": name, "description": own.get("description", "").replace("``", "`")}
        own["properties"]["name"] = {"const": name}
    names = [{"const": name, "description": own["description"]} for name, own in by_name.items()]
    known = {"anyOf": [*names, {"type": "string", "pattern": ":"}]}
    parameters = [
        {"if": {"properties": {"name": {"const": name}}}, "then": own} for name, own in by_name.items()
    ]
    with_parameters = {"properties": {"name": known}, "required": ["name"], "allOf": parameters}
    return {"if": {"type": "object"}, "then": with_parameters, "else": known}
