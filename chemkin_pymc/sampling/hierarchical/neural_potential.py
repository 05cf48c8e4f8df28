"""A log density learnt from its gradients, by a network with one hidden layer (Li and others 2019).

Each hidden unit is a rounded hinge, so the learnt density has exponential tails. So has the logarithm of a variance
that the data cannot tell from 0, which a polynomial cannot follow.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import optimize

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats
from chemkin_pymc.numba_cache import cached_njit, digest_of, inner
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.native import paths
from chemkin_pymc.sampling.native.paths import leapfrog

AXIS_KNOTS, MIXED_UNITS = (-3.0, -1.0, 1.0, 3.0), 32
"""At first each coordinate has hinges of its own at these standard scores, and further units mix them all."""
TRAINING_STEPS = 150
"""Of L-BFGS in one call of `trained`."""
SQUARED_UP_TO = 0.5
"""A larger error in a standardised gradient counts only in proportion, so that steep walls do not decide the fit."""
SPARSITY, SMALL_WEIGHT, HEIGHT_PENALTY = 0.5, 0.1, 0.05
"""A lasso, rounded within a small weight of 0, keeps each unit to a few inputs; a ridge keeps it low."""
TAIL_SLOPE = 0.6
"""Beyond the samples' range a coordinate has this share of the slope at its end. Tails too light would trap a chain."""


@dataclass(frozen=True)
class NeuralPotential(ArrayRecord):
    """log density = slopes . position + heights . hinge(inputs @ weights + biases), and hinge(u) = sqrt(1 + u^2).

    The inputs are the position, and then anything else that the density depends on and that a move holds still.
    """

    weights: Floats
    biases: Floats
    heights: Floats
    slopes: Floats
    bounds: Floats
    """(2, coordinate): the range of the samples."""

    @classmethod
    def near_normal(cls, centre: Floats, sds: Floats, held_count: int) -> Self:
        size, rng = len(centre), np.random.default_rng(0)
        standard = np.hstack([*[np.eye(size)] * len(AXIS_KNOTS), 0.3 * rng.standard_normal((size, MIXED_UNITS))])
        knots = np.append(np.repeat(AXIS_KNOTS, size), 0.5 * rng.standard_normal(MIXED_UNITS))
        heights = np.append(np.repeat(-1 / np.square(AXIS_KNOTS), size), np.full(MIXED_UNITS, -0.005))
        weights = standard / sds[:, None]
        biases, bounds = -knots - centre @ weights, np.outer([-np.inf, np.inf], np.ones(size))
        return cls(np.pad(weights, [(0, held_count), (0, 0)]), biases, heights, np.zeros(size), bounds)

    def trained(self, positions: Floats, held: Floats, gradients: Floats) -> Self:
        """Carries on from this network. It then ignores the inputs in `held` that never vary."""
        inputs, size = np.hstack([positions, held]), len(self.slopes)
        centre, is_used = inputs.mean(axis=0), np.ptp(inputs, axis=0) > 0
        is_used[:size] = True
        scales = np.where(np.isin(inputs, (0, 1)).all(axis=0), 1.0, np.maximum(inputs.std(axis=0), 1e-12))[is_used]
        weights, biases, heights, slopes = _fit(
            ((inputs - centre)[:, is_used] / scales).astype(np.float32),
            (gradients * scales[:size]).astype(np.float32),
            (self.weights[is_used] * scales[:, None], self.biases + centre @ self.weights, self.heights),
            self.slopes * scales[:size],
        )
        unscaled = np.zeros_like(self.weights)
        unscaled[is_used] = weights / scales[:, None]
        bounds = np.array([positions.min(axis=0), positions.max(axis=0)])
        return type(self)(unscaled, biases - centre @ unscaled, heights, slopes / scales[:size], bounds)

    def log_density(self, position: Floats, held: Floats) -> float:
        """Up to a constant, which depends on `held`."""
        sums = np.concatenate([position, held]) @ self.weights + self.biases
        return float(self.slopes @ position + self.heights @ np.hypot(1.0, sums))

    def propose(
        self, position: Floats, held: Floats, chol: Floats, step_size: float, steps: int, momenta: Floats
    ) -> tuple[Floats, float]:
        """One Hamiltonian trajectory for each row of `momenta`, end to end, and the log correction of that proposal.

        Reversing them all undoes it, so the true density is needed only at the last one's end.
        """
        weights, end, last = self.weights[: len(position)], position.copy(), momenta.copy()
        biases = self.biases + held @ self.weights[len(position) :]
        outputs = np.ascontiguousarray(weights.T) * self.heights[:, None]
        _follow(weights, outputs, biases, self.slopes, self.bounds, chol, step_size, steps, end, last)
        return end, float(np.sum(momenta**2) - np.sum(last**2)) / 2


