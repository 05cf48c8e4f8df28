"""The density of the mean parameters under a fixed covariance, compiled whole so that NUTS never returns to Python.

The mean parameters are the kinetic parameters' unconstrained values, and then any random effects.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from chemkin_pymc import lapack
from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.kinetics.driver import embedding
from chemkin_pymc.kinetics.driver.embedding import EmbeddedSolver, solve_with_sensitivities
from chemkin_pymc.kinetics.sundials.engines import SUNODE_SOLVER
from chemkin_pymc.lapack import PLAIN, TRANSPOSED
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.normal import loops
from chemkin_pymc.model.normal.covariance import CellFactor
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.numba_cache import cached_njit, digest_of, inner
from chemkin_pymc.sampling.kernels import no_u_turn as kernel
from chemkin_pymc.sampling.kernels.no_u_turn import no_u_turn
from chemkin_pymc.sampling.moves.adaptation import jittered
from chemkin_pymc.sampling.posterior.priors import CompiledPriors
from chemkin_pymc.sampling.tape import machine
from chemkin_pymc.sampling.tape.machine import Tape, backward, forward
from chemkin_pymc.sampling.tape.translation import translate


class _Curve(NamedTuple):
    """From the mean parameters to the cells, in three tapes and a solve."""

    prior: Tape
    kinetic: Integers
    """The slots of `prior` that hold the kinetic parameters' natural values."""
    by_run: Tape
    """From those and the random effects to each run's parameters."""
    first_parameter: Integers
    """For each row, where its run's parameters start."""
    model_scale: Tape


class _Target(NamedTuple):
    curve: _Curve
    solver: EmbeddedSolver
    position: Floats
    precisions: Floats
    """Of the random effects."""
    cells: Integers
    observed: Floats
    edges: Integers
    factors: Floats
    power: float


class Trajectory(NamedTuple):
    mean: Floats
    log_correction: float
    """For a Metropolis-Hastings test on the exact density."""
    acceptance: float
    steps: int


def run_parameter_tape(terms: Terms) -> Tape:
    """From the kinetic parameters' natural values and the random effects to each run's parameters."""
    count = len(terms.study.scheme.parameters)
    inputs = pt.dvector(shape=(count + (terms.variation.size if terms.variation else 0),))
    latents = terms.variation.split(inputs[count:]) if terms.variation else {}
    return translate(inputs, terms.run_parameters(terms.shared_parameters(inputs[:count], latents), latents).ravel())


class MeanDensity:
    def __init__(self, curves: StudyCurves, priors: CompiledPriors[Any]) -> None:
        terms, self._curves = curves.terms, curves
        assert isinstance(priors.function, Tape)
        natural = pt.dvector(shape=(terms.cells.present.size,))
        self._curve = _Curve(
            priors.function,
            priors.function.outputs[priors.kinetic_outputs].copy(),
            run_parameter_tape(terms),
            curves.run * (len(terms.run_scheme.parameters) if terms.variation else 0),
            translate(natural, curves.scale.apply(natural.reshape(terms.cells.present.shape)).ravel()),
        )

    @classmethod
    def of(cls, curves: StudyCurves, priors: CompiledPriors[Any]) -> "MeanDensity | None":
        """None where the priors or the solver can be run only from Python."""
        can_be_compiled = isinstance(priors.function, Tape) and curves.simulator.engine != SUNODE_SOLVER
        return cls(curves, priors) if can_be_compiled else None

    def given(
        self, position: Floats, effect_sds: Floats, table: Floats, factor: CellFactor, power: float = 1.0
    ) -> "MeanConditional":
        """For the covariance parameters in `position`, and the cells of `table` that `factor` covers."""
        order = factor.order
        return MeanConditional(
            _Target(
                self._curve,
                EmbeddedSolver.of(self._curves.simulator, self._curves.schedule),
                position.copy(),
                effect_sds**-2,
                order.cells,
                table.take(order.cells),
                order.edges,
                factor.flat,
                float(power),
            )
        )


class MeanConditional(NamedTuple):
    target: _Target

    def no_u_turn(self, mean: Floats, chol: Floats, step_size: float, rng: np.random.Generator) -> Trajectory:
        """One transition, which is reversible for this density. The mass matrix is the inverse of chol chol'."""
        moved, step, seed = mean.copy(), jittered(step_size, rng), int(rng.integers(2**32))
        rise, acceptance, steps = _transition(self.target, np.ascontiguousarray(chol), step, seed, moved)
        return Trajectory(moved, -rise, acceptance, steps)


@inner
def _log_density(target: _Target, mean: Floats, gradient: Floats) -> float:
    curve, count = target.curve, len(target.curve.kinetic)
    for index in range(count):
        target.position[index] = mean[index]
    prior_values, prior_slopes = forward(curve.prior, target.position)
    log_density, natural = prior_values[curve.prior.outputs[0]], mean.copy()
    if not math.isfinite(log_density):
        return -math.inf
    for index in range(count):
        natural[index] = prior_values[curve.kinetic[index]]
    run_values, run_slopes = forward(curve.by_run, natural)
    by_run = np.empty(len(curve.by_run.outputs))
    for index in range(len(by_run)):
        by_run[index] = run_values[curve.by_run.outputs[index]]

    size, width = len(curve.model_scale.outputs), target.solver.parameters
    responses, jacobian = np.empty(size), np.empty(size * width)
    if not solve_with_sensitivities(target.solver, by_run, responses, jacobian):
        return -math.inf
    scaled, scale_slopes = forward(curve.model_scale, responses)
    residuals = np.empty((len(target.cells), 1))
    for index in range(len(residuals)):
        residuals[index, 0] = target.observed[index] - scaled[curve.model_scale.outputs[target.cells[index]]]
    loops.whiten(target.edges, target.factors, residuals, PLAIN)
    for index in range(len(residuals)):
        log_density -= target.power * residuals[index, 0] ** 2 / 2
    loops.whiten(target.edges, target.factors, residuals, TRANSPOSED)

    in_responses, in_natural = np.zeros(len(scaled)), np.zeros(len(run_values))
    for index in range(len(residuals)):
        in_responses[curve.model_scale.outputs[target.cells[index]]] += target.power * residuals[index, 0]
    backward(curve.model_scale, scale_slopes, in_responses)
    a_row = size // len(curve.first_parameter)
    for cell in target.cells:
        first = curve.first_parameter[cell // a_row]
        for index in range(width):
            in_natural[curve.by_run.outputs[first + index]] += in_responses[cell] * jacobian[cell * width + index]
    backward(curve.by_run, run_slopes, in_natural)
    in_position = np.zeros(len(prior_values))
    in_position[curve.prior.outputs[0]] = 1.0
    for index in range(count):
        in_position[curve.kinetic[index]] += in_natural[index]
    backward(curve.prior, prior_slopes, in_position)
    for index in range(count):
        gradient[index] = in_position[index]
    for index in range(count, len(mean)):
        restoring = target.precisions[index - count] * mean[index]
        gradient[index] = in_natural[index] - restoring
        log_density -= restoring * mean[index] / 2
    return log_density


@cached_njit(digest_of(embedding, kernel, lapack, loops, machine), error_model="numpy", no_cfunc_wrapper=True)
def _transition(target: _Target, chol: Floats, step_size: float, seed: int, mean: Floats) -> tuple[float, float, int]:
    return no_u_turn(_log_density, target, chol, step_size, seed, mean)
