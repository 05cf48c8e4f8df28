"""The settings most likely to meet the specification."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chemkin_pymc.design_space.notes import cautions, extrapolated
from chemkin_pymc.design_space.predictive.emulation import MAX_PROBABILITY_ERROR, EmulatorReport
from chemkin_pymc.design_space.predictive.mixture import Fitted, Predictive
from chemkin_pymc.design_space.predictive.predictor import Predictor, Task
from chemkin_pymc.design_space.search import ace
from chemkin_pymc.design_space.search.conflict import HOPELESS, LIKELY, conflicting, describe_shortfall
from chemkin_pymc.design_space.search.default import gradient_search, log_probability
from chemkin_pymc.design_space.search.plateau import centre_on_plateau
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.design_space.space.specification import Specification, limit_texts
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.terms.variation import MOST_CLAIMED

METHODS = {"gradient": gradient_search, "ace": ace.coordinate_exchange}


@dataclass(frozen=True)
class Optimum:
    """The probabilities are from exact solves, on draws that the search did not use."""

    settings: dict[str, float]
    probability: float
    probability_se: float
    limits: dict[str, str]
    limit_probabilities: dict[str, float]
    meets_specification: bool
    """Whether a batch is at least as likely to pass as to fail."""
    conflict: tuple[str, ...]
    """If not, the responses whose limits cannot be met together."""
    flat: tuple[str, ...]
    """Factors that hardly matter here, set to the middle of their plateau."""
    pinned: tuple[str, ...]
    extrapolation: tuple[str, ...]
    failed_solves: float
    method: str
    noise: bool
    draws: int
    emulator: EmulatorReport
    notes: tuple[str, ...]
    most_claimed: float = 1.0
    """Where the variation between batches rests on its prior, a probability above this is shown only as above it."""

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    def __str__(self) -> str:
        marks = {"pinned": self.pinned, "flat": self.flat, "extrapolation": self.extrapolation}
        chance = f"{self.probability:.3f} +/- {self.probability_se:.4f}"
        if self.probability > self.most_claimed:
            chance = f"above {self.most_claimed:g}"
        lines = [
            f"Probability of meeting the specification: {chance}"
            + ("" if self.noise else " (without measurement noise)"),
            *(f"  {self.limits[name]}: {value:.3f}" for name, value in self.limit_probabilities.items()),
            "Settings:",
        ]
        for name, value in self.settings.items():
            labels = ", ".join(label for label, names in marks.items() if name in names)
            lines.append(f"  {name} = {value:.6g}" + (f" ({labels})" if labels else ""))
        return "\n".join([*lines, *self.notes])


def optimize(
    fit: Fitted,
    method: str = "gradient",
    *,
    pinned: Mapping[str, float] | None = None,
    noise: bool = True,
    predictor: Predictor | None = None,
) -> Optimum:
    """Finds the settings, within the factors' ranges, that are most likely to meet the specification.

    Args:
        fit: A result of `fit` or `load_fit`.
        method: "gradient", or "ace" for approximate coordinate exchange.
        pinned: Factors to hold at a value, inside their ranges or not.
        noise: False judges a batch's true composition, and not its measured one.
        predictor: A `Predictor` of this fit, to share its emulator between calls.

    Returns:
        `settings` by factor, with their `probability`, its `probability_se` and `notes`.

    Example:
        >>> ck.optimize(fit, pinned={"temperature": 50}).settings
    """
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. Choose from: {', '.join(METHODS)}.")
    predictor, specification = Predictor.of(fit, predictor), Specification.required(fit.study)
    return optimum_within(predictor, Space.pinning(fit.study, pinned), specification, noise, method)


def optimum_within(
    predictor: Predictor, space: Space, specification: Specification, noise: bool, method: str = "gradient"
) -> Optimum:
    key = (*space.low, *space.high, noise, method)
    if key not in predictor.optima:
        task = predictor.task(space, specification, noise)
        check = task.checking()
        optimum = _search_and_check(task, space, method, check)
        if task.emulator.used:
            emulated = check.using(task.curves).probability(np.array([list(optimum.settings.values())])).joint[0]
            if abs(emulated - optimum.probability) > MAX_PROBABILITY_ERROR:
                summary = (
                    f"Exact solves were used: at the emulator's optimum it gave {emulated:.3f}, "
                    f"where exact solves give {optimum.probability:.3f}."
                )
                optimum = _search_and_check(predictor.withdraw(task, summary), space, method, check)
        predictor.optima[key] = optimum
    return predictor.optima[key]


def _search_and_check(task: Task, space: Space, method: str, check: Predictive) -> Optimum:
    predictor, study = task.predictor, task.predictor.fit.study
    unit, variation = np.empty(0), predictor.fit.terms.variation
    flat_axes: list[int] = []
    if len(space.free):
        objective = log_probability(task, space, 48 if task.solves_each_setting(space) else 256)
        unit, flat_axes = centre_on_plateau(objective, space, METHODS[method](task, space))
    point = space.to_points(unit[None])
    found = check.probability(point)
    probability, limits = float(found.joint[0]), limit_texts(study)

    notes, conflict = predictor.notes(), []
    if found.failed[0] == 1:
        notes.append("No settings were found at which the ODEs can be solved. Check the ranges and the pinned values.")
    elif probability < LIKELY:
        conflict = conflicting(task, space, HOPELESS if probability < HOPELESS else LIKELY)
        notes.append(describe_shortfall(probability, [limits[name] for name in conflict]))
    flat = tuple(space.names[space.free[axis]] for axis in flat_axes if probability >= HOPELESS)
    if flat:
        notes.append(f"The probability is flat in {', '.join(flat)} here, so the middle of the plateau was chosen.")
    if method == "ace" and task.solves_each_setting(space):
        notes.append(f"ACE used {ace.THRIFTY_STARTS} starts, not {ace.STARTS}, since every step needs exact solves.")
    return Optimum(
        settings=space.label(point[0]),
        probability=probability,
        probability_se=float(found.se[0]),
        limits=limits,
        limit_probabilities=dict(zip(limits, map(float, found.each[:, 0]), strict=True)),
        meets_specification=probability >= LIKELY,
        conflict=tuple(conflict),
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
    )
