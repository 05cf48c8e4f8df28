"""Solves from inside other compiled code, such as a sampler's trajectory, with no return to Python."""

from typing import Any, NamedTuple

import numba
import numpy as np

from chemkin_pymc.kinetics.driver.entries import entry
from chemkin_pymc.kinetics.driver.native import call_for_word
from chemkin_pymc.kinetics.driver.workspace import INDEX, ROUGH_SENSITIVITIES
from chemkin_pymc.kinetics.schedule import Schedule
from chemkin_pymc.kinetics.simulator import Simulator


class EmbeddedSolver(NamedTuple):
    """It holds addresses, so it is of use only in the process that made it."""

    entry: int
    workspace: np.ndarray
    schedule: np.ndarray
    parameters: int
    """How many a run has."""

    @classmethod
    def of(cls, simulator: Simulator, schedule: Schedule) -> "EmbeddedSolver":
        """Where the schedule numbers its runs, each has its own parameters."""
        workspace = simulator.plan.template.copy()
        workspace[INDEX["explicit"]] = simulator.explicit
        workspace[INDEX["run_stride"]] = len(simulator.scheme.parameters) if schedule.runs_given else 0
        return cls(entry("forward").address, workspace, schedule.packed, len(simulator.scheme.parameters))


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def solve_with_sensitivities(solver: EmbeddedSolver, parameters: Any, values: Any, jacobian: Any) -> bool:
    """Fills the arrays as `Simulator.sensitivities` does when rough, and says whether the solve succeeded."""
    work = solver.workspace.copy()
    failed = call_for_word(solver.entry, work, solver.schedule, parameters, 1, values, jacobian, ROUGH_SENSITIVITIES, 0)
    return failed == 0
