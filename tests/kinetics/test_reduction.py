"""Dropping species and skipping a very fast first step must not show in the results."""

import numpy as np
import pytest

from chemkin_pymc.kinetics import Simulator
from tests.kinetics.helpers import API_TRUTH, Problem, api_synthesis, check_gradients, radau


def nine_species(parameters, settings, times):
    forward, reverse, third, second_energy, third_energy = parameters
    volume, shift = settings["volume"], (1 / settings["temperature"] - 1 / 298.15) / 8.314462618
    net = np.array([[-1, 2, 1, 0, 0, 0, 0, 0, 0], [0, 0, 0, -1, -1, 1, 1, 0, 0], [0, -1, 0, 0, 0, -1, 0, 1, 1]])

    def change(t, amounts, _):
        a, b, _, d, e, f, g, _, _ = amounts / volume
        second = np.exp(-second_energy * shift) * b * (forward * d * e - reverse * g * f)
        return 60 * volume * np.array([1e4 * a, second, third * np.exp(-third_energy * shift) * f * b]) @ net

    return radau(change, [settings["A0"], 0, 0, settings["D0"], settings["E0"], 0, 0, 0, 0], times)[:, [4, 5, 7]]


@pytest.mark.parametrize("times", [[0, 0.5, 30, 2902], [0, 1e-5, 1e-2, 30]])
def test_the_papers_scheme_against_radau(engine, times):
    simulator, data = api_synthesis(engine)
    settings = data.settings[-1]
    expected = nine_species(API_TRUTH, dict(zip(simulator.scheme.settings, settings, strict=True)), times)
    schedule = simulator.schedule(np.tile(settings, (len(times), 1)), times)
    np.testing.assert_allclose(simulator.values(API_TRUTH, schedule), expected, rtol=1e-5, atol=1e-13)


def test_the_papers_gradients(engine):
    check_gradients(*api_synthesis(engine), API_TRUTH)


def test_reduced_and_full_agree_across_the_papers_prior(engine):
    (reduced, schedule), (full, _) = api_synthesis(engine), api_synthesis(engine, reduce=False, rtol=1e-10)
    assert len(reduced.plan.manifest.species) < len(full.plan.manifest.species) == 9
    draws = np.exp(np.random.default_rng(1).normal(np.log([1e-6, 1e-6, 1e-6, 1e4, 1e4]), 2.35, (100, 5)))
    draws[:, 3:] = draws[:, 3:].clip(max=1e6)
    expected = full.values_for_draws(draws, schedule)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(reduced.values_for_draws(draws, schedule), expected, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("first_time", [1e-4, 0.11, 1.0])
def test_the_skipped_step_still_delays_what_follows(engine, first_time):
    """At the bound, treating the step as plainly instant would be wrong by 1e-5: a thousand times the tolerance."""
    reactions = [
        {"equation": "A -> B", "k": 1e6},
        {"equation": "2 B + S -> C", "k": "k"},
        {"equation": "C -> D", "k": "q"},
    ]
    parameters, reactor = {"k": 0.3, "q": 0.2, "A0": 1.0}, {"initial": {"A": "A0", "S": 1}}
    problem = Problem(engine, reactions, parameters, "ABCD", [0, first_time, 5], reactor=reactor)
    full = Simulator(problem.study, engine, rtol=1e-12, reduce=False)
    np.testing.assert_allclose(problem.values(), full.values(problem.point, problem.schedule), rtol=1e-6, atol=1e-13)
    problem.check_gradients()
