"""The settings and times at which to simulate or predict."""

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.observations import Observations
from chemkin_pymc.study.tables.reading import read_point_table
from chemkin_pymc.study.tables.table import Table


@dataclass(frozen=True, eq=False)
class Points:
    table: pd.DataFrame
    """The input's columns, in order."""
    settings: np.ndarray
    """(N, F)"""
    time: np.ndarray
    notes: tuple[str, ...] = ()
    """What was assumed or not used."""


def read_points(source: Any, keys: StudyKeys, data: Table, scheme: Scheme, observations: Observations) -> Points:
    table = read_point_table(source, keys, data, scheme.settings)
    columns: dict[str, Any] = dict(table.columns)
    columns["time"] = time = table.times()
    settings = np.empty((len(table), len(scheme.settings)))
    notes = list(map(str, table.findings))
    unknown = [name for name in table.columns if name not in data.columns and name not in keys.responses]
    for position, name in enumerate(scheme.settings):
        in_data = observations.settings[:, position]
        if name in table.columns:
            columns[name] = settings[:, position] = _setting(table, name)
        elif np.ptp(in_data) == 0:
            if near := difflib.get_close_matches(name, unknown, cutoff=0.8):
                raise InputError(
                    f"{table.source} has no column '{name}', but it has '{near[0]}'. Rename or remove that."
                )
            settings[:, position] = in_data[0]
            notes.append(f"{table.source} has no column {name}: using {in_data[0]:g}, as in every run.")
        else:
            raise InputError(
                f"{table.source} has no column '{name}', which differs between the study's runs. Add it. "
                f"Its columns are: {listed(table.columns, 15)}."
            )
    if unknown:
        notes.append(
            f"{table.source}: columns that are not settings of the study, and have no effect: {listed(unknown)}."
        )
    check_conditions(scheme, settings, table.place)
    if table.runs and (run := keys.data.run or "run") not in scheme.settings:
        columns[run] = table.runs
    for name, cells in columns.items():
        if isinstance(cells, list) and all(isinstance(cell, float) and cell.is_integer() for cell in cells):
            columns[name] = [int(cell) for cell in cells]
    frame = pd.DataFrame({keys.data.time if name == "time" else name: cells for name, cells in columns.items()})
    return Points(frame, settings, time, tuple(notes))


def _setting(table: Table, name: str) -> np.ndarray:
    """An empty cell repeats the last value of the same run. With no runs, only a value written once is repeated."""
    values = table.numbers(name)
    written_once = np.count_nonzero(~np.isnan(values)) == 1
    latest: dict[str, float] = {}
    for row, run in enumerate(table.runs or [""] * len(table)):
        if not np.isnan(values[row]):
            latest[run] = values[row]
        elif run in latest and (table.runs or written_once):
            values[row] = latest[run]
        else:
            raise InputError(f"{table.place(row)}: {name} is empty. Fill it in.")
    return values
