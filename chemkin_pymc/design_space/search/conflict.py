"""When no settings are likely to pass: which limits are to blame."""

import numpy as np

from chemkin_pymc.design_space.predictive.predictor import Task
from chemkin_pymc.design_space.search.default import SCREENING_DRAWS, climb, log_probability, screen, spread_best
from chemkin_pymc.design_space.space.space import Space

LIKELY, HOPELESS = 0.5, 0.05


def conflicting(task: Task, space: Space, level: float) -> list[str]:
    """Limits that no settings meet together with probability `level`, and of which none can be spared."""
    names = list(task.specification.names)
    for spared in task.specification.names:
        others = [name for name in names if name != spared]
        if not others:
            break
        objective = log_probability(
            task, space, SCREENING_DRAWS if task.is_costly(space) else 128, task.specification.keeping(others)
        )
        if len(space.free):
            values = climb(objective, spread_best(*screen(task, space, objective), 3, apart=0.02), 30)[1]
        else:
            values = objective(np.empty((1, 0)))
        if values.max() < np.log(level):
            names = others
    return names


def describe_shortfall(probability: float, limits: list[str]) -> str:
    verdict = "No settings meet" if probability < HOPELESS else "No settings are likely to meet"
    cause = (
        f"The limit {limits[0]} is out of reach even on its own."
        if len(limits) == 1
        else f"These limits conflict: {'; '.join(limits)}."
    )
    remedy = "Relax a limit or widen a range."
    return f"{verdict} the specification: the best probability is {probability:.2g}. {cause} {remedy}"
