"""How far a fit has come: all that is needed to carry it on, and its checkpoint file."""

import json
import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Arrays, nest, part
from chemkin_pymc.errors import InputError
from chemkin_pymc.files import write_atomically

_ARRAYS = ("modes", "exploration", "tuning", "points", "history", "draws", "totals")


@dataclass(frozen=True)
class Progress:
    modes: Arrays
    exploration: Arrays
    tuning: Arrays
    points: Arrays
    """Each chain's point, along the first axis."""
    notes: list[str]
    history: Arrays = field(default_factory=dict)
    """Warm-up's statistics, (chain, iteration, ...)."""
    draws: Arrays = field(default_factory=dict)
    """(chain, draw, ...)"""
    totals: Arrays = field(default_factory=dict)
    """Each chain's statistics, summed over all iterations after warm-up."""
    segments: int = 0
    warmed: int = 0
    sampled: int = 0
    keep_every: int = 1
    next_check: int = 0
    finished: bool = False
    seconds: float = 0.0


def save_checkpoint(path: Path, progress: Progress, identity: dict[str, Any]) -> None:
    """`identity` says what is being fitted and how."""
    arrays: Arrays = {}
    for name in _ARRAYS:
        arrays |= nest(name, getattr(progress, name))
    rest = {item.name: getattr(progress, item.name) for item in fields(progress) if item.name not in _ARRAYS}
    with write_atomically(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, header=json.dumps({"identity": identity, "progress": rest}), **arrays)


def load_checkpoint(path: Path) -> tuple[Progress, dict[str, Any]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(str(arrays.pop("header")))
        entries = header["progress"] | {name: part(name, arrays) for name in _ARRAYS}
        return Progress(**entries), header["identity"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The checkpoint {path} is damaged ({error}). Start again with --force.") from None
