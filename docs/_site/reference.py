"""The reference, from the code. Each of ``PARTS`` takes the place of the sentence that announces it in a page."""

import inspect
import json
import re
import textwrap
import typing
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import typer

import afplatform
from afplatform.cli import app
from afplatform.features.recipe import build_feature_set
from afplatform.plugins import ComponentSpec

Schema = dict[str, Any]

_TASKS = {
    "Read and look": "read inspect plot detect_r_peaks delineate measure annotate transform",
    "Predict": "predict load_model Model",
    "Build a store": "fetch ingest LabelOptions info records signals open_store",
    "Look after a store": "verify ingests undo compact lookup export forget",
    "Run a study": "list_pipelines copy_pipeline schema dry_run run compute_features compare evaluate",
    "Keep models current": "models promote rollback retrain status submit jobs doctor ui tracking_uri",
    "Try things out": "demo example_files example_store simulate",
    "Extend": "FeatureSet Strip",
}
"""The order of the API. A name that is not here is listed too, under "More"."""
_MOST_COLUMNS = 400
_TYPES = {"string": "text", "number": "number", "integer": "whole number", "boolean": "`true` or `false`"}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [" | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in row) for row in rows]
    return "\n".join(f"| {line} |" for line in (" | ".join(header), "|".join(["---"] * len(header)), *lines))


def _public() -> dict[str, Any]:
    return {name: getattr(afplatform, name) for name in afplatform.__all__ if name != "__version__"}


def _results() -> dict[str, Any]:
    """The classes that functions return, which users meet without importing them."""
    public = _public().values()
    returned = (typing.get_type_hints(item).get("return") for item in public if inspect.isfunction(item))
    kinds = (kind for hint in returned for kind in (hint, *typing.get_args(hint)) if kind not in public)
    return {
        kind.__name__: kind for kind in kinds if getattr(kind, "__module__", "").startswith("afplatform.")
    }


def _api_page(name: str, item: Any) -> str:
    module = "afplatform" if name in afplatform.__all__ else item.__module__
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if not inspect.isclass(item):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])
    methods = [key for key, value in vars(item).items() if inspect.isfunction(value) and key[0] != "_"]
    built_by_users = module == "afplatform" and not issubclass(item, Exception)
    lines.append(f".. autoclass:: {name}{'' if built_by_users else '()'}")
    return "\n".join([*lines, *[f"   :members: {', '.join(methods)}"] * bool(methods), ""])


def api() -> str:
    items = _public() | _results()
    groups = {title: [name for name in names.split() if name in items] for title, names in _TASKS.items()}
    errors = [name for name, item in items.items() if inspect.isclass(item) and issubclass(item, Exception)]
    placed = {*errors, *(name for names in groups.values() for name in names)}
    groups |= {"More": [name for name in _public() if name not in placed], "Errors": errors}
    groups["What functions return"] = sorted(_results())
    parts = []
    for title, names in groups.items():
        summaries = ((inspect.getdoc(items[name]) or "").partition("\n\n")[0] for name in names)
        rows = zip((f"[`{name}`](../generated/api-{name}.rst)" for name in names), summaries, strict=True)
        parts += [f"## {title}", _table(["Name", "What it is for"], rows)] * bool(names)
    pages = (f"/generated/api-{name}" for name in sorted(items, key=lambda name: (name[0].isupper(), name)))
    return "\n\n".join([*parts, "\n".join(["```{toctree}", ":hidden:", "", *pages, "```"])])


