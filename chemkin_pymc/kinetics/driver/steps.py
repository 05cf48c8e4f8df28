"""Everything in a run but the integrating, as one native entry point for an integrator that Python drives."""

from enum import IntEnum

from chemkin_pymc.kinetics.driver import adjoint, preparation, run
from chemkin_pymc.kinetics.driver.native import doubles_at, workspace_at
from chemkin_pymc.kinetics.driver.workspace import Status


class Step(IntEnum):
    """With each, what its two arguments are. The time is in the workspace's `time_cell`."""

    PREPARE = 0  # parameters, settings
    PASS_BREAK = 1  # position
    CHECK_VOLUME = 2
    OBSERVE = 3  # a row of values, and of the Jacobian
    PULL_BACK_SAMPLE = 4  # a row of the cotangent
    SET_BACKWARD_TOLERANCES = 5
    UNDO_BREAK = 6  # position
    ADD_GRADIENT = 7  # gradient


def step(workspace: int, which: int, first: int, second: int) -> int:
    """Returns a `Status`."""
    work, status = workspace_at(workspace), Status.SOLVED
    time = work.time_cell[0]
    if which == Step.PREPARE:
        status = preparation.prepare(work, doubles_at(first), doubles_at(second), time)
        if status == Status.SOLVED:
            preparation.prepare_derivatives(work, doubles_at(first), doubles_at(second))
    elif which == Step.PASS_BREAK:
        run.pass_break(work, first)
    elif which == Step.CHECK_VOLUME:
        status = Status.SOLVED if run.has_volume(work, time) else Status.BAD_VOLUME
    elif which == Step.OBSERVE:
        status = run.observe(work, time, doubles_at(first), doubles_at(second))
    elif which == Step.PULL_BACK_SAMPLE:
        adjoint.pull_back_sample(work, time, doubles_at(first))
    elif which == Step.SET_BACKWARD_TOLERANCES:
        adjoint.choose_tolerances(work)
    elif which == Step.UNDO_BREAK:
        adjoint.undo_break(work, first)
    else:
        adjoint.add_gradient(work, doubles_at(first))
    return status.value
