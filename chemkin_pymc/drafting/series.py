"""What a table's numbers say about a column: whether it is a setting, tells runs apart, or is measured."""

import numpy as np
import pandas as pd

from chemkin_pymc.arrays import Floats
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.runs import filled_within_runs
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.values.cells import Cell, read_text
from chemkin_pymc.study.tables.values.quantities import split_quantity

LEAST_CHANGES = 6
"""Fewer could agree by chance, in rounded data."""


def _number(cell: Cell) -> float:
    """A column that the reader was not asked for is as it was written, with its units and decimal commas."""
    if isinstance(cell, str):
        text = split_quantity(cell)[0]
        cell = read_text(text, "," if "," in text and "." not in text else ".")
    return cell if isinstance(cell, float) else np.nan


def numbers(table: Table, name: str) -> Floats:
    """NaN where a cell is empty, censored or text."""
    return np.array([_number(cell) for cell in table.columns[name]])


def is_numeric(table: Table, name: str) -> bool:
    """Whether every row has a number, its own or its run's."""
    return bool(np.isfinite([_number(cell) for cell in filled_within_runs(table, name)]).all())


def by_run(table: Table, name: str) -> Floats:
    """A setting's value in each run."""
    return np.array(
        list(dict(zip(table.run_labels, map(_number, filled_within_runs(table, name)), strict=True)).values())
    )


def is_constant_in_runs(table: Table, name: str) -> bool:
    cells = filled_within_runs(table, name)
    return None not in cells and len(set(zip(table.run_labels, cells, strict=True))) == len(set(table.run_labels))


def widest_range_in_a_run(table: Table, name: str) -> float:
    by_label = pd.Series(numbers(table, name)).groupby(np.array(table.run_labels))
    return float((by_label.max() - by_label.min()).max())


def divides_runs(table: Table, name: str) -> bool:
    """Whether the column's values mark series of their own within a run, at times that overlap."""
    spans: dict[tuple[str, str], set[float]] = {}
    for run, cell, time in zip(table.run_labels, filled_within_runs(table, name), table.times(), strict=True):
        spans.setdefault((run, label(cell)), set()).add(time)
    if sum(len(times) > 1 for times in spans.values()) < 0.75 * len(spans) or any(not text for _, text in spans):
        return False
    together = {run: [times for (own, _), times in spans.items() if own == run] for run in set(table.run_labels)}
    # The stages of one batch follow one another.
    return any(max(map(min, each)) < min(map(max, each)) for each in together.values() if len(each) > 1)


def restarts_runs(table: Table, name: str) -> bool:
    """Whether the times go both up and down within a run in which the column changes, as in flow but not in a batch."""
    rows = pd.DataFrame({"time": table.times(), "value": numbers(table, name)}).groupby(np.array(table.run_labels))
    return any(run["value"].nunique() > 1 and {-1, 1} <= set(np.sign(run["time"].diff().dropna())) for _, run in rows)


def is_worked_out_from(table: Table, name: str, other: str) -> bool:
    """Whether every change within a run is the other column's to the last digit, as when a balance gave the values."""
    pairs = pd.DataFrame({each: numbers(table, each) for each in (name, other)}, index=table.run_labels).dropna()
    own, others = pairs.groupby(level=0).diff().dropna().to_numpy().T
    is_same = any(np.allclose(own, sign * others, rtol=1e-7, atol=1e-9 * pairs[name].abs().max()) for sign in (1, -1))
    return is_same and int(np.count_nonzero(own)) >= LEAST_CHANGES


def starting_values(table: Table, name: str) -> Floats:
    """Each run's mean at time 0, or NaN if it has none."""
    runs, values = np.array(table.run_labels), np.where(table.times() == 0, numbers(table, name), np.nan)
    own = (values[(runs == run) & np.isfinite(values)] for run in dict.fromkeys(table.run_labels))
    return np.array([each.mean() if len(each) else np.nan for each in own])


def usual_greatest(table: Table, name: str) -> float:
    """The upper quartile of the runs' greatest values, which one mistyped value does not move."""
    runs, values = np.array(table.run_labels), np.nan_to_num(numbers(table, name))
    return float(np.quantile([values[runs == run].max() for run in set(table.run_labels)], 0.75))
