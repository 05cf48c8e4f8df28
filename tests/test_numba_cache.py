"""Each `load` makes new dispatchers from one source file, as a new process would."""

import importlib.util
import re
import sys
from pathlib import Path

import numba
import pytest

import chemkin_pymc

SOURCE = """
from chemkin_pymc.numba_cache import cached_cfunc, cached_njit

@cached_njit()
def double(x):
    return 2 * x

def triple(x):
    return 3 * x

triple = cached_cfunc(triple, "int64(int64)", version="first")
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Runs both functions, and returns how many came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "cached_sample.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("cached_sample", tmp_path / "cached_sample.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        assert (module.double(4), module.triple.ctypes(4)) == (8, 12)
        return sum(module.double.stats.cache_hits.values()) + module.triple.cache_hits

    return load


def with_one_byte_changed(old):
    middle = len(old) // 2
    return old[:middle] + bytes([old[middle] ^ 255]) + old[middle + 1 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [
        ("*.nbi", lambda old: b""),
        ("*.nbi", lambda old: old[:-20]),
        ("*.nbc", lambda old: b"not a pickle"),
        ("*.nbc", with_one_byte_changed),
    ],
)
def test_a_damaged_cache_is_repaired(load, tmp_path, files, damage):
    assert load() == 0
    for path in tmp_path.rglob(files):
        path.write_bytes(damage(path.read_bytes()))
    assert [load(), load()] == [0, 2]


def test_files_that_cannot_be_read_or_replaced_only_cost_time(load, tmp_path):
    load()
    for path in list(tmp_path.rglob("*.nbi")):
        path.unlink()
        path.mkdir()  # unlike a file's permissions, this also stops a superuser
    assert [load(), load()] == [0, 0]


def test_code_compiles_where_no_folder_can_be_made(load, tmp_path, monkeypatch):
    for name in ("cache", "__pycache__"):
        (tmp_path / name).write_text("a file, where the folder should be")
    for variable in ("XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "cache"))
    assert [load(), load()] == [0, 0]


def test_the_package_never_uses_numbas_cache_directly():
    sources = [path for path in Path(chemkin_pymc.__file__).parent.rglob("*.py") if path.name != "numba_cache.py"]
    assert [path.name for path in sources if re.search(r"\bcache=True", path.read_text(encoding="utf-8"))] == []
