"""A Sphinx extension that makes a site of plain Markdown, so that no page needs a directive.

The navigation comes from index.md. Each of its ``##`` headings is a part of the site, and each list item that
begins with a link is a page of that part. A heading that is itself a link names the part's first page; for the
others, one is made of the part's text. Made pages go to ``generated``, which is not kept in git.
"""

import os
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import reference
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parent.parent
GENERATED = DOCS / "generated"

_FENCE = re.compile(r"(^ *```.*?^ *```$)", re.S | re.M)
_LINK = re.compile(r"(!?)\[([^\]]*)\]\((?![a-z]+:|#)([^)#]+)(#[^)]*)?\)")
_PAGE = re.compile(r"^- \[([^\]]+)\]\(([^)#]+\.md)\)(?:: )?(.*)$", re.M)
_OUTPUT = re.compile(r"^```text output$.*?^```$", re.S | re.M)
_WRAPPING: dict[str, Any] = {
    "width": 110,
    "subsequent_indent": "    ",
    "break_long_words": False,
    "break_on_hyphens": False,
}
_toctrees: dict[Path, str] = {}


def _in_prose(text: str, change: Callable[[str], str]) -> str:
    return "".join(part if i % 2 else change(part) for i, part in enumerate(_FENCE.split(text)))


def _on_site(path: Path) -> Path | None:
    """Where a file of the repository is among the site's sources."""
    if path.is_relative_to(DOCS) or not path.exists():  # Sphinx reports a broken link
        return path
    if path == DOCS.parent / "README.md":
        return DOCS / "index.md"
    if path.suffix == ".md":
        return GENERATED / path.name.lower()
    return None if path.is_dir() else path


def _moved(text: str, origin: Path, folder: Path) -> str:
    """The text of a page in ``origin``, with links that hold from ``folder``."""

    def link(match: re.Match[str]) -> str:
        image, title, target, anchor = match.groups("")
        path = _on_site((origin / target).resolve())
        return f"{image}[{title}]({os.path.relpath(path, folder)}{anchor})" if path else title

    return _in_prose(text, lambda prose: _LINK.sub(link, prose))


def _toctree(pages: list[tuple[str, Path]], caption: str = "") -> str:
    options = [":hidden:", *[f":caption: {caption}"] * bool(caption)]
    entries = [f"{title} </{path.relative_to(DOCS).with_suffix('').as_posix()}>" for title, path in pages]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def _cards(text: str) -> str:
    def cards(match: re.Match[str]) -> str:
        items = _PAGE.sub(
            lambda item: f"- [{item[1]}]({item[2]}) {item[3][:1].upper()}{item[3][1:]}", match[0]
        )
        return f"```{{container}} pages\n{items}```\n"

    return re.sub(r"(?m)(^- \[.*\n)+", cards, text)


def _navigation() -> dict[Path, str]:
    """Fills ``_toctrees``, and gives the pages that have to be made."""
    made, parts = {}, []
    for part in re.split(r"(?m)^## ", (DOCS / "index.md").read_text(encoding="utf-8"))[1:]:
        title, _, text = part.partition("\n")
        if own := _LINK.fullmatch(title):
            title, first = own[2], DOCS / own[3]
        else:
            first = GENERATED / f"{title.lower().replace(' ', '-')}.md"
            made[first] = f"# {title}\n" + _cards(re.sub("(?m)^###", "##", _moved(text, DOCS, GENERATED)))
        parts.append((title, first))
        _toctrees[first] = ""
        for group in re.split(r"(?m)^### ", f"{title}\n{text}"):
            pages = []
            for name, target, _ in _PAGE.findall(group):
                source = (DOCS / target).resolve()
                pages.append((name, page := _on_site(source) or source))
                if page != source:
                    made[page] = _moved(source.read_text(encoding="utf-8"), source.parent, GENERATED)
            _toctrees[first] += _toctree(pages, group.partition("\n")[0]) if pages else ""
    _toctrees[DOCS / "index.md"] = _toctree(parts)
    return made


def _generate(app: Sphinx) -> None:
    made = _navigation() | {GENERATED / name: text for name, text in reference.files().items()}
    GENERATED.mkdir(exist_ok=True)
    for path in set(GENERATED.iterdir()) - made.keys():
        path.unlink()
    for path, text in made.items():
        path.write_text(text, encoding="utf-8")


def _fence(match: re.Match[str]) -> str:
    """A file's name becomes its caption, and an output gets its style."""
    indent, language, flags = match.groups()
    options = [f":caption: {flag[5:]}" for flag in flags.split() if flag.startswith("file=")]
    options += [":class: output"] * ("output" in flags.split())
    return "\n".join(indent + line for line in (f"```{{code-block}} {language}", *options, ""))


def _wrapped(match: re.Match[str]) -> str:
    """An output's long messages wrap. Its tables do not, so that their columns stay in line."""
    lines = (
        line if "  " in line.strip() else textwrap.fill(line, **_WRAPPING) for line in match[0].splitlines()
    )
    return "\n".join(lines)


def _unbroken(prose: str) -> str:
    """In a table, an interval stays on one line, and so does a number with its unit."""
    space = re.compile(r"(`[^`]*`)|(?<=\d) (?=to [-+]?\d|(?:ms|s|Hz|MB)\b)|(?<=\d to) (?=[-+]?\d)")
    return re.sub(r"(?m)^\|.*", lambda row: space.sub(lambda code: code[1] or "\u00a0", row[0]), prose)


def _read(app: Sphinx, name: str, source: list[str]) -> None:
    path = Path(app.env.doc2path(name)).resolve()
    if path.suffix == ".md":
        text = reference.filled(_moved(source[0], path.parent, path.parent))
        text = _in_prose(_OUTPUT.sub(_wrapped, text), _unbroken)
        text = re.sub(r"(?m)^( *)```(\w+) (.+)$", _fence, text)
        if name == "index":
            text = _cards(re.sub(r"(?m)^## \[(.+)\]\(.+\)$", r"## \1", text))
        source[0] = text + _toctrees.get(path, "")


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_lexer("csv", TextLexer)
    app.connect("builder-inited", _generate)
    app.connect("source-read", _read)
    return {"parallel_read_safe": True}
