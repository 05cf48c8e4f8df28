"""How long a batch keeps: the answer of a stability study."""

from dataclasses import dataclass

import numpy as np

from chemkin_pymc.design_space import Optimum, Predictor, Ranges
from chemkin_pymc.design_space.space.digits import rounded_inwards
from chemkin_pymc.report.sketch import rough_probabilities
from chemkin_pymc.report.wording import number

DRAWS = 256


@dataclass(frozen=True)
class ShelfLife:
    """A batch passes at `time` with `probability` or more, if it is kept under the `conditions`."""

    time: float
    unit: str
    probability: float
    is_at_least: bool
    """Whether `time` is only the end of the times searched."""
    conditions: str

    @property
    def duration(self) -> str:
        unit = self.unit + "s" * (self.unit in ("day", "week", "month", "year") and self.time != 1)
        return f"{number(self.time, 10)} {unit}".strip() + (" or more" if self.is_at_least else "")

    def __str__(self) -> str:
        return f"Shelf life at a probability of {self.probability:g}: {self.duration} {self.conditions}".strip()


def shelf_life(predictor: Predictor, optimum: Optimum, ranges: Ranges) -> ShelfLife | None:
    """None unless a batch meets its specification from time 0, and any objective is the greatest time."""
    study, objective = predictor.fit.study, optimum.objective
    factor = study.factors.get("time")
    if factor is None or "time" not in ranges.ranges:
        return None
    if objective is None and ranges.ranges["time"][0] == factor.low:
        time, probability = rounded_inwards(*ranges.ranges["time"])[1], ranges.probability
        settings, conditions = ranges.set_point, "anywhere within the acceptable ranges"
    elif objective and objective.value is not None and objective.maximize and objective.expression == "time":
        time, probability = optimum.settings["time"], objective.probability
        settings, conditions = optimum.settings, "at the best settings"
    else:
        return None
    start = np.array([list((settings | {"time": 0.0}).values())])
    if rough_probabilities(predictor, start, DRAWS, optimum.noise)[0] < probability:
        return None
    conditions = conditions if len(ranges.ranges) > 1 else ""
    return ShelfLife(time, study.units.time, probability, time >= factor.high, conditions)
