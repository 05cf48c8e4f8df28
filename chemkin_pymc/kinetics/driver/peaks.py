"""The greatest value so far of each response that is a peak, and its gradient.

A peak lies at a sample, at a break, or inside one of the integrator's steps, where it is sought on the step's own
interpolating polynomial. It needs no derivative in time, which in a stiff scheme would be mostly rounding.
"""

import math

from chemkin_pymc.kinetics.driver.methods import cvodes, runge_kutta
from chemkin_pymc.kinetics.driver.native import Pointer, Workspace, add_multiple, copy, fill, routine, shifted
from chemkin_pymc.kinetics.driver.responses import add_gradient, differentiate, evaluate
from chemkin_pymc.kinetics.driver.workspace import ORIGIN, VALUES

_NEAR = 1e-4
"""The share of a step over which a response is seen to rise or fall."""
_ROUNDING = 1e-14
_GOLDEN = (math.sqrt(5) - 1) / 2
_SECTIONS = 36
"""These place a peak to 3e-8 of the step."""
_PARTS = 3
"""A Runge-Kutta step is long enough to hold a peak and a trough, so it is searched in parts."""


@routine
def _gradient(work: Workspace, peak: int) -> Pointer:
    return shifted(work.peak_gradients, peak * work.parameters)


@routine
def merge_with_sample(work: Workspace, values: Pointer, jacobian: Pointer) -> None:
    """A sample's values and their Jacobian become the peaks', or else set new peaks."""
    count = 0 if work.mode == VALUES else work.parameters
    for peak in range(work.peaks):
        response = work.peak_responses[peak]
        if work.peak_values[peak] > values[response]:
            values[response] = work.peak_values[peak]
            copy(_gradient(work, peak), shifted(jacobian, response * count), count)
        else:
            work.peak_values[peak] = values[response]
            copy(shifted(jacobian, response * count), _gradient(work, peak), count)


@routine
def watch_break(work: Workspace, time: float, slot: int) -> None:
    """The sensitivities are those that move with the break. `slot` is its time's constant, or -1 if that is fixed."""
    for peak in range(work.peaks):
        response = work.peak_responses[peak]
        evaluate(work, work.observe, time, work.result)
        if work.result[response] > work.peak_values[peak]:
            work.peak_values[peak] = work.result[response]
            if work.mode != VALUES:
                fill(_gradient(work, peak), work.parameters, 0.0)
                differentiate(work, time)
                add_gradient(work, response, 1.0, _gradient(work, peak))
                if slot >= 0:
                    evaluate(work, work.observe_drift, time, work.result)
                    moves = shifted(work.constant_slopes, slot * work.parameters)
                    add_multiple(work.result[response], moves, _gradient(work, peak), work.parameters)


@routine
def _interpolate(work: Workspace, elapsed: float) -> int:
    """Within the last step."""
    if work.is_explicit:
        return runge_kutta.advance(work, min(elapsed, work.reached))
    return cvodes.interpolate(work, elapsed)


@routine
def _level(work: Workspace, peak: int, elapsed: float) -> float:
    """The response at a time within the last step."""
    _interpolate(work, elapsed)
    evaluate(work, work.observe, work.phase[ORIGIN] + elapsed, work.result)
    return work.result[work.peak_responses[peak]]


@routine
def _add_gradient_at(work: Workspace, peak: int, elapsed: float, weight: float) -> None:
    _interpolate(work, elapsed)
    differentiate(work, work.phase[ORIGIN] + elapsed)
    add_gradient(work, work.peak_responses[peak], weight, _gradient(work, peak))


@routine
def _record(work: Workspace, peak: int, elapsed: float, gap: float) -> None:
    """Sets a new peak, if it is one.

    A peak at a corner moves with the parameters. Its gradient is that on the two sides, `gap` away, each weighted by
    the other's steepness; at a smooth peak this is the gradient at the top.
    """
    top = _level(work, peak, elapsed)
    if not top > work.peak_values[peak]:
        return
    work.peak_values[peak] = top
    if work.mode != VALUES:
        rise, fall = top - _level(work, peak, elapsed - gap), top - _level(work, peak, elapsed + gap)
        share = min(max(fall / (rise + fall), 0.0), 1.0) if rise + fall > 0 else 0.5
        fill(_gradient(work, peak), work.parameters, 0.0)
        _add_gradient_at(work, peak, elapsed - gap, share)
        _add_gradient_at(work, peak, elapsed + gap, 1 - share)


@routine
def _golden_section(work: Workspace, peak: int, low: float, high: float) -> float:
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = _level(work, peak, left), _level(work, peak, right)
    for _ in range(_SECTIONS):
        if at_left >= at_right:
            high, right, at_right = right, left, at_left
            left = high - _GOLDEN * (high - low)
            at_left = _level(work, peak, left)
        else:
            low, left, at_left = left, right, at_right
            right = low + _GOLDEN * (high - low)
            at_right = _level(work, peak, right)
    return (low + high) / 2


@routine
def _search(work: Workspace, peak: int, start: float, end: float) -> None:
    """Within one step. Its end is left to whatever comes next, and the start of a segment to the break."""
    gap, first = _NEAR * (end - start), _level(work, peak, start)
    if _level(work, peak, start + gap) - first <= _ROUNDING * abs(first):
        if start > 0:
            _record(work, peak, start, 0.0)
    elif _level(work, peak, end - gap) >= _level(work, peak, end):
        top = _golden_section(work, peak, start, end)
        _record(work, peak, top, min(gap, top - start, end - top))


@routine
def _reached(work: Workspace) -> float:
    return work.reached if work.is_explicit else work.time_cell[0]


@routine
def advance(work: Workspace, start: float, elapsed: float, budget: int) -> int:
    """Integrates from `start` to `elapsed`, and searches each step on the way."""
    while start < elapsed:
        if _reached(work) <= start:
            flag = runge_kutta.take_step(work) if work.is_explicit else cvodes.step(work, elapsed, budget)
            if flag:
                return flag
        end = min(_reached(work), elapsed)
        parts = math.ceil(_PARTS * (end - start) / work.last_step) if work.is_explicit else 1
        for part in range(parts if end > start else 0):
            low, high = start + (end - start) * part / parts, end - (end - start) * (parts - 1 - part) / parts
            for peak in range(work.peaks):
                _search(work, peak, low, high)
        start = max(start, end)
    return _interpolate(work, elapsed)
