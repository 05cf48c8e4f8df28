"""Surrogate gradients and their paths. A poor gradient costs only speed, but an irreversible path costs exactness."""

from functools import partial
from itertools import permutations

import numpy as np
import pytest

from chemkin_pymc.sampling.native.paths import quartic_path
from chemkin_pymc.sampling.surrogates.polynomial_gradient import GradientSamples
from tests.sampling.paths import CENTRE, GRAM, PATHS, PRIOR_SLOPES, RESIDUALS


def follow(path, start):
    position, momentum = (each.copy() for each in np.split(np.array(start, dtype=float), 2))
    path(position, momentum)
    return np.concatenate([position, momentum])


@pytest.mark.parametrize("name", PATHS)
def test_a_path_is_reversible_and_keeps_volume(name):
    start, turn = np.array([0.4, 0.3, -1.2, 0.8]), np.array([1, 1, -1, -1])
    end = follow(PATHS[name], start)
    assert np.abs(end - start).min() > 0.1
    np.testing.assert_allclose(turn * follow(PATHS[name], turn * end), start, atol=1e-12)
    jacobian = [follow(PATHS[name], start + shift) - follow(PATHS[name], start - shift) for shift in 1e-6 * np.eye(4)]
    assert np.linalg.det(np.array(jacobian) / 2e-6) == pytest.approx(1, abs=1e-6)


def test_short_steps_on_the_quartic_gradient_keep_its_energy():
    def energy(point):
        x, y = shift = point[:2] - CENTRE
        residuals = RESIDUALS @ [1, x, y, x * x, x * y, y * y]
        return (residuals @ residuals + 0.1 * shift @ shift + point[2:] @ point[2:]) / 2

    start = np.array([0.4, 0.3, -1.2, 0.8])
    end = follow(partial(quartic_path, CENTRE, GRAM, np.ones(2), PRIOR_SLOPES, 0.1 * np.eye(2), 1e-3, 1500), start)
    assert np.abs(end - start).max() > 1
    assert energy(end) == pytest.approx(energy(start), abs=1e-5)


def test_the_polynomial_surrogate_recovers_the_gradient_of_a_cubic():
    rng, size = np.random.default_rng(0), 5
    terms = 0.02 * rng.standard_normal((size,) * 3)
    cubic = sum(terms.transpose(order) for order in permutations(range(3)))
    centre, chol = rng.standard_normal(size), np.tril(0.3 * rng.standard_normal((size, size)), -1) + np.eye(size)

    def gradient(position, share=1.0):
        """In all but the first coordinate, which plays a kinetic parameter."""
        whitened = np.linalg.solve(chol, position - centre)
        return np.linalg.solve(chol.T, share * cubic @ whitened @ whitened - whitened)[1:]

    def draw(count):
        return centre + rng.standard_normal((count, size)) @ chol.T

    known = draw(2000)
    found = GradientSamples.usable(
        np.zeros((2000, 0)), known, np.array([gradient(each) for each in known]), centre, chol
    )
    surrogate = found.surrogate(np.zeros(0, dtype=int))

    def learnt(position):
        path = surrogate.path(np.zeros(0), position[:1], np.eye(size - 1), 1e-7, 1)
        return follow(path, np.append(position[1:], np.zeros(size - 1)))[size - 1 :] / 1e-7

    errors = np.array([[learnt(each), gradient(each, 0.0)] - gradient(each) for each in draw(200)])
    left, of_a_normal = np.sqrt(np.mean(errors**2, axis=(0, 2)))
    # The products level off far out, so the fit is close and not exact.
    assert left < 0.25 * of_a_normal
