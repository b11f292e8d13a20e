"""The site that `make docs` has built, as a reader with no network meets it."""

import re
import shutil

import pytest
import typer

import afplatform
from afplatform.cli import app
from afplatform.features.registry import FEATURE_SETS
from afplatform.learning.registry import STEPS
from afplatform.pipeline import EvaluationSpec, Pipeline
from afplatform.retraining.config import Config, Rule
from tests.examples import ROOT, browser

SITE = ROOT / "build/docs"
pytestmark = pytest.mark.skipif(not (SITE / "index.html").exists(), reason="needs the site: run make docs")


def test_no_page_loads_anything_from_the_network():
    loads = re.compile(r"""<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)=["'](?:https?:)?//""")
    assert [page.name for page in SITE.rglob("*.html") if loads.search(page.read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api", set(afplatform.__all__) - {"__version__"}),
        ("commands", typer.main.get_command(app).commands),
        ("pipeline-keys", Pipeline.model_fields | EvaluationSpec.model_fields),
        ("retraining-keys", Config.model_fields | Rule.model_fields),
        ("features", FEATURE_SETS),
        ("steps", STEPS),
        ("measurements", ["qtc_bazett_ms"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_reference_has_all_that_the_code_has(page, names):
    article = (SITE / f"reference/{page}.html").read_text("utf-8").partition("<article")[2]
    assert [name for name in names if f">{name}<" not in article] == []


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
def test_search_works_from_the_disk():
    with browser() as page:
        failures = []
        page.on("requestfailed", lambda request: failures.append(request.url))
        page.on("pageerror", lambda error: failures.append(error.message))
        page.goto((SITE / "search.html").as_uri() + "?q=burden")
        page.locator("ul.search").get_by_role("link", name="A Holter", exact=True).click()
        page.wait_for_url("**/tutorials/holter.html*")
        assert failures == []
