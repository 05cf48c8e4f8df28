"""Left-out runs, on lines whose predictions have a closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import chemkin_pymc as ck
from tests.analysis.helpers import BASE, OPTIONS, SD, line_data, line_study

UNCENSORED = {"responses": {"B": {}}}


def codes(result):
    return {finding.code: finding.place for finding in result.findings}


def test_importance_sampling_and_a_refit_give_the_closed_form():
    result, data = ck.validate(ck.fit(line_study(**UNCENSORED), **OPTIONS)), line_data()
    assert list(result.runs["method"]) == ["importance sampling"] * 5 + ["refit"]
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


def test_two_runs_cannot_be_judged():
    fit = ck.fit(line_study(data=lines([1, 1]), **UNCENSORED), **OPTIONS)
    assert np.isnan(ck.validate(fit).held)
    with pytest.raises(ck.InputError, match="takes 3 runs"):
        ck.plots.left_out_runs(fit)
