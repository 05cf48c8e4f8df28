"""Building the table: its times, the trend, and then the batches' spread about the trend."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats, Integers
from chemkin_pymc.design_space.prediction import MAX_DRAWS
from chemkin_pymc.design_space.predictive.components import Normals
from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.emulator.block import DesignBlock
from chemkin_pymc.emulator.designs import spread_subset
from chemkin_pymc.explorer.batches import Batches, TableScale, at_points, filled
from chemkin_pymc.explorer.compression import Components, compress, least_scales
from chemkin_pymc.explorer.interpolation import Interpolant, UnitCube, grown_design
from chemkin_pymc.explorer.table import ResponseTable, Table
from chemkin_pymc.explorer.time_grid import TimeGrid

TREND_DRAWS, SPREAD_DRAWS = 8, 64
"""With fewer than two settings, where it costs little, each is doubled."""
PROBES, MOST_PILOTS, PILOT_TIMES = 12, 7, 10
"""Times are chosen on the probes' settings, more where a break moves the grid. Every draw is solved at the pilots'."""
TIME_TOLERANCE, TREND_TOLERANCE, SPREAD_TOLERANCE, LEAST_ERROR = 0.02, 0.007, 0.02, 0.002
"""In predictive s.d.s. An error of 0.025 of these moves a probability by up to 0.01."""
TREND_HELD, SPREAD_HELD = 0.98, 0.9
"""The shares of the sites that must be within those. The few about a corner in the trend would hide in a tenth."""
MOST_TIMES, MOST_TREND_NODES, MOST_SPREAD_NODES, MOST_SPREAD_SITES = 96, 1280, 256, 7000
"""They bound the time that building takes. A site is a node at one time."""
BYTES, TREND_BYTES = 3_500_000, 1_700_000
"""In base 64, and with the plotting library's 4.8 MB, the first keeps the page under 10 MB."""
LEAST_SPREAD_NUGGET = 1e-7
"""It keeps the coefficients small enough for single precision."""


class _Spread(NamedTuple):
    design: DesignBlock
    values: Floats
    """(batch, node, time, response), less the trend."""
    failed: Floats


