"""Reading a study's TOML."""

import tomllib
from pathlib import Path
from typing import Any


def read_study_file(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8-sig"))
