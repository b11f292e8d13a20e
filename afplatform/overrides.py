"""Changing a pipeline's settings by dotted keys, as ``--set`` does."""

from typing import Any

from afplatform.errors import UsageError


def assign(content: dict[str, Any], key: str, value: Any, source: str) -> None:
    """Set a dotted key. An item of a list of steps or feature sets goes by its name or position."""
    node: Any = content
    *parents, last = key.split(".")
    for part in parents:
        if isinstance(node, list):
            node = named_item(node, part)
        elif node is content and part in ("operating_point", "target", "per_patient", "search"):
            node = content.setdefault(part, {})
        else:
            node = node.get(part) if isinstance(node, dict) else None
    if not isinstance(node, dict):
        raise UsageError(
            f"--set {key}: {source} has no section {'.'.join(parents)}; "
            "check its spelling, or set the whole section as {key: value}"
        )
    if key == "signal.leads" or (key == "signal.lead" and node.get("leads") != "any"):
        node.pop("lead" if last == "leads" else "leads", None)  # each replaces the other
    if key == "evaluation.method" and node.get(last) != value:
        content["evaluation"] = node = {name: own for name, own in node.items() if name not in ("by", "cuts")}
    node[last] = value


def named_item(components: list[Any], name: str) -> dict[str, Any] | None:
    items = [(str(i), item) for i, item in enumerate(components) if isinstance(item, dict)]
    return next((item for position, item in items if name in (item["name"], position)), None)
