"""The messages that the troubleshooting page quotes are still those of the source."""

import ast
import re

import pytest

from tests.examples import ROOT

PAGE = (ROOT / "docs/how-to/troubleshooting.md").read_text(encoding="utf-8")
FIRST_CELLS = re.findall(r"(?m)^\| (?!Message )(.*?) \|", PAGE)
GAP = "…"


def texts(node):
    """The strings under a node, with a gap for each value that is put in. Docstrings are left out."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else GAP for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def stands_in(quote, messages):
    pattern = re.compile(".+".join(map(re.escape, quote.strip(GAP).split(GAP))))
    return any(map(pattern.search, messages))


@pytest.fixture(scope="module")
def messages():
    sources = (ast.parse(path.read_bytes()) for path in (ROOT / "afplatform").rglob("*.py"))
    return {text for source in sources for text in texts(source) if " " in text}


def test_each_quoted_message_stands_in_the_source(messages):
    quotes = [re.findall("`([^`]+)`", cell) for cell in FIRST_CELLS]
    assert quotes
    assert all(quotes)
    assert [quote for row in quotes for quote in row if not stands_in(quote, messages)] == []


def test_a_reworded_message_is_noticed_although_a_docstring_keeps_it():
    source = ast.parse('"no store at home"\nraise Error(f"no archive at {path}: " "make one")')
    assert stands_in("no archive at …: make one", list(texts(source)))
    assert not stands_in("no store at …", list(texts(source)))
