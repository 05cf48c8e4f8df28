import errno
import json
import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import chemkin_pymc as ck
from tests.sampling.studies import decay_study

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
STORED = Path(__file__).parent / "stored" / "format_1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "fit")


def test_a_fit_stored_in_format_1_opens_whole_and_predicts_as_it_did():
    """The stored fit is never regenerated: every later version has to open it."""
    fit, expected = ck.load_fit(STORED), json.loads((STORED.parent / "format_1.json").read_text())
    assert {name: sorted(group.data_vars) for name, group in fit.trace.children.items()} == expected["groups"]
    assert (fit.seed, fit.converged, fit.study.scheme.parameters) == (1, False, ("k1", "k2"))
    assert fit.study.observations.censored.sum() == 5
    np.testing.assert_allclose(fit.draws().parameters.mean(axis=0), expected["parameter_means"])
    found = ck.predict(fit, expected["points"])
    np.testing.assert_allclose(found["probability"], expected["probabilities"], atol=found["probability_se"].min())


def test_a_fit_stored_in_format_2_opens_whole_and_predicts_as_it_did():
    """Nor is this one. It has run effects, relative noise, a gross error and a discrepancy that grows."""
    fit, expected = ck.load_fit(STORED.parent / "format_2"), json.loads((STORED.parent / "format_2.json").read_text())
    assert {name: sorted(group.data_vars) for name, group in fit.trace.children.items()} == expected["groups"]
    assert [finding.code for finding in fit.findings] == expected["findings"]
    found = ck.predict(fit, expected["points"])
    np.testing.assert_allclose(found["probability"], expected["probabilities"], atol=found["probability_se"].min())


def test_saving_and_loading_changes_nothing(tmp_path):
    fit = ck.load_fit(STORED)
    fit.save(tmp_path)
    again = ck.load_fit(tmp_path)
    xr.testing.assert_identical(fit.trace, again.trace)
    assert (again.study.fingerprint, again.problems, again.provenance) == (
        fit.study.fingerprint,
        fit.problems,
        fit.provenance,
    )
    assert "k1" in az.from_netcdf(tmp_path / "posterior.nc")["posterior"]


def test_a_prior_given_as_an_object_is_saved_without_pickle(tmp_path):
    options = {"draws": 10, "seed": 1, "cores": 1, "progress": False}
    ck.fit(decay_study(), priors={"k": pm.LogNormal.dist(-2.0, 1.0)}, out=tmp_path, **options)
    assert {file.suffix for file in tmp_path.iterdir()} <= {".json", ".nc", ""}
    reopened = ck.load_fit(tmp_path)
    assert "LogNormal" in str(reopened.study.priors["k"])
    with pytest.raises(ck.InputError, match="Pass it again"):
        ck.fit(reopened.study, **options)


def test_a_fit_is_replaced_only_with_force_and_what_came_from_it_goes_too(folder):
    fit = ck.load_fit(folder)
    (folder / "optimum.json").write_text("{}")
    (folder / "mine.txt").write_text("keep")
    with pytest.raises(ck.InputError, match="--force"):
        fit.save(folder)
    with pytest.raises(ck.InputError, match="--force"):
        ck.fit(decay_study(), out=folder)
    fit.save(folder, force=True)
    assert not (folder / "optimum.json").exists()
    assert (folder / "mine.txt").exists()


def test_a_full_disk_is_a_clear_error_and_spares_the_older_fit(folder, monkeypatch):
    fit, write = ck.load_fit(folder), Path.write_bytes

    def fill(path, content):
        write(path, content[:100])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(ck.InputError, match="full"):
        fit.save(folder, force=True)
    assert ck.load_fit(folder).seed == fit.seed
    assert {file.name for file in folder.iterdir()} - {".lock"} == {file.name for file in STORED.iterdir()}


def test_a_newer_format_asks_for_an_upgrade(folder):
    (folder / "fit.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(ck.InputError, match=r"format 3.*Upgrade"):
        ck.load_fit(folder)


@pytest.mark.parametrize("name", ["fit.json", "study.json", "posterior.nc"])
@pytest.mark.parametrize("damage", ["removed", "truncated", "other"])
def test_a_damaged_file_is_named(folder, name, damage):
    content = (folder / name).read_bytes()
    (folder / name).unlink()
    if damage != "removed":
        (folder / name).write_bytes(content[: len(content) // 2] if damage == "truncated" else b"[1]")
    with pytest.raises(ck.InputError, match=name):
        ck.load_fit(folder)


def test_a_damaged_checkpoint_is_named(tmp_path):
    (tmp_path / "checkpoint.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(ck.InputError, match=r"checkpoint.*damaged"):
        ck.fit(decay_study(), out=tmp_path, resume=True)
