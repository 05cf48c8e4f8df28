from dataclasses import replace

import numpy as np
import pytest

import chemkin_pymc as ck
from chemkin_pymc.emulator import KroneckerGP
from chemkin_pymc.sampling.initialisation import first_tuning
from chemkin_pymc.sampling.initialisation.exploration import Exploration
from chemkin_pymc.sampling.runner import driver
from chemkin_pymc.sampling.samplers.protocol import Rung
from tests.sampling.helpers import THRESHOLD
from tests.sampling.studies import (
    decay_errors,
    decay_study,
    share_with_faster_first_step,
    standard_errors_off,
    two_mode_study,
)

pytestmark = pytest.mark.filterwarnings("ignore:The fit has not converged")
QUIET = {"seed": 1, "cores": 1, "progress": False}


def exploring_with_bias(monkeypatch, bias, swap_rate):
    """In place of exploring, an emulator of the decay whose rate constant is `bias` times too large at first."""

    def explore(posterior, modes, rng):
        log_k = np.linspace(-4.5, -1, 25)[:, None]
        time = posterior.layout.point_time
        emulator = KroneckerGP.fit([log_k], -np.where(time < 20, bias, 1.0) * np.exp(log_k) * time)
        return Exploration(emulator, np.exp(log_k), np.ones(25, dtype=bool), np.zeros(1), swap_rate)

    monkeypatch.setattr(first_tuning, "explore", explore)


def test_tempering_turns_itself_on_and_weighs_two_modes_as_quadrature_does():
    study = two_mode_study()
    fit = ck.fit(study, draws=300, **QUIET)
    faster_first = (fit.trace["posterior"]["k1"] > fit.trace["posterior"]["k2"]).values.astype(float)
    expected = share_with_faster_first_step(study)
    assert 0.2 < expected < 0.8
    assert abs(faster_first.mean() - expected) < 0.05
    assert standard_errors_off(faster_first, expected) < THRESHOLD
    assert any("tempering is on" in note for note in fit.notes)
    assert any("has 2 modes" in note for note in fit.notes)


# The literal sweep is slow to visit the tail, and a run too short to have done so underestimates its standard errors.
@pytest.mark.parametrize(
    ("sampler", "draws"),
    [
        ("default", 300),
        pytest.param("gibbs", 300, marks=pytest.mark.slow),
        pytest.param("gibbs-literal", 3000, marks=pytest.mark.slow),
    ],
)
def test_a_biased_emulator_leaves_the_exact_chain_right(sampler, draws, monkeypatch):
    exploring_with_bias(monkeypatch, 1.15, swap_rate=1.0)
    fit = ck.fit(decay_study(), sampler=sampler, temperatures=2, draws=draws, **QUIET)
    assert 0.1 < fit.trace["tempering"]["swap_rate"].sel(rung=1).mean() < 0.8
    assert fit.trace["tempering"]["round_trips"].sum() > 0
    assert decay_errors(fit.trace["posterior"]) < THRESHOLD


@pytest.mark.slow
def test_a_biased_emulator_does_mislead_a_swap_that_reuses_curves(monkeypatch):
    exploring_with_bias(monkeypatch, 1.15, swap_rate=1.0)
    monkeypatch.setattr(Rung, "adopt", lambda self, state, source: state)
    fit = ck.fit(decay_study(), temperatures=1, draws=300, **QUIET)
    assert decay_errors(fit.trace["posterior"]) > THRESHOLD


@pytest.mark.slow
def test_the_interwoven_sweep_weighs_two_modes_without_tempering():
    study = two_mode_study()
    fit = ck.fit(study, sampler="gibbs", temperatures=0, draws=300, **QUIET)
    faster_first = (fit.trace["posterior"]["k1"] > fit.trace["posterior"]["k2"]).values.astype(float)
    assert standard_errors_off(faster_first, share_with_faster_first_step(study)) < THRESHOLD
    assert faster_first.std(axis=1).min() > 0
    assert not any("cannot move between" in note for note in fit.notes)


def test_a_poor_emulator_is_replaced_by_exact_solves(monkeypatch):
    exploring_with_bias(monkeypatch, 3.0, swap_rate=0.01)
    fit = ck.fit(decay_study(), temperatures=1, draws=200, **QUIET)
    assert any("ladder uses exact solves" in note for note in fit.notes)
    assert not fit.trace["tempering"].attrs["emulated"]
    assert (fit.trace["tempering"]["temperature"] > 1).all()
    assert decay_errors(fit.trace["posterior"]) < THRESHOLD


@pytest.mark.parametrize("temperatures", [1, 5])
def test_an_iteration_of_the_literal_scheme_costs_at_most_two_solves(temperatures, monkeypatch):
    """Counted at the solver, so that saving and rebuilding the chains counts too."""
    counts, run = [], driver.run_segment

    def counted(shared, sampler, tuning, point, seed, iterations, keep_every):
        before = shared.get().exact.simulator.solves
        segment = run(shared, sampler, tuning, point, seed, iterations, keep_every)
        counts.append((shared.get().exact.simulator.solves - before) / len(iterations))
        return segment

    monkeypatch.setattr(driver, "run_segment", counted)
    monkeypatch.setattr(driver.Driver, "_warm", lambda self, progress, warm_up: replace(progress, warmed=warm_up))
    fit = ck.fit(decay_study(), sampler="gibbs-literal", temperatures=temperatures, draws=50, chains=2, **QUIET)
    assert 1 < min(counts) <= max(counts) <= 2
    design = fit.trace["emulator_design"]
    assert (design.sizes["design_point"], int(design["from_prior"].sum())) == (100, 50)
    explored, drawn = (np.log(design["design"].values[design["from_prior"].values == mark]) for mark in (False, True))
    assert np.median(np.abs(explored + 2.2)) < np.median(np.abs(drawn + 2.2)) / 2
