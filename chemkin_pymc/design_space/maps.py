"""The probability of meeting the specification over two factors."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from chemkin_pymc.design_space.notes import cautions, outside_runs
from chemkin_pymc.design_space.optimum import optimum_within
from chemkin_pymc.design_space.predictive.mixture import Fitted
from chemkin_pymc.design_space.predictive.predictor import Predictor
from chemkin_pymc.design_space.space.space import Array, Space, check_name, check_value, sampled_points
from chemkin_pymc.design_space.space.specification import Specification, limit_texts
from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Study

RESOLUTION, DRAWS = 100, 1000
MAX_RESOLUTION = 1000
# Without an emulator: a solve gives all times, so only the other axes are coarser.
EXACT_RESOLUTION_WITH_TIME, EXACT_RESOLUTION = 50, 25
SOLVE_BUDGET = 60_000
NORMALS_AT_ONCE = 10_000_000
_ANNOTATIONS = ("response", "limit", "axis", "sample", "runs", "optimum")


def probability_map(
    fit: Fitted,
    x: str,
    y: str,
    *,
    pinned: Mapping[str, float] | None = None,
    noise: bool = True,
    x_range: tuple[float, float] | None = None,
    y_range: tuple[float, float] | None = None,
    resolution: int | None = None,
    draws: int | None = None,
    log_time: bool = False,
    predictor: Predictor | None = None,
) -> xr.Dataset:
    """The probability of meeting specification on a grid of two factors. The others are pinned, or at the optimum.

    Args:
        fit: A result of `fit` or `load_fit`.
        x: The factor across the grid.
        y: The factor up the grid.
        pinned: Factors to hold at a value, inside their ranges or not.
        noise: False judges a batch's true composition, and not its measured one.
        x_range: The ends of `x`, by default those of its range.
        y_range: The same for `y`.
        resolution: Values a side: by default 100, and fewer where slow exact solves are needed.
        draws: Posterior draws to average over: by default 1,000, and fewer where slow exact solves are needed.
        log_time: Space the times logarithmically.
        predictor: A `Predictor` of this fit, to share its emulator between calls.

    Returns:
        `probability`, `probability_se`, `extrapolation` and `failed_solves` over the two factors, and
        `limit_probability` for each specified response too.

    Example:
        >>> grid = ck.probability_map(fit, "time", "temperature", resolution=40)
    """
    predictor, study = Predictor.of(fit, predictor), fit.study
    specification = Specification.required(study)
    if x == y:
        raise InputError(f"A map needs two different factors, and both are '{x}'.")
    ranges = {name: _axis_range(study, name, given, pinned or {}) for name, given in ((x, x_range), (y, y_range))}
    _check_count("resolution", resolution, MAX_RESOLUTION)
    _check_count("draws", draws, 1_000_000)
    shown = Space.pinning(study, pinned, ranges)
    # Zooming in does not move the optimum.
    searched = Space.pinning(study, pinned, {name: ends for name, ends in ranges.items() if name not in study.factors})
    optimum = optimum_within(predictor, searched, specification, noise, objective=study.objective)

    best, axes = np.array(list(optimum.settings.values())), [shown.names.index(x), shown.names.index(y)]
    is_axis = np.isin(np.arange(len(best)), axes)
    space = replace(shown, low=np.where(is_axis, shown.low, best), high=np.where(is_axis, shown.high, best))
    counts, count = dict.fromkeys(ranges, resolution or RESOLUTION), draws or DRAWS
    task = predictor.task(space, specification, noise, math.prod(counts[name] for name in ranges if name != "time"))
    if task.is_costly(space):
        coarse = resolution or (EXACT_RESOLUTION_WITH_TIME if "time" in ranges else EXACT_RESOLUTION)
        solved = {name: coarse for name in ranges if name != "time"}
        counts |= solved
        count = draws or int(np.clip(SOLVE_BUDGET // coarse ** len(solved), 100, DRAWS))
    values = {name: _axis_values(space, name, counts[name], log_time) for name in ranges}
    points = np.tile(best, (counts[x] * counts[y], 1))
    points[:, axes] = np.stack(np.meshgrid(values[x], values[y]), axis=-1).reshape(-1, 2)

    predictive = task.estimating(predictor.draws, count, nodes=1)
    step = max(1, NORMALS_AT_ONCE // len(predictive.draws))
    parts = [predictive.probability(points[start : start + step]) for start in range(0, len(points), step)]
    joint, se, each, failed = (
        np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in ("joint", "se", "each", "failed")
    )
    outside = outside_runs(study, points)
    notes = [*predictor.notes(), *cautions(study, points, failed, outside=outside), task.emulator.summary]
    if optimum.probability - joint.max() > 0.1:
        notes.append(
            f"The map's highest value is {joint.max():.2f} and the optimum's {optimum.probability:.2f}: "
            "the peak lies between grid points or off the map. Narrow a range or raise the resolution."
        )
    runs = np.unique(sampled_points(study)[:, axes], axis=0)
    shape, limits = (counts[y], counts[x]), limit_texts(study)
    own = {name: _unused(name, optimum.settings) for name in _ANNOTATIONS}
    return xr.Dataset(
        {
            "probability": ((y, x), joint.reshape(shape)),
            "probability_se": ((y, x), se.reshape(shape)),
            "limit_probability": ((own["response"], y, x), each.reshape(-1, *shape)),
            "extrapolation": ((y, x), outside.any(axis=1).reshape(shape)),
            "failed_solves": ((y, x), failed.reshape(shape)),
            own["optimum"]: (own["axis"], best[axes]),
            own["runs"]: ((own["sample"], own["axis"]), runs if study.has_data else runs[:0]),
        },
        coords=optimum.settings
        | values
        | {own["response"]: list(limits), own["limit"]: (own["response"], list(limits.values())), own["axis"]: [x, y]},
        attrs={
            "x": x,
            "y": y,
            "noise": int(noise),
            "draws": min(len(predictive.draws), predictor.posterior_draws),
            "emulator": task.emulator.summary,
            "notes": "\n".join(notes),
            **{f"name_of_{name}": given for name, given in own.items() if given != name},
        },
    )


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def annotation(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """A map's "limit", "runs" and the like, which take a trailing _ if a factor has their name."""
    return dataset[dataset.attrs.get(f"name_of_{name}", name)]


