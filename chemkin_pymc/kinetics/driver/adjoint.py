"""The native entry point for the gradient of sum(cotangent * responses), by CVODES's adjoint method.

A run is solved forward once. Its segments are then taken last to first: each is solved again, stored, and
the adjoint is integrated back through it, with a jump at every sample and at the break that began it.
"""

import math

from chemkin_pymc.kinetics.driver import preparation, run
from chemkin_pymc.kinetics.driver.forward import parameter_count, run_of, unpack
from chemkin_pymc.kinetics.driver.methods import cvodes
from chemkin_pymc.kinetics.driver.native import (
    Pointer,
    Workspace,
    add_multiple,
    call,
    call_for_word,
    copy,
    doubles_at,
    fill,
    integers_at,
    routine,
    shifted,
    workspace_at,
)
from chemkin_pymc.kinetics.driver.responses import evaluate
from chemkin_pymc.kinetics.driver.workspace import ORIGIN, SKIPPED, VALUES, Status
from chemkin_pymc.kinetics.schedule import ROWS, SOLVES

_HERMITE = 1
_STEPS_A_RESTART = 500
"""Added to the step budget at each sample, where the integrator starts again from tiny steps."""
SAME_TIME = 1e-14
_ABSOLUTE_SHARE = 1e-2


@routine
def _pull_back(work: Workspace, weights: Pointer, outputs: int) -> None:
    """Adds weights . slopes to the adjoints of the amounts and of the constants."""
    for output in range(outputs):
        row = shifted(work.slopes, output * (work.species + work.active))
        add_multiple(weights[output], row, work.adjoint, work.species)
        add_multiple(weights[output], shifted(row, work.species), work.constant_adjoint, work.active)


@routine
def _pull_back_through(work: Workspace, slopes: int, time: float) -> None:
    evaluate(work, slopes, time, work.slopes)
    copy(work.adjoint, work.result, work.species)
    fill(work.adjoint, work.species, 0.0)
    _pull_back(work, work.result, work.species)


@routine
def _follow_break(work: Workspace, event: int, time: float, sign: float) -> None:
    if run.break_moves(work, event):
        evaluate(work, work.change, time, work.result)
        for index in range(work.species):
            work.constant_adjoint[work.break_slots[event]] += sign * work.adjoint[index] * work.result[index]


@routine
def undo_break(work: Workspace, position: int) -> None:
    event, time = work.break_order[position], work.break_times[position]
    if event >= work.breaks:
        preparation.follow_logs(work, event - work.breaks)
        return
    copy(shifted(work.after, position * work.species), work.amounts, work.species)
    _follow_break(work, event, time, -1.0)
    copy(shifted(work.before, position * work.species), work.amounts, work.species)
    run.firing(work)[event] = 1.0
    _pull_back_through(work, work.event_slopes, time)
    run.passed(work)[event] = run.firing(work)[event] = 0.0
    _follow_break(work, event, time, 1.0)


@routine
def _record_segment(work: Workspace, position: int, length: float) -> int:
    """Solves a segment forward again, storing every step.

    It must fit in one checkpoint: CVODES replays earlier ones into a fixed buffer, trusting that the replay takes no
    more steps than the first pass, which a Jacobian of another age can undo.
    """
    capacity = 64
    while capacity <= work.step_budget:
        capacity *= 4
        copy(shifted(work.after, position * work.species), work.amounts, work.species)
        if work.phase[SKIPPED]:
            evaluate(work, work.slow_start, 0.0, work.result)
            copy(work.result, work.amounts, work.species)
        cvodes.close_integrator(work)
        work.backward_memory = 0
        # CVODES stops a few units of rounding short of a stop time, and would refuse to go back from the full length.
        flag = cvodes.restart(work, cvodes.BDF, length * (1 + 1e-10))
        if flag or call(work.CVodeAdjInit, work.memory, capacity, _HERMITE):
            return cvodes.MEMORY_FAILURE
        for _ in range(capacity - 1):
            flag = call(work.CVodeF, work.memory, length, work.vector, work.time_cell, cvodes.ONE_STEP, work.cell)
            if flag < 0 or work.time_cell[0] >= length:
                return min(flag, 0)
    return cvodes.TOO_MUCH_WORK


