"""A fed batch on a temperature ramp. Run as `python -m models.fed_batch.simulate data.xlsx`."""

from pathlib import Path

import numpy as np
import pandas as pd
from openpyxl import Workbook

from ..simulation import Array, arrhenius, main, reported, solve, stacked

TRUE = {"k1": 0.2, "k2": 0.012, "E1": 50.0, "E2": 75.0}
SETTINGS = [(40, 10), (40, 120), (55, 60), (70, 10), (70, 120)]
TIMES = [10, 20, 40, 60, 90, 120, 150, 180]


def curves(hold_temperature: float, feed_time: float, times: list[float]) -> Array:
    def rates(time: float, amounts: Array) -> list[float]:
        a, b, _ = amounts
        temperature = np.interp(time, [0, 30], [20, hold_temperature])
        volume = 1.0 + 0.4 * min(time / feed_time, 1)
        coupling = arrhenius(TRUE["k1"], TRUE["E1"], temperature, 55) * a * b / volume
        dimerisation = arrhenius(TRUE["k2"], TRUE["E2"], temperature, 55) * b * b / volume
        return [-coupling, 1.25 / feed_time * (time < feed_time) - coupling - 2 * dimerisation, dimerisation]

    a, _, x = solve(rates, [1, 0, 0], times).T
    return np.column_stack([100 * (1 - a), 100 * x / (1 + x)])


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    runs = []
    for hold_temperature, feed_time in SETTINGS:
        conversion, dimer = curves(hold_temperature, feed_time, TIMES).T
        settings = {"hold_temperature": hold_temperature, "feed_time": feed_time, "time": TIMES}
        measured = {
            "conversion": rng.normal(conversion, 0.6).round(1),
            "dimer": reported(rng.lognormal(np.log(dimer), 0.05), limit=0.05, digits=3),
        }
        runs.append(settings | measured)
    return stacked(runs)


def write_workbook(table: pd.DataFrame, path: Path) -> None:
    """Laid out as people keep them: a title, units in the headers, and each batch's settings in merged cells."""
    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title = "Batches"
    sheet.append(["Fed-batch coupling: simulated data"])
    sheet.append([])
    sheet.append(["Batch", "Hold temperature (°C)", "Feed time (min)", "Time (min)", "Conversion (%)", "Dimer (%)"])
    for _, rows in table.groupby("run"):
        first = sheet.max_row + 1
        for row in rows.itertuples(index=False):
            sheet.append(row)
        for column in "ABC":
            sheet.merge_cells(f"{column}{first}:{column}{sheet.max_row}")
    for column in "BCDEF":
        sheet.column_dimensions[column].width = 22
    book.save(path)


if __name__ == "__main__":
    main(simulate, write_workbook)
