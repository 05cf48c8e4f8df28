"""Finding the times, responses, runs and settings in a data file, by reading it under one guess after another."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from chemkin_pymc.drafting import vocabulary
from chemkin_pymc.drafting.columns import TEMPERATURE, VOLUME, Columns, Measure
from chemkin_pymc.drafting.series import (
    by_run,
    divides_runs,
    is_constant_in_runs,
    is_numeric,
    restarts_runs,
    widest_range_in_a_run,
)
from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.equations import Equation
from chemkin_pymc.study.keys.units import read_units, temperature_unit, time_unit
from chemkin_pymc.study.keys.wording import listed, suggestion
from chemkin_pymc.study.tables.files.sources import open_files
from chemkin_pymc.study.tables.layout.headers import folded, split_unit
from chemkin_pymc.study.tables.sheets import sheets_named
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.values.cells import is_quantity
from chemkin_pymc.study.tables.values.quantities import holds_quantity, holds_time
from chemkin_pymc.study.tables.wanted import Wanted

MOST_TRIALS = 24
"""Of labels outside the table that may be settings. Each costs a reading of the file."""
SAME_SETTING = 0.999
"""A column that correlates so closely with a setting is that setting in another unit."""
LEAST_DEGREES = 2.0
"""Temperatures that differ by less were not meant to."""
_LABELLED = re.compile(r"([^\W\d][^=:;,|]*?) ?[=:] ?-?\d")


def survey(
    source: Any, columns: Columns, equations: Sequence[Equation], given: Mapping[str, str]
) -> tuple[Columns, Table]:
    """`columns` has no roles yet. `given` holds the user's own, from a name to its header."""
    texts, labels = _texts(source, columns)
    free = [text for text in texts if text not in given.values()]
    _take_given(columns, given, texts)
    _name_by_species(columns, free, equations)
    if not columns.responses:
        raise InputError(
            f"No header names a species of the reactions ({listed(columns.species)}). Use the file's names in the "
            f'reactions, or say which column is which, as in --column "{columns.species[0]}=HEADER". '
            f"The file's words are: {listed(texts, 20)}."
        )
    free = [text for text in free if text not in columns.headers.values()]
    if TEMPERATURE not in given:
        # With no such column, the reader still looks for a temperature in labels and titles.
        columns.add_setting(vocabulary.temperature_header(free) or TEMPERATURE, TEMPERATURE)
    columns.temperature_unit = "K" if temperature_unit(split_unit(columns.headers[TEMPERATURE])[1]) == "K" else "C"
    times = [given["time"]] if "time" in given else vocabulary.time_headers(free)
    runs = [[given["run"]]] if "run" in given else [[text] for text in vocabulary.run_headers(free)[:2]] + [[]]
    columns, table = _first_reading(source, columns, times, runs)
    columns.time_unit = columns.time_unit or time_unit(table.units.get("time", "")) or ""
    _keep_what_was_found(columns, table, given)
    table = _add_runs(source, columns, columns.read(source))
    table = _follow_temperature(source, columns, table)
    _add_settings(columns, table)
    for text in [each for each in labels if _is_unclaimed(each, columns, table)][:MOST_TRIALS]:
        trial = deepcopy(columns)
        name = trial.add_setting(text)
        with suppress(InputError):
            if name in (found := trial.read(source)).columns and _is_new_setting(found, name, columns.settings):
                columns = trial
    return columns, columns.read(source)


def _texts(source: Any, columns: Columns) -> tuple[list[str], list[str]]:
    """The words near the top of every sheet, and those of them that stand by a number."""
    names = list(columns.species)
    wanted = Wanted("time", ["run"], names, read_units(None, None, "K", None), measured=names)
    texts, labels = [], []
    for sheets in open_files(source, wanted, None, "data", []):
        chosen = sheets_named(sheets, columns.sheets) if sheets[0].title else []
        for sheet in chosen or [sheet for sheet in sheets if sheet.visible]:
            for row, below in zip(sheet.head, [*sheet.head[1:], *sheet.head[-1:]], strict=True):
                for column in row.filled:
                    if isinstance(text := row[column], str) and not holds_time(text) and len(text) < 200:
                        labels += [text] if holds_quantity(row[column + 1]) or holds_quantity(below[column]) else []
                        labels += (inner := _LABELLED.findall(text))
                        texts += inner or [text]
            texts += filter(None, [sheet.title])
    texts, labels = ([text.rstrip(":= ") for text in found if len(text) < 60] for found in (texts, labels))
    return list(dict.fromkeys(filter(None, texts))), list(dict.fromkeys(filter(None, labels)))