@routine
def _open_backward(work: Workspace, elapsed: float) -> int:
    memory = work.memory
    work.cell[0] = 0
    if call(work.CVodeCreateB, memory, cvodes.BDF, work.cell):
        return cvodes.MEMORY_FAILURE
    index = work.backward_index = work.cell[0]
    work.backward_memory = call_for_word(work.CVodeGetAdjCVodeBmem, memory, index)
    flag = cvodes.set_quiet_and_patient(work, work.backward_memory)
    if flag or call(work.CVodeInitB, memory, index, work.on_adjoint, elapsed, work.adjoint_vector):
        return cvodes.MEMORY_FAILURE
    flag = call(work.CVodeSetUserDataB, memory, index, work)
    flag |= call(work.CVodeSetLinearSolverB, memory, index, work.backward_solver, work.backward_matrix)
    flag |= call(work.CVodeSetJacFnB, memory, index, work.on_adjoint_jacobian)
    flag |= cvodes.keep_jacobian_fresh(work, work.backward_memory)
    flag |= call(work.CVodeQuadInitB, memory, index, work.on_quadrature, work.quadrature_vector)
    return flag | call(work.CVodeSetQuadErrConB, memory, index, 1)


@routine
def choose_tolerances(work: Workspace) -> None:
    """The absolute tolerances of the adjoint and of its quadrature."""
    tolerance = work.rtol * _ABSOLUTE_SHARE * work.weight
    work.adjoint_tolerance = tolerance / work.scale
    for slot in range(work.active):
        size = abs(work.constants[slot])
        work.quadrature_tolerances[slot] = tolerance / (size if 1e-150 < size < math.inf else 1.0)


@routine
def _integrate_back(work: Workspace, start: float, end: float) -> int:
    """Takes the adjoint from `start` back to `end`."""
    fill(work.quadrature, work.active, 0.0)
    if work.backward_memory == 0:
        flag = _open_backward(work, start)
    else:
        flag = call(work.CVodeReInitB, work.memory, work.backward_index, start, work.adjoint_vector)
        flag |= call(work.CVodeQuadReInitB, work.memory, work.backward_index, work.quadrature_vector)
    if flag:
        return flag
    memory, index = work.memory, work.backward_index
    choose_tolerances(work)
    flag = call(work.CVodeSStolerancesB, memory, index, work.rtol, work.adjoint_tolerance)
    flag |= call(work.CVodeQuadSVtolerancesB, memory, index, work.rtol, work.quadrature_tolerance_vector)
    if flag:
        return flag
    work.steps_before += _STEPS_A_RESTART
    flag = cvodes.limit_steps(work, work.backward_memory, work.step_budget)
    flag = flag if flag else call(work.CVodeB, memory, end, cvodes.NORMAL)
    if flag < 0:
        return flag
    work.steps += cvodes.steps_taken(work, work.backward_memory)
    flag = call(work.CVodeGetB, memory, index, work.time_cell, work.adjoint_vector)
    flag |= call(work.CVodeGetQuadB, memory, index, work.time_cell, work.quadrature_vector)
    add_multiple(1.0, work.quadrature, work.constant_adjoint, work.active)
    return flag


@routine
def pull_back_sample(work: Workspace, time: float, weights: Pointer) -> None:
    """Adds a sample to the adjoints. Its weight is its change when the amounts change by their own size."""
    evaluate(work, work.observe_slopes, time, work.slopes)
    total = 0.0
    for response in range(work.responses):
        if weights[response] != 0:
            for index in range(work.species):
                size = abs(work.amounts[index]) + work.tolerances[index] / work.rtol
                total += abs(weights[response] * work.slopes[response * (work.species + work.active) + index]) * size
    work.weight += total
    _pull_back(work, weights, work.responses)


@routine
def add_gradient(work: Workspace, gradient: Pointer) -> None:
    """From a run's constants to its parameters."""
    for slot in range(work.active):
        slopes = shifted(work.constant_slopes, slot * work.parameters)
        add_multiple(work.constant_adjoint[slot], slopes, gradient, work.parameters)


