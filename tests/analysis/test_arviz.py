"""ArviZ's own functions, on a trace as it is: with a discrepancy, correlated noise and censored cells."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import chemkin_pymc as ck
from benchmarks.calibration import simulated_study

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged", "ignore:Estimated shape parameter")


@pytest.fixture(scope="module")
def fit():
    return ck.fit(simulated_study("right", 0)[1], seed=1, chains=2, draws=100, cores=1, progress=False)


def test_summary_and_loo(fit):
    summary = az.summary(fit.trace, round_to="none")
    assert summary.loc["noise_sd[A]", "mean"] == pytest.approx(fit.summary().loc["noise_sd[A]", "mean"])
    loo = az.loo(fit.trace, pointwise=True)
    assert loo.elpd_i.shape == (32,)
    assert np.isfinite(loo.elpd_i).all()


def test_power_scaling(fit):
    table = az.psense_summary(fit.trace)
    assert len(table) == len(fit.summary())
    assert np.isfinite(table[["prior", "likelihood"]].to_numpy(float)).all()
    assert az.psense(fit.trace)["k1"].item() == pytest.approx(table.loc["k1", "prior"], abs=1e-3)


@pytest.mark.parametrize("name", ["plot_trace", "plot_dist", "plot_ppc_dist"])
def test_plots(fit, name):
    figure = getattr(az, name)(fit.trace, backend="matplotlib").viz["figure"].item()
    assert sum(bool(axes.lines) for axes in figure.axes) == (1 if name == "plot_ppc_dist" else len(fit.summary()))
    plt.close(figure)
