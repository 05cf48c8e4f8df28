"""The responses as a differentiable PyTensor expression."""

from typing import Any, Literal, get_args

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics.graph import lowering  # noqa: F401  (registers the ops with the numba backend)
from chemkin_pymc.kinetics.graph.ops import Adjoint, Jacobian, Responses, Solve
from chemkin_pymc.kinetics.schedule import Schedule
from chemkin_pymc.kinetics.simulator import Simulator
from chemkin_pymc.kinetics.sundials.engines import SUNODE_SOLVER

__all__ = ["Adjoint", "Jacobian", "Responses", "solve_responses"]

Gradient = Literal["auto", "forward", "adjoint"]

_ADJOINT_COST = 12.0
_ADJOINT_COST_A_TIME = 0.7
"""The adjoint's cost, in forward sensitivities: a fixed part, and a restart at each of a run's sample times."""


def solve_responses(
    simulator: Simulator, schedule: Schedule, parameters: Any, gradient: Gradient = "auto"
) -> TensorVariable:
    """The responses of a study's ODEs, as a PyTensor variable with first derivatives.

    Args:
        simulator: The compiled scheme.
        schedule: The n points to solve for, from `simulator.schedule`.
        parameters: A tensor or array (p,), in the order of `simulator.scheme.parameters`. If the schedule was made
            with `runs`, it may instead be (R, p), with a row for each run.
        gradient: `"forward"` gets the responses and their gradient from one solve with forward sensitivities.
            `"adjoint"` integrates backward after the solve, which is quicker with many parameters and few sample
            times. `"auto"` chooses from those two counts, but on the engine `"sunode-solver"` it always takes sunode's
            adjoint. A peak's gradient is always forward. A graph without a gradient solves for the values alone.

    Returns:
        The responses (n, K) on their natural scale. If a solve fails they are all NaN and their gradient is 0. If only
        the derivatives fail, the gradient is NaN.

    Raises:
        InputError: If `parameters` has the wrong shape, the schedule is another study's, or `gradient` is unknown.

    Example:
        >>> import chemkin_pymc as ck
        >>> import pytensor.tensor as pt
        >>> from chemkin_pymc.kinetics import Simulator
        >>> simulator = Simulator(ck.load_study(ck.example("consecutive")))
        >>> schedule = simulator.schedule([[60.0], [60.0]], [10.0, 30.0])
        >>> parameters = pt.vector("parameters")
        >>> responses = solve_responses(simulator, schedule, parameters)
        >>> responses.type.shape, pt.grad(responses.sum(), parameters).type.shape
        ((2, 2), (4,))
    """
    if gradient not in get_args(Gradient):
        raise InputError(f"Unknown gradient method {gradient!r}. Choose 'auto', 'forward' or 'adjoint'.")
    point = pt.as_tensor_variable(parameters)
    schedule.check(simulator.scheme, point.type.shape)
    forward = gradient == "forward" or bool(simulator.plan.manifest.peaks)
    if gradient == "auto" and not forward and simulator.engine != SUNODE_SOLVER:
        forward = _forward_is_quicker(simulator, schedule)
    return Responses(Solve(simulator, schedule, by_run=point.ndim == 2), forward)(point)


def _forward_is_quicker(simulator: Simulator, schedule: Schedule) -> bool:
    """Counts decide, never a timing, so that a seeded fit repeats exactly."""
    later = schedule.times > 0
    runs, times = schedule.run_of_row[later], schedule.times[later]
    times_a_run = len(set(zip(runs, times, strict=True))) / max(len(np.unique(runs)), 1)
    times_a_run = 1 if schedule.is_steady else times_a_run
    return len(simulator.plan.manifest.direction_sources) <= _ADJOINT_COST + _ADJOINT_COST_A_TIME * times_a_run
