"""One run, from its charge to its last sample: the values and, if asked for, their forward sensitivities."""

import math

from chemkin_pymc.kinetics.driver import peaks
from chemkin_pymc.kinetics.driver.methods import cvodes, runge_kutta, steady_state
from chemkin_pymc.kinetics.driver.methods.cvodes import sensitivity_count
from chemkin_pymc.kinetics.driver.native import Pointer, Workspace, call, copy, fill, routine, shifted
from chemkin_pymc.kinetics.driver.preparation import follow_logs
from chemkin_pymc.kinetics.driver.responses import add_gradient, differentiate, evaluate, push_forward
from chemkin_pymc.kinetics.driver.workspace import (
    LEAST_AMOUNT,
    LEAST_KELVIN,
    ORIGIN,
    SKIPPED,
    VALUES,
    VOLUME,
    WIDTHS,
    Status,
)

_ADAMS_STIFFNESS = 100.0
_ADAMS_BUDGET = 1_000
_STEADY, _STEADY_TOLERANCES, _STEADY_DOWN_TO = 1e-5, 100, 1e-4
"""A steady amount changes by at most this share or so many tolerances, of itself or of this share of the charge."""


@routine
def passed(work: Workspace) -> Pointer:
    return shifted(work.phase, WIDTHS + work.species)


@routine
def firing(work: Workspace) -> Pointer:
    return shifted(work.phase, WIDTHS + work.species + work.breaks)


@routine
def break_moves(work: Workspace, event: int) -> bool:
    """Whether a break's time depends on a parameter, and has not been held back at 0."""
    if event >= work.breaks:
        return False
    slot = work.break_slots[event]
    return slot < work.active and work.constants[slot] >= 0


@routine
def _jump(work: Workspace, function: int, slopes: int, time: float) -> None:
    """Replaces the amounts by a function of them, carrying the sensitivities along."""
    if sensitivity_count(work):
        evaluate(work, slopes, time, work.slopes)
        push_forward(work, work.species, work.species + work.active)
        copy(work.pushed, work.sensitivities, work.directions * work.species)
    evaluate(work, function, time, work.result)
    copy(work.result, work.amounts, work.species)


@routine
def _follow_break(work: Workspace, event: int, time: float, sign: float) -> None:
    """s += sign * f * d(break time): between sensitivities at a fixed time and those that move with the break."""
    if sensitivity_count(work) and break_moves(work, event):
        evaluate(work, work.change, time, work.result)
        for direction in range(work.directions):
            shift = sign * work.seeds[direction * work.active + work.break_slots[event]]
            for index in range(work.species):
                work.sensitivities[direction * work.species + index] += shift * work.result[index]


@routine
def pass_break(work: Workspace, position: int) -> None:
    event, time = work.break_order[position], work.break_times[position]
    copy(work.amounts, shifted(work.before, position * work.species), work.species)
    _follow_break(work, event, time, 1.0)
    # Between two breaks at one instant the reactor is in no real state, so no peak is taken there.
    slot = work.break_slots[event] if break_moves(work, event) else -1
    if position > 0 and work.break_times[position - 1] < time:
        peaks.watch_break(work, time, slot)
    work.phase[ORIGIN] = time
    if event < work.breaks:
        passed(work)[event] = firing(work)[event] = 1.0
        _jump(work, work.event, work.event_slopes, time)
        firing(work)[event] = 0.0
    else:
        follow_logs(work, event - work.breaks + 1)
    if position + 1 == work.run_breaks or work.break_times[position + 1] > time:
        peaks.watch_break(work, time, slot)
    _follow_break(work, event, time, -1.0)
    copy(work.amounts, shifted(work.after, position * work.species), work.species)
    work.breaks_passed = position + 1


@routine
def _fastest_rate(work: Workspace, time: float, amounts: Pointer) -> float:
    """The largest row sum of |df/damounts|, which bounds every eigenvalue."""
    call(work.change_slopes, time, amounts, work.constants, work.phase, work.slopes)
    fastest = 0.0
    for row in range(work.species):
        total = 0.0
        for column in range(work.species):
            total += abs(work.slopes[row * (work.species + work.active) + column])
        fastest = max(fastest, total) if math.isfinite(total) else math.inf
    return fastest


@routine
def _skip_fast_step_if_safe(work: Workspace, first_time: float) -> None:
    """Leaves the fast first step out if the error, of order (max(1 / first time, other rates) / k)^2, is rtol / 100."""
    allowed = 0.1 * math.sqrt(work.rtol) * work.fast_rate[0]
    if allowed * first_time >= 1:
        work.phase[SKIPPED] = 1.0
        evaluate(work, work.slow_start, 0.0, work.result)
        if max(_fastest_rate(work, 0.0, work.amounts), _fastest_rate(work, 0.0, work.result)) <= allowed:
            _jump(work, work.slow_start, work.slow_start_slopes, 0.0)
        else:
            work.phase[SKIPPED] = 0.0


@routine
def has_volume(work: Workspace, time: float) -> bool:
    """Leaves the responses, and what tells of the mixture's health, in `result`."""
    work.failed_at = time
    evaluate(work, work.observe, time, work.result)
    return work.result[work.responses + VOLUME] > 0


