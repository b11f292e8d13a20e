"""Runs the examples of a page of the manual, and checks or rewrites the outputs and figures that it shows.

docs/writing-the-manual.md says how a page marks them.
"""

import ast
import contextlib
import io
import logging
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from distributed import Client
from PIL import Image

from afplatform.cli import app
from afplatform.cli.output import MessageFormatter, say
from afplatform.errors import AfplatformError, UsageError
from afplatform.home import home
from tests.cohorts import free_port

ROOT = Path(__file__).parent.parent
_BLOCK = re.compile(r"^( *)```(\w*)([^\n]*)\n(.*?)^\1```", re.S | re.M)
_FIGURE = re.compile(r"!\[[^\]]*\]\((figures/[^)]+)\)")
_SHELL = {"cat", "cp", "cut", "echo", "grep", "head", "ls", "mkdir", "mv", "rm", "sort", "tail", "wc"}
_SHOWN_SCHEDULER = "8786"
_PATIENCE_S = 180
_PROGRESS_BAR = re.compile(r"^.*[━╸╺].*\n", re.M)
_VARYING = re.compile(
    r"\b\d{8}-\d{6}-\w{6}\b"  # ingests
    r"|(?<![\w.])[0-9a-f]{8,}\b"  # ids and pseudonyms
    r"|\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?"  # moments
    r"|(?<=, about )\d+ (s|min|h)\b"  # a dry run's estimates
)
_DECIMAL = re.compile(r"(\d+\.\d+(?:e-\d+)?)")
_DECIMALS = 4


@dataclass
class Block:
    language: str
    flags: dict[str, str]
    text: str
    span: tuple[int, int]
    indent: str

    @property
    def lines(self):
        """Those of a shell, each whole."""
        lines = (line.strip() for line in self.text.replace("\\\n", " ").splitlines())
        return [line for line in lines if line and not line.startswith("#")]


def blocks(page):
    found = []
    for match in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        indent, language, flags, text = match.groups()
        flags = dict(flag.partition("=")[::2] for flag in flags.split())
        found.append(Block(language, flags, re.sub(f"(?m)^{indent}", "", text), match.span(4), indent))
    return found


def files(page):
    """The text of each file that a page gives, by name."""
    return {block.flags["file"]: block.text for block in blocks(page) if "file" in block.flags}


def command(line):
    """The arguments of a line that calls afplatform, and the rest of it from a pipe or a redirection on."""
    own, *rest = re.split(r""" (?=(?:\||>>?) )(?=(?:[^"']|"[^"]*"|'[^']*')*$)""", line, maxsplit=1)
    words = shlex.split(own, comments=True)
    return (words[1:], "".join(rest)) if words[:1] == ["afplatform"] else (None, "")


def agree(shown, printed):
    """But for ids, times, the width of columns, and a last decimal that another processor rounds otherwise."""
    ours, theirs = (_DECIMAL.split(" ".join(_VARYING.sub("*", text).split())) for text in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        abs(float(a) - float(b)) < 1.5 * 10 ** -min(len(a.partition(".")[2]), _DECIMALS)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def alike(shown, drawn):
    """Whether two figures have the same shape, and about the same ink in each part."""
    ours, theirs = (np.asarray(i.convert("L").resize((48, 48), Image.BOX), float) for i in (shown, drawn))
    same_shape = abs(shown.height / shown.width - drawn.height / drawn.width) < 0.02
    return same_shape and np.abs(ours - theirs).max() < 12


class Session:
    """A reader's terminal and notebook, in the current folder. Without ``shell``, only afplatform's lines are run."""

    def __init__(self, *, shell):
        self.shell, self.names, self.background, self.ran = shell, {}, [], 0
        self.port = str(free_port())

    def run(self, block):
        """What the block prints, and its exit code."""
        text = block.text.replace(f":{_SHOWN_SCHEDULER}", f":{self.port}")
        printed, code = io.StringIO(), 0
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            if "file" in block.flags:
                Path(block.flags["file"]).write_text(text, encoding="utf-8")
            elif block.language == "python":
                with _messages(logging.WARNING):
                    self._python(text)
            elif block.language == "sh":
                for line in block.lines:
                    code = self._line(re.sub(rf"\b{_SHOWN_SCHEDULER}\b", self.port, line)) or code
        return self._as_the_reader_sees(printed.getvalue()), code

    def close(self):
        for process in reversed(self.background):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def _python(self, text):
        """As in a notebook, the last expression is shown."""
        tree = ast.parse(text)
        last = tree.body.pop().value if isinstance(tree.body[-1], ast.Expr) else None
        exec(compile(tree, "<example>", "exec"), self.names)
        if (
            last
            and (value := eval(compile(ast.Expression(last), "<example>", "eval"), self.names)) is not None
        ):
            print(repr(value))
        self.ran += 1

    def _line(self, line):
        arguments, rest = command(line)
        if arguments == ["ui"]:  # it serves until stopped; test_browser.py opens it
            return 0
        if arguments is not None:
            self.ran += 1
            with contextlib.redirect_stdout(io.StringIO() if rest else sys.stdout) as results:
                code = _afplatform(arguments)
            return (rest and _shell(f"cat {rest}", results.getvalue())) or code
        if not self.shell:
            return 0
        program, *words = shlex.split(line, comments=True)
        if program == "dask" and words[-1] == "&":
            return self._dask(words[:-1])
        assert program in _SHELL, f"`{line}` cannot be run in a test: mark its block as ```sh not-run"
        return _shell(line)

    def _dask(self, words):
        """A reader sees the worker start before typing on."""
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "start_new_session": True}
        self.background.append(subprocess.Popen([sys.executable, "-m", "dask", *words], **quiet))
        if words[0] == "worker":
            with Client(words[1], timeout=_PATIENCE_S, set_as_default=False) as client:
                client.wait_for_workers(1, timeout=_PATIENCE_S)
        return 0

    def _as_the_reader_sees(self, text):
        text = _PROGRESS_BAR.sub("", text).replace(f":{self.port}", f":{_SHOWN_SCHEDULER}")
        for path, shown in ((str(home()), "~/.afplatform"), (os.getcwd(), "~/ecg")):
            text = text.replace(path, shown)
        text = re.sub(rf"\b{re.escape(socket.gethostname())}\b", "server", text)
        return "".join(line.rstrip() + "\n" for line in text.strip("\n").splitlines())


