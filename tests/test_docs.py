"""The manual's examples. Pages that need only exports and a store are run; other commands are parsed."""

import re
import shlex
import sys
from pathlib import Path

import mlflow
import pytest
import typer

import afplatform
from afplatform.cli import app
from tests.cohorts import write_labels, write_record

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
RUN = [
    "tutorial",
    "store",
    "pipelines",
    "mlflow",
    "cubes",
    "reports",
    "extending",
    "python-api",
    "transforms",
    "waves",
    "measurements",
]


def blocks(page):
    return re.findall(r"^```(\w*)(?: file=(\S+))?\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def commands(text):
    lines = [
        shlex.split(line, comments=True)
        for line in text.replace("\\\n", " ").splitlines()
        if line.startswith("afplatform ")
    ]
    return [words[1:] for words in lines]


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("manual"), []
    for i in range(1, 19):
        label, rhythm = [("O", "ectopy"), ("N", "sinus"), ("A", "af")][i % 3]
        write_record(folder / f"exports/2024/A{i:05d}", rhythm, seed=i, duration_s=12)
        rows.append({"record": f"2024/A{i:05d}", "label": label, "patient": 1000 + i})
    write_record(folder / "new-exports/B00001", "af", seed=99)
    afplatform.ingest(
        folder / "exports", folder / "ecg.zarr", labels=write_labels(folder / "labels.csv", rows)
    )
    return folder


@pytest.fixture
def _mlflow_address():
    """An example sets it for the whole process, where it would override that of later tests."""
    yield
    mlflow.set_tracking_uri(None)


@pytest.mark.usefixtures("_mlflow_address")
@pytest.mark.filterwarnings("ignore:Numcodecs codecs are not")
@pytest.mark.parametrize("name", RUN)
def test_the_examples_run(name, workspace, monkeypatch):
    monkeypatch.chdir(workspace)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", afplatform.tracking_uri())
    names, ran = {}, 0
    for language, file, text in blocks(ROOT / "docs" / f"{name}.md"):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
            ran += 1
        for words in commands(text):
            if words != ["ui"]:  # it serves until stopped; test_browser.py opens it
                assert not app(words, standalone_mode=False), words
                ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_parse_and_links_lead_somewhere(page):
    group = typer.main.get_command(app)
    for name, *arguments in (words for *_, text in blocks(page) for words in commands(text)):
        assert group.commands[name].make_context(name, arguments)
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_page_command_and_public_name_is_listed():
    index = (ROOT / "README.md").read_text(encoding="utf-8") + (ROOT / "docs/pipelines.md").read_text(
        encoding="utf-8"
    )
    assert [page.name for page in PAGES[1:] if f"/{page.name})" not in index] == []
    api = (ROOT / "docs/python-api.md").read_text(encoding="utf-8")
    names = {*afplatform.__all__, *typer.main.get_command(app).commands} - {"__version__"}
    assert [name for name in names if f"`{name}`" not in api] == []
