"""Acceptable ranges: the largest box of settings in which the probability is high enough everywhere."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from chemkin_pymc.design_space.notes import cautions, extrapolated
from chemkin_pymc.design_space.optimum import optimum_within
from chemkin_pymc.design_space.predictive.emulation import EmulatorReport
from chemkin_pymc.design_space.predictive.mixture import Fitted, Probability
from chemkin_pymc.design_space.predictive.predictor import Predictor, Task
from chemkin_pymc.design_space.search.box import SLACK, BoxSearch, inside
from chemkin_pymc.design_space.search.default import Objective, log_probability, probit_score, screen, spread_best
from chemkin_pymc.design_space.space.space import Array, Space
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.errors import InputError

CHECKED_POINTS = 8
ADJUSTMENTS, EMULATED_ADJUSTMENTS = 8, 3
OTHER_REGIONS = 3


@dataclass(frozen=True)
class Ranges:
    """The worst point's probabilities are from exact solves, on draws that set the box's size but not its shape.

    If no settings reach `probability`, `found` is false and `ranges` is empty.
    """

    probability: float
    found: bool
    best_probability: float
    held: dict[str, float]
    noise: bool
    emulator: EmulatorReport
    notes: tuple[str, ...]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    worst_probability: float | None = None
    worst_probability_se: float | None = None
    worst_settings: dict[str, float] = field(default_factory=dict)
    limit_probabilities: dict[str, float] = field(default_factory=dict)
    extrapolation: tuple[str, ...] = ()
    failed_solves: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    def __str__(self) -> str:
        if not self.found:
            return "\n".join(self.notes)
        worst = ", ".join(f"{name} = {self.worst_settings[name]:.6g}" for name in self.ranges)
        return "\n".join(
            [
                f"Ranges in which the probability of meeting the specification is at least {self.probability:g}"
                + (":" if self.noise else " (without measurement noise):"),
                *(
                    f"  {name}: {low:.6g} to {high:.6g}" + (" (extrapolation)" if name in self.extrapolation else "")
                    for name, (low, high) in self.ranges.items()
                ),
                *(f"  {name}: held at {value:.6g}" for name, value in self.held.items()),
                f"Worst point: {self.worst_probability:.3f} +/- {self.worst_probability_se:.4f} at {worst}",
                *self.notes,
            ]
        )


def acceptable_ranges(
    fit: Fitted,
    probability: float,
    *,
    pinned: Mapping[str, float] | None = None,
    noise: bool = True,
    predictor: Predictor | None = None,
) -> Ranges:
    """The box of settings of largest volume in which the probability of meeting specification stays high enough.

    Args:
        fit: A result of `fit` or `load_fit`.
        probability: The least probability allowed anywhere in the box.
        pinned: Factors to hold at a value, inside their ranges or not.
        noise: False judges a batch's true composition, and not its measured one.
        predictor: A `Predictor` of this fit, to share its emulator between calls.

    Returns:
        `ranges`, with a low and a high for each free factor; `worst_probability`; and `found`, which is False if even
        the optimum falls short.

    Example:
        >>> ck.acceptable_ranges(fit, 0.9, pinned={"temperature": 50}).ranges
    """
    check_probability(probability)
    predictor, study = Predictor.of(fit, predictor), fit.study
    specification, space = Specification.required(study), Space.pinning(study, pinned)
    if not len(space.free):
        raise InputError("No factor is free to vary. Give a range under [factors], or pin fewer of them.")
    optimum = optimum_within(predictor, space, specification, noise)
    task = predictor.task(space, specification, noise)
    held = {name: optimum.settings[name] for name in optimum.pinned}
    result = Ranges(float(probability), False, optimum.probability, held, noise, task.emulator, ())
    if optimum.probability < probability:
        note = (
            f"No settings reach a probability of {probability:g}: the best is {optimum.probability:.3f}, and there "
            f"the hardest limit is {optimum.limits[min(optimum.limits, key=optimum.limit_probabilities.__getitem__)]}. "
            "Ask for less, relax a limit or widen a range."
        )
        return replace(result, notes=(note, *optimum.notes), extrapolation=optimum.extrapolation)

    best = space.to_unit(np.array([list(optimum.settings.values())]))[0]
    box, points, found = _verified_box(task, space, best, float(probability))
    corners, worst = space.to_points(box), int(found.joint.argmin())
    notes = [*predictor.notes(), *cautions(study, corners, found.failed), task.emulator.summary]
    if (box[0] == box[1]).all():
        notes.insert(0, f"Only the optimum itself could be verified to reach {probability:g}. Ask for less.")
    elif ((best < box[0] - 1e-6) | (best > box[1] + 1e-6)).any():
        notes.append("The optimum lies outside these ranges: they are the widest, not the ones about the peak.")
    return replace(
        result,
        found=True,
        notes=tuple(notes),
        ranges={space.names[index]: (float(corners[0, index]), float(corners[1, index])) for index in space.free},
        worst_probability=float(found.joint[worst]),
        worst_probability_se=float(found.se[worst]),
        worst_settings=space.label(points[worst]),
        limit_probabilities=dict(zip(specification.names, map(float, found.each[:, worst]), strict=True)),
        extrapolation=extrapolated(study, corners),
        failed_solves=float(found.failed.max()),
    )


def check_probability(probability: float) -> None:
    if not isinstance(probability, Real) or not 0 < probability < 1:
        raise InputError(f"The probability must lie strictly between 0 and 1, such as 0.9; got {probability!r}.")


def _score_of(probability: float) -> float:
    return float(probit_score(np.log(np.maximum(probability, 1e-300))))


def _verified_box(task: Task, space: Space, best: Array, target: float) -> tuple[Array, Array, Probability]:
    """Find the box on the search's draws, then adjust its level until its worst points pass on the fresh ones."""
    thrifty = task.solves_each_setting(space)
    objective = log_probability(task, space, 64 if thrifty else 256)
    check = task.checking()

    def score(unit: Array) -> Array:
        return probit_score(objective(unit))

    def new_search() -> BoxSearch:
        return BoxSearch(score, space, 16 if thrifty else 64, task.predictor.rng("ranges"), task.predictor.breaks)

    level = min(_score_of(target), score(best[None])[0] - 5 * SLACK)
    anchors = _regions(task, space, score, best, level)
    searches = [new_search() for _ in anchors]
    boxes = [search.largest(anchor, level) for search, anchor in zip(searches, anchors, strict=True)]
    chosen = int(np.argmax([searches[0].log_volume(box) for box in boxes]))
    search, anchor, box = searches[chosen], anchors[chosen], boxes[chosen]
    peak = score(anchor[None])[0]

    verified, too_low, high_enough = None, -np.inf, peak
    margin = min(0.004, 0.1 * (1 - target)) + check.resolution
    for attempt in range(ADJUSTMENTS):
        points = space.to_points(inside(box, search.worst(box, CHECKED_POINTS)[0]))
        highest = 1.0 if (box == [[0], [1]]).all() else target + margin
        # The emulator does the first adjustments, which would otherwise take most of the time.
        is_emulated = task.emulator.used and attempt < EMULATED_ADJUSTMENTS and too_low == -np.inf and not verified
        worst = check.using(task.curves).probability(points).joint.min() if is_emulated else target
        if target <= worst <= highest:
            found = check.probability(points)
            worst = found.joint.min()
            if worst < target:
                too_low = level
            else:
                verified, high_enough = (box, points, found), level
                if worst <= highest:
                    break
        level += np.clip(_score_of(min(target + margin / 2, (1 + target) / 2)) - _score_of(worst), -0.2, 0.2)
        if not too_low < level < high_enough:
            level = (too_low + high_enough) / 2
        previous, box = box, search.largest(anchor, level, previous=box)
        if verified and verified[0] is previous and search.log_volume(box) < search.log_volume(previous) + 0.002:
            break
    if verified is None:
        points = space.to_points(best[None])
        return np.array([best, best]), points, check.probability(points)
    return verified


def _regions(task: Task, space: Space, score: Objective, best: Array, level: float) -> list[Array]:
    """The optimum, and a point in each other region above `level`: a lower, wider hill may hold a larger box."""
    points, values = screen(task, space, log_probability(task, space, 24))
    anchors, along = [best], np.linspace(0, 1, 17)[:, None]
    for point in spread_best(points, values, 16, apart=0.05):
        if len(anchors) > OTHER_REGIONS or score(point[None])[0] <= level + 5 * SLACK:
            continue
        # A shallow dip on the straight line is only a bend in one region.
        if all(score(inside(np.array([anchor, point]), along)).min() < level - 0.3 for anchor in anchors):
            anchors.append(point)
    return anchors
