"""Climbs to a mode of the whole posterior, and estimates its mass by Laplace's method."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, optimize

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.initialisation.curve_fit import climb
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, Target, required
from chemkin_pymc.sampling.posterior import censoring
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.posterior.conditionals import of_covariance, of_kinetic
from chemkin_pymc.sampling.posterior.posterior import Posterior, State, factorize

SAME_MODE = 3.0
"""Places within this many standard deviations belong to one mode."""
TURNS, LEAST_TURN_GAIN = 5, 0.3
"""The two blocks are nearly independent, so few turns are needed. Gains are in nats."""
RESTARTS, LEAST_RESTART_GAIN, HOPED_GAINS = 6, 0.1, 3
"""A climb is given up if three more restarts like the last would not lift it above the floor."""
LEVEL, LEVEL_STEPS = 0.03, 4
"""A gain in nats, over so many steps, that is lost in the error of Laplace's method."""
QUASI_NEWTON = {"maxfun": 50, "gtol": LEVEL, "ftol": 0.0, "maxcor": 25}
"""A long memory, as there are few coordinates; and few evaluations, after which a restart does better."""
FAILURE_PENALTY = 100.0
"""In nats. Finite, so that the line search steps back and does not give up."""
DIFFERENCE_STEP = 1e-4
"""Short beside a posterior's width, and long beside the gradient's rounding."""
LEAST_CURVATURE, UNKNOWN_CURVATURE, LEAST_AXIS_CURVATURE = 0.25, 100.0, 0.1
"""No mode is taken as over twice the prior's width; a failed difference gives a narrow one; no axis is much over 3."""


@dataclass(frozen=True)
class Peak:
    position: Floats
    log_density: float


@dataclass(frozen=True)
class Mode(Peak):
    chol: Floats
    """The Cholesky factor of the covariance."""
    log_mass: float

    @classmethod
    def normal(cls, position: Floats, log_density: float, chol: Floats) -> Self:
        """With its mass by Laplace's method."""
        return cls(position, log_density, chol, log_density + np.log(chol.diagonal()).sum())

    def squared_distance(self, position: Floats) -> float:
        return float(np.sum(solve_lower(self.chol, position - self.position) ** 2))

    def as_normal(self, position: Floats) -> float:
        """The log density that the normal approximation gives."""
        return self.log_density - self.squared_distance(position) / 2

    def holds(self, position: Floats) -> bool:
        """Whether a climb that has come this far can only end here."""
        return self.squared_distance(position) < SAME_MODE**2


def state_at(posterior: Posterior, position: Floats) -> State | None:
    """With each censored cell at its conditional mean, or at its limit where the mean is on the wrong side."""
    state = posterior.state(position, posterior.cells_at_limits(), posterior.blocks(True), posterior.exact)
    if state is None:
        return None
    mean = censoring.free_values(state.factor, state.cells, posterior.residuals(state), np.zeros(state.cells.shape))
    return state.but(cells=np.clip(mean, *posterior.limits)) if np.isfinite(mean).all() else None


def marginal_log_density(posterior: Posterior, position: Floats) -> float:
    """The log posterior density with the censored values integrated out."""
    if (state := state_at(posterior, position)) is None:
        return -np.inf
    within = censoring.log_probability_within(
        state.factor, state.cells, posterior.residuals(state), posterior.limits, np.random.default_rng(0)
    )
    total = posterior.log_density(state, dropping=Cell.IMPUTED) + within
    return total if np.isfinite(total) else -np.inf


def with_binding_limits(posterior: Posterior, position: Floats) -> State | None:
    """For optimising: a censored cell at its limit counts as measured there, and the others are integrated out."""
    if (state := state_at(posterior, position)) is None:
        return None
    marginalised = (state.cells != posterior.cells_at_limits())[posterior.censored]
    factor = factorize(posterior.blocks(marginalised), state.prior.covariances)
    return None if factor is None else state.but(factor=factor)


def _climb_kinetic(posterior: Posterior, state: State) -> State:
    def target(values: Floats, order: int) -> Evaluation[State] | None:
        return of_kinetic(
            posterior, posterior.with_kinetic(state, values, posterior.exact, order), 1.0, Cell.MARGINALISED
        )

    start = target(state.position[posterior.kinetic], 1) if posterior.priors.kinetic_count else None
    return state if start is None else climb(start, target, posterior.prior_scale[posterior.kinetic]).payload