def _fit(inputs: Floats, gradients: Floats, units: tuple[Floats, Floats, Floats], slopes: Floats) -> list[Floats]:
    """The weights, biases, heights and slopes, in standard scores."""
    start, size = [*units, slopes], len(slopes)
    edges = np.cumsum([each.size for each in start])[:-1]

    def parts(flat: Floats) -> list[Floats]:
        return [part.reshape(like.shape) for part, like in zip(np.split(flat, edges), start, strict=True)]

    def loss(flat: Floats) -> tuple[float, Floats]:
        weights, biases, heights, slopes = parts(flat.astype(inputs.dtype))
        sums = inputs @ weights + biases
        inverse_hinges = 1 / np.sqrt(1 + sums * sums)
        rises = sums * inverse_hinges
        errors = rises @ (weights[:size] * heights).T + slopes - gradients
        losses, sizes = np.sqrt(errors * errors + SQUARED_UP_TO**2), np.sqrt(weights * weights + SMALL_WEIGHT**2)
        in_errors = errors / losses
        in_sums = in_errors @ (weights[:size] * heights) * (inverse_hinges * inverse_hinges * inverse_hinges)
        in_products, in_weights = in_errors.T @ rises, inputs.T @ in_sums + SPARSITY * weights / sizes
        in_weights[:size] += in_products * heights
        in_heights = np.sum(in_products * weights[:size], axis=0) + 2 * HEIGHT_PENALTY * heights
        total = losses.sum(dtype=float) + SPARSITY * sizes.sum(dtype=float) + HEIGHT_PENALTY * heights @ heights
        return total, np.concatenate([in_weights.ravel(), in_sums.sum(0), in_heights, in_errors.sum(0)], dtype=float)

    flat = np.concatenate([each.ravel() for each in start])
    return parts(optimize.minimize(loss, flat, jac=True, method="L-BFGS-B", options={"maxiter": TRAINING_STEPS}).x)


@inner
def _gradient(terms: Any, position: Floats, gradient: Floats) -> None:
    weights, outputs, biases, slopes, bounds, nearest, rises = terms
    for axis in range(len(position)):
        nearest[axis] = min(max(position[axis], bounds[0, axis]), bounds[1, axis])
    lapack.combine_rows(weights, nearest, rises)
    for unit in range(len(rises)):
        total = rises[unit] + biases[unit]
        rises[unit] = total / math.sqrt(1 + total * total)
    lapack.combine_rows(outputs, rises, gradient)
    for axis in range(len(gradient)):
        gradient[axis] = (gradient[axis] + slopes[axis]) * (1.0 if nearest[axis] == position[axis] else TAIL_SLOPE)


@cached_njit(digest_of(lapack, paths), error_model="numpy", no_cfunc_wrapper=True)
def _follow(
    weights: Floats, outputs: Floats, biases: Floats, slopes: Floats, bounds: Floats, chol: Floats, step_size: float,
    steps: int, position: Floats, momenta: Floats,
) -> None:  # fmt: skip
    terms = weights, outputs, biases, slopes, bounds, np.empty(len(slopes)), np.empty(len(biases))
    for index in range(len(momenta)):
        leapfrog(_gradient, terms, chol, step_size, steps, position, momenta[index])
