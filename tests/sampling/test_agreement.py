"""Which changed models the fused density can stand for."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import chemkin_pymc as ck
from chemkin_pymc.sampling.agreement import fuse, why_not_fused
from chemkin_pymc.sampling.posterior.curves import CurvesFromSolver
from chemkin_pymc.sampling.posterior.posterior import Posterior
from tests.model.helpers import small_study
from tests.sampling.studies import decay_study


@pytest.mark.parametrize("form", ["collapsed", "explicit"])
def test_added_variables_and_potentials_are_fused(form):
    study = small_study()
    with ck.build_model(study, form=form) as model:
        pm.Normal("literature", pm.math.log(model["k1"]), pm.HalfNormal("spread"), observed=[-2.0])
        pm.Potential("ordered", -((model["k1"] - model["k2"]) ** 2))
    assert isinstance(fuse(study, model), Posterior)


TERMS = {
    "potential": lambda latent: pm.Potential("added", -(latent**2).sum()),
    "through_a_deterministic": lambda latent: pm.Potential("added", -pm.Deterministic("size", (latent**2).sum())),
    "observed": lambda latent: pm.Normal("added", latent.sum(), observed=0.0),
    "free": lambda latent: pm.Normal("added", latent.sum()),
}


@pytest.mark.parametrize("latent", ["discrepancy", "censored"])
@pytest.mark.parametrize("term", TERMS)
def test_a_term_on_a_latent_variable_is_named(term, latent):
    study = small_study()
    with ck.build_model(study, form="explicit") as model:
        TERMS[term](model[latent])
    assert why_not_fused(study, model).startswith(f"'added' depends on {latent!r}")


def test_another_density_of_the_discrepancy_is_noticed():
    """The explicit likelihood is the same in both, as it is given D."""
    other = ck.build_model(small_study(discrepancy={"time_scale": "linear"}), form="explicit")
    assert why_not_fused(small_study(), other) == "The model's density of 'discrepancy' is not the study's."


def test_a_fixed_discrepancy_is_named():
    study = small_study()
    model = ck.build_model(study, form="explicit")
    fixed = pm.do(model, {"discrepancy": np.zeros_like(model.initial_point()["discrepancy"])})
    assert why_not_fused(study, fixed) == "'discrepancy' is not a free variable of the model."


def test_other_chemistry_is_noticed():
    other = ck.build_model(decay_study(reactor={"initial": {"A": 2}}))
    assert why_not_fused(decay_study(), other) == "The model's likelihood is not the study's."


def test_a_model_that_cannot_be_compared_does_not_pass(monkeypatch):
    monkeypatch.setattr(CurvesFromSolver, "__call__", lambda *_: None)
    assert "cannot be compared" in why_not_fused(decay_study(), ck.build_model(decay_study()))


def test_a_noise_that_follows_a_rate_constant_is_noticed():
    model = ck.build_model(decay_study())
    tied = pm.do(model, {"noise_sd": pt.stack([model["k"]])})
    assert "depends on a kinetic parameter" in why_not_fused(decay_study(), tied)


def test_what_cannot_be_compiled_is_a_reason_and_not_an_error():
    with ck.build_model(decay_study()) as model:
        pm.Poisson("count", 3.0)
    assert "'count' is discrete" in why_not_fused(decay_study(), model)
    with ck.build_model(decay_study()) as model:
        pm.CustomDist("without_density", random=lambda rng, size: rng.normal(size=size))
    assert "cannot be compiled" in why_not_fused(decay_study(), model)
    with pm.Model() as model:
        pm.Normal("x")
    assert "no observed variable 'y'" in why_not_fused(decay_study(), model)