def _take_given(columns: Columns, given: Mapping[str, str], texts: Sequence[str]) -> None:
    known = {folded(each) for text in texts for each in (text, split_unit(text)[0])}
    roles = ["time", "run", TEMPERATURE, VOLUME, *columns.species, *(f"{name}0" for name in columns.species)]
    for name, header in given.items():
        if name not in roles:
            raise InputError(
                f"'{name}' is not time, run, temperature, volume, a species, or a species and 0 for its charge."
                f"{suggestion(name, roles)}"
            )
        if folded(header) not in known:
            raise InputError(f"The data have no header '{header}'.{suggestion(header, texts)}")
        if name in columns.species:
            role = vocabulary.mention(header, [name])
            kind = role[1] if role and role[1] in ("yield", "conversion") else vocabulary.share_named(header)
            columns.responses[name], columns.headers[name] = Measure(name, kind or "amount"), header
        elif name not in ("time", "run"):
            columns.add_setting(header, name)
            columns.charges |= {} if name in (TEMPERATURE, VOLUME) else {name[:-1]: name}


def _name_by_species(columns: Columns, texts: Sequence[str], equations: Sequence[Equation]) -> None:
    mentions = {text: found for text in texts if (found := vocabulary.mention(text, columns.species))}
    # A header that is the bare name wins over one that says more.
    for text, (species, role) in sorted(mentions.items(), key=lambda each: len(split_unit(each[0])[0])):
        name = species if role in ("amount", "replicate") else f"{species}_{role}"
        if role == "charge" and species not in columns.charges:
            columns.charges[species] = columns.add_setting(text)
        elif role != "charge" and all(each.species != species for each in columns.responses.values()):
            columns.responses[name] = Measure(species, "amount" if role == "replicate" else role)
            columns.headers |= {} if role == "replicate" else {name: text}
    columns.responses = dict(sorted(columns.responses.items(), key=lambda each: columns.species.index(each[1].species)))
    for text in texts:
        kind = None if text in mentions else vocabulary.share_named(text)
        sides = (each.reactants if kind == "conversion" else each.products for each in equations)
        others = [name for side in sides for name in side if not vocabulary.is_in_excess(name)]
        if kind and others and all(each.species != others[0] for each in columns.responses.values()):
            columns.responses[kind], columns.headers[kind] = Measure(others[0], kind), text


def _first_reading(
    source: Any, columns: Columns, times: Sequence[str], runs: Sequence[list[str]]
) -> tuple[Columns, Table]:
    """Under the likeliest time and run that can be read. If none can, the error is that of the likeliest."""
    failures = []
    for time in times[:6]:
        for run in runs:
            for unit in ("", "min"):  # Times in several units, and clock times, need one to convert to.
                trial = deepcopy(columns)
                trial.time, trial.runs, trial.time_unit = time, ["run"] if run[:1] == ["Run"] else run, unit
                try:
                    table = trial.read(source)
                    table.times()
                    return trial, table
                except InputError as error:
                    failures.append(str(error))
    reason = failures[len(runs) * 2 - 1]
    if "no column is headed" in reason:
        headers = reason.partition("The headers seem to be")
        reason = f'No column of times was found. Name it, as in --column "time=HEADER". {headers[1]}{headers[2]}'
    raise InputError(reason)


def _keep_what_was_found(columns: Columns, table: Table, given: Mapping[str, str]) -> None:
    for name in [*columns.responses, *columns.settings]:
        if not any(map(is_quantity, table.columns.get(name, ()))):
            if name in given:
                raise InputError(f"{table.source} has no numbers under '{given[name]}'. Name another column.")
            columns.remove(name)
    if not columns.responses:
        raise InputError(
            f"{table.source} has no column of numbers for any of {listed(columns.species)}. Say which column is "
            f'which, as in --column "{columns.species[0]}=HEADER". Its columns are: {listed(table.columns, 20)}.'
        )
    # A catalyst's column says how much was charged, and not what was measured.
    has_series = table.runs is None or len(set(table.runs)) < len(table) / 2
    for name, measure in list(columns.responses.items()):
        is_charge = has_series and is_numeric(table, name) and is_constant_in_runs(table, name)
        if is_charge and len(columns.responses) > 1 and measure.species not in columns.charges and name not in given:
            header = columns.headers.get(name, name)
            columns.remove(name)
            columns.charges[measure.species] = columns.add_setting(header, f"{vocabulary.as_name(name)}0")


