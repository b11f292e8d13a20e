"""The models that ship with afplatform. docs/model-card.md describes them."""

from pathlib import Path

NAME, FIRST = "bundled", "bundled-0.2.0"
FOLDERS = {NAME: Path(__file__).with_name("af-any-lead"), FIRST: Path(__file__).with_name("af-detection")}