@contextlib.contextmanager
def _messages(level):
    logger, handler = logging.getLogger("afplatform"), logging.StreamHandler()
    handler.setFormatter(MessageFormatter())
    before = logger.level
    logger.addHandler(handler)
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(before)


def _afplatform(arguments):
    try:
        with _messages(logging.INFO):
            return app(arguments, prog_name="afplatform", standalone_mode=False)
    except AfplatformError as error:
        say(f"error: {error}")
        return 2 if isinstance(error, UsageError) else 1


def _shell(line, given=""):
    options = {"input": given, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    done = subprocess.run(["bash", "-c", line], timeout=_PATIENCE_S, **options)
    print(done.stdout, end="")
    return done.returncode


def run_page(page, *, shell=True, rewrite=False):
    """Run a page in the current folder. Gives how many examples ran, and what the page shows but did not happen."""
    text, faults, stale, printed = page.read_text(encoding="utf-8"), [], [], None
    parts = {block.span[0]: block for block in blocks(page)}
    parts |= {match.start(): page.parent / match[1] for match in _FIGURE.finditer(text) if shell}
    with contextlib.closing(Session(shell=shell)) as session:
        for _, part in sorted(parts.items()):
            if isinstance(part, Path):
                faults += _figure(part, rewrite)
            elif "not-run" in part.flags:
                printed = None
            elif "output" in part.flags:
                assert printed is not None, f"this output follows no example that is run:\n{part.text}"
                if not agree(part.text, printed):
                    faults.append(f"{page.name} shows:\n{part.text}\nbut the example prints:\n{printed}")
                    stale.append((part, printed))
            else:
                printed, code = session.run(part)
                assert code == int(part.flags.get("exit", 0)), f"exit code {code}:\n{part.text}\n{printed}"
    if rewrite:
        for part, printed in reversed(stale):
            text = text[: part.span[0]] + textwrap.indent(printed, part.indent) + text[part.span[1] :]
        page.write_text(text, encoding="utf-8")
    return session.ran, [] if rewrite else faults


def _figure(shown, rewrite):
    """``NAME.png`` is the newest file of that name that the examples have written, or a picture of ``NAME.html``."""

    def written(name):
        return sorted([*Path().rglob(name), *home().rglob(name)], key=os.path.getmtime)

    pictures, pages = written(shown.name), written(shown.stem + ".html")
    assert pictures or pages, f"no example writes {shown.name}"
    if pictures:
        drawn = Image.open(pictures[-1]).convert("RGB")
    elif rewrite:
        drawn = _screenshot(pages[-1])
    else:
        return []  # browsers and their fonts differ too much
    if shown.exists() and alike(Image.open(shown), drawn):
        return []
    if rewrite:
        drawn.thumbnail((1300, 1600), Image.LANCZOS)
        shown.parent.mkdir(parents=True, exist_ok=True)
        drawn.quantize(256, Image.MAXCOVERAGE).save(shown, optimize=True)
    return [f"{shown.name} is no longer what the example draws"]


def _screenshot(path):
    with browser() as page:
        page.set_viewport_size({"width": 1000, "height": 1100})
        page.goto(path.absolute().as_uri())
        return Image.open(io.BytesIO(page.screenshot())).convert("RGB")


@contextlib.contextmanager
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        no_network = ["--host-resolver-rules=MAP * ~NOTFOUND"]
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=no_network)
        yield chromium.new_page(offline=True)
        chromium.close()
