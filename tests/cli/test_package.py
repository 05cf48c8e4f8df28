import os
import subprocess
import tomllib
from pathlib import Path

import pytest

import chemkin_pymc as ck
from tests.cli.helpers import COMMAND, call, python

ROOT = Path(__file__).parents[2]


def test_help_imports_nothing_heavy():
    code = "import sys; from chemkin_pymc.cli import main; main(['run', '--help']); print(*sys.modules)"
    loaded = python(code).splitlines()[-1].split()
    assert "typer" in loaded
    assert not {"numpy", "pandas", "pymc", "matplotlib", "sympy"} & set(loaded)


def test_report_stays_the_function_when_its_subpackage_is_imported_first():
    code = (
        "import chemkin_pymc.report, chemkin_pymc as ck; from chemkin_pymc import report as f; print(f is ck.report, f)"
    )
    assert python(code).startswith("True <function report")


def test_every_public_name_resolves():
    assert callable(ck.report)
    assert all(callable(getattr(ck, name)) for name in set(ck.__all__) - {"plots"})
    assert callable(ck.plots.fitted_curves)
    with pytest.raises(AttributeError, match="optimise"):
        _ = ck.optimise


def test_the_public_names_are_those_released():
    """A name may be added here, but never taken away."""
    assert set(ck.__all__) == {
        *("Study", "load_study", "example", "check", "simulate", "build_model", "Fit", "fit", "load_fit", "run"),
        *("Predictor", "predict", "optimize", "probability_map", "acceptable_ranges", "report", "plots"),
        *("prior_sensitivity", "power_sensitivity", "compare", "RMLMH", "CollapsedStep", "GibbsStep", "TemperedSwap"),
        *("NoiseTerm", "Finding", "validate", "variance_split"),
        *("suggest", "confirm"),
        *("Simulator", "solve_responses", "KroneckerGP", "emulate"),
        *("import_model", "export_model", "init", "explore"),
        *("InputError", "ChemkinWarning", "ConvergenceWarning"),
    }


def test_one_version(capsys):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert call(capsys, "--version").out == f"chemkin-pymc {declared}\n"
    assert f"\nversion: {declared}\n" in (ROOT / "CITATION.cff").read_text()


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "example"], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_under_the_output_is_said():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "example"], stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr == "Error: Cannot write the output: No space left on device. Send it somewhere else.\n"


@pytest.mark.skipif(os.name == "nt", reason="a shell script")
def test_python_is_found_unselected_under_pyenv(tmp_path):
    def install(path, status):
        path.parent.mkdir(parents=True)
        path.write_text(f"#!/bin/sh\nexit {status}\n")
        path.chmod(0o755)
        return path

    def find():
        settings = {"PATH": str(tmp_path / "shims"), "PYENV_ROOT": str(tmp_path)}
        return subprocess.run(["/bin/sh", ROOT / ".ci/find-python"], env=settings, capture_output=True, text=True)

    install(tmp_path / "shims/python3", 1)
    install(tmp_path / "versions/3.11.7/bin/python3", 1)
    assert (nothing := find()).returncode == 1
    assert "pyenv install 3.12" in nothing.stderr
    newer = install(tmp_path / "versions/3.12.1/bin/python3", 0)
    assert find().stdout == f"{newer}\n"
