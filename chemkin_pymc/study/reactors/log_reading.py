"""Logged settings, from the data's own columns or from files of their own, into `Table.logs`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study.keys import limits
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.wording import counted, listed, located, suggestion
from chemkin_pymc.study.reactors.thinning import thinned
from chemkin_pymc.study.tables.gathering import gather_points
from chemkin_pymc.study.tables.layout.headers import folded, same_unit
from chemkin_pymc.study.tables.layout.titles import give_titles
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.tabulating import tabulate
from chemkin_pymc.study.tables.values.clocks import FIRST_SAMPLE
from chemkin_pymc.study.tables.values.conversion import convert_times_and_temperatures, record_unit, report_placeholders
from chemkin_pymc.study.tables.values.elapsed import read_clock_times
from chemkin_pymc.study.tables.wanted import Wanted

_KELVIN_NOISE, _SHARE_NOISE = (0.05, 0.5), (0.001, 0.01)
"""The least and the most s.d. that is taken for noise: of a temperature, and else as a share of the largest reading."""
_FEED_SLIP = 0.05
"""Of a feed's total: how far its log may be from 0 at the start, or fall back, and still be cumulative."""
_COVERED = 0.9
"""Of a run: a log that spans less has been cut short."""


class _Series(NamedTuple):
    """One run's readings, averaged at each distinct time."""

    times: Floats
    values: Floats

    @property
    def is_cumulative(self) -> bool:
        fall = np.max(np.maximum.accumulate(self.values) - self.values)
        offset = abs(self.values[0]) if self.times[0] == 0 else 0.0
        return bool(max(fall, offset) < _FEED_SLIP * self.values.max())


def with_logs(table: Table, source: Any, wanted: Wanted, options: DataKeys) -> Table:
    """Each log as a broken line, with its summary as the run's setting. Rows that only hold readings are dropped."""
    own = {name: _series(table, name) for name in (*wanted.fed, *options.logged) if name in table.columns}
    names = [name for name, found in own.items() if name not in options.logged and _is_plainly_fed(found.values())]
    if not (names := [*options.logged, *names]):
        return table
    apart = _read_files(source, table, wanted, options) if source else {}
    table.findings.extend(_early_rows(table))
    read = [table.columns[name] for name in names if name in own]
    is_reading = [any(cells[row] is not None for cells in read) for row in range(len(table))]
    measured = [table.columns[name] for name in wanted.measured if name in table.columns]
    idle = {row for row in range(len(table)) if is_reading[row] and all(cells[row] is None for cells in measured)}
    if len(idle) < len(table):
        whole, table = table, table.without(idle, [*wanted.settings, *wanted.labels, *options.at_time_zero, *names])
        if lost := [run for run in dict.fromkeys(whole.run_labels) if run not in table.run_labels]:
            table.findings.append(note("unused-log", f"Run {listed(lost)} has a log but no samples, and is not used."))
    runs, times, columns, logs = np.array(table.run_labels), table.times(), dict(table.columns), {}
    for name in names:
        found = {run: each for run, each in own.get(name, {}).items() if np.ptp(each.values) > 0} | apart.get(name, {})
        if name not in own and name not in apart:
            raise InputError(f"data.logged: there is no column '{name}'.{suggestion(name, table.columns)}")
        cells, lines = list(columns.get(name, [None] * len(table))), {}
        for run in (run for run in dict.fromkeys(runs.tolist()) if run in found):
            rows = np.flatnonzero(runs == run)
            with located(f"the log of {name}, run {run}"):
                lines[run], summary = _broken_line(name, found[run], wanted, times[rows].max())
            table.findings.extend(_gaps(name, run, found[run], wanted, times[rows].max()))
            for row in rows:
                cells[row] = float(f"{summary:.6g}")
        columns[name] = cells
        table.findings.append(_account(name, {run: found[run] for run in lines}, lines, wanted))
        logs[name] = {run: np.column_stack(line).tolist() for run, line in lines.items() if line.values.any()}
    return replace(table, columns=columns, logs={name: by_run for name, by_run in logs.items() if by_run})


