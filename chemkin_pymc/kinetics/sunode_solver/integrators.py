"""sunode's solvers on a scheme's generated equations, for one segment between two breaks.

The equations reach sunode through its `Problem` interface, with the workspace as its user data. Tolerances and step
limits have no setters in sunode, so they are set as its README advises, through `lib` and a solver's `_ode`.
"""

import re
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import sunode
from sunode.basic import ffi, lib
from sunode.problem import Problem
from sunode.solver import AdjointSolver, Solver, SolverError

from chemkin_pymc.kinetics.driver.methods.cvodes import FAILURES_A_STEP, TOO_MUCH_WORK
from chemkin_pymc.kinetics.driver.workspace import INDEX, SENSITIVITIES, VALUES, read


class _GeneratedProblem(Problem):
    def __init__(self, work: np.ndarray, derivatives: int) -> None:
        self._work, self._derivatives = work, derivatives
        self.state_dtype = np.dtype([("amounts", float, (self.n_states,))])

    @property
    def n_states(self) -> int:
        return int(self._work[INDEX["species"]])

    @property
    def n_params(self) -> int:
        return self._derivatives

    def make_user_data(self) -> np.ndarray:
        return self._work

    def _callback(self, name: str, signature: str) -> SimpleNamespace:
        return SimpleNamespace(cffi=ffi.cast(signature, int(self._work[INDEX[name]])))

    def make_sundials_rhs(self) -> SimpleNamespace:
        return self._callback("on_change", "CVRhsFn")

    def make_sundials_jac_dense(self) -> SimpleNamespace:
        return self._callback("on_jacobian", "CVLsJacFn")

    def make_sundials_sensitivity_rhs(self) -> SimpleNamespace:
        return self._callback("on_sensitivities", "CVSensRhsFn")

    def make_sundials_adjoint_rhs(self) -> SimpleNamespace:
        return self._callback("on_adjoint", "CVRhsFnB")

    def make_sundials_adjoint_jac_dense(self) -> SimpleNamespace:
        return self._callback("on_adjoint_jacobian", "CVLsJacFnB")

    def make_sundials_adjoint_quad_rhs(self) -> SimpleNamespace:
        return self._callback("on_quadrature", "CVQuadRhsFnB")


class Integrators:
    """Each solver is made when first needed, and kept: sunode never frees one. Times count from the segment's start."""

    def __init__(self, work: np.ndarray) -> None:
        self._work = work
        self._species, self._directions, self._active, self._budget = (
            int(work[INDEX[name]]) for name in ("species", "directions", "active", "step_budget")
        )
        self._rtol = float(read(work, "rtol")[0])
        self._amounts, self._tolerances, self._sensitivity_tolerances = (
            sunode.from_numpy(read(work, name)[: self._species])
            for name in ("amounts", "tolerances", "sensitivity_tolerances")
        )

    @cached_property
    def _plain(self) -> Any:
        return self._configured(Solver(_GeneratedProblem(self._work, 0)))

    @cached_property
    def _with_sensitivities(self) -> Any:
        return self._configured(Solver(_GeneratedProblem(self._work, self._directions), sens_mode="staggered"))

    @cached_property
    def _adjoint(self) -> Any:
        # As in the native driver, a segment must fit in one checkpoint.
        problem = _GeneratedProblem(self._work, self._active)
        solver = self._configured(AdjointSolver(problem, checkpoint_n=self._budget + 1, interpolation="hermite"))
        self._set_limits(lib.CVodeGetAdjCVodeBmem(solver._ode, solver._odeB))
        return solver

    def _configured(self, solver: Any) -> Any:
        self._set_limits(solver._ode)
        return solver

    def _set_limits(self, memory: Any) -> None:
        lib.CVodeSetErrFile(memory, ffi.NULL)
        lib.CVodeSetMaxNumSteps(memory, self._budget)
        lib.CVodeSetMaxErrTestFails(memory, FAILURES_A_STEP)
        lib.CVodeSetMaxConvFails(memory, FAILURES_A_STEP)

    def forward(self, times: np.ndarray, mode: int) -> tuple[np.ndarray, np.ndarray]:
        """The amounts and sensitivities at the start, from the workspace, and at each of the times that is reached.

        After a failure the workspace holds its flag, and the time and the amounts at which it happened.
        """
        directions = 0 if mode == VALUES else self._directions
        amounts = np.full((1 + len(times), self._species), np.nan)
        sensitivities = np.empty((len(amounts), directions, self._species))
        amounts[0] = self._amounts.data
        sensitivities[0].flat = read(self._work, "sensitivities")[: sensitivities[0].size]
        if len(times) == 0:
            return amounts, sensitivities
        solver = self._with_sensitivities if directions else self._plain
        lib.CVodeSVtolerances(solver._ode, self._rtol, self._tolerances.c_ptr)
        if directions:
            vectors = ffi.new("N_Vector[]", [self._sensitivity_tolerances.c_ptr] * directions)
            lib.CVodeSensSVtolerances(solver._ode, self._rtol, vectors)
            lib.CVodeSetSensErrCon(solver._ode, int(mode == SENSITIVITIES))
        try:
            solver.solve(
                0.0, times, amounts[0], amounts[1:], sens0=sensitivities[0], sens_out=sensitivities[1:], max_retries=1
            )
        except SolverError as error:
            flag = re.search(r"\((-?\d+)\)$", str(error))  # sunode gives no flag when the steps run out
            self._record_failure(solver, int(flag[1]) if flag else TOO_MUCH_WORK)
            reached = 1 + np.count_nonzero(~np.isnan(amounts[1:, 0]))
            return amounts[:reached], sensitivities[:reached]
        steps = ffi.new("long *")
        lib.CVodeGetNumSteps(solver._ode, steps)
        if steps[0] > self._budget:  # CVODES's own limit holds only from one time to the next
            self._record_failure(solver, TOO_MUCH_WORK)
            return amounts[:1], sensitivities[:1]
        return amounts, sensitivities

    def backward(self, times: np.ndarray, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The gradients of sum(jumps * amounts at the times) in the workspace's amounts and in its constants."""
        solver, work = self._adjoint, self._work
        tolerances = sunode.from_numpy(read(work, "quadrature_tolerances")[: self._active])
        lib.CVodeSVtolerances(solver._ode, self._rtol, self._tolerances.c_ptr)
        lib.CVodeSStolerancesB(solver._ode, solver._odeB, self._rtol, read(work, "adjoint_tolerance")[0])
        lib.CVodeQuadSVtolerancesB(solver._ode, solver._odeB, self._rtol, tolerances.c_ptr)
        amounts, in_constants, in_amounts = solver.make_output_buffers(times[-1:])
        try:
            # One call to the last time, so that the step limit keeps the whole segment within its checkpoint.
            solver.solve_forward(0.0, times[-1:], self._amounts.data, amounts, max_retries=1)
            # sunode subtracts each jump from the adjoint.
            solver.solve_backward(times[-1], 0.0, times, -jumps, in_constants, in_amounts, max_retries=1)
        except SolverError:
            return None
        return in_amounts, in_constants

    def _record_failure(self, solver: Any, flag: int) -> None:
        self._work[INDEX["flag"]] = flag
        time = ffi.new("double *")
        lib.CVodeGetCurrentTime(solver._ode, time)
        read(self._work, "failed_at")[0] = time[0]
        if time[0] > 0:
            lib.CVodeGetDky(solver._ode, time[0], 0, self._amounts.c_ptr)
