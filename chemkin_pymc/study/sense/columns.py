"""Columns of the data that look as if they were meant otherwise."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING
from unicodedata import normalize

import numpy as np

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import listed, toml, toml_key
from chemkin_pymc.study.sense.amounts import measured_values
from chemkin_pymc.study.tables.choices import text_settings
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.headers import REPLICATE_WORDS, SPREAD_WORDS, folded, same_unit, split_unit
from chemkin_pymc.study.tables.marked_rows import exclusion_line
from chemkin_pymc.study.tables.runs import filled_within_runs
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

_RUN_HEADERS = r"(run|batch|lot|exp|expt|experiment|trial)(id|no\.?|nr\.?|number|name|#)?"
_CONCENTRATION_UNITS = r"concentration|[mnu\u00b5\u03bc]?M|.*(/ ?[mdk]?[lL]|/ ?[cd]?m\^?[3\u00b3]|[lL]\^?-1)"
_NOT_A_SETTING = re.compile(
    rf"{REPLICATE_WORDS}|vial|sample|well|tube|analyst|operator|initials|remark|comment|note|date|file|flag|unit|type"
    rf"|name"
    rf"|(?<![a-z])(?:id|no|#|by|rt|lo[dq]|{SPREAD_WORDS})(?![a-z])|^n$|limit|ret|use|valid|include|exclude|status",
    re.IGNORECASE,
)
_TEXT_SETTING = re.compile(
    r"pack|container|solvent|catalyst|ligand|^base|^acid|buffer|formulation|storage|condition|additive|grade",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(r"^(?:vial|well|position)\b|\(column \d+\)$", re.IGNORECASE)
_FEWEST_MEANS = 6
_MOST_LEVELS = 12
_MISSING_VALUE_CODES = (-99.0, -999.0, -9999.0)


def column_findings(study: "Study", keys: StudyKeys, table: Table) -> Iterator[Finding]:
    yield from _runs(study, keys, table)
    yield from _mixed_runs(study, keys, table)
    yield from _unused_spreads(study, table)
    yield from _unlabelled_means(study, table)
    yield from _times_that_start_again(study, table)
    yield from _responses(study, table)
    yield from _amount_units(study, table)


def _runs(study: "Study", keys: StudyKeys, table: Table) -> Iterator[Finding]:
    if table.runs is None:
        for name, cells in table.columns.items():
            if re.fullmatch(_RUN_HEADERS, folded(name)) and len(set(cells) - {None}) > 1:
                yield warning(
                    "unused-run-column",
                    "All rows are taken as one run.",
                    remedy=f'If {name} tells runs apart, set run = "{name}" under [data].',
                )
    run = study.observations.run.tolist()
    by_row = [column for item in keys.responses.values() for column in (item.sd_column, item.detection_limit_column)]
    for name, cells in table.columns.items():
        if name in (
            "time",
            *(keys.data.run or ["run"]),
            *study.scheme.settings,
            *study.scheme.responses,
            *by_row,
            *text_settings(keys.every_definition),
            *keys.data.at_time_zero.values(),
        ):
            continue
        by_run = {(position, cell) for position, cell in zip(run, cells, strict=True) if cell is not None}
        values = {cell for _, cell in by_run}
        is_constant_in_runs = len(by_run) == len(dict(by_run)) == len(set(run)) < len(run)
        if (
            is_constant_in_runs
            and not _BOOKKEEPING.search(name)
            and len(values) > 1
            and all(isinstance(value, float) for value in values)
        ):
            yield warning(
                "unused-setting",
                f"The column {name} looks like a setting that differs between runs, but the study does not use it.",
                remedy="If it matters, use it in the chemistry or list it under [factors].",
            )
    spellings: dict[str, str] = {}
    for name in study.observations.run_names:
        if (
            first := spellings.setdefault(
                re.sub(r"[\s_]|(?<=[^\W\d])[-.#]|(?<![\d.])0+(?=\d)", "", normalize("NFKC", name).casefold()), name
            )
        ) != name:
            yield warning(
                "near-miss-run",
                f"'{first}' and '{name}' are taken as two runs.",
                remedy="If they are one, spell them alike.",
            )


def _mixed_runs(study: "Study", keys: StudyKeys, table: Table) -> Iterator[Finding]:
    """An unused column that divides runs into whole series, or that names different solvents, say."""
    used = {"time", "run", *study.scheme.settings, *study.scheme.responses, *text_settings(keys.every_definition)}
    used |= {
        column for item in keys.responses.values() for column in (item.sd_column, item.detection_limit_column) if column
    }
    reported = set()
    for name in (name for name in table.columns if name not in used):
        texts = [label(cell) for cell in filled_within_runs(table, name)]
        levels = list(dict.fromkeys(texts))
        if len(levels) < 2 or (table.runs is None and re.fullmatch(_RUN_HEADERS, folded(name))):
            continue
        entries = ", ".join(f'{toml_key(level)} = "k_{re.sub(r"\W+", "_", level)}"' for level in levels[:4])
        choice = f"To let it choose a parameter, write under [definitions]: k = {{ by = {toml(name)}, {entries} }}."
        kind = _TEXT_SETTING.search(name)
        if len(levels) <= _MOST_LEVELS and (kind or not _NOT_A_SETTING.search(name)) and _divides_runs(study, texts):
            runs = [*(keys.data.run or ["run"] * ("run" in table.columns)), name]
            text = (
                f"Each run holds a series of samples for each {name} ({listed(levels)}), "
                f"but the study does not use {name}, so they are taken as repeats of one another."
            )
            yield warning(
                "unused-setting", text, remedy=f"To tell them apart, set run = {toml(runs)} under [data]. {choice}"
            )
        elif (
            kind
            and kind[0].lower() not in reported
            and name not in keys.data.run[:1]
            and any(isinstance(cell, str) for cell in table.columns[name])
        ):
            reported.add(kind[0].lower())
            text = f"The column {name} has several values ({listed(levels)}), but the study does not use it."
            remedy = f"To keep one, set select = {{ {toml_key(name)} = {toml(levels[0])} }} under [data]. {choice}"
            yield warning("unused-setting", text, remedy=remedy)


def _divides_runs(study: "Study", texts: list[str]) -> bool:
    """Whether each value has a series of its own in each run, at much the same times as the other values."""
    samples = list(zip(study.observations.run.tolist(), study.observations.time.tolist(), strict=True))
    times: dict[tuple[int, str], set[float]] = {}
    for (run, time), text in zip(samples, texts, strict=True):
        times.setdefault((run, text), set()).add(time)
    return sum(map(len, times.values())) >= 1.5 * len(set(samples)) and all(len(each) > 2 for each in times.values())


def _unused_spreads(study: "Study", table: Table) -> Iterator[Finding]:
    spread = rf"(?:{SPREAD_WORDS}|uncertainty|u)"
    for response in (response for response in study.responses if response.sd_column is None):
        name = re.escape(response.name)
        alone = f"|{spread}" if len(study.responses) == 1 or table.cell_rows else ""
        pattern = re.compile(
            rf"{name}[ _.(\[-]*{spread}[)\]]?|{spread}(?: of |[ _.(\[-]*){name}[)\]]?{alone}", re.IGNORECASE
        )
        for column, cells in table.columns.items():
            is_used = (
                column in study.scheme.settings
                or column in study.scheme.responses
                or any(column == other.sd_column for other in study.responses)
            )
            if (
                not is_used
                and any(isinstance(cell, float) for cell in cells)
                and any(map(pattern.fullmatch, (column, split_unit(column)[0])))
            ):
                is_relative = re.search(r"(?i)rsd|cv|%", column.replace(response.name, ""))
                remedy = (
                    "To use it, turn it into an s.d. and name that under sd_column."
                    if is_relative
                    else f"To use it, set sd_column = {toml(column)} for {response.name} under [responses]."
                )
                text = (
                    f"The column {column} looks like the s.d. of {response.name}, but is not used, "
                    f"so all values weigh alike."
                )
                yield warning("unused-sd-column", text, remedy=remedy)
                break


def _times_that_start_again(study: "Study", table: Table) -> Iterator[Finding]:
    """Several series under one another, with nothing to say that they are different runs."""
    time = study.observations.time
    starts = (np.flatnonzero(np.diff(time) < 0) + 1).tolist()
    is_explained = any(
        re.fullmatch(_RUN_HEADERS, folded(name)) or re.match(f"(?i){REPLICATE_WORDS}", name) for name in table.columns
    )
    if (
        table.runs is None
        and starts
        and not is_explained
        and not table.cell_rows
        and min(np.diff([0, *starts, len(time)])) > 2
    ):
        text = "the times start again here, but there is no run column, so all rows are one run."
        yield warning(
            "times-start-again", text, table.rows_named(starts), "Add a run column, even if it names one run."
        )


def _unlabelled_means(study: "Study", table: Table) -> Iterator[Finding]:
    """In nearly every set of three replicates or more, the last is the mean of the others."""
    observations, values = study.observations, measured_values(study)
    samples: dict[tuple[int, float], list[int]] = {}
    for row, sample in enumerate(zip(observations.run.tolist(), observations.time.tolist(), strict=True)):
        samples.setdefault(sample, []).append(row)
    sets = [rows for rows in samples.values() if len(rows) > 2]
    spreads = np.array([np.ptp(values[rows[:-1]], axis=0) for rows in sets])
    misses = np.array([abs(values[rows[:-1]].mean(axis=0) - values[rows[-1]]) for rows in sets])
    is_telling = spreads > 0
    if is_telling.sum() >= _FEWEST_MEANS and (misses[is_telling] < spreads[is_telling] / 6).mean() > 0.85:
        last = [rows[-1] for rows in sets]
        text = "each is the mean of the replicates above it, but is used as one more."
        yield warning(
            "mean-rows", text, table.rows_named(last), f"Label them as means, or {exclusion_line(table, last)}."
        )


def _responses(study: "Study", table: Table) -> Iterator[Finding]:
    observations = study.observations
    for column, response in enumerate(study.responses):
        if not observations.measured[:, column].any():
            kind = "only censored values" if observations.censored[:, column].any() else "no values"
            yield warning(
                "no-measured-values",
                f"The response {response.name} has {kind}, so the data say little about its noise.",
            )
        for code in set(_MISSING_VALUE_CODES) & set(table.columns[response.name]):
            yield warning(
                "missing-value-code",
                f"{response.name} holds {code:g}, which is read as a number.",
                remedy="If it means missing, empty the cell, or set missing = [{code:g}] under [data].",
            )
    columns = [
        [cell if isinstance(cell, float) else 0.0 for cell in table.columns[name]]
        for name in ("time", *study.scheme.responses)
    ]
    if len(table) > 3 and all(
        cells[-1] != 0 and math.isclose(cells[-1], sum(cells[:-1]), rel_tol=1e-4) for cells in columns
    ):
        yield warning(
            "total-row",
            f"Row {table.row_numbers[-1]} is the sum of the rows above it.",
            remedy="If it is a total, delete it.",
        )


def _amount_units(study: "Study", table: Table) -> Iterator[Finding]:
    scheme = study.scheme
    amounts = [name for name, formula in scheme.responses.items() if formula in map(symbols.amount, scheme.species)]
    charges = [name for name in scheme.settings if symbols.setting(name) in scheme.initial.values()]
    units = {
        name: table.units[name]
        for name in [*amounts, *charges]
        if table.units.get(name, "concentration") != "concentration"
    }
    if any(not same_unit(unit, next(iter(units.values()))) for unit in units.values()):
        stated = listed(f"{name} in {unit}" for name, unit in units.items())
        yield warning(
            "amount-units",
            f"The headers give amounts in different units ({stated}), but the scheme takes them all in one.",
        )
    if scheme.volume != 1 or any(feed.volume != 0 for feed in scheme.feeds):
        for name in amounts:
            if re.fullmatch(_CONCENTRATION_UNITS, table.units.get(name, "")):
                yield warning(
                    "amount-units",
                    f"The header of {name} says it is a concentration, but the response is an amount.",
                    remedy=f'For a concentration, give it expression = "[{name}]".',
                )