def tabulate(task: Task, space: Space, checked: Floats) -> tuple[Table, Normals]:
    """The table of every response over `space`, and the exact distribution at the points `checked`.

    The two come together because a pass over all the draws has a high fixed cost. The table makes no use of `checked`.
    """
    predictor, cube = task.predictor, UnitCube(space)
    rng = predictor.rng("explorer")
    scale = TableScale.of(predictor.fit, task.specification)
    doubling = 2 if len(cube.free) < 2 else 1
    pool = predictor.draws
    for_trend, few, many = (
        Batches(task, pool.take(_evenly(len(pool), task.affordable(count))), scale, rng)
        for count in (doubling * TREND_DRAWS, doubling * SPREAD_DRAWS, MAX_DRAWS)
    )
    nodes = cube.sequence(MOST_TREND_NODES, rng)
    fine = TimeGrid.fine(space, predictor.breaks, cube.to_settings(nodes))
    probes = cube.to_settings(nodes[spread_subset(nodes, PROBES * min(fine.segments[-1] + 1, 3))])
    grid, time_errors = _times(for_trend, fine, probes)
    width = len(scale.log_floors)
    trend, trend_errors = _trend(for_trend, cube, grid, nodes[: max(TREND_BYTES // (12 * width * len(grid)), 2)])
    spread = _spread(few, cube, grid, nodes[: min(MOST_SPREAD_NODES, MOST_SPREAD_SITES // len(grid))], trend)

    pilots = probes[: min(2 + 2 * len(cube.free), MOST_PILOTS)]
    # Each pilot takes other nodes of time, so that together they take most.
    chosen = np.linspace(1, len(grid) - 1, PILOT_TIMES * len(pilots)).round().astype(int).reshape(PILOT_TIMES, -1).T
    times = np.take_along_axis(grid.times(pilots), chosen, axis=1)
    few_at_pilots = filled(few.at(pilots, times))[0]
    many_at_pilots, exact = _all_draws(many, pilots, times, checked)
    # Any first part of the batches can then stand for all, as the page needs while a slider moves.
    shuffled = many_at_pilots.reshape(many.count, -1)[rng.permutation(many.count)].reshape(many_at_pilots.shape)

    sites, responses = spread.failed.size, list[ResponseTable]()
    room = BYTES - 12 * trend_errors.size - 8 * trend.nodes.size - 4 * sites * (1 + 2 * width)
    spare = room // (4 * sites + 4 * many.count)
    for column, least in enumerate(least_scales(spread.values + trend.level).tolist()):
        own = [each[..., column].reshape(len(each), -1) for each in (spread.values, few_at_pilots, shuffled)]
        found = compress(own[0], own[1], own[2], least, max(spare // (width - column), 1))
        responses.append(_response(spread.design, found, least, time_errors[:, column]))
        spare -= len(found.components)
    errors, failed = np.abs(trend_errors).astype(np.float32), spread.failed.astype(np.float32)
    return Table(cube, grid, scale, trend, errors, tuple(responses), failed), exact


def _evenly(available: int, count: int) -> Integers:
    """About `count` rows, repeated if far fewer are available, so that each still gets errors of its own."""
    if available > count / 2:
        return np.linspace(0, available - 1, min(count, available)).round().astype(np.int64)
    return np.repeat(np.arange(available), count // available)


def _scales(values: Floats) -> Floats:
    return np.maximum(values.std(axis=0), least_scales(values))


def _times(batches: Batches, fine: TimeGrid, settings: Floats) -> tuple[TimeGrid, Floats]:
    values = filled(batches.at(settings, fine.times(settings)))[0]
    return fine.refined(values.mean(axis=0), _scales(values), TIME_TOLERANCE, MOST_TIMES)


def _solved(batches: Batches, cube: UnitCube, grid: TimeGrid, nodes: Floats) -> tuple[Floats, Floats]:
    settings = cube.to_settings(nodes)
    return filled(batches.at(settings, grid.times(settings)))


def _trend(batches: Batches, cube: UnitCube, grid: TimeGrid, nodes: Floats) -> tuple[Interpolant, Floats]:
    means, scales = [], []

    def standardised(added: Floats) -> tuple[Floats, Floats]:
        values = _solved(batches, cube, grid, added)[0]
        means.append(values.mean(axis=0))
        scales.append(_scales(values))
        return np.concatenate(means), np.concatenate(scales)

    return Interpolant.through(
        grown_design(nodes, standardised, TREND_TOLERANCE, TREND_HELD), np.concatenate(means), np.float64
    )


def _spread(batches: Batches, cube: UnitCube, grid: TimeGrid, nodes: Floats, trend: Interpolant) -> _Spread:
    parts, failures, moments, scales = [], [], [], []

    def standardised(added: Floats) -> tuple[Floats, Floats]:
        values, failed = _solved(batches, cube, grid, added)
        parts.append(values - trend.at(added))
        failures.append(failed)
        moments.append(np.concatenate([parts[-1].mean(axis=0), values.std(axis=0)], axis=-1))
        scales.append(np.tile(_scales(values), 2))
        return np.concatenate(moments), np.concatenate(scales)

    design = grown_design(nodes, standardised, SPREAD_TOLERANCE, SPREAD_HELD)
    design = DesignBlock.build(design.points, design.rates, max(design.nugget, LEAST_SPREAD_NUGGET))
    return _Spread(design, np.concatenate(parts, axis=1), np.concatenate(failures))


def _all_draws(many: Batches, settings: Floats, times: Floats, checked: Floats) -> tuple[Floats, Normals]:
    pilots = np.column_stack([np.repeat(settings, times.shape[1], axis=0), times.ravel()])
    exact: list[Normals] = []

    def at_pilots() -> Iterator[Normals]:
        for part in many.predictive.normals(np.vstack([pilots, checked])):
            exact.append(at_points(part, slice(len(pilots), None)))
            yield at_points(part, slice(len(pilots)))

    values = many.drawn_from(at_pilots())
    return filled(values.reshape(len(values), *times.shape, -1))[0], Normals.join(exact)


def _response(design: DesignBlock, found: Components, least_scale: float, in_time: Floats) -> ResponseTable:
    fields = np.vstack([found.centre, found.components]).T.reshape(len(design.points), len(in_time), -1)
    spread, left_out = Interpolant.through(design, fields, np.float32)
    scale = np.maximum(np.linalg.norm(fields[..., 1:], axis=-1), least_scale)
    # Only the part of a component's error that changes the s.d. moves a probability much.
    in_sd = (left_out * fields)[..., 1:].sum(axis=-1) / scale
    lost = np.quantile(found.error.reshape(scale.shape) / scale, 0.75, axis=0)
    units = np.abs(found.scores).max(axis=0) / np.iinfo(np.int16).max
    return ResponseTable(
        spread,
        np.hypot(left_out[..., 0], in_sd).astype(np.float32),
        (found.scores / units).round().astype(np.int16),
        units,
        np.maximum(np.hypot(in_time, lost), LEAST_ERROR),
        least_scale,
    )
