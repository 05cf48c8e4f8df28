"""What is worked out once for a run: its constants, tolerances, order of breaks and sensitivity directions."""

import math

from chemkin_pymc.kinetics.driver.native import (
    Pointer,
    Workspace,
    address_of,
    call,
    copy,
    doubles_at,
    fill,
    integers_at,
    routine,
    shifted,
)
from chemkin_pymc.kinetics.driver.workspace import HEAT_CONTENT, ROUNDED_MADE, RTOL, SMOOTH, WIDTHS, Status
from chemkin_pymc.kinetics.logs import PIECE_WORDS

RELATIVE_DOWN_TO = 1e-7
"""Amounts keep the relative tolerance down to this share of their scale."""
ROUNDING_WIDTH = 1e-11
HEAT_RELATIVE_DOWN_TO = 0.1
"""The same for the heat content. It is a warming of 1 K."""
CEILING = 1e20


@routine
def _scale_in_phase(work: Workspace) -> Pointer:
    return shifted(work.phase, WIDTHS + work.species + 2 * work.breaks)


@routine
def _log_row(work: Workspace, row: int) -> Pointer:
    return shifted(doubles_at(work.log_rows), row * (1 + PIECE_WORDS * work.logs))


@routine
def follow_logs(work: Workspace, row: int) -> None:
    """Puts one of the run's rows of pieces in force."""
    copy(shifted(_log_row(work, row), 1), shifted(_scale_in_phase(work), 1), PIECE_WORDS * work.logs)


@routine
def _find_logs(work: Workspace, settings: Pointer) -> int:
    """Returns the number of breaks that they add."""
    table, run = integers_at(work.log_table), int(settings[work.settings - 1])
    work.log_rows = address_of(shifted(table, table[run]))
    follow_logs(work, 0)
    return (table[run + 1] - table[run]) // (1 + PIECE_WORDS * work.logs) - 1


@routine
def prepare(work: Workspace, parameters: Pointer, settings: Pointer, horizon: float) -> Status:
    """Computes a run's constants, its tolerances and the order of its breaks. Its logs' are numbered last."""
    for index in range(work.parameters):
        if not math.isfinite(parameters[index]):
            return Status.BAD_PARAMETER
    call(work.setup, horizon, parameters, settings, work.phase, work.constants)
    for index in range(work.requirements):
        if not 0 <= work.margins[index] < math.inf:
            work.failed_requirement = index
            return Status.BAD_REQUIREMENT
    _set_tolerances(work)
    work.run_breaks = work.breaks + (_find_logs(work, settings) if work.logs else 0)
    for event in range(work.run_breaks):
        if event < work.breaks:
            time = max(work.constants[work.break_slots[event]], 0.0)
        else:
            time = _log_row(work, event - work.breaks + 1)[0]
        position = event
        while position > 0 and work.break_times[position - 1] > time:
            work.break_times[position] = work.break_times[position - 1]
            work.break_order[position] = work.break_order[position - 1]
            position -= 1
        work.break_times[position] = time
        work.break_order[position] = event
    return Status.SOLVED


@routine
def _set_tolerances(work: Workspace) -> None:
    """A species' scale is its own charge or, if it has none, the smallest: a complex is as scarce as its catalyst."""
    largest, least = 0.0, math.inf
    for index in range(work.species):
        if 0 < work.charges[index] < math.inf:
            largest, least = max(largest, work.charges[index]), min(least, work.charges[index])
    if largest == 0:
        largest = least = 1.0
    work.scale = _scale_in_phase(work)[0] = largest
    work.phase[RTOL] = work.rtol
    work.ceiling = CEILING * largest
    for index in range(work.species):
        charged, kind = 0 < work.charges[index] < math.inf, work.species_kinds[index]
        scale = work.charges[index] if charged else max(least, 1e-6 * largest)
        if kind == HEAT_CONTENT:
            work.tolerances[index] = work.sensitivity_tolerances[index] = work.rtol * HEAT_RELATIVE_DOWN_TO * largest
            continue
        width = ROUNDING_WIDTH * (largest if kind == ROUNDED_MADE else scale)
        work.phase[WIDTHS + index] = width
        work.tolerances[index] = work.rtol * RELATIVE_DOWN_TO * scale if kind == SMOOTH else 1e-3 * width
        # A sensitivity is a difference of large terms, whose rounding would swamp the amounts' own tolerance.
        work.sensitivity_tolerances[index] = max(1e-4 * work.rtol, 1e-13) * max(scale, 1e-3 * largest)


@routine
def prepare_derivatives(work: Workspace, parameters: Pointer, settings: Pointer) -> None:
    call(work.setup_slopes, 0.0, parameters, settings, work.phase, work.constant_slopes)
    _choose_directions(work, parameters)


@routine
def _choose_directions(work: Workspace, parameters: Pointer) -> None:
    """Sensitivities are integrated along `seeds`, changes in the constants; `chain` turns them into d/dparameter.

    Each direction is a relative change, so that its sensitivities have the units and the scale of the amounts.
    """
    count, active = work.parameters, work.active
    fill(work.seeds, work.directions * active, 0.0)
    fill(work.chain, work.directions * count, 0.0)
    for direction in range(work.directions):
        source = work.direction_sources[direction]
        size = abs(work.constants[source] if work.along_constants else parameters[source])
        size = size if size > 1e-150 else 1.0
        if work.along_constants:
            work.seeds[direction * active + source] = size
            for parameter in range(count):
                work.chain[direction * count + parameter] = work.constant_slopes[source * count + parameter] / size
        else:
            work.chain[direction * count + source] = 1 / size
            for slot in range(active):
                work.seeds[direction * active + slot] = work.constant_slopes[slot * count + source] * size
