"""The work after a fit, on one core and on two."""

import shutil
from importlib import import_module

import pytest

import chemkin_pymc as ck


@pytest.mark.slow
@pytest.mark.parametrize("forks", [True, False])
def test_two_cores_write_the_same_files_as_one(finished_run, tmp_path, forks, monkeypatch):
    if not forks:
        for module in ("processes", "report.job", "sampling.runner.parallel"):
            monkeypatch.setattr(import_module(f"chemkin_pymc.{module}"), "can_fork", lambda: False)
    folder = shutil.copytree(finished_run.folder, tmp_path / "out", ignore=shutil.ignore_patterns("*.html", "*.png"))
    ck.run(finished_run.study, folder, seed=1, cores=2, resume=True, progress=False)
    for name in ("report.html", "explore.html", "optimum.json", "ranges.json", "map_time_temperature.png"):
        assert (folder / name).read_bytes() == (finished_run.folder / name).read_bytes(), name
