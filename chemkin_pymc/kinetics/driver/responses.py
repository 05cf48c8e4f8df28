"""The generated functions at the workspace's state, and the responses' derivatives there."""

from chemkin_pymc.kinetics.driver.native import Pointer, Workspace, add_multiple, call, fill, routine, shifted


@routine
def evaluate(work: Workspace, function: int, time: float, out: Pointer) -> None:
    call(function, time, work.amounts, work.constants, work.phase, out)


@routine
def push_forward(work: Workspace, outputs: int, columns: int) -> None:
    """pushed[direction, output] = slopes[output, :columns] . (sensitivities, seeds)[direction]."""
    size, active = work.species, work.active
    fill(work.pushed, work.directions * outputs, 0.0)
    for output in range(outputs):
        for column in range(columns):
            slope = work.slopes[output * (size + active) + column]
            if slope != 0:
                tangents = shifted(work.sensitivities, column) if column < size else shifted(work.seeds, column - size)
                stride = size if column < size else active
                for direction in range(work.directions):
                    work.pushed[direction * outputs + output] += slope * tangents[direction * stride]


@routine
def differentiate(work: Workspace, time: float) -> None:
    """Leaves what `add_gradient` needs in `slopes` and `pushed`."""
    evaluate(work, work.observe_slopes, time, work.slopes)
    push_forward(work, work.responses, work.species)


@routine
def add_gradient(work: Workspace, response: int, weight: float, row: Pointer) -> None:
    """Adds a multiple of a response's gradient in the parameters to `row`."""
    count, size = work.parameters, work.species
    for direction in range(work.directions):
        slope = work.pushed[direction * work.responses + response]
        add_multiple(weight * slope, shifted(work.chain, direction * count), row, count)
    for slot in range(work.active):
        slope = work.slopes[response * (size + work.active) + size + slot]
        add_multiple(weight * slope, shifted(work.constant_slopes, slot * count), row, count)