def _others(columns: Columns, table: Table) -> list[str]:
    taken = {"time", "run", *columns.runs, *columns.responses, *columns.settings}
    return [name for name in table.columns if name not in taken and not vocabulary.is_bookkeeping(name)]


def _add_runs(source: Any, columns: Columns, table: Table) -> Table:
    """Columns that tell one series of samples from another become part of a run's name, or settings."""
    others = sorted(_others(columns, table), key=lambda name: is_numeric(table, name))
    for name in [*columns.settings, *others]:
        if name == TEMPERATURE and columns.runs and widest_range_in_a_run(table, name) < LEAST_DEGREES:
            continue  # These are readings of one set point.
        if name in table.columns and (
            divides_runs(table, name) or (name == TEMPERATURE and restarts_runs(table, name))
        ):
            if name not in columns.settings and is_numeric(table, name):
                name = columns.add_setting(name, VOLUME if _is_the_volume(name, columns) else None)
            # Where no column names the runs, the reader tells them apart by their settings.
            if columns.runs or name not in columns.settings:
                columns.runs = [*columns.runs, name]
            table = columns.read(source)
    return table


def _follow_temperature(source: Any, columns: Columns, table: Table) -> Table:
    """A temperature that was read with each sample is a log, if the runs were made at different ones."""
    if TEMPERATURE in columns.settings and not is_constant_in_runs(table, TEMPERATURE):
        found = replace(columns, logged=[TEMPERATURE]).read(source)
        if is_numeric(found, TEMPERATURE) and np.ptp(by_run(found, TEMPERATURE)) >= LEAST_DEGREES:
            columns.logged = [TEMPERATURE]
            return found
    return table


def _add_settings(columns: Columns, table: Table) -> None:
    for name in [name for name in columns.settings if not is_constant_in_runs(table, name)]:
        columns.remove(name)
    # With no unit and so small a range, it is a reading of one set point, or no temperature at all.
    is_bare = TEMPERATURE in columns.settings and TEMPERATURE not in (*table.units, *columns.runs)
    if is_bare and np.ptp(by_run(table, TEMPERATURE)) < LEAST_DEGREES:
        columns.remove(TEMPERATURE)
    named = list(columns.settings)
    for header in _others(columns, table):
        if _is_the_volume(header, columns) and is_numeric(table, header) and is_constant_in_runs(table, header):
            columns.add_setting(header, VOLUME)
        elif _is_new_setting(table, header, named):
            columns.add_setting(header)
        else:
            continue
        named.append(header)


def _is_the_volume(header: str, columns: Columns) -> bool:
    return vocabulary.is_volume(header) and VOLUME not in columns.settings


def _is_new_setting(table: Table, name: str, settings: Sequence[str]) -> bool:
    """Whether it holds one number for each run, which differs between runs, and in a way of its own."""
    if not (is_numeric(table, name) and is_constant_in_runs(table, name)) or not np.ptp(values := by_run(table, name)):
        return False
    if len(values) == len(table) and len(set(values)) > len(values) / 2:
        return False  # With one sample a run, this is as likely to be something measured.
    others = [each for other in settings if np.ptp(each := by_run(table, other))]
    return len(values) < 3 or all(abs(np.corrcoef(values, each)[0, 1]) < SAME_SETTING for each in others)


def _is_unclaimed(text: str, columns: Columns, table: Table) -> bool:
    claimed = [*table.columns, *columns.headers.values(), *columns.runs, *(table.runs or ()), columns.time]
    is_claimed = folded(split_unit(text)[0]) in {folded(split_unit(each)[0]) for each in claimed}
    is_named = vocabulary.mention(text, columns.species) or vocabulary.run_headers([text])
    return not (is_claimed or is_named or vocabulary.is_bookkeeping(text))
