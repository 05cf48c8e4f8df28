"""A substitution in a plug-flow tube. Run as `python -m models.flow.simulate data.csv`."""

import numpy as np
import pandas as pd

from ..simulation import Array, arrhenius, main, solve, stacked

TRUE = {"k1": 1.6, "k2": 0.025, "E1": 45.0, "E2": 70.0}
RATE_SD, FLOOR, RELATIVE = 0.02, 0.08, 0.006
SETTINGS = [(80, 1.1), (80, 1.7), (120, 1.1), (120, 1.7), (100, 1.4), (100, 1.4)]
TIMES = [1, 2.5, 5, 10]


def curves(temperature: float, equivalents: float, times: list[float], activity: float = 1.0) -> Array:
    """The yield and the impurity at the outlet, in per cent."""
    k1, k2 = (activity * arrhenius(TRUE[f"k{step}"], TRUE[f"E{step}"], temperature, 100) for step in (1, 2))

    def rates(_: float, concentrations: Array) -> list[float]:
        a, b, p, _ = concentrations
        first, second = k1 * a * b, k2 * p * b
        return [-first, -first - second, first - second, second]

    return 200 * solve(rates, [0.5, 0.5 * equivalents, 0, 0], times)[:, 2:]


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    runs = []
    for temperature, equivalents in SETTINGS:
        true = curves(temperature, equivalents, TIMES, rng.lognormal(0, RATE_SD))
        product, impurity = rng.normal(true, np.hypot(FLOOR, RELATIVE * true)).round(2).T
        settings = {"temperature": temperature, "equivalents": equivalents, "residence_time": TIMES}
        runs.append(settings | {"yield": product, "impurity": impurity})
    return stacked(runs)


if __name__ == "__main__":
    main(simulate)
