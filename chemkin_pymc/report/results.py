"""What a report presents: a fit's optimum, its acceptable ranges, and maps over the factors that matter most."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from chemkin_pymc.analysis import PowerSensitivity, Validation, power_sensitivity, validate
from chemkin_pymc.design_space import (
    Optimum,
    Predictor,
    Ranges,
    acceptable_ranges,
    optimize,
    probability_map,
    variance_split,
)
from chemkin_pymc.design_space.ranges import check_probability
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.display import Block, Displayed
from chemkin_pymc.errors import InputError
from chemkin_pymc.experiments.outlook import Outlook
from chemkin_pymc.findings import Finding, Severity, messages
from chemkin_pymc.report.lagging import ChainAnswers, chain_answers, only_nuisance_terms_lag
from chemkin_pymc.report.shelf_life import ShelfLife, shelf_life
from chemkin_pymc.report.sketch import rough_probabilities
from chemkin_pymc.report.summary import in_brief
from chemkin_pymc.report.trust import assess
from chemkin_pymc.sampling import Fit
from chemkin_pymc.study import Study

LEVELS, HEADROOM = (0.9, 0.8, 0.7, 0.6, 0.5), 0.015
"""Ranges are for the first level that the optimum clears by the headroom; with less they would have no width."""
MAP, COSTLY_MAP = (64, 256), (32, 100)
"""Grid values a side, and draws. One solve gives all times, so a costly map without a time axis is coarser still."""
MOST_MAPS, LEAST_INFLUENCE = 3, 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Results(Displayed):
    """What `run` works out. Printing it gives the answer, the cautions and the constants.

    Attributes:
        fit: The posterior.
        optimum: The best settings, if the study has a specification.
        ranges: How far each setting may stray.
        maps: The probability over the pairs of factors that matter most.
        notes: Why something is missing, or is not what was expected.
        pinned: The factors that were held.
        power: How much the priors matter.
        validation: How well each run is predicted from the others.
        variance: A new batch's variance at the optimum, by source.
        shelf_life: How long a batch keeps, if the objective is the greatest time, or if there is none and a batch
            passes from the start.
        outlook: What more runs would do for the design space.
        chains: Whether the chains give one answer, if only the noise, discrepancy or variation did not converge.
    """

    fit: Fit
    optimum: Optimum | None = None
    ranges: Ranges | None = None
    maps: tuple[xr.Dataset, ...] = ()
    notes: tuple[str, ...] = ()
    pinned: Mapping[str, float] = field(default_factory=dict)
    power: PowerSensitivity | None = None
    validation: Validation | None = None
    variance: pd.DataFrame | None = None
    shelf_life: ShelfLife | None = None
    outlook: Outlook | None = None
    chains: ChainAnswers | None = None

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """Every point of the report's "Can it be trusted?", the gravest first."""
        return tuple(point.as_finding() for point in assess(self))

    @property
    def cautions(self) -> tuple[str, ...]:
        """The words of the findings that speak against the answer."""
        return messages(self.findings, Severity.ERROR, Severity.WARNING)

    def _blocks(self) -> list[Block]:
        return in_brief(self)


def obstacle(study: Study, probability: float | None, pinned: Mapping[str, float] | None) -> str | None:
    """Why the study has no optimum, if it has none. That is an error only if something was asked of the optimum."""
    if probability is not None:
        check_probability(probability)
    try:
        Specification.required(study)
        Space.pinning(study, pinned)
    except InputError as error:
        if probability is not None or pinned:
            raise
        return (
            f"No optimum was sought: {error}"
            if study.specification
            else "The study has no [specification], so no optimum was sought."
        )
    return None


def work_out(
    fit: Fit, probability: float | None = None, pinned: Mapping[str, float] | None = None, noise: bool = True
) -> Results:
    """All that the findings rest on: everything but the maps and the outlook."""
    return replace(answer(fit, probability, pinned, noise)[0], validation=validate(fit) if can_check(fit) else None)


def can_check(fit: Fit) -> bool:
    return fit.converged and fit.study.has_data


