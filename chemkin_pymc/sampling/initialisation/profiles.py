"""Walks out from a mode along each kinetic parameter's profile, to find the ridges that its normal approximation lacks.

Importance sampling cannot find them: it never lands on a thin, bent ridge, and so its weights look sound.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.initialisation import laplace
from chemkin_pymc.sampling.initialisation.curve_fit import climb
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.conditionals import of_kinetic
from chemkin_pymc.sampling.posterior.posterior import Posterior, State

STRIDE, MOST_STRIDES = 1.3, 12
"""In local standard deviations, so that neighbours overlap."""
DEPTH = 5.0
"""In nats of mass below the mode, where a walk ends: 3.2 standard deviations of a normal density."""
SURPRISE = 2.0
"""A place is kept if its density is so many nats above what the normal approximation of each earlier one says."""
TOLERANCE, MOST_CORRECTIONS, HELD = 0.15, 4, 1e8
"""Of the climb back on to the ridge, in nats and steps; and what multiplies the held parameter's precision."""


def places_on_ridges(posterior: Posterior, centre: Floats, chol: Floats) -> list[laplace.Mode]:
    """Each with its own normal approximation, and a mass relative to that of the mode, which has this `chol`."""
    block, state = posterior.kinetic, laplace.with_binding_limits(posterior, centre)
    if state is None or not block.stop or (top := _evaluate(posterior, state, centre[block], 1)) is None:
        return []
    kept, places = [top], []
    for held, side in product(range(block.stop), (-1, 1)):
        for at in _walk(posterior, top, held, side):
            if at.log_density > SURPRISE + max(_as_normal(earlier, at.position) for earlier in kept):
                own = chol.copy()
                own[block, block] = np.linalg.cholesky(np.linalg.inv(required(at.metric)))
                kept.append(at)
                places.append(laplace.Mode(at.payload.position, at.log_density, own, _log_mass(at) - _log_mass(top)))
    return places


def _evaluate(posterior: Posterior, state: State, values: Floats, order: int) -> Evaluation[State] | None:
    found = of_kinetic(posterior, posterior.with_kinetic(state, values, posterior.exact, order), 1.0, Cell.MARGINALISED)
    return found if found and np.isfinite(found.log_density + (required(found.metric).sum() if order else 0)) else None


def _log_mass(at: Evaluation[State]) -> float:
    return at.log_density - np.linalg.slogdet(required(at.metric))[1] / 2


def _as_normal(about: Evaluation[State], position: Floats) -> float:
    gap = position - about.position
    return float(about.log_density - gap @ required(about.metric) @ gap / 2)


def _walk(posterior: Posterior, top: Evaluation[State], held: int, side: int) -> Iterator[Evaluation[State]]:
    def target(values: Floats, order: int) -> Evaluation[Evaluation[State]] | None:
        """With one parameter held. The payload is the same with it free."""
        if (free := _evaluate(posterior, top.payload, values, order)) is None:
            return None
        if free.gradient is None or free.metric is None:
            return Evaluation(values, free.log_density, free)
        gradient, metric = free.gradient.copy(), free.metric.copy()
        gradient[held], metric[held, held] = 0.0, HELD * metric[held, held]
        return Evaluation(values, free.log_density, free, gradient, metric)

    at, floor, scale = top, _log_mass(top) - DEPTH, posterior.prior_scale[posterior.kinetic]
    for _ in range(MOST_STRIDES):
        along = np.linalg.inv(required(at.metric))[held]
        if (start := target(at.position + side * STRIDE * along / np.sqrt(along[held]), 1)) is None:
            return
        at = climb(start, target, scale, TOLERANCE, MOST_CORRECTIONS).payload
        if _log_mass(at) < floor:
            return
        yield at
