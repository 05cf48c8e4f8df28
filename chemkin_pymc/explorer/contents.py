"""What the page's script is given: the table, the space and the study's limits, as JSON."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Predictor
from chemkin_pymc.design_space.predictive.mixture import Fitted
from chemkin_pymc.design_space.space.coverage import UNTRIED, Coverage
from chemkin_pymc.design_space.space.space import Space, point_names, sampled_points
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.explorer.accuracy import TOLERANCE, Accuracy, check, points_to_check
from chemkin_pymc.explorer.interpolation import Interpolant
from chemkin_pymc.explorer.table import ERROR_MULTIPLE, Table
from chemkin_pymc.explorer.tabulation import tabulate
from chemkin_pymc.explorer.time_grid import BESIDE_A_BREAK
from chemkin_pymc.report import wording
from chemkin_pymc.study import Study


@dataclass(frozen=True, eq=False)
class Contents:
    study: Study
    table: Table
    accuracy: Accuracy
    start: Floats
    """The point at which the page opens."""
    notes: tuple[str, ...]
    """What bears on every prediction from the fit."""

    @property
    def space(self) -> Space:
        return self.table.cube.space

    def to_json(self) -> dict[str, Any]:
        study, space = self.study, self.space
        axes = [
            {"name": name, "label": label(study, name), "low": low, "high": high}
            for name, low, high in zip(space.names, space.low.tolist(), space.high.tolist(), strict=True)
        ]
        return {
            "axes": axes,
            "start": self.start.tolist(),
            "shortestTime": space.shortest_time,
            "responses": _responses(study, self.table),
            "coverage": _coverage(study),
            "table": _table(self.table),
            "generalError": self.accuracy.general_error,
            "widening": self.accuracy.widening,
            "tolerance": TOLERANCE,
        }


def contents_of(
    fit: Fitted,
    pinned: Mapping[str, float],
    start: Mapping[str, float] | None,
    noise: bool,
    predictor: Predictor | None = None,
) -> Contents:
    """Without a `start`, the page opens in the middle of the space."""
    study, predictor, space = fit.study, Predictor.of(fit, predictor), explored_space(fit.study, pinned)
    point = (space.low + space.high) / 2 if start is None else np.array([start[name] for name in space.names])
    every, rng = Specification.of(study, [each.name for each in study.outcomes]), predictor.rng("explorer's check")
    checked = points_to_check(space, point, rng)
    table, exact = tabulate(predictor.exact_task(every, noise), space, checked)
    accuracy = check(table, checked, exact, np.array([every.lower, every.upper]), rng)
    return Contents(study, table, accuracy, point, tuple(predictor.notes()))


def explored_space(study: Study, pinned: Mapping[str, float]) -> Space:
    """[factors], and for what it leaves out the span of the runs. A text setting is held at the first run's."""
    coverage, ranges = Coverage(study), {}
    for name, first, low, high in zip(
        point_names(study), sampled_points(study)[0], coverage.low, coverage.high, strict=True
    ):
        if name not in study.factors:
            ranges[name] = (first, first) if name.partition("=")[0] in study.text_settings else (low, high)
    return Space.pinning(study, pinned, ranges)


def label(study: Study, name: str) -> str:
    """With its unit. That of a column is left out if its header gave none."""
    unit = wording.unit_of(study, name) or study.column_units.get(name, "")
    return f"{name} ({unit})" if unit and unit != "concentration" and not name.endswith(")") else name


def _responses(study: Study, table: Table) -> list[dict[str, Any]]:
    found = []
    for response, log_floor in zip(study.outcomes, table.scale.log_floors.tolist(), strict=True):
        limits = study.specification.get(response.name)
        found.append(
            {
                "name": response.name,
                "label": label(study, response.name),
                "log": response.log,
                "offset": response.offset,
                "floor": float(np.exp(log_floor)),
                "min": limits and limits.min,
                "max": limits and limits.max,
            }
        )
    return found


def _coverage(study: Study) -> dict[str, Any]:
    coverage = Coverage(study)
    return {
        "low": coverage.low.tolist(),
        "high": coverage.high.tolist(),
        "counts": coverage.counts.tolist(),
        "corners": coverage.corners.tolist(),
        "untried": UNTRIED,
    }


def _table(table: Table) -> dict[str, Any]:
    cube, grid = table.cube, table.grid
    return {
        "free": cube.free.tolist(),
        "logged": cube.logged.tolist(),
        "grid": {
            "start": grid.start,
            "end": grid.end,
            "breaks": grid.breaks.T.tolist(),
            "stretch": grid.stretch,
            "segments": grid.segments.tolist(),
            "positions": grid.positions.tolist(),
            "besideABreak": BESIDE_A_BREAK,
        },
        "errorMultiple": ERROR_MULTIPLE,
        "trendDesign": _design(table.trend),
        "spreadDesign": _design(table.responses[0].spread),
        "trend": _fields(table.trend),
        "trendErrors": _packed(table.trend_errors.swapaxes(0, 1)),
        "failed": _packed(table.failed.T),
        "responses": [
            {
                "spread": _fields(each.spread),
                "spreadErrors": _packed(each.spread_errors.T),
                "scores": _packed(each.scores),
                "scoreUnits": each.score_units.tolist(),
                "otherErrors": each.other_errors.tolist(),
                "leastScale": each.least_scale,
            }
            for each in table.responses
        ],
    }


def _design(interpolant: Interpolant) -> dict[str, Any]:
    return {"count": len(interpolant.nodes), "nodes": _packed(interpolant.nodes), "rates": interpolant.rates.tolist()}


def _fields(interpolant: Interpolant) -> dict[str, Any]:
    """Time comes first, since the script reads a few times at once."""
    level, coefficients = interpolant.level, interpolant.coefficients.swapaxes(0, 1)
    return {"width": level.shape[1], "level": _packed(level), "coefficients": _packed(coefficients)}


def _packed(array: np.ndarray) -> dict[str, str]:
    content = np.ascontiguousarray(array, array.dtype.newbyteorder("<")).tobytes()
    return {"type": array.dtype.name, "base64": base64.b64encode(content).decode()}
