"""The settings and times at which to simulate or predict."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.values import Choice
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.observations import Observations
from chemkin_pymc.study.tables.choices import text_settings, with_indicators
from chemkin_pymc.study.tables.reading import read_point_table
from chemkin_pymc.study.tables.table import Table


@dataclass(frozen=True, eq=False)
class Points:
    table: pd.DataFrame
    """The input's columns, in order."""
    settings: np.ndarray
    """(N, F)"""
    time: np.ndarray
    findings: tuple[Finding, ...] = ()
    """What was assumed or not used."""

    @property
    def notes(self) -> tuple[str, ...]:
        """The words of all the findings."""
        return tuple(map(str, self.findings))


def read_points(
    source: Any, keys: StudyKeys, data: Table, scheme: Scheme, observations: Observations, idle: Mapping[str, float],
    untried: Collection[str],
) -> Points:  # fmt: skip
    """`idle` settings need not be given, and have these values. The runs hold no value of the `untried` ones."""
    choosers = text_settings(keys.every_definition)
    choosers = {
        name: levels for name, levels in choosers.items() if Choice.indicator(name, levels[0]) in scheme.settings
    }
    table = read_point_table(source, keys, data, scheme.settings, list(choosers))
    columns: dict[str, Any] = dict(table.columns)
    given = {
        name: levels
        for name, levels in choosers.items()
        if Choice.indicator(name, levels[0]) not in (*table.columns, *idle)
    }
    for name in given.keys() - table.columns.keys():
        raise InputError(f"{table.source} has no column '{name}'. Add it, with one of: {listed(given[name])}.")
    table = with_indicators(table, given)
    columns["time"] = time = table.times()
    settings = np.empty((len(table), len(scheme.settings)))
    findings = list(table.findings)
    unknown = [name for name in columns if name not in (*data.columns, *keys.outcomes, *scheme.settings, *choosers)]
    for position, name in enumerate(scheme.settings):
        in_data = observations.settings[:, position]
        if name in table.columns:
            settings[:, position] = _setting(table, name)
            columns |= {name: settings[:, position].copy()} if name in columns else {}
        elif name in idle:
            settings[:, position] = idle[name]
        elif np.ptp(in_data) == 0 and not ((data.is_blank or name in untried) and _has_a_range(keys, name)):
            if near := difflib.get_close_matches(name, unknown, cutoff=0.8):
                raise InputError(
                    f"{table.source} has no column '{name}', but it has '{near[0]}'. Rename or remove that."
                )
            settings[:, position] = in_data[0]
            findings.append(
                note("setting-assumed", f"{table.source} has no column {name}: using {in_data[0]:g}, as in every run.")
            )
        else:
            reason = "is a factor" if np.ptp(in_data) == 0 else "differs between the study's runs"
            raise InputError(
                f"{table.source} has no column '{name}', which {reason}. Add it. "
                f"Its columns are: {listed(table.columns, 15)}."
            )
    if unknown:
        findings.append(
            note(
                "unused-columns",
                f"columns that are not settings of the study, and have no effect: {listed(unknown)}.",
                table.source,
            )
        )
    check_conditions(scheme, settings, table.place)
    if table.runs and len(keys.data.run) < 2 and (run := (keys.data.run or ["run"])[0]) not in scheme.settings:
        columns[run] = table.runs
    for name, cells in columns.items():
        if isinstance(cells, list) and all(isinstance(cell, float) and cell.is_integer() for cell in cells):
            columns[name] = [int(cell) for cell in cells]
    frame = pd.DataFrame({keys.data.time if name == "time" else name: cells for name, cells in columns.items()})
    return Points(frame, settings, time, tuple(findings))


def _has_a_range(keys: StudyKeys, name: str) -> bool:
    return name in keys.factors and keys.factors[name].range[0] < keys.factors[name].range[1]


def _setting(table: Table, name: str) -> np.ndarray:
    """An empty cell repeats the last value of the same run. With no runs, only a value written once is repeated."""
    values = table.numbers(name)
    written_once = np.count_nonzero(~np.isnan(values)) == 1
    latest: dict[str, float] = {}
    for row, run in enumerate(table.run_labels):
        if not np.isnan(values[row]):
            latest[run] = values[row]
        elif run in latest and (table.runs or written_once):
            values[row] = latest[run]
        else:
            raise InputError(f"{table.place(row)}: {name} is empty. Fill it in.")
    return values
