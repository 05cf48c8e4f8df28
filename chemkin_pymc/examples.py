"""The example studies that ship with the package."""

import os
import tomllib
from pathlib import Path
from typing import overload

from chemkin_pymc.errors import InputError
from chemkin_pymc.files import write_atomically


def _shelf() -> Path:
    """A wheel holds the examples inside the package, and a checkout beside it."""
    package = Path(__file__).parent
    return package / "models" if (package / "models").is_dir() else package.parent / "models"


@overload
def example() -> dict[str, str]: ...
@overload
def example(name: str, folder: str | os.PathLike[str] | None = None) -> Path: ...


def example(name: str | None = None, folder: str | os.PathLike[str] | None = None) -> dict[str, str] | Path:
    """Lists the example studies, finds one, or copies it.

    Args:
        name: The example. None lists them.
        folder: Where to copy the study and its data. No changed file is replaced.

    Returns:
        The examples' titles by name, or the path of the study file or of its copy.

    Example:
        >>> study = ck.load_study(ck.example("consecutive"))
    """
    studies = {path.parent.name: path for path in sorted(_shelf().glob("*/study.toml"))}
    keys = {each: tomllib.loads(path.read_text(encoding="utf-8")) for each, path in studies.items()}
    if name is None:
        return {each: content["title"] for each, content in keys.items()}
    if name not in studies:
        raise InputError(f"There is no example '{name}'. Choose from: {', '.join(studies)}.")
    if folder is None:
        return studies[name]
    if Path(folder).is_file():
        raise InputError(f"{folder} is a file. Name a folder for the example.")
    files = (keys[name]["data"]["file"], "study.toml")
    copies = {Path(folder) / file: studies[name].with_name(file).read_bytes() for file in files}
    for target, content in copies.items():
        if target.exists() and not (target.is_file() and target.read_bytes() == content):
            raise InputError(f"{target} exists and differs from the example's. Choose another folder.")
    for target, content in copies.items():
        with write_atomically(target) as temporary:
            temporary.write_bytes(content)
    return Path(folder) / "study.toml"
