"""Left-out runs, on lines whose predictions have a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chemkin_pymc as ck
from chemkin_pymc.analysis import validation
from tests.analysis.helpers import BASE, OPTIONS, SD, line_data, line_study

UNCENSORED = {"responses": {"B": {}}}


def codes(result):
    return {finding.code: finding.place for finding in result.findings}


@pytest.fixture(scope="module")
def fit():
    return ck.fit(line_study(**UNCENSORED), **OPTIONS)


@pytest.mark.parametrize("last", ["importance sampling", "refit"])
def test_importance_sampling_and_a_refit_give_the_closed_form(fit, last, monkeypatch):
    """The last run all but fixes the slope, so reweighting can leave it out only if the slope is integrated out."""
    if last == "refit":
        monkeypatch.setattr(validation, "_can_integrate", lambda fit: False)
    result, data = ck.validate(fit), line_data()
    assert list(result.runs["method"]) == ["importance sampling"] * 5 + [last]
    for run, cells in result.cells.groupby("run"):
        others = data[data["run"] != run]
        precision = BASE[1] ** -2 + others["time"] @ others["time"] / SD**2
        slope = (BASE[0] / BASE[1] ** 2 + others["time"] @ others["B"] / SD**2) / precision
        truth = stats.norm(slope * cells["time"], np.hypot(SD, cells["time"] / np.sqrt(precision)))
        # 4.5 standard errors of a level, from 200 effective draws.
        np.testing.assert_allclose(truth.cdf(cells["median"]), 0.5, atol=0.16)
        np.testing.assert_allclose(truth.cdf(cells["q975"]), 0.975, atol=0.05)
    assert list(codes(result)) == ["left-out-held"]


def lines(slopes):
    times = np.tile(np.arange(1.0, 7), len(slopes))
    values = np.repeat(slopes, 6) * times + SD * np.random.default_rng(0).standard_normal(len(times))
    return pd.DataFrame({"run": np.repeat(np.arange(len(slopes)) + 1, 6), "time": times, "B": values})


@pytest.mark.slow
def test_runs_that_vary_are_missed_until_the_model_lets_them():
    data = lines(1 + 0.3 * stats.norm.ppf((np.arange(8) + 0.5) / 8))
    rigid = ck.validate(ck.fit(line_study(data=data, **UNCENSORED), **OPTIONS))
    assert rigid.held < 0.7 and "left-out-missed" in codes(rigid)
    free = ck.validate(ck.fit(line_study(data=data, variation={"enabled": True}, **UNCENSORED), **OPTIONS))
    # A run's values miss together, and one run in eight does so a third of the time.
    assert free.held >= 7 / 8 and not {"left-out-missed", "odd-run"} & set(codes(free))


def test_a_run_that_does_not_belong_is_named_and_plotted():
    fit = ck.fit(line_study(data=lines([1, 1, 1, 1.6, 1, 1]), **UNCENSORED), **OPTIONS)
    result = ck.validate(fit)
    assert [finding.place for finding in result.findings if finding.code == "odd-run"] == ["Run 4"]
    (axes,) = ck.plots.left_out_runs(fit, result).axes
    assert sum(len(line.get_xdata()) for line in axes.lines if line.get_marker() == "o") == 36


@pytest.mark.slow
def test_a_run_that_hides_behind_the_noise_it_inflates_is_refitted_and_named():
    noise = {"times": "independent", "sd": {"between": [0.03, 3]}}
    result = ck.validate(ck.fit(line_study(data=lines([1, 1, 1.6, 1]), noise=noise, **UNCENSORED), **OPTIONS))
    assert result.runs.loc["3", "method"] == "refit" and codes(result)["odd-run"] == "Run 3"


@pytest.mark.slow
def test_a_run_that_alone_fixes_a_parameter_of_a_bent_curve_is_refitted():
    temperature, times = np.repeat([50.0, 50, 50, 70], 4), np.tile([2.0, 5, 10, 20], 4)
    amounts = np.exp(-np.where(temperature > 50, 0.15, 0.05) * times)
    study = line_study(
        data=pd.DataFrame({"run": np.arange(16) // 4, "T": temperature, "time": times, "B": amounts}),
        units={"temperature": "C", "energy": "kJ/mol"},
        reactor={"initial": {"B": 1}, "temperature": "T", "reference_temperature": 50},
        reactions=[{"equation": "B -> C", "k": "k", "activation_energy": "Ea"}],
        parameters={"k": {"between": [0.01, 1]}, "Ea": {"between": [10, 300]}},
        noise={"times": "independent", "sd": 0.01},
        **UNCENSORED,
    )
    assert list(ck.validate(ck.fit(study, **OPTIONS)).runs["method"]) == ["importance sampling"] * 3 + ["refit"]


def test_two_runs_cannot_be_judged():
    fit = ck.fit(line_study(data=lines([1, 1]), **UNCENSORED), **OPTIONS)
    assert np.isnan(ck.validate(fit).held)
    with pytest.raises(ck.InputError, match="takes 3 runs"):
        ck.plots.left_out_runs(fit)
