"""CVODES's forward integrator: its making, restarting, stepping and freeing.

Vectors wrap the workspace's own arrays and do not own them. CVODES frees only its own memory, so the matrix, the
linear solver, the vectors and last of all the context are freed here. A flag of 0 means success.
"""

from chemkin_pymc.kinetics.driver.native import (
    Pointer,
    Workspace,
    address_of,
    call,
    call_for_word,
    integers_at,
    routine,
    shifted,
)
from chemkin_pymc.kinetics.driver.workspace import SENSITIVITIES, VALUES

ADAMS, BDF = 1, 2
NORMAL, ONE_STEP = 1, 2
STAGGERED = 2
TOO_MUCH_WORK, MEMORY_FAILURE = -1, -20

FAILURES_A_STEP = 25
"""CVODES allows 7 or 10, too few to shrink a long step on to the moment when a reactant runs out."""


@routine
def sensitivity_count(work: Workspace) -> int:
    return 0 if work.mode == VALUES else work.directions


@routine
def _new_linear_solver(work: Workspace) -> int:
    """The scheme's sparse LU, made as SUNDIALS's manual says a custom solver is: by filling in an empty one."""
    layout = work.solver_layout
    if not layout[0]:
        return call_for_word(work.SUNLinSol_Dense, work.vector, work.matrix, work.context)
    solver = call_for_word(work.SUNLinSolNewEmpty, work.context)
    if solver:
        fields = integers_at(solver)
        fields[0] = address_of(work)
        operations = integers_at(fields[layout[0]])
        operations[layout[1]], operations[layout[2]], operations[layout[3]] = work.lu_type, work.lu_setup, work.lu_solve
    return solver


@routine
def species_vector(work: Workspace, data: Pointer) -> int:
    return call_for_word(work.N_VMake_Serial, work.species, data, work.context)


@routine
def open_library(work: Workspace) -> int:
    if work.SUNContext_Create:
        if call(work.SUNContext_Create, work.null_communicator, work.cell):
            return MEMORY_FAILURE
        work.context = work.cell[0]
        if work.SUNContext_ClearErrHandlers:
            call(work.SUNContext_ClearErrHandlers, work.context)
    work.vector = species_vector(work, work.amounts)
    work.tolerance_vector = species_vector(work, work.tolerances)
    work.sensitivity_tolerance_vector = species_vector(work, work.sensitivity_tolerances)
    missing = work.vector == 0 or work.tolerance_vector == 0 or work.sensitivity_tolerance_vector == 0
    for direction in range(sensitivity_count(work)):
        vector = species_vector(work, shifted(work.sensitivities, direction * work.species))
        work.sensitivity_vectors[direction] = vector
        work.sensitivity_tolerance_vectors[direction] = work.sensitivity_tolerance_vector
        missing = missing or vector == 0
    return MEMORY_FAILURE if missing else 0


@routine
def release(destroy: int, handle: int) -> int:
    if handle:
        call(destroy, handle)
    return 0


@routine
def close_integrator(work: Workspace) -> None:
    if work.memory:
        work.cell[0] = work.memory
        call(work.CVodeFree, work.cell)
        work.memory = 0
    free = work.SUNLinSolFreeEmpty if work.solver_layout[0] else work.SUNLinSolFree
    work.linear_solver = release(free, work.linear_solver)
    work.matrix = release(work.SUNMatDestroy, work.matrix)


@routine
def close_library(work: Workspace) -> None:
    close_integrator(work)
    for direction in range(sensitivity_count(work)):
        release(work.N_VDestroy_Serial, work.sensitivity_vectors[direction])
    release(work.N_VDestroy_Serial, work.vector)
    release(work.N_VDestroy_Serial, work.tolerance_vector)
    release(work.N_VDestroy_Serial, work.sensitivity_tolerance_vector)
    if work.context:
        work.cell[0] = work.context
        call(work.SUNContext_Free, work.cell)


@routine
def set_quiet_and_patient(work: Workspace, memory: int) -> int:
    flag = call(work.CVodeSetErrFile, memory, 0) if work.CVodeSetErrFile else 0
    flag |= call(work.CVodeSetMaxHnilWarns, memory, -1)
    flag |= call(work.CVodeSetMaxErrTestFails, memory, FAILURES_A_STEP)
    return flag | call(work.CVodeSetMaxConvFails, memory, FAILURES_A_STEP)