def _plain(text: str) -> str:
    """Text for a terminal, as Markdown. Options are set as code, which also keeps their two hyphens."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = (
        re.sub(r"(?<![\w-])--\w[\w-]*", r"`\g<0>`", re.sub(r"[*<\[]", r"\\\g<0>", p)) for p in parts[::2]
    )
    return "".join(parts)


def _help(text: str) -> Iterator[str]:
    """Its paragraphs, with the examples as code."""
    text = inspect.cleandoc(text).replace("\b\n", "")
    lines = re.sub(r"(?m)^(Examples?:) +", "\\1\n", text).splitlines()
    for is_code, own in groupby(lines, lambda line: line.startswith((" ", "afplatform "))):
        joined = "\n".join(own)
        yield f"```sh\n{textwrap.dedent(joined)}\n```" if is_code else _plain(joined)


def _written(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    return ", ".join([*parameter.opts, *parameter.secondary_opts]) + f" {value}" * (not parameter.is_flag)


def _parameter(parameter: Any) -> tuple[str, str]:
    text, default = _plain(parameter.help or ""), parameter.default
    notes = [f"Default: `{default}`."] * (default not in (None, "") and not isinstance(default, bool))
    notes += ["Can be repeated."] * (parameter.multiple and "repeat" not in text.lower())
    return f"`{_written(parameter)}`", " ".join([text, *notes])


def commands() -> str:
    root: Any = typer.main.get_command(app)
    parts = []
    for heading, summaries in root.sections().items():
        rows = [(f"[`{name}`](#{name})", _plain(summary)) for name, summary in summaries.items()]
        parts += [f"**{heading}**", _table(["Command", "What it does"], rows)]
    for name, command in sorted(root.commands.items()):
        own = sorted(command.params, key=lambda parameter: parameter.param_type_name)
        usage = " ".join(
            [*(_written(p) for p in own if p.required or p.param_type_name == "argument"), "[OPTIONS]"]
        )
        parts += [f"## {name}", f"```text\nafplatform {name} {usage}\n```"]
        parts += [*_help(command.help or ""), *_help(command.epilog or "")]
        if rows := [_parameter(parameter) for parameter in own if not parameter.hidden]:
            parts.append(_table(["Argument or option", "Meaning"], rows))
    return "\n\n".join(parts)


def _values(field: Schema, definitions: Schema) -> str:
    """What a key takes, in words."""
    if "$ref" in field:
        name = field["$ref"].rpartition("/")[2]
        links = {"FeatureSet": "[feature sets](features.md)", "ComponentSpec": "[steps](steps.md)"}
        return links.get(name) or _values(definitions[name], definitions)
    if "anyOf" in field:
        options = (_values(option, definitions) for option in field["anyOf"] if option.get("type") != "null")
        kinds = list(dict.fromkeys(options))
        single = ", or ".join(kind for kind in kinds if not kind.startswith("list of "))
        return f"{single}; or a list" if f"list of {single}" in kinds else ", or ".join(kinds)
    if choices := [field["const"]] if "const" in field else field.get("enum"):
        return ", ".join(f"`{choice}`" for choice in choices)
    kind = field.get("type", "anything")
    kind = kind if isinstance(kind, str) else kind[0]
    if kind == "array":
        return f"list of {_values(field['items'], definitions)}" if field.get("items") else "pair"
    if kind == "object":
        return "keys, as below" if "properties" in field else "mapping"
    limits = ", ".join(f"{sign}\u00a0{field[key]:.10g}" for key, sign in _LIMITS.items() if key in field)
    return f"{_TYPES.get(kind, kind)} {limits}".strip()


def _section(field: Any, definitions: Schema) -> Schema | None:
    """The keys beneath a key, if it has any."""
    if not isinstance(field, dict):
        return None
    if "$ref" in field:
        own = definitions[field["$ref"].rpartition("/")[2]]
        return own if "properties" in own else None
    inner = [*field.get("anyOf", ()), field.get("items"), field.get("additionalProperties")]
    return next(filter(None, (_section(part, definitions) for part in inner)), None)


def _default(name: str, section: Schema) -> str:
    value = section["properties"][name].get("default")
    if name in section.get("required", ()):
        return "required"
    if value in (None, "", []) or isinstance(value, dict):
        return ""
    text = json.dumps(value).replace('"', "")
    return "`" + re.sub(r"\.0\b", "", text) + "`"


def _key_table(section: Schema, definitions: Schema, path: str = "") -> str:
    rows = []
    for name, field in section["properties"].items():
        key = (
            f"[`{name}`](#{(path + name).replace('.', '')})" if _section(field, definitions) else f"`{name}`"
        )
        rows.append([key, field.get("description", ""), _values(field, definitions), _default(name, section)])
    used = [i for i in range(4) if any(row[i] for row in rows)]
    header, *rows = ([row[i] for i in used] for row in (["Key", "Meaning", "Takes", "Default"], *rows))
    return _table(header, rows)


def _sections(section: Schema, definitions: Schema, path: str = "") -> Iterator[str]:
    yield _key_table(section, definitions, path)
    for name, field in section["properties"].items():
        if inner := _section(field, definitions):
            yield from (f"## {path}{name}", field.get("description", ""))
            yield from _sections(inner, definitions, f"{path}{name}.")


def keys(kind: str) -> str:
    schema = afplatform.schema(kind)
    download = f"The schema is also here: [{kind}.schema.json](../generated/{kind}.schema.json)."
    return "\n\n".join([download, "## Top level", *_sections(schema, schema["$defs"])])


def _columns(name: str) -> Iterator[str]:
    """At the set's defaults, for 10 s at 500 Hz."""
    names = build_feature_set(ComponentSpec(name=name)).names(500, 5000)
    shown = ", ".join(
        f"`{column}`" for column in names[: _MOST_COLUMNS if len(names) <= _MOST_COLUMNS else 5]
    )
    yield f"<details><summary>{len(names):,} column{'s' * (len(names) > 1)}</summary>"
    yield shown + " and so on" * (len(names) > _MOST_COLUMNS)
    yield "</details>"


def components(definition: str) -> str:
    parts = []
    for case in afplatform.schema("pipeline")["$defs"][definition]["then"]["allOf"]:
        own = case["then"]
        parts += [f"## {own['title']}", own["description"]]
        del own["properties"]["name"]
        if own["properties"]:
            parts.append(_key_table(own, {}))
        if definition == "FeatureSet" and not own.get("required"):
            parts += _columns(own["title"])
    return "\n\n".join(parts)


def filled(page: str) -> str:
    return re.sub(
        r"\*`make docs` lists the (.+) here, from the code\.\*", lambda match: PARTS[match[1]](), page
    )


def files() -> dict[str, str]:
    """A page for each name of the API, and the schemas, by file name."""
    pages = {f"api-{name}.rst": _api_page(name, item) for name, item in (_public() | _results()).items()}
    kinds = ("pipeline", "retraining")
    return pages | {f"{kind}.schema.json": json.dumps(afplatform.schema(kind), indent=2) for kind in kinds}


PARTS = {
    "functions": api,
    "commands": commands,
    "pipeline keys": lambda: keys("pipeline"),
    "retraining keys": lambda: keys("retraining"),
    "feature sets": lambda: components("FeatureSet"),
    "steps": lambda: components("ComponentSpec"),
}