def _quasi_newton(
    posterior: Posterior, start: Evaluation[State], axes: Floats, known: Mode | None
) -> Evaluation[State]:
    """L-BFGS in the covariance parameters, along `axes`."""
    best, reached = start, []

    def objective(steps: Floats) -> tuple[float, Floats]:
        nonlocal best
        at = of_covariance(
            posterior, posterior.with_covariance(start.payload, start.position + axes @ steps), 1.0, Cell.MARGINALISED
        )
        if at is None or at.gradient is None or not np.isfinite([at.log_density, *at.gradient]).all():
            return FAILURE_PENALTY - best.log_density, np.zeros_like(steps)
        best = max(best, at, key=lambda each: each.log_density)
        return -at.log_density, -at.gradient @ axes

    def stop_when_level(_: Floats) -> None:
        reached.append(best.log_density)
        is_level = len(reached) > LEVEL_STEPS and reached[-1] - reached[-1 - LEVEL_STEPS] < LEVEL
        if is_level or (known and known.holds(best.payload.position)):
            raise StopIteration

    optimize.minimize(
        objective, np.zeros(len(axes)), jac=True, method="L-BFGS-B", callback=stop_when_level, options=QUASI_NEWTON
    )
    return best


def _climb_covariance(posterior: Posterior, state: State, floor: float, known: Mode | None) -> State:
    """Far from the priors' scale the coordinates are badly scaled, so a stalled climb restarts along the curvature."""
    at, axes = (
        of_covariance(posterior, state, 1.0, Cell.MARGINALISED),
        np.eye(len(state.position[posterior.covariance])),
    )
    if at is None or not axes.size:
        return state
    for restart in range(RESTARTS):
        before, at = at.log_density, _quasi_newton(posterior, at, axes, known)
        gain, slope = at.log_density - before, np.abs(np.dot(required(at.gradient), axes)).max()
        if slope < 1.0 or (restart and (gain < LEAST_RESTART_GAIN or at.log_density + HOPED_GAINS * gain < floor)):
            break
        if known and known.holds(at.payload.position):
            break
        values, vectors = np.linalg.eigh(_covariance_curvature(posterior, at.payload))
        axes = vectors / np.sqrt(np.maximum(values, LEAST_AXIS_CURVATURE))
    return at.payload


def find_peak(posterior: Posterior, position: Floats, floor: float = -np.inf, known: Mode | None = None) -> Peak | None:
    """Climbs in the two blocks by turns. A peak that is still below `floor` after one turn is left there.

    A climb that reaches the `known` mode is given up.
    """
    peak = None
    for _ in range(TURNS):
        if (state := with_binding_limits(posterior, position)) is None:
            break
        position = _climb_kinetic(posterior, _climb_covariance(posterior, state, floor, known)).position
        if known and known.holds(position):
            return None
        earlier, reached = -np.inf if peak is None else peak.log_density, marginal_log_density(posterior, position)
        if reached > earlier:
            peak = Peak(position, reached)
        if reached < floor or not reached > earlier + LEAST_TURN_GAIN:
            break
    return peak


def _covariance_curvature(posterior: Posterior, state: State) -> Floats:
    def target(values: Floats) -> Evaluation[State] | None:
        return of_covariance(posterior, posterior.with_covariance(state, values), 1.0, Cell.MARGINALISED)

    return covariance_curvature(
        target, state.position[posterior.covariance], posterior.prior_scale[posterior.covariance]
    )


def covariance_curvature[Payload](target: Target[Payload], origin: Floats, scale: Floats) -> Floats:
    """Minus the Hessian, by differences of the gradient, made no flatter than a wide prior of this `scale`."""
    step, gradients = DIFFERENCE_STEP, []
    for shift in [np.zeros_like(origin), *(step * np.eye(len(origin)))]:
        at = target(origin + shift)
        gradients.append(np.full(len(origin), np.nan) if at is None or at.gradient is None else at.gradient)
    curvature = (gradients[0] - np.reshape(gradients[1:], (len(origin), len(origin)))) / step
    curvature = np.where(np.isfinite(curvature), curvature, np.eye(len(origin)) * UNKNOWN_CURVATURE) * np.outer(
        scale, scale
    )
    values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    return (axes * np.maximum(np.abs(values), LEAST_CURVATURE)) @ axes.T / np.outer(scale, scale)


def weigh(posterior: Posterior, peak: Peak) -> Mode | None:
    """The two blocks are taken as independent, as a normal model's mean and covariance parameters nearly are."""
    if (state := with_binding_limits(posterior, peak.position)) is None:
        return None
    precisions = [_covariance_curvature(posterior, state)]
    if posterior.priors.kinetic_count:
        moved = posterior.with_kinetic(state, state.position[posterior.kinetic], posterior.exact, 1)
        if (at := of_kinetic(posterior, moved, 1.0, Cell.MARGINALISED)) is None or at.metric is None:
            return None
        precisions.insert(0, at.metric)
    try:
        chol = linalg.block_diag(*(np.linalg.cholesky(np.linalg.inv(each)) for each in precisions if each.size))
    except np.linalg.LinAlgError:
        return None
    return Mode.normal(peak.position, peak.log_density, chol)
