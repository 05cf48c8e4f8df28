"""What `Simulator` asks of an engine, and the native driver's answer to it."""

import ctypes
from typing import Protocol

import numpy as np

from chemkin_pymc.kinetics.driver.entries import entry
from chemkin_pymc.kinetics.driver.workspace import INDEX
from chemkin_pymc.kinetics.schedule import LONGEST, Schedule


class Backend(Protocol):
    """Each call gets a fresh workspace, in which it leaves the cause of a failure. Arrays are in C order."""

    def forward(
        self, work: np.ndarray, schedule: Schedule, draws: np.ndarray, values: np.ndarray, jacobian: np.ndarray,
        mode: int, keep_going: bool,
    ) -> int:  # fmt: skip
        """Fills `values` for each draw and, unless the mode is VALUES, `jacobian`. Returns how many draws failed."""

    def adjoint(
        self, work: np.ndarray, schedule: Schedule, point: np.ndarray, cotangent: np.ndarray, gradient: np.ndarray
    ) -> int:
        """Adds to `gradient` and returns 0, or returns 1."""


class NativeBackend:
    def forward(
        self, work: np.ndarray, schedule: Schedule, draws: np.ndarray, values: np.ndarray, jacobian: np.ndarray,
        mode: int, keep_going: bool,
    ) -> int:  # fmt: skip
        inputs = address(work), address(schedule.packed), address(draws), len(draws)
        return entry("forward").ctypes(*inputs, address(values), address(jacobian), mode, keep_going)

    def adjoint(
        self, work: np.ndarray, schedule: Schedule, point: np.ndarray, cotangent: np.ndarray, gradient: np.ndarray
    ) -> int:
        scratch = np.empty(adjoint_scratch(work, schedule))
        return entry("adjoint").ctypes(*map(address, (work, schedule.packed, point, cotangent, gradient, scratch)))


def adjoint_scratch(work: np.ndarray, schedule: Schedule) -> int:
    """The adjoint needs room for all responses and for the longest run's amounts."""
    return int(len(schedule) * work[INDEX["responses"]] + schedule.packed[LONGEST] * work[INDEX["species"]])


def address(array: np.ndarray) -> int:
    """`array.ctypes.data`, but several times quicker for the arrays that allow it."""
    if array.size and array.flags.writeable:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    return array.ctypes.data