@routine
def _go_back(work: Workspace, times: Pointer, rows: Pointer, count: int, cotangent: Pointer, history: Pointer) -> int:
    """Leaves the gradient of a solved run with respect to its constants in `constant_adjoint`."""
    fill(work.adjoint, work.species, 0.0)
    fill(work.constant_adjoint, work.active, 0.0)
    sample, now, work.weight = count - 1, times[count - 1], 0.0
    for position in range(work.breaks_passed - 1, -1, -1):
        origin = work.phase[ORIGIN] = work.break_times[position]
        recorded = False
        while True:
            target = max(times[sample], origin) if sample >= 0 else origin
            start, end = now - origin, target - origin
            if start - end > SAME_TIME * start and work.weight != 0:
                flag = 0 if recorded else _record_segment(work, position, start)
                recorded = True
                flag = flag if flag else _integrate_back(work, start, end)
                if flag:
                    return flag
            now = target
            if now == origin and work.phase[SKIPPED]:
                copy(work.after, work.amounts, work.species)
                _pull_back_through(work, work.slow_start_slopes, 0.0)
                work.phase[SKIPPED] = 0.0
            if sample < 0 or times[sample] < origin:
                break
            weights = shifted(cotangent, rows[sample] * work.responses)
            copy(shifted(history, sample * work.species), work.amounts, work.species)
            pull_back_sample(work, now, weights)
            sample -= 1
        undo_break(work, position)
    return 0


@routine
def _open_vectors(work: Workspace) -> int:
    make, context = work.N_VMake_Serial, work.context
    work.adjoint_vector = cvodes.species_vector(work, work.adjoint)
    work.quadrature_vector = call_for_word(make, work.active, work.quadrature, context)
    work.quadrature_tolerance_vector = call_for_word(make, work.active, work.quadrature_tolerances, context)
    work.backward_matrix = call_for_word(work.SUNDenseMatrix, work.species, work.species, context)
    if not (
        work.adjoint_vector and work.quadrature_vector and work.quadrature_tolerance_vector and work.backward_matrix
    ):
        return cvodes.MEMORY_FAILURE
    work.backward_solver = call_for_word(work.SUNLinSol_Dense, work.adjoint_vector, work.backward_matrix, context)
    return 0 if work.backward_solver else cvodes.MEMORY_FAILURE


@routine
def _close_vectors(work: Workspace) -> None:
    cvodes.release(work.SUNLinSolFree, work.backward_solver)
    cvodes.release(work.SUNMatDestroy, work.backward_matrix)
    cvodes.release(work.N_VDestroy_Serial, work.adjoint_vector)
    cvodes.release(work.N_VDestroy_Serial, work.quadrature_vector)
    cvodes.release(work.N_VDestroy_Serial, work.quadrature_tolerance_vector)


def adjoint(workspace: int, schedule: int, parameters: int, cotangent: int, gradient: int, scratch: int) -> int:
    """Adds to `gradient` and returns 0, or returns 1. `scratch` holds all responses and the longest run's amounts."""
    work, sizes = workspace_at(workspace), integers_at(schedule)
    work.mode = VALUES
    values, total = doubles_at(scratch), doubles_at(gradient)
    history = shifted(values, sizes[ROWS] * work.responses)
    failed = cvodes.open_library(work) != 0 or (work.active > 0 and _open_vectors(work) != 0)
    for index in range(sizes[SOLVES]):
        settings, times, rows, count = unpack(schedule, index)
        if count == 0:
            continue
        offset = run_of(work, schedule, index) * work.run_stride
        point = shifted(doubles_at(parameters), offset)
        failed = failed or preparation.prepare(work, point, settings, times[count - 1]) != Status.SOLVED
        failed = failed or run.solve(work, times, rows, count, values, values, history, True) != Status.SOLVED
        if not failed and work.active > 0:
            work.flag = _go_back(work, times, rows, count, doubles_at(cotangent), history)
            failed = work.flag != 0
        cvodes.close_integrator(work)
        if failed:
            break
        preparation.prepare_derivatives(work, point, settings)
        add_gradient(work, shifted(total, offset))
    for parameter in range(parameter_count(work, schedule)):
        failed = failed or not math.isfinite(total[parameter])
    _close_vectors(work)
    cvodes.close_library(work)
    return int(failed)
