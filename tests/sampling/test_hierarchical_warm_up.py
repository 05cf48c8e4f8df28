"""What the hierarchical sampler learns in warm-up, against densities and curves whose form is known."""

import warnings

import numpy as np
import pandas as pd
import pytest

import chemkin_pymc as ck
from chemkin_pymc.sampling.hierarchical.neural_potential import NeuralPotential
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.warm_up import fit_linearisation, mass_chol


def log_density(positions, shift):
    """Of the logarithm of a half-normal variable, and of a normal one that follows it and a held input."""
    first, second = np.moveaxis(positions, -1, 0)
    return first - np.exp(2 * first) / 2 - (second - first - shift) ** 2 / 2


def draws(count, rng):
    first, shifts = np.log(np.abs(rng.standard_normal(count))), rng.standard_normal(count)
    return np.column_stack([first, first + shifts + rng.standard_normal(count)]), shifts


def test_the_network_learns_a_skewed_density_that_depends_on_a_held_input():
    rng = np.random.default_rng(0)
    positions, shifts = draws(600, rng)
    gaps = positions[:, 1] - positions[:, 0] - shifts
    gradients = np.column_stack([1 - np.exp(2 * positions[:, 0]) + gaps, -gaps])
    untrained = NeuralPotential.near_normal(positions.mean(axis=0), positions.std(axis=0), 2)
    trained = untrained.trained(positions, np.column_stack([shifts, np.zeros(600)]), gradients)

    def acceptance(network):
        found = []
        for start, shift in zip(*draws(300, rng), strict=True):
            end, correction = network.propose(
                start, np.array([shift, 7]), np.eye(2), 0.1, 15, rng.standard_normal((3, 2))
            )
            found.append(np.exp(min(log_density(end, shift) - log_density(start, shift) + correction, 0)))
        return np.mean(found)

    assert acceptance(trained) > 0.9 and acceptance(untrained) < 0.6
    learnt = [trained.log_density(position, np.array([0.5, 7])) for position in positions[np.abs(shifts - 0.5) < 0.3]]
    assert np.std(learnt - log_density(positions[np.abs(shifts - 0.5) < 0.3], 0.5)) < 0.1


def test_the_curve_is_linearised_in_an_activation_energy_and_not_in_its_logarithm():
    """The logarithm of a first-order product's early level is linear in log k and in E."""
    rows = [(hot, time, 1e-4 * time * (1 + hot / 50)) for hot in (30.0, 70.0) for time in (1.0, 2.0, 4.0)]
    study = ck.Study(
        format=2,
        units={"temperature": "C", "energy": "kJ/mol"},
        reactor={"initial": {"A": 1.0}, "temperature": "temperature", "reference_temperature": 50},
        reactions=[{"equation": "A -> B", "k": "k", "activation_energy": "E"}],
        parameters={"k": {"between": [1e-6, 1e-2]}, "E": {"between": [20, 150]}},
        responses={"B": {"scale": "log"}},
        data={"table": pd.DataFrame(rows, columns=["temperature", "time", "B"])},
        noise={"sd": 0.001},
        discrepancy={"enabled": False},
        variation={"enabled": False},
    )
    model = ck.build_model(study)
    posterior = HierarchicalPosterior(model.terms, model)
    covariance = posterior.coordinates.of(posterior.prior_centre[2:])
    means = np.log([1e-4, 50]) + 0.1 * np.random.default_rng(0).standard_normal((200, 2))
    curves = np.array([posterior.linearise(mean, covariance)[0] for mean in means])
    about = fit_linearisation(posterior, np.zeros(0, dtype=bool), means, curves, covariance)
    assert about.powers == pytest.approx([0, 1], abs=0.1)


@pytest.mark.parametrize("wall", [0.0, 1e4, 1e200])
def test_a_normals_mass_matrix_is_its_covariance_whatever_one_gradient_from_up_a_wall_says(wall):
    rng, chol = np.random.default_rng(0), np.array([[2.0, 0, 0], [1.5, 0.5, 0], [0, -1, 0.7]])
    scores = rng.standard_normal((20_000, 3))
    gradients = -scores @ np.linalg.inv(chol)
    gradients[0] += wall
    with np.errstate(over="ignore"):
        found = mass_chol(scores @ chol.T, gradients, np.eye(3))
    np.testing.assert_allclose(found, chol, atol=0.02)


def test_where_the_scheme_misses_much_warm_up_turns_to_joint_hmc():
    """Simulated second-order decay with 20% noise, fitted as first order. Its level then sets the noise."""
    rng, times = np.random.default_rng(0), np.geomspace(0.5, 60, 12)
    rows = [
        (run, charge, time, charge / (1 + charge * time) * np.exp(0.2 * rng.standard_normal()))
        for run, charge in enumerate([0.5, 1, 2, 4])
        for time in times
    ]
    study = ck.Study(
        pd.DataFrame(rows, columns=["run", "A0", "time", "A"]),
        format=2,
        reactor={"initial": {"A": "A0"}},
        reactions=[{"equation": "A -> B", "k": "k"}],
        parameters={"k": {"between": [0.01, 10]}},
        responses={"A": {}},
    )
    with warnings.catch_warnings(action="ignore"):
        stats = ck.fit(study, seed=1, draws=50, cores=1, progress=False).trace["sample_stats"].dataset
    assert np.isfinite(stats["joint_acceptance"]).all() and stats["joint_acceptance"].mean() > 0.6