@routine
def _is_steady(work: Workspace) -> bool:
    """Whether the amounts are as they were at the last break, in the middle of the start-up."""
    earlier = shifted(work.before, (work.breaks - 1) * work.species)
    allowed = max(_STEADY, _STEADY_TOLERANCES * work.rtol)
    for index in range(work.species):
        size = abs(earlier[index]) + work.tolerances[index] / work.rtol + _STEADY_DOWN_TO * work.scale
        if not abs(work.amounts[index] - earlier[index]) <= allowed * size:
            return False
    return True


@routine
def observe(work: Workspace, time: float, values: Pointer, jacobian: Pointer) -> Status:
    responses, count = work.responses, work.parameters
    if not has_volume(work, time):
        return Status.BAD_VOLUME
    if not work.result[responses + LEAST_AMOUNT] >= -100 * work.rtol * work.scale:
        return Status.NEGATIVE_AMOUNT
    if not work.result[responses + LEAST_KELVIN] > 0:
        return Status.BAD_TEMPERATURE
    if work.steady and not _is_steady(work):
        return Status.NOT_STEADY
    for response in range(responses):
        values[response] = work.result[response]
        if not math.isfinite(values[response]):
            return Status.BAD_RESPONSE
    if work.mode != VALUES:
        differentiate(work, time)
        fill(jacobian, responses * count, 0.0)
        for response in range(responses):
            add_gradient(work, response, 1.0, shifted(jacobian, response * count))
    peaks.merge_with_sample(work, values, jacobian)
    for index in range(0 if work.mode == VALUES else responses * count):
        if not math.isfinite(jacobian[index]):
            return Status.BAD_DERIVATIVE
    return Status.SOLVED


@routine
def integrate(
    work: Workspace, times: Pointer, rows: Pointer, count: int, values: Pointer, jacobian: Pointer, history: Pointer,
    keep_history: bool, try_adams: bool, try_explicit: bool,
) -> Status:  # fmt: skip
    """Solves a prepared run at its sorted times, writing each sample to its row and, if asked, its amounts in order."""
    size, responses = work.species, work.responses
    fill(work.amounts, size, 0.0)
    fill(work.sensitivities, sensitivity_count(work) * size, 0.0)
    fill(passed(work), 2 * work.breaks, 0.0)
    fill(work.peak_values, work.peaks, -math.inf)
    follow_logs(work, 0)
    work.phase[SKIPPED] = 0.0
    sample = work.samples_solved = 0
    is_settled = False
    for position in range(work.run_breaks):
        pass_break(work, position)
        if position == 0 and try_explicit and work.has_one_steady_state:
            is_settled = steady_state.settle(work)
        origin = now = work.break_times[position]
        end = work.break_times[position + 1] if position + 1 < work.run_breaks else math.inf
        length = min(end, times[count - 1]) - origin
        budget = 0
        while sample < count:
            target = min(times[sample], end)
            if target > now and not is_settled:
                flag = 0
                if now == origin:
                    _skip_fast_step_if_safe(work, target)
                    fastest = _fastest_rate(work, origin, work.amounts) if try_adams else math.inf
                    work.is_explicit = try_explicit and fastest * length <= runge_kutta.STIFFNESS
                    non_stiff = fastest * length <= _ADAMS_STIFFNESS
                    budget = _ADAMS_BUDGET if non_stiff else work.step_budget
                    work.time_cell[0] = 0.0
                    if work.is_explicit:
                        runge_kutta.restart(work, length, fastest)
                    else:
                        flag = cvodes.restart(work, cvodes.ADAMS if non_stiff else cvodes.BDF, length)
                if work.peaks:
                    work.flag = flag if flag else peaks.advance(work, now - origin, target - origin, budget)
                elif work.is_explicit:
                    work.flag = runge_kutta.advance(work, target - origin)
                else:
                    work.flag = flag if flag else cvodes.advance(work, target - origin, budget)
                if work.flag:
                    work.failed_at = origin + work.time_cell[0]
                    return Status.INTEGRATOR
                now = target
                if target == end and not (has_volume(work, origin) and has_volume(work, end)):
                    return Status.BAD_VOLUME
            if target == end:
                break
            row = rows[sample] * responses
            status = observe(work, now, shifted(values, row), shifted(jacobian, row * work.parameters))
            if status == Status.BAD_RESPONSE and work.keep_going:
                # A ratio may be 0 / 0 at the start and sound ever after, so only this sample is lost.
                fill(shifted(values, row), responses, math.nan)
                work.status = status.value
            elif status != Status.SOLVED:
                return status
            if keep_history:
                copy(work.amounts, shifted(history, sample * size), size)
            sample = work.samples_solved = sample + 1
        if sample == count:
            break
    return Status.SOLVED


@routine
def solve(
    work: Workspace, times: Pointer, rows: Pointer, count: int, values: Pointer, jacobian: Pointer, history: Pointer,
    keep_history: bool,
) -> Status:  # fmt: skip
    """Where the run starts out non-stiff, tries Runge-Kutta if that is allowed, then Adams's method. BDF comes last."""
    try_adams = work.smooth != 0
    try_explicit = try_adams and work.explicit != 0 and not keep_history
    while True:
        status = integrate(work, times, rows, count, values, jacobian, history, keep_history, try_adams, try_explicit)
        if status == Status.SOLVED:
            return status
        # After a failure CVODES's history may hold NaN, which restarting would not clear.
        cvodes.close_integrator(work)
        if try_explicit:
            try_explicit = False
        elif try_adams and work.method == cvodes.ADAMS:
            try_adams = False
        else:
            return status
