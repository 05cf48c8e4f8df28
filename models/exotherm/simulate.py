"""A fed batch in an isothermal calorimeter. Run as `python -m models.exotherm.simulate data.csv`."""

import numpy as np
import pandas as pd

from ..simulation import Array, arrhenius, main, solve, stacked

TRUE = {"k": 0.07, "E": 65.0, "dH": -90.0, "UA": 165.0}
"""UA is the plant's, which the data do not depend on."""
RATE_SD, FLOORS, RELATIVE = 0.03, [0.3, 0.1], [0.0, 0.02]
SETTINGS = [(30, 30), (30, 150), (55, 30), (55, 150), (42, 90), (42, 90)]
TIMES = [20, 60, 120, 240]


def curves(temperature: float, feed_time: float, times: list[float], activity: float = 1.0) -> Array:
    """The conversion in per cent, and the heat flow in W/L."""
    k = activity * arrhenius(TRUE["k"], TRUE["E"], temperature, 40)

    def volume_and_rate(time: Array, product: Array) -> tuple[Array, Array]:
        fed = np.minimum(time / feed_time, 1.0)
        volume = 0.5 + 0.175 * fed
        return volume, k * (0.75 - product) * (0.825 * fed - product) / volume

    product = solve(lambda time, made: volume_and_rate(np.array(time), made)[1], [0.0], times)[:, 0]
    volume, rate = volume_and_rate(np.array(times), product)
    return np.column_stack([100 * product / 0.75, -TRUE["dH"] * 1000 / 60 * rate / volume])


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    runs = []
    for temperature, feed_time in SETTINGS:
        true = curves(temperature, feed_time, TIMES, rng.lognormal(0, RATE_SD))
        conversion, heat = rng.normal(true, np.hypot(FLOORS, RELATIVE * true)).round(2).T
        runs.append(
            {"temperature": temperature, "feed_time": feed_time, "time": TIMES, "conversion": conversion, "heat": heat}
        )
    return stacked(runs)


if __name__ == "__main__":
    main(simulate)
