"""Saved runs that several test files read. Each is made once, whichever worker asks first."""

import json
import os
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO

import pytest
from filelock import FileLock

from chemkin_pymc.cli import main
from tests.cli import helpers

LONGEST = ("test_docs", "test_notebooks", "test_reproducibility", "test_real_laboratories", "test_commands")


def pytest_collection_modifyitems(items):
    """The longest files go first, so that the workers finish together."""
    items.sort(key=lambda item: item.path.stem not in LONGEST)


def _shared_run(factory, name, write_study, *options):
    base = factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    record = folder / "outcome.json"
    with FileLock(f"{folder}.lock"):
        if not record.exists():
            arguments = ["run", write_study(folder), "--out", folder / "out", "--seed", 1, "--cores", 1, *options]
            with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
                code = main([str(word) for word in arguments])
            record.write_text(json.dumps([code, out.getvalue(), err.getvalue()]))
    return helpers.SavedRun(folder / "study.toml", folder / "out", helpers.Outcome(*json.loads(record.read_text())))


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    """A -> B -> C at two temperatures, with independent noise and no discrepancy, sampled to convergence."""
    return _shared_run(tmp_path_factory, "finished", helpers.write_plain_study)


@pytest.fixture(scope="session")
def rough_run(tmp_path_factory):
    """Far too few draws, with discrepancy, censoring, tempering, an improper prior, and markup in every name."""
    options = ["--draws", 20, "--chains", 2, "--temperatures", 2]
    return _shared_run(tmp_path_factory, "rough", helpers.write_awkward_study, *options)
