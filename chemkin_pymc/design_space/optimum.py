"""The best settings: those most likely to meet the specification, or the best by an objective among those that do."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from chemkin_pymc.design_space.notes import cautions, extrapolated
from chemkin_pymc.design_space.outcome import Achievement, Optimum
from chemkin_pymc.design_space.predictive.emulation import MAX_PROBABILITY_ERROR
from chemkin_pymc.design_space.predictive.mixture import Fitted, Predictive
from chemkin_pymc.design_space.predictive.predictor import Predictor, Task
from chemkin_pymc.design_space.search import ace
from chemkin_pymc.design_space.search.conflict import HOPELESS, LIKELY, conflicting, describe_shortfall
from chemkin_pymc.design_space.search.constrained import Values, best_passing_point, with_objective_held
from chemkin_pymc.design_space.search.default import gradient_search
from chemkin_pymc.design_space.search.preferences import EQUALLY_GOOD, preferred_point
from chemkin_pymc.design_space.space.space import Array, Space, point_names
from chemkin_pymc.design_space.space.specification import Specification, limit_texts
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.terms.variation import MOST_CLAIMED
from chemkin_pymc.study import Objective, Study

METHODS = {"gradient": gradient_search, "ace": ace.coordinate_exchange}
ROOM_TO_SPARE = 0.01


def optimize(
    fit: Fitted,
    method: str = "gradient",
    *,
    pinned: Mapping[str, float] | None = None,
    noise: bool = True,
    predictor: Predictor | None = None,
    maximize: str | None = None,
    minimize: str | None = None,
    probability: float | None = None,
) -> Optimum:
    """Finds the best settings within the factors' ranges.

    They are those most likely to meet the specification. Given an objective, here or in the study, they are those with
    its best value among the settings that pass with `probability`.

    Args:
        fit: A result of `fit` or `load_fit`.
        method: "gradient", or "ace" for approximate coordinate exchange.
        pinned: Factors to hold at a value, inside their ranges or not.
        noise: False judges a batch's true composition, and not its measured one.
        predictor: A `Predictor` of this fit, to share its emulator between calls.
        maximize: An expression of factors and responses, such as "time" for a shelf life. "probability" sets the
            study's objective aside.
        minimize: The same, in place of `maximize`.
        probability: With which the objective's settings must pass. By default the study's, or else 0.9.

    Returns:
        `settings` by factor, with their `probability`, its `probability_se` and `notes`, and any `objective.value`.

    Example:
        >>> ck.optimize(fit, pinned={"temperature": 50}).settings
        >>> ck.optimize(fit, maximize="B / time", probability=0.9).objective.value
    """
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose from: {', '.join(METHODS)}.")
    predictor, specification = Predictor.of(fit, predictor), Specification.required(fit.study)
    objective = _objective(fit.study, maximize, minimize, probability)
    return optimum_within(predictor, Space.pinning(fit.study, pinned), specification, noise, method, objective)


def _objective(study: Study, maximize: str | None, minimize: str | None, probability: float | None) -> Objective | None:
    own_names = (*point_names(study), *(response.name for response in study.outcomes))
    is_plain = maximize == "probability" and minimize is None and maximize not in own_names
    objective = None if is_plain else study.read_objective(maximize, minimize, probability)
    if objective is None and probability is not None:
        raise InputError("A probability to pass with needs an objective. Add one, as in --maximize time.")
    return objective


def optimum_within(
    predictor: Predictor,
    space: Space,
    specification: Specification,
    noise: bool,
    method: str = "gradient",
    objective: Objective | None = None,
) -> Optimum:
    key = (*space.low, *space.high, noise, method, objective)
    if key not in predictor.optima:
        if objective is None:
            predictor.optima[key] = _most_probable(predictor.task(space, specification, noise), space, method)
        else:
            safest = optimum_within(predictor, space, specification, noise, method)
            predictor.optima[key] = _best_by(objective, predictor.task(space, specification, noise), space, safest)
    return predictor.optima[key]


def _most_probable(task: Task, space: Space, method: str) -> Optimum:
    check = task.checking()
    optimum = _checked(task, space, method, check, *_search(task, space, method))
    if task.emulator.used:
        emulated = check.using(task.curves).probability(np.array([list(optimum.settings.values())])).joint[0]
        if abs(emulated - optimum.probability) > MAX_PROBABILITY_ERROR:
            summary = (
                f"Exact solves were used: at the emulator's optimum it gave {emulated:.3f}, "
                f"where exact solves give {optimum.probability:.3f}."
            )
            exact = task.predictor.withdraw(task, summary)
            task, optimum = exact, _checked(exact, space, method, check, *_search(exact, space, method))
    if optimum.meets_specification or optimum.failed_solves == 1:
        return optimum
    conflict = conflicting(task, space, HOPELESS if optimum.probability < HOPELESS else LIKELY)
    shortfall = describe_shortfall(optimum.probability, [optimum.limits[name] for name in conflict])
    return replace(optimum, conflict=tuple(conflict), notes=(shortfall, *optimum.notes))


def _search(task: Task, space: Space, method: str) -> tuple[Array, list[int]]:
    """The most probable point, and the coordinates along which the probability is flat there."""
    return preferred_point(task, space, METHODS[method](task, space)) if len(space.free) else (space.low, [])


def _best_by(objective: Objective, task: Task, space: Space, safest: Optimum) -> Optimum:
    outcome = Achievement(objective.text, objective.maximize, objective.probability, None)
    if safest.probability < objective.probability:
        note = (
            f"No settings reach a probability of {objective.probability:g}, so those most likely to pass are given. "
            "Ask for less, relax a limit or widen a range."
        )
        return replace(safest, objective=outcome, notes=(note, *safest.notes))
    values, check = Values(task, objective), task.checking()
    point = np.array(list(safest.settings.values()))
    if len(space.free):
        point = best_passing_point(task, space, values, point, check)
    optimum = _checked(task, space, safest.method, check, point, [])
    # Where the probability is not what stops the objective, the other factors are still free to raise it.
    others = with_objective_held(space, values, point)
    if len(others.free) and optimum.probability > objective.probability + ROOM_TO_SPARE:
        safer = _checked(task, space, safest.method, check, *_search(task, others, safest.method))
        optimum = (
            safer if safer.probability >= max(optimum.probability - EQUALLY_GOOD, objective.probability) else optimum
        )
    point = np.array(list(optimum.settings.values()))
    stopped = [
        space.names[axis]
        for axis in space.free
        if space.names[axis] in objective.names and point[axis] in (space.low[axis], space.high[axis])
    ]
    notes = [f"{name} is at an end of its range, and a wider one may do better." for name in stopped]
    return replace(optimum, objective=replace(outcome, value=values.checked(point)), notes=(*notes, *optimum.notes))


def _checked(task: Task, space: Space, method: str, check: Predictive, best: Array, flat_axes: list[int]) -> Optimum:
    predictor, study, point = task.predictor, task.predictor.fit.study, best[None]
    found, variation = check.probability(point), predictor.fit.terms.variation
    probability, limits = float(found.joint[0]), limit_texts(study)

    notes = predictor.notes()
    if found.failed[0] == 1:
        notes.append("No settings were found at which the ODEs can be solved. Check the ranges and the pinned values.")
    flat = tuple(space.names[axis] for axis in flat_axes if probability >= HOPELESS)
    if flat:
        notes.append(f"The probability is flat in {', '.join(flat)} here, so the middle of the plateau was chosen.")
    if method == "ace" and task.is_costly(space):
        notes.append(f"ACE used {ace.THRIFTY_STARTS} starts, not {ace.STARTS}, since every step needs exact solves.")
    return Optimum(
        settings=space.label(best),
        probability=probability,
        probability_se=float(found.se[0]),
        limits=limits,
        limit_probabilities=dict(zip(limits, map(float, found.each[:, 0]), strict=True)),
        meets_specification=probability >= LIKELY,
        conflict=(),
        flat=flat,
        pinned=tuple(name for name, low, high in zip(space.names, space.low, space.high, strict=True) if low == high),
        extrapolation=extrapolated(study, point),
        failed_solves=float(found.failed[0]),
        method=method,
        noise=task.noise,
        draws=min(len(check.draws), len(np.unique(predictor.fresh_draws.index))),
        emulator=task.emulator,
        notes=(*notes, *cautions(study, point, found.failed), task.emulator.summary),
        most_claimed=MOST_CLAIMED if variation and variation.rests_on_prior else 1.0,
        unused=study.laboratory_settings,
    )
