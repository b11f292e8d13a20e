"""The manual's examples. Tutorials, how-to pages and some topics are run; other commands are parsed."""

import os
import re
import shutil
import sys

import matplotlib.pyplot as plt
import mlflow
import pytest
import typer

import afplatform
from afplatform.cli import app
from tests.cohorts import write_labels, write_record
from tests.examples import ROOT, agree, blocks, command, run_page

DOCS = ROOT / "docs"
MANUAL = [page for page in sorted(DOCS.rglob("*.md")) if "generated" not in page.relative_to(DOCS).parts]
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL]
WALKTHROUGHS = [page for page in MANUAL if page.parent.name in ("tutorials", "how-to") and blocks(page)]
REWRITE = bool(os.environ.get("AFPLATFORM_REWRITE_DOCS"))
RUN = [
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


pytestmark = pytest.mark.filterwarnings("ignore:Numcodecs codecs are not")


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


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


@pytest.fixture(autouse=True)
def _process_as_it_was(monkeypatch, caplog):
    """Examples set MLflow's address and the path for the whole process, and leave their figures open."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    caplog.set_level("WARNING", "mlflow")  # as afplatform has it, unless MLflow was imported first
    yield
    mlflow.set_tracking_uri(None)
    plt.close("all")


@each([DOCS / f"{name}.md" for name in RUN])
def test_the_examples_run(page, workspace, monkeypatch):
    monkeypatch.chdir(workspace)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", afplatform.tracking_uri())
    ran, faults = run_page(page, shell=False, rewrite=REWRITE)
    assert ran
    assert not faults, "\n".join(faults)


@each(WALKTHROUGHS)
def test_a_new_user_sees_what_the_page_shows(page, tmp_path, monkeypatch):
    """In an empty folder, with a new pseudonym key and no runs. `make docs-outputs` rewrites what is stale."""
    (tmp_path / "ecg").mkdir()
    monkeypatch.chdir(tmp_path / "ecg")
    monkeypatch.setenv("AFPLATFORM_HOME", str(tmp_path / "home"))
    ran, faults = run_page(page, rewrite=REWRITE)
    assert ran or page.parent.name == "how-to"
    assert not faults, "\n".join(faults)


PAGE = """
```sh exit=2
afplatform example-files in --patients 1
afplatform example-files in --kind none
```

```text output
wrote 2 simulated records and labels.csv to in
```

1. Draw it.

   ```python
   import matplotlib.pyplot as plt
   plt.bar([0, 1], HEIGHTS)
   plt.savefig("bars.png")
   6 * 7
   ```

   ```text output
   ```

![Bars](figures/bars.png)
"""


def test_stale_outputs_and_figures_are_noticed_and_rewritten(tmp_path, monkeypatch):
    def faults(**options):
        shutil.rmtree("in", ignore_errors=True)
        plt.close("all")
        return run_page(page, **options)[1]

    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    (page := tmp_path / "page.md").write_text(PAGE.replace("HEIGHTS", "[1, 2]"))
    assert len(faults()) == 3
    faults(rewrite=True)
    assert "wrote 1 simulated record and labels.csv to in\nerror: there are no" in page.read_text()
    assert "   ```text output\n   42\n   ```" in page.read_text()
    assert faults() == []
    page.write_text(page.read_text().replace("[1, 2]", "[1.2, 2]"))
    assert faults() == ["bars.png is no longer what the example draws"]
    page.write_text(page.read_text().replace(" exit=2", ""))
    with pytest.raises(AssertionError, match="exit code 2"):
        faults()


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("run 3fa9c0de11 at 2026-01-02T03:04:05+00:00", "run 0123456789 at 2027-11-12T13:14:15+00:00", True),
        ("6 fits, about 3 s", "6 fits, about 2 min", True),
        ("auc  0.848", "auc 0.849", True),
        ("p_af 0.9884641519607887", "p_af 0.9884641734501", True),
        ("p_af 1.6688422e-05", "p_af 1.6688422e-03", False),
        ("auc 0.848", "auc 0.846", False),
        ("gain +0.25", "gain -0.25", False),
        ("60 records", "61 records", False),
        ("promoted", "kept", False),
    ],
)
def test_only_what_varies_by_itself_may_differ(shown, printed, same):
    assert agree(shown, printed) == same


def links(page):
    prose = re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!http)([^)#]+)", prose)
    return [(page.parent / target).resolve() for target in targets]


@each(PAGES)
def test_commands_parse_and_links_lead_somewhere(page):
    group = typer.main.get_command(app)
    lines = [line for block in blocks(page) if "output" not in block.flags for line in block.lines]
    for name, *arguments in (command(line)[0] for line in lines if line.startswith("afplatform ")):
        assert group.commands[name].make_context(name, arguments)
    assert [target for target in links(page) if not target.exists()] == []


def test_every_page_is_in_the_index():
    listed = {*links(DOCS / "index.md"), (DOCS / "index.md").resolve(), (ROOT / "README.md").resolve()}
    assert [str(page.relative_to(ROOT)) for page in PAGES if page.resolve() not in listed] == []
