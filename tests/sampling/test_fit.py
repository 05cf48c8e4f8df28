"""Whole fits, against quadrature and against one another."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from arviz_stats.base import array_stats

import chemkin_pymc as ck
from chemkin_pymc.results.convergence import scalar_series
from tests.model.helpers import DATA, VARIANTS, closed_form, small_study
from tests.sampling.helpers import THRESHOLD
from tests.sampling.studies import PLAIN, RATE, decay_errors, decay_study, standard_errors_off

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
QUIET = {"seed": 1, "cores": 1, "progress": False}


def largest_disagreement(first, second, rescaled=None):
    """In Monte Carlo standard errors, over each quantity's share of draws below the first fit's median."""
    (labels, ours), (_, theirs) = (scalar_series(fit.trace["posterior"].to_dataset()) for fit in (first, second))
    scores = []
    for label, one, other in zip(labels, ours, theirs, strict=True):
        below = [(each < np.median(one)).astype(float) for each in (one, other / (rescaled or {}).get(label, 1))]
        error = np.hypot(*(array_stats.mcse(each, method="mean") for each in below))
        scores.append(abs(below[0].mean() - below[1].mean()) / error)
    return max(scores)


@pytest.fixture(scope="module")
def decay_fit():
    return ck.fit(decay_study(), **QUIET)


def test_default_sampler_converges_to_the_quadrature(decay_fit):
    summary = decay_fit.summary()
    assert decay_fit.converged
    assert summary.r_hat.max() <= 1.01
    assert summary[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert decay_errors(decay_fit.trace["posterior"]) < THRESHOLD


def test_trace_is_complete(decay_fit):
    groups = {"posterior", "prior", "prior_predictive", "posterior_predictive", "observed_data", "sample_stats"}
    assert groups | {"log_likelihood", "log_prior"} <= set(decay_fit.trace.children)
    assert decay_fit.trace["posterior"].attrs["sampling_time"] > 0
    for group in decay_fit.trace.children.values():
        assert all(np.isfinite(variable).all() for variable in group.dataset.values())
    assert (decay_fit.trace["latent"]["censored"] < np.log(0.12)).all()


@pytest.mark.parametrize(
    "sampler", ["gibbs", *(pytest.param(name, marks=pytest.mark.slow) for name in ("gibbs-literal", "nuts"))]
)
def test_other_samplers_match_the_quadrature(sampler):
    fit = ck.fit(decay_study(), sampler=sampler, draws=400, chains=4, **QUIET)
    assert decay_errors(fit.trace["posterior"]) < THRESHOLD


@pytest.mark.slow
def test_the_papers_scheme_agrees_with_nuts_and_with_the_default():
    study = small_study(**VARIANTS["paper"]).with_priors(
        {"psi_factors": {"between": [2, 20]}, "psi_time": {"between": [1, 10]}}
    )
    nuts = ck.fit(study, sampler="nuts", draws=600, **QUIET)
    papers = ck.fit(study, sampler="gibbs-literal", temperatures=5, draws=2000, **QUIET)
    assert papers.summary().ess_bulk.min() > 100
    assert largest_disagreement(nuts, papers) < THRESHOLD
    assert largest_disagreement(nuts, ck.fit(study, **QUIET)) < THRESHOLD


@pytest.mark.slow
def test_a_change_of_units_leaves_the_answer_alone_under_default_priors():
    def thousandfold(cell):
        if isinstance(cell, str):
            return f"{cell[0]}{float(cell[1:]) * 1000}"
        return None if cell is None else cell * 1000

    rescaled = small_study(
        DATA.assign(time=DATA.time / 60, **{name: DATA[name].map(thousandfold) for name in ("A0", "A", "C")}),
        parameters={"k1": {"between": [1.8, 18]}, "k2": {"between": [0.6, 12]}},
        factors={"A0": [500, 2500], "time": [0, 40 / 60]},
    )
    factors = {"k1": 60, "k2": 60, "noise_sd[A]": 1000, "discrepancy_sd[A]": 1000}
    assert largest_disagreement(ck.fit(small_study(), **QUIET), ck.fit(rescaled, **QUIET), factors) < THRESHOLD


@pytest.mark.slow
def test_a_response_measured_only_three_times_still_converges():
    rng, time = np.random.default_rng(0), np.arange(0.5, 30.5, 0.5)
    cells = closed_form(1.0, time, 0.1, 0.05) + rng.normal(0, [0.01, 0.05], (len(time), 2))
    data = pd.DataFrame(
        {"A0": 1.0, "time": time, "A": cells[:, 0], "C": np.where(time % 10 == 0, np.exp(cells[:, 1]), np.nan)}
    )
    fit = ck.fit(small_study(data), **QUIET)
    assert fit.converged
    assert fit.trace["observed_data"].sizes["cell"] == 63
    for name, truth in (("k1", 0.1), ("k2", 0.05)):
        low, high = np.quantile(fit.trace["posterior"][name], [0.002, 0.998])
        assert low < truth < high


def test_solves_that_blow_up_are_counted_rejections():
    """dA/dt = k A^2 blows up at time 1 / k, so the last sample rules out k > 0.1."""
    study = ck.Study(
        data=pd.DataFrame({"time": [1.0, 2.0, 10.0], "A": ["1.1", "1.2", ">2"]}),
        reactor={"initial": {"A": 1}},
        reactions=[{"equation": "2 A -> 3 A", "k": "k"}],
        parameters={"k": RATE},
        responses={"A": {"scale": "log"}},
        noise={"times": "independent", "sd": 0.1},
        **PLAIN,
    )
    fit = ck.fit(study, draws=150, **QUIET)
    assert 0.09 < fit.trace["posterior"]["k"].max() < 0.1
    assert fit.trace["sample_stats"]["failed_solves"].sum() > 0
    assert any("solves failed" in note for note in fit.notes)


def test_at_the_cap_a_fit_says_what_did_not_converge():
    with pytest.warns(ck.ChemkinWarning, match="not converged"):
        fit = ck.fit(decay_study(), max_draws=20, **QUIET)
    assert not fit.converged
    assert any(problem.startswith("k: R-hat") for problem in fit.problems)


def test_a_models_own_priors_are_used():
    model = ck.build_model(decay_study())
    with model:
        pm.Potential("pin", pm.logp(pm.Normal.dist(0.2, 1e-5), model["k"]))
    drawn = ck.fit(decay_study(), model=model, draws=100, **QUIET).trace["posterior"]["k"].values
    assert standard_errors_off(drawn, 0.2) < THRESHOLD
    with pytest.raises(ck.InputError, match="'pin'"):
        ck.fit(decay_study(), model=model, sampler="gibbs", **QUIET)


def test_a_model_of_other_chemistry_is_refused():
    with pytest.raises(ck.InputError, match="likelihood is not the study's"):
        ck.fit(decay_study(), model=ck.build_model(decay_study(reactor={"initial": {"A": 2}})), **QUIET)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"draws": 0}, "draws"),
        ({"chains": -1}, "chains"),
        ({"seed": -3}, "seed"),
        ({"cores": 0}, "cores"),
        ({"sampler": "slice"}, "slice"),
        ({"sampler": "nuts", "temperatures": 2}, "tempered"),
        ({"engine": "euler"}, "euler"),
    ],
)
def test_bad_options_are_named_and_write_nothing(options, named, tmp_path):
    with pytest.raises(ck.InputError, match=named):
        ck.fit(decay_study(), out=tmp_path / "fit", **(QUIET | options))
    assert not (tmp_path / "fit").exists()