def answer(
    fit: Fit, probability: float | None, pinned: Mapping[str, float] | None, noise: bool
) -> tuple[Results, Predictor | None]:
    """The optimum and the ranges, with what bears on them; and the predictor that has found them."""
    if reason := obstacle(fit.study, probability, pinned):
        power = power_sensitivity(fit) if can_check(fit) and not fit.study.specification else None
        return Results(fit, notes=(reason,), power=power), None
    predictor, pinned = Predictor(fit), pinned or {}
    optimum = optimize(fit, pinned=pinned, noise=noise, predictor=predictor)
    power = power_sensitivity(fit, optimum, predictor=predictor) if can_check(fit) else None
    found = Results(
        fit, optimum, pinned=pinned, power=power, variance=variance_split(fit, optimum, predictor=predictor)
    )
    if len(optimum.pinned) == len(optimum.settings):
        return replace(found, notes=("No factor is free to vary, so there are no ranges or maps.",)), predictor

    if probability is None and optimum.objective and optimum.objective.value is not None:
        probability = optimum.objective.probability
    elif probability is None:
        probability = next((level for level in LEVELS if optimum.probability >= level + HEADROOM), LEVELS[-1])
        if probability < min(LEVELS[0], optimum.probability):
            note = f"The optimum leaves no room at {LEVELS[0]:g}, so the ranges are for {probability:g}."
            found = replace(found, notes=(note,))
    ranges = acceptable_ranges(fit, probability, pinned=pinned, noise=noise, predictor=predictor)
    if only_nuisance_terms_lag(fit):
        found = replace(found, chains=chain_answers(predictor, optimum, ranges.worst_settings))
    return replace(found, ranges=ranges, shelf_life=shelf_life(predictor, optimum, ranges)), predictor


def report_map(predictor: Predictor, optimum: Optimum, pinned: Mapping[str, float], x: str, y: str) -> xr.Dataset:
    fit = predictor.fit
    space, window = Space.pinning(fit.study, pinned), time_window(fit.study, optimum)
    is_costly = predictor.task(space, Specification.required(fit.study), optimum.noise).is_costly(space)
    resolution, draws = COSTLY_MAP if is_costly else MAP
    return probability_map(
        fit,
        x,
        y,
        pinned=pinned,
        noise=optimum.noise,
        x_range=window if x == "time" else None,
        resolution=resolution if x == "time" or not is_costly else resolution // 2,
        draws=draws,
        log_time=window is not None,
        predictor=predictor,
    )


def time_window(study: Study, optimum: Optimum) -> tuple[float, float] | None:
    """Where the best time is early in its range, a stretch about it, to be shown on a logarithmic axis."""
    best, factor = optimum.settings["time"], study.factors.get("time")
    if factor is None or not 0 < best < 0.15 * factor.high or "time" in optimum.pinned:
        return None
    return max(best / 4, factor.low), min(best * 8, factor.high)


def axes_to_map(predictor: Predictor, optimum: Optimum) -> list[tuple[str, str]]:
    """Time against each of the factors along which the probability changes most, and then pairs of those."""
    names, factors = list(optimum.settings), predictor.fit.study.factors
    free = [name for name in names[:-1] if name not in optimum.pinned]
    if len(free) > 2:
        points = np.tile(list(optimum.settings.values()), (len(free), 4, 1))
        for line, name in zip(points, free, strict=True):
            line[1:, names.index(name)] = np.linspace(factors[name].low, factors[name].high, 3)
        found = rough_probabilities(predictor, points.reshape(-1, len(names)), 64, optimum.noise, factor_sd=False)
        influence = np.ptp(found.reshape(len(free), -1), axis=1)
        order = np.argsort(-influence, kind="stable")
        free = [free[index] for rank, index in enumerate(order) if rank < 2 or influence[index] >= LEAST_INFLUENCE]
    with_time = [] if "time" in optimum.pinned else [("time", name) for name in free]
    return (with_time or list(combinations(free, 2)))[:MOST_MAPS]
