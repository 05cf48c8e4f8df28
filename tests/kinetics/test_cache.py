import pytest

from chemkin_pymc.cache import cache_folder, cached
from tests.kinetics.helpers import Problem


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CHEMKIN_PYMC_CACHE", str(tmp_path / "cache"))
    return cache_folder()


def test_an_entry_is_made_once(folder):
    assert cached("entry", lambda: b"first") == cached("entry", lambda: b"second") == b"first"
    assert [path.name for path in folder.iterdir()] == ["entry"]


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-1], lambda old: old[:-1] + b"?"])
def test_a_damaged_entry_is_made_again(folder, damage):
    cached("entry", lambda: b"first")
    (folder / "entry").write_bytes(damage((folder / "entry").read_bytes()))
    assert cached("entry", lambda: b"second") == cached("entry", lambda: b"third") == b"second"


def test_a_cache_that_cannot_be_written_only_costs_time(folder):
    folder.write_text("a file, where the folder should be")
    assert [cached("entry", lambda: b"first"), cached("entry", lambda: b"second")] == [b"first", b"second"]


def test_schemes_that_differ_in_a_last_digit_are_kept_apart(folder):
    charges = [0.1 + 0.2, 0.3]
    for charge in charges:
        problem = Problem(
            None, [{"equation": "A ->", "k": "k"}], {"k": 1}, "A", [0], reactor={"initial": {"A": charge}}
        )
        assert problem.values()[0, 0] == charge
    assert len(list(folder.iterdir())) == 2
