"""A measured quantity and the scale on which it is modelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chemkin_pymc.arrays import namespace
from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.schema import ResponseKeys
from chemkin_pymc.study.tables.values.cells import Cell, censoring

_RELATIVE_FLOOR = 1e-12


@dataclass(frozen=True)
class Response:
    name: str
    log: bool
    offset: float
    detection_limit: float | None
    floor: float
    """The least y + offset whose log is taken, so that a curve that reaches 0 stays finite."""
    sd_column: str | None = None
    """The column that holds each cell's known s.d."""

    def to_model_scale(self, values: ArrayLike) -> np.ndarray:
        """log(max(y + offset, floor)) for a log response, y for a linear one."""
        values = np.asarray(values, dtype=float)
        return _floored_log(values + self.offset, self.floor) if self.log else values

    def model_scale_slope(self, values: ArrayLike) -> np.ndarray:
        """The derivative of `to_model_scale`."""
        values = np.asarray(values, dtype=float)
        return _floored_log_slope(values + self.offset, self.floor) if self.log else np.ones_like(values)

    def from_model_scale(self, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        return np.exp(values) - self.offset if self.log else values


class ModelScale:
    """`Response`'s transforms for several responses at once, along the last axis of an array or a PyTensor variable."""

    def __init__(self, responses: Sequence[Response]) -> None:
        self.logged = np.array([response.log for response in responses], dtype=bool)
        self._offsets = np.array([response.offset for response in responses])
        self._floors = np.array([response.floor for response in responses])
        self._any_logged = bool(self.logged.any())

    def apply(self, natural: Any) -> Any:
        if not self._any_logged:
            return natural
        return namespace(natural).where(self.logged, _floored_log(natural + self._offsets, self._floors), natural)

    def slope(self, natural: np.ndarray) -> np.ndarray:
        return np.where(self.logged, _floored_log_slope(natural + self._offsets, self._floors), 1.0)

    def undo(self, modelled: Any) -> Any:
        if not self._any_logged:
            return modelled
        xp = namespace(modelled)
        return xp.where(self.logged, xp.exp(xp.where(self.logged, modelled, 0.0)) - self._offsets, modelled)


def _floored_log(values: Any, floor: Any) -> Any:
    """NaN, as from a failed solve, stays NaN."""
    xp = namespace(values)
    return xp.log(xp.where(values < floor, floor, values))


def _floored_log_slope(values: np.ndarray, floor: Any) -> np.ndarray:
    return (values > floor) / np.maximum(values, floor)


def read_response(name: str, keys: ResponseKeys, cells: list[Cell]) -> Response:
    log = keys.scale == "log"
    if keys.offset and not log:
        raise InputError(f'responses.{name}: offset belongs to the log scale. Set scale = "log", or remove it.')
    if keys.offset < 0:
        raise InputError(f"responses.{name}.offset must be 0 or more, got {keys.offset:g}.")
    if log and keys.detection_limit is not None and keys.detection_limit + keys.offset <= 0:
        raise InputError(f"responses.{name}.detection_limit must be above 0 on a log scale.")
    numbers = [bound[1] if (bound := censoring(cell)) else cell for cell in cells]
    sizes = [
        abs(value) for value in (*numbers, keys.offset, keys.detection_limit) if isinstance(value, float) and value
    ]
    floor = _RELATIVE_FLOOR * max(sizes, default=1.0)
    if log and sizes:
        # Data that span more than twelve decades must not be flattened.
        floor = min(floor, 1e-3 * min(sizes))
    return Response(name, log, keys.offset, keys.detection_limit, floor, keys.sd_column)
