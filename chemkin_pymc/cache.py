"""The on-disk cache of compiled code. It only ever saves time: what cannot be read or written is made again."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """The user's cache folder, or the one that CHEMKIN_PYMC_CACHE names."""
    chosen = os.environ.get("CHEMKIN_PYMC_CACHE")
    return Path(chosen) if chosen else platformdirs.user_cache_path("chemkin-pymc", appauthor=False)


def cached(name: str, make: Callable[[], bytes]) -> bytes:
    """The bytes stored under `name`, made and stored first if they are missing or damaged."""
    path = cache_folder() / name
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if stored[:_CHECKSUM_BYTES] == _checksum(name, stored[_CHECKSUM_BYTES:]):
            return stored[_CHECKSUM_BYTES:]
    content = make()
    with contextlib.suppress(OSError):
        _store(path, _checksum(name, content) + content)
    return content


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _store(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        Path(temporary).replace(path)
    finally:
        Path(temporary).unlink(missing_ok=True)
