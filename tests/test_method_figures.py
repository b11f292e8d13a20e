"""The script behind the figures of the methods pages still runs, and draws the ones that they show."""

import re
import runpy
from pathlib import Path

METHODS = Path(__file__).parent.parent / "docs/methods"


def test_every_method_has_a_small_figure_that_the_script_draws(tmp_path):
    runpy.run_path(str(METHODS / "figures/draw.py"))["draw_all"](tmp_path)
    pages = [page for page in METHODS.glob("*.md") if page.stem != "index"]
    assert {file.stem for file in tmp_path.iterdir()} == {page.stem for page in pages}
    for page in pages:
        shown = re.findall(r"!\[[^]]+\]\(figures/([^)]+)\)", page.read_text(encoding="utf-8"))
        assert shown == [f"{page.stem}.png"]
        assert (tmp_path / shown[0]).stat().st_size < 80_000