def _early_rows(table: Table) -> Iterable[Finding]:
    if count := int(np.sum(table.numbers("time") < 0)):
        yield note("unused-log", f"{counted(count, 'row')} from before time 0 left out of the logs.", table.source)


def _series(table: Table, name: str) -> dict[str, _Series]:
    values, times, runs, found = table.numbers(name), table.numbers("time"), np.array(table.run_labels), {}
    for row in np.flatnonzero(np.isnan(times) & ~np.isnan(values))[:1]:
        raise InputError(f"{table.place(row)}: time is empty. Fill it in, or delete the row.")
    for run in dict.fromkeys(runs.tolist()):
        if len(rows := np.flatnonzero((runs == run) & ~np.isnan(values) & (times >= 0))):
            distinct, index = np.unique(times[rows], return_inverse=True)
            # Equal readings must stay equal, which a sum over a count does not ensure.
            shifts = np.bincount(index, values[rows] - values[rows[0]]) / np.bincount(index)
            found[run] = _Series(distinct + 0.0, values[rows[0]] + shifts)
    return found


def _is_plainly_fed(by_run: Iterable[_Series]) -> bool:
    """A feed's column that climbs from 0 at time 0 can only be a log, and needs no key to say so."""
    changing = [each for each in by_run if np.ptp(each.values) > 0]
    return bool(changing) and all(each.times[0] == 0 and each.is_cumulative for each in changing)


def _read_files(source: Any, data: Table, wanted: Wanted, options: DataKeys) -> dict[str, dict[str, _Series]]:
    """By setting and by the data's name for the run."""
    names, findings = options.logged, list[Finding]()
    aliases = {name: headers for name, headers in wanted.aliases.items() if name in (*names, wanted.time)}
    wanted = replace(
        wanted, names=names, measured=names, required=(), settings=(), labels=(), selectors=(), aliases=aliases
    )
    with located("data.log_file"):
        bodies, wanted = gather_points(source, wanted, findings, options.encoding, "logs")
        give_titles(bodies, wanted, findings)
        table, origins = tabulate(bodies, wanted, options, findings)
        for body in (body for body in bodies if not any(name in body.columns for name in names)):
            raise InputError(
                f"{body.grid.source} has no column {listed(names)}. Give its header under [data], as in columns = "
                f'{{ {names[0]} = "..." }}. The headers seem to be: {listed(filter(None, body.headers), 15)}.'
            )
        rows, present = dict(enumerate(origins)), [name for name in names if name in table.columns]
        convert_times_and_temperatures(table, rows, wanted)
        if str(options.start).lower() == FIRST_SAMPLE and isinstance(table.columns["time"][0], str):
            raise InputError('its clock times need the time at which each run began, not start = "first". Give that.')
        read_clock_times(table, rows, wanted, options, dict.fromkeys(rows, ()))
        for name in present:
            report_placeholders(table, name, name, rows, False, options.missing)
            if not wanted.kind(name):
                record_unit(table, name, name, rows)
                if not same_unit(unit := table.units.get(name, ""), stated := data.units.get(name, unit)) and unit:
                    raise InputError(f"{name} is in {unit}, but in {stated} in the data. Convert it.")
        findings += _early_rows(table)
        matches = _matching_runs(table, data, findings)
        found = {name: _renamed(name, _series(table, name), matches) for name in present}
    data.findings.extend(each for each in findings if each.code != "idle-key")
    return found


def _renamed(setting: str, logs: dict[str, _Series], matches: dict[str, str]) -> dict[str, _Series]:
    """By the data's names for the runs."""
    sources: dict[str, str] = {}
    for name in filter(matches.__contains__, logs):
        if (first := sources.setdefault(matches[name], name)) != name:
            raise InputError(
                f"{first} and {name} both hold a log of {setting} for run {matches[name]}. Keep one, or join them."
            )
    return {run: logs[name] for run, name in sources.items()}


