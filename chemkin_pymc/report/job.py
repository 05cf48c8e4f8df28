"""All that follows a fit, shared between the cores in rounds. No result depends on which process works it out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from chemkin_pymc.analysis.validation import conclude, refits, weigh
from chemkin_pymc.design_space import Predictor
from chemkin_pymc.experiments.outlook import outlook
from chemkin_pymc.processes import can_fork
from chemkin_pymc.report import figures, plots
from chemkin_pymc.report.figures import Image, Tasks
from chemkin_pymc.report.outputs import png
from chemkin_pymc.report.results import Results, answer, axes_to_map, can_check, report_map
from chemkin_pymc.results.fit import Fit
from chemkin_pymc.sampling.runner.parallel import Shared, Workers


class Map(NamedTuple):
    grid: xr.Dataset
    image: Image
    png: bytes
    """Empty unless it was asked for."""


class Job(NamedTuple):
    found: Results
    images: dict[str, Image | None]
    maps: list[Map]
    extra: Any


def carry_out(
    fit: Fit,
    probability: float | None,
    pinned: Mapping[str, float] | None,
    noise: bool,
    cores: int | None = None,
    status: Callable[[str], None] = lambda _: None,
    extra: Callable[[Results, Predictor | None], Any] | None = None,
    pngs: bool = False,
) -> Job:
    """`extra` is one more task for the last round, and `pngs` asks for the maps as files too."""
    with Workers(cores, most=4) as workers:
        status("Optimising, and leaving out each run")
        first: Tasks = {"answer": partial(answer, fit, probability, pinned, noise)}
        first |= {"weighed": partial(weigh, fit)} if can_check(fit) else {}
        images = _each(workers, first | figures.of_fit(fit))
        (found, predictor), weighed = images.pop("answer"), images.pop("weighed", None)
        validation = None if weighed is None else conclude(fit, weighed, _each(workers, refits(fit, weighed)))
        # Another process hands back its own copy of the fit.
        found = replace(found, fit=fit, validation=validation)

        status("Mapping, and writing the report")
        second: Tasks = {} if extra is None else {"extra": partial(extra, found, predictor)}
        maps: Tasks = {}
        if predictor is not None and found.optimum is not None and found.ranges is not None:
            if fit.converged:
                second["outlook"] = partial(outlook, predictor, found.pinned, noise, probability)
            for index, axes in enumerate(axes_to_map(predictor, found.optimum)):
                maps[f"map {index}"] = partial(_map, found, predictor, axes, pngs)
        done = _each(workers, second | maps | figures.of_results(found))
    drawn = [done.pop(name) for name in maps]
    found = replace(found, maps=tuple(each.grid for each in drawn), outlook=done.pop("outlook", None))
    from_extra = done.pop("extra", None)
    return Job(found, images | done, drawn, from_extra)


def _map(found: Results, predictor: Predictor, axes: tuple[str, str], with_png: bool) -> Map:
    assert found.optimum is not None
    grid = report_map(predictor, found.optimum, found.pinned, *axes)
    figure = plots.probability_map(found.fit, grid, found.ranges)
    return Map(grid, Image.of(figure), png(figure) if with_png else b"")


def _each[Name](workers: Workers, tasks: Mapping[Name, Callable[[], Any]]) -> dict[Name, Any]:
    """Each process takes the next task when it is free, so the longest should come first."""
    shared = Shared(tasks)
    done = workers.map(_call, [(shared, name) for name in tasks])
    if can_fork():
        workers.dismiss()  # The next round's forks then have all that this one worked out, and nothing need be sent.
    return dict(zip(tasks, done, strict=True))


def _call(tasks: Shared[Any], name: object) -> Any:
    return tasks.get()[name]()
