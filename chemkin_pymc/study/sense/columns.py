"""Columns of the data that look as if they were meant otherwise."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.tables.headers import folded, same_unit
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

_RUN_HEADERS = r"(run|batch|lot|exp|expt|experiment|trial)(id|no\.?|nr\.?|number|name|#)?"
_CONCENTRATION_UNITS = r"concentration|[mnu\u00b5\u03bc]?M|.*(/ ?[mdk]?[lL]|/ ?[cd]?m\^?[3\u00b3]|[lL]\^?-1)"
_MISSING_VALUE_CODES = (-99.0, -999.0, -9999.0)


def column_findings(study: "Study", keys: StudyKeys, table: Table) -> Iterator[Finding]:
    yield from _runs(study, keys, table)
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
        if name in ("time", keys.data.run or "run", *study.scheme.settings, *study.scheme.responses, *by_row):
            continue
        by_run = {(position, cell) for position, cell in zip(run, cells, strict=True) if cell is not None}
        values = {cell for _, cell in by_run}
        is_constant_in_runs = len(by_run) == len(dict(by_run)) == len(set(run)) < len(run)
        if is_constant_in_runs and len(values) > 1 and all(isinstance(value, float) for value in values):
            yield warning(
                "unused-setting",
                f"The column {name} looks like a setting that differs between runs, but the study does not use it.",
                remedy="If it matters, use it in the chemistry or list it under [factors].",
            )
    spellings: dict[str, str] = {}
    for name in study.observations.run_names:
        if (first := spellings.setdefault(name.casefold().replace(" ", ""), name)) != name:
            yield warning(
                "near-miss-run",
                f"'{first}' and '{name}' are taken as two runs.",
                remedy="If they are one, spell them alike.",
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
                remedy="If it means missing, empty the cell.",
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
