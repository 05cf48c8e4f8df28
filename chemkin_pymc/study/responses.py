"""A measured quantity and the scale on which it is modelled."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.keys.schema import ResponseKeys
from chemkin_pymc.study.tables.cells import Cell, censoring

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
        return np.log(np.maximum(values + self.offset, self.floor)) if self.log else values

    def from_model_scale(self, values: ArrayLike) -> np.ndarray:
        values = np.asarray(values, dtype=float)
        return np.exp(values) - self.offset if self.log else values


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