def map_table(dataset: xr.Dataset) -> pd.DataFrame:
    """A map with a row for each grid point, in the columns that `predict` uses."""
    x, y = dataset.attrs["x"], dataset.attrs["y"]
    held = [str(name) for name, values in dataset.coords.items() if values.ndim == 0]
    columns = {name: dataset[name] for name in (x, y, *held, "probability", "probability_se")}
    for position, name in enumerate(annotation(dataset, "response").values):
        columns[f"probability_{name}"] = dataset["limit_probability"][position]
    columns |= {name: dataset[name] for name in ("extrapolation", "failed_solves")}
    sizes = {y: dataset.sizes[y], x: dataset.sizes[x]}
    return pd.DataFrame({name: values.variable.set_dims(sizes).values.ravel() for name, values in columns.items()})


def _axis_range(
    study: Study, name: str, given: tuple[float, float] | None, pinned: Mapping[str, float]
) -> tuple[float, float]:
    check_name(study, name)
    if name in pinned:
        raise InputError(f"{name} is an axis of the map, so it cannot be pinned too. Choose one.")
    if given is None and name not in study.factors:
        raise InputError(f"{name} has no range to map. Add it under [factors].")
    ends = (study.factors[name].low, study.factors[name].high) if given is None else given
    if np.shape(ends) != (2,):
        raise InputError(f"The range of {name} must be a low and a high value, got {given!r}.")
    low, high = (check_value(name, end) for end in ends)
    if low >= high:
        raise InputError(f"The range of {name}, {low:g} to {high:g}, is empty. Its low end must be below its high end.")
    return low, high


def _check_count(name: str, value: int | None, most: int) -> None:
    if value is not None and not (isinstance(value, int | np.integer) and 2 <= value <= most):
        raise InputError(f"{name} must be a whole number from 2 to {most}, got {value!r}.")


def _axis_values(space: Space, name: str, count: int, log_time: bool) -> Array:
    position = space.names.index(name)
    low, high = space.low[position], space.high[position]
    if name == "time" and log_time:
        return np.geomspace(low or 1e-3 * high, high, count)
    return np.linspace(low, high, count)
