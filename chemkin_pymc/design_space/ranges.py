"""Acceptable ranges: the largest box of settings in which the probability is high enough everywhere."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from chemkin_pymc.design_space.notes import cautions, extrapolated
from chemkin_pymc.design_space.optimum import optimum_within
from chemkin_pymc.design_space.predictive.emulation import EmulatorReport
from chemkin_pymc.design_space.predictive.mixture import Fitted, Predictive, Probability
from chemkin_pymc.design_space.predictive.predictor import Predictor, Task
from chemkin_pymc.design_space.search.box import MIN_WIDTH, SLACK, BoxSearch, corner_positions, inside
from chemkin_pymc.design_space.search.calibration import NEAR, CalibratedScore, margin_for, score_of
from chemkin_pymc.design_space.search.default import (
    SCREENING_DRAWS,
    Objective,
    first_screen,
    log_probability,
    spread_best,
)
from chemkin_pymc.design_space.space.coverage import Coverage
from chemkin_pymc.design_space.space.digits import as_shown, rounded_inwards, rounded_within, with_error
from chemkin_pymc.design_space.space.space import Array, Space, factor_sds
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.display import Points, as_html
from chemkin_pymc.errors import InputError

SHAPING_DRAWS, CHECKED_POINTS = 64, 8
"""So few draws would misplace each face, were it not then moved to agree with the check."""
ADJUSTMENTS, EMULATED_ADJUSTMENTS = 8, 2
OTHER_REGIONS = 3
BINDING = 5 * SLACK
"""A point that scores within this of the level is one that holds a face back."""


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
    set_point: dict[str, float] = field(default_factory=dict)
    """The middle of the ranges, from which every setting may stray as far one way as the other."""
    set_point_probability: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    def __str__(self) -> str:
        if not self.found:
            return "\n".join(self.notes)
        assert self.worst_probability is not None and self.worst_probability_se is not None
        shown = {name: rounded_inwards(*ends) for name, ends in self.ranges.items()}
        worst, set_point = (
            ", ".join(f"{name} = {value:.10g}" for name, value in as_shown(self.ranges, point).items())
            for point in (self.worst_settings, self.set_point)
        )
        return "\n".join(
            [
                f"Ranges in which the probability of meeting the specification is at least {self.probability:g}"
                + (":" if self.noise else " (without measurement noise):"),
                *(
                    f"  {name}: {low:.10g} to {high:.10g}" + (" (extrapolation)" if name in self.extrapolation else "")
                    for name, (low, high) in shown.items()
                ),
                *(f"  {name}: held at {value:.6g}" for name, value in self.held.items()),
                f"Worst point: {with_error(self.worst_probability, self.worst_probability_se)} at {worst}",
                f"Set point, in the middle: {set_point}",
                *self.notes,
            ]
        )

    def _repr_html_(self) -> str:
        return as_html([str(replace(self, notes=())), Points("Notes", self.notes)] if self.found else [str(self)])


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
        `ranges`, with a low and a high for each free factor; a `set_point` within them; `worst_probability`; and
        `found`, which is False if even the optimum falls short.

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
    held = {name: optimum.settings[name] for name in optimum.pinned if name not in optimum.unused}
    result = Ranges(float(probability), False, optimum.probability, held, noise, task.emulator, ())
    if optimum.probability < probability:
        note = (
            f"No settings reach a probability of {probability:g}: the best is {optimum.probability:.3f}, and there "
            f"the hardest limit is {optimum.limits[min(optimum.limits, key=optimum.limit_probabilities.__getitem__)]}. "
            "Ask for less, relax a limit or widen a range."
        )
        return replace(result, notes=(note, *optimum.notes), extrapolation=optimum.extrapolation)

    safest, check, coverage = np.array([list(optimum.settings.values())]), task.checking(), Coverage(study)
    best, notes = space.to_unit(safest)[0], predictor.notes()
    box, points, found = _verified_box(task, space, check, best, optimum.probability, float(probability))
    inner = coverage.within_spans(space)
    has_room = len(inner.free) == len(space.free) and not coverage.beyond_spans(safest).any()
    if has_room and coverage.misses(*space.to_points(box)):
        space, best = inner, inner.to_unit(safest)[0]
        box, points, found = _verified_box(task, space, check, best, optimum.probability, float(probability))
        notes.append("The widest ranges lie wholly beyond the runs' settings, so these were sought among the runs.")
    (low, high), worst = space.to_points(box), int(found.joint.argmin())
    corners = space.to_points(inside(box, corner_positions(len(space.free), predictor.rng("corners"))))
    set_point = np.array([rounded_within((a + b) / 2, a, b) for a, b in zip(low, high, strict=True)])
    notes += [*cautions(study, corners, found.failed), task.emulator.summary]
    if (box[0] == box[1]).all():
        notes.insert(0, f"Only the optimum itself could be verified to reach {probability:g}. Ask for less.")
    elif ((best < box[0] - 1e-6) | (best > box[1] + 1e-6)).any():
        notes.append("The most probable settings lie outside these ranges, which are the widest. Use the set point.")
    return replace(
        result,
        found=True,
        notes=tuple(notes),
        ranges={space.names[index]: (float(low[index]), float(high[index])) for index in space.free},
        worst_probability=float(found.joint[worst]),
        worst_probability_se=float(found.se[worst]),
        worst_settings=space.label(points[worst]),
        limit_probabilities=dict(zip(specification.names, map(float, found.each[:, worst]), strict=True)),
        extrapolation=extrapolated(study, corners),
        failed_solves=float(found.failed.max()),
        set_point=space.label(set_point),
        set_point_probability=float(check.probability(set_point[None]).joint[0]),
    )


def check_probability(probability: float) -> None:
    if not isinstance(probability, Real) or not 0 < probability < 1:
        raise InputError(f"The probability must lie strictly between 0 and 1, such as 0.9; got {probability!r}.")


def _verified_box(
    task: Task, space: Space, check: Predictive, best: Array, best_probability: float, target: float
) -> tuple[Array, Array, Probability]:
    """Find the box on the search's draws, then adjust it until each of its worst points just passes on fresh ones."""
    thrifty, margin = task.is_costly(space), margin_for(target, check.resolution)
    score = CalibratedScore(log_probability(task, space, SHAPING_DRAWS))
    aim = min(target + margin / 2, (1 + target) / 2)
    score.match(best[None], np.array([best_probability]), float(score_of(aim)))

    rough, predictor = partial(score.of, log_probability(task, space, SCREENING_DRAWS)), task.predictor

    def new_search() -> BoxSearch:
        return BoxSearch(score, space, 16 if thrifty else 64, predictor.rng("ranges"), predictor.breaks, rough)

    def level_from(anchor: Array) -> float:
        return min(float(score_of(aim)), score(anchor[None])[0] - 5 * SLACK)

    level = level_from(best)
    anchors = _regions(task, space, score, rough, best, level)
    searches = [new_search() for _ in anchors]
    boxes = [search.largest(anchor, level) for search, anchor in zip(searches, anchors, strict=True)]
    chosen = int(np.argmax([searches[0].log_volume(box) for box in boxes]))
    search, anchor, box = searches[chosen], anchors[chosen], boxes[chosen]

    verified, volume = None, -np.inf
    for attempt in range(ADJUSTMENTS):
        positions, scores = search.worst(box, CHECKED_POINTS)
        # Once all have been checked, those far above the level need not be again.
        is_near = (scores <= max(level + NEAR, scores.min())) | (attempt == 0)
        unit, binding = inside(box, positions[is_near]), scores[is_near] < level + BINDING
        points = space.to_points(unit)
        # The emulator does the first adjustments, which would otherwise take most of the time.
        is_emulated = (
            task.emulator.used and not factor_sds(task.predictor.fit.study).any() and attempt < EMULATED_ADJUSTMENTS
        )
        found = (check.using(task.curves) if is_emulated else check).probability(points)
        is_held_back = binding.any() or (box == [[0], [1]]).all()
        is_tight = bool(is_held_back and (found.joint[binding] <= target + margin).all())
        if is_emulated and is_tight and found.joint.min() >= target:
            found, is_emulated = check.probability(points), False
        if not is_emulated and found.joint.min() >= target:
            gain = search.log_volume(box) - volume
            if gain > 0:
                verified, volume = (box, points, found), search.log_volume(box)
            if is_tight or gain < 0.002:
                break
        elif attempt >= ADJUSTMENTS // 2 and verified is None:
            aim = min(aim + 2 * (target - found.joint.min()) + margin, (1 + aim) / 2)
        score.match(unit, found.joint, level, np.maximum(box[1] - box[0], MIN_WIDTH))
        level = level_from(anchor)
        box = search.largest(anchor, level, previous=box)
    if verified is None:
        points = space.to_points(best[None])
        return np.array([best, best]), points, check.probability(points)
    return verified


def _regions(task: Task, space: Space, score: Objective, rough: Objective, best: Array, level: float) -> list[Array]:
    """The optimum, and a point in each other region above `level`: a lower, wider hill may hold a larger box."""
    points, values = first_screen(task, space)
    anchors, along = [best], np.linspace(0, 1, 17)[1:-1, None]
    for point in spread_best(points, values, 16, apart=0.05):
        if len(anchors) > OTHER_REGIONS or score(point[None])[0] <= level + 5 * SLACK:
            continue
        # A shallow dip on the straight line is only a bend in one region.
        if all(rough(inside(np.array([anchor, point]), along)).min() < level - 0.3 for anchor in anchors):
            anchors.append(point)
    return anchors