@routine
def keep_jacobian_fresh(work: Workspace, memory: int) -> int:
    """Where stiffness vanishes abruptly, an old Jacobian damps Newton's corrections until they pass for converged."""
    return call(work.CVodeSetLSetupFrequency, memory, 1) | call(work.CVodeSetJacEvalFrequency, memory, 1)


@routine
def _open_integrator(work: Workspace) -> int:
    memory = work.memory = call_for_word(work.CVodeCreate, work.method, work.context)
    work.matrix = call_for_word(work.SUNDenseMatrix, work.species, work.species, work.context)
    if memory == 0 or work.matrix == 0:
        return MEMORY_FAILURE
    work.linear_solver = _new_linear_solver(work)
    flag = call(work.CVodeSetMaxOrd, memory, work.adams_order) if work.method == ADAMS else 0
    if flag or set_quiet_and_patient(work, memory) or call(work.CVodeInit, memory, work.on_change, 0.0, work.vector):
        return MEMORY_FAILURE
    flag = call(work.CVodeSetUserData, memory, work)
    flag |= call(work.CVodeSetLinearSolver, memory, work.linear_solver, work.matrix)
    flag |= call(work.CVodeSetJacFn, memory, work.on_jacobian)
    if not work.smooth:
        flag |= keep_jacobian_fresh(work, memory)
    if sensitivity_count(work):
        vectors = work.sensitivity_vectors
        flag |= call(work.CVodeSensInit, memory, work.directions, STAGGERED, work.on_sensitivities, vectors)
        flag |= call(work.CVodeSetSensErrCon, memory, work.mode == SENSITIVITIES)
    return flag


@routine
def restart(work: Workspace, method: int, length: float) -> int:
    """Starts a segment from the workspace's amounts, on a clock that runs from 0 and stops at `length`."""
    if work.memory and work.method == method:
        flag = call(work.CVodeReInit, work.memory, 0.0, work.vector)
        if sensitivity_count(work):
            flag |= call(work.CVodeSensReInit, work.memory, STAGGERED, work.sensitivity_vectors)
    else:
        close_integrator(work)
        work.method = method
        flag = _open_integrator(work)
    if flag:
        return MEMORY_FAILURE
    work.steps_before = work.steps
    flag = call(work.CVodeSVtolerances, work.memory, work.rtol, work.tolerance_vector)
    if sensitivity_count(work):
        flag |= call(work.CVodeSensSVtolerances, work.memory, work.rtol, work.sensitivity_tolerance_vectors)
    return flag | call(work.CVodeSetStopTime, work.memory, length)


@routine
def steps_taken(work: Workspace, memory: int) -> int:
    work.cell[0] = 0  # a C long fills only half of the cell on Windows
    call(work.CVodeGetNumSteps, memory, work.cell)
    return work.cell[0]


@routine
def limit_steps(work: Workspace, memory: int, budget: int) -> int:
    """CVODES's step limit holds for one call, so each gets what is left of the segment's budget."""
    left = budget - (work.steps - work.steps_before)
    # A limit of 0 would mean CVODES's default, and a negative one no limit at all.
    return call(work.CVodeSetMaxNumSteps, memory, left) if left > 0 else TOO_MUCH_WORK


@routine
def step(work: Workspace, elapsed: float, budget: int) -> int:
    """Takes one step towards `elapsed`, and leaves the time reached in `time_cell`."""
    if work.steps - work.steps_before >= budget:
        return TOO_MUCH_WORK
    work.steps += 1
    return min(call(work.CVode, work.memory, elapsed, work.vector, work.time_cell, ONE_STEP), 0)


@routine
def interpolate(work: Workspace, elapsed: float) -> int:
    """Puts the amounts and sensitivities at a time within the last step into the workspace."""
    flag = call(work.CVodeGetDky, work.memory, elapsed, 0, work.vector)
    if sensitivity_count(work):
        flag |= call(work.CVodeGetSensDky, work.memory, elapsed, 0, work.sensitivity_vectors)
    return flag


@routine
def advance(work: Workspace, elapsed: float, budget: int) -> int:
    """Integrates to `elapsed`."""
    flag = limit_steps(work, work.memory, budget)
    if flag:
        return flag
    flag = call(work.CVode, work.memory, elapsed, work.vector, work.time_cell, NORMAL)
    work.steps = work.steps_before + steps_taken(work, work.memory)
    if flag < 0:
        return flag
    return (
        call(work.CVodeGetSens, work.memory, work.time_cell, work.sensitivity_vectors) if sensitivity_count(work) else 0
    )