def _matching_runs(log: Table, data: Table, findings: list[Finding]) -> dict[str, str]:
    """A log's run goes by the data's name for it, or by a file's or sheet's name that ends in that."""
    known, own = list(dict.fromkeys(data.run_labels)), list(dict.fromkeys(log.run_labels))
    if len(known) == len(own) == 1 and not (log.runs and data.runs):
        return {own[0]: known[0]}
    if log.runs is None:
        raise InputError(f"{log.source} does not say which of the runs {listed(known)} it is of. Add a run column.")
    matches: dict[str, str] = {}
    for name in own:
        ending = [run for run in known if re.search(rf"(?i)(?<![\d.]){'0*' * run.isdigit()}{re.escape(run)}$", name)]
        if same := [run for run in known if folded(run) == folded(name)] or sorted(ending, key=len, reverse=True):
            matches[name] = same[0]
    if not matches:
        raise InputError(f"its runs, {listed(own)}, are none of the data's: {listed(known)}. Name them alike.")
    if strays := [name for name in own if name not in matches]:
        text = f"The log of {listed(strays)} is not used, since the data have no such run."
        findings.append(warning("unused-log", text, remedy=f"The data's runs are: {listed(known)}."))
    if renamed := [f"{name} to run {run}" for name, run in matches.items() if name != run]:
        findings.append(note("logs-matched", f"Logs are matched by name: {listed(renamed)}."))
    return matches


def _broken_line(name: str, series: _Series, wanted: Wanted, end: float) -> tuple[_Series, float]:
    """And the run's setting: a feed's total, or else the mean up to the last sample."""
    size = float(np.abs(series.values).max())
    least, most = _KELVIN_NOISE if wanted.kind(name) == "temperature" else size * np.array(_SHARE_NOISE)
    if wanted.kind(name) == "temperature" and series.values.min() <= -wanted.units.kelvin_offset:
        raise InputError(
            f"its reading of {series.values.min():g} is below absolute zero. If that stands for no reading, list it "
            "under missing in [data]."
        )
    times, values = thinned(*series, least, most) if size else series
    limits.require_at_most(len(times), limits.LOG_CORNERS, "corners that stand out of the noise", "Smooth the log.")
    if name not in wanted.fed:
        grid = np.union1d(np.clip(times, 0, end), [0, end])
        heights = np.interp(grid, times, values)
        return _Series(times, values), float(np.trapezoid(heights, grid) / end if end else heights[0])
    if size and not series.is_cumulative:
        raise InputError(
            "a feed's log is the total fed so far, so it starts at 0 and does not fall. This one goes from "
            f"{series.values[0]:g} to {series.values[-1]:g}, between {series.values.min():g} and "
            f"{series.values.max():g}. Convert a rate or a bottle's weight to that, and remove any stray reading."
        )
    from scipy.optimize import isotonic_regression

    later = times > 0
    values = np.append(0.0, np.maximum(isotonic_regression(values[later]).x, 0.0))
    return _Series(np.append(0.0, times[later]), values), float(values[-1])


def _gaps(name: str, run: str, series: _Series, wanted: Wanted, end: float) -> Iterable[Finding]:
    first, last, place = series.times[0], series.times[-1], f"the log of {name}, run {run}"
    if name in wanted.fed:
        if series.values[0] > _FEED_SLIP * series.values.max():
            text = (
                f"it opens with {series.values[0]:g} at time {first:g}, which is taken to have entered evenly from 0."
            )
            yield warning("short-log", text, place, "Add a reading of 0 at the time when the feed began.")
    elif min(last, end) - first < _COVERED * end:
        text = (
            f"it covers times {first:g} to {last:g} of a run that lasts until {end:g}, and is held flat outside them."
        )
        yield warning("short-log", text, place, "Check the unit of its times, or add the missing readings.")


def _account(name: str, readings: dict[str, _Series], lines: dict[str, _Series], wanted: Wanted) -> Finding:
    if not lines:
        return warning("idle-key", f"data.logged: {name} does not change within any run, so it has no log.")
    misses: Sequence[float] = [
        np.abs(np.interp(each.times, *lines[run]) - each.values).max() for run, each in readings.items()
    ]
    count, pieces = (sum(len(each.times) for each in group.values()) for group in (readings, lines))
    return note(
        "logged",
        f"{name} follows its log in run {listed(lines)}: {counted(count, 'reading')}, as "
        f"{counted(pieces - len(lines), 'straight piece')} that miss none by more than {max(misses):.2g}. As a "
        f"setting it is the run's {'total' if name in wanted.fed else 'mean'}.",
    )
