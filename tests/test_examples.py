from importlib import import_module

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck
from models.simulation import write_csv
from tests.cli.helpers import call

NAMES = ["api_synthesis", "batches", "consecutive", "exotherm", "fed_batch", "flow", "stability"]
WITH_A_TRUE_SCHEME = NAMES[1:]


def script(name):
    return import_module(f"models.{name}.simulate")


def test_the_list_says_that_each_is_simulated(capsys):
    lines = call(capsys, "example").out.splitlines()
    assert [line.split()[0] for line in lines] == NAMES
    assert all("simulated" in line for line in lines)


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_loads_with_no_warning_but_of_a_planted_slip(name, tmp_path):
    found = ck.load_study(ck.example(name, tmp_path / "new" / "folder")).warnings
    assert [each.partition(":")[0] for each in found] == ["rows 28, 29"] * (name == "batches")


def test_a_rate_constant_keeps_its_unit_beside_an_exponential_factor():
    assert ck.load_study(ck.example("stability")).parameter_units["k"] == "1/month"


def test_a_changed_copy_is_never_replaced(tmp_path):
    study = ck.example("consecutive", tmp_path)
    assert ck.example("consecutive", tmp_path) == study
    study.write_text("mine")
    (tmp_path / "data.csv").unlink()
    with pytest.raises(ck.InputError, match="differs"):
        ck.example("consecutive", tmp_path)
    assert list(tmp_path.iterdir()) == [study] and study.read_text() == "mine"


@pytest.mark.parametrize("name", WITH_A_TRUE_SCHEME)
def test_the_script_makes_the_shipped_data(name, tmp_path):
    study = ck.example(name, tmp_path)
    (data,) = tmp_path.glob("data.*")
    data.unlink()
    getattr(script(name), "write_workbook", write_csv)(script(name).simulate(np.random.default_rng(1)), data)
    assert ck.load_study(study).fingerprint == ck.load_study(ck.example(name)).fingerprint


@pytest.mark.parametrize("name", WITH_A_TRUE_SCHEME)
def test_the_study_states_the_process_that_was_simulated(name):
    study = ck.load_study(ck.example(name))
    observations, found = study.observations, ck.simulate(study, script(name).TRUE).to_numpy()
    found = found[:, : len(study.responses)]
    for settings, time, row in list(zip(observations.settings, observations.time, found, strict=True))[::5]:
        truth = script(name).curves(**dict(zip(study.scheme.settings, settings, strict=True)), times=[time])[0]
        np.testing.assert_allclose(row, truth, rtol=1e-5, atol=1e-7)


def test_the_api_script_makes_data_like_those_shipped():
    api = script("api_synthesis")
    for table in (
        pd.read_csv(ck.example("api_synthesis").with_name("data.csv")),
        api.simulate(np.random.default_rng(1)),
    ):
        truth = np.concatenate(
            [api.curves(*run[api.SETTINGS].iloc[0], list(run["time"])) for _, run in table.groupby("run")]
        )
        errors = np.log(table[["E", "F", "H"]].apply(pd.to_numeric, errors="coerce") / truth) / api.NOISE_SD
        # At least 59 values each, so a root mean square has a standard error of about 0.1.
        np.testing.assert_allclose((errors**2).mean() ** 0.5, 1, atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_A_TRUE_SCHEME)
def test_default_priors_converge_on_the_truth_and_the_optimum_truly_passes(name):
    study = ck.load_study(ck.example(name))
    fit = ck.fit(study, seed=1, cores=1, progress=False)
    assert fit.converged
    summary = fit.summary()
    for parameter, value in script(name).TRUE.items():
        assert abs(summary["mean"][parameter] - value) < 4 * summary["sd"][parameter]
    optimum = ck.optimize(fit)
    assert optimum.probability > 0.9
    batch = ck.simulate(study, script(name).TRUE, at=optimum.settings, plant=study.plant is not None).iloc[0]
    for response, limits in study.specification.items():
        assert (limits.min or -np.inf) < batch[response] < (limits.max or np.inf)
