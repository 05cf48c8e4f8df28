"""Things in a valid study that are probably not what its author meant."""

import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate, number
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.reachability import known_settings, possibly_present
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import ZERO_CELSIUS
from chemkin_pymc.study.keys.wording import listed
from chemkin_pymc.study.statistics.priors import prior_support
from chemkin_pymc.study.statistics.residuals import PRIOR_KEYS
from chemkin_pymc.study.tables.headers import folded, same_unit
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

_RUN_HEADERS = r"(run|batch|lot|exp|expt|experiment|trial)(id|no\.?|nr\.?|number|name|#)?"
_CONCENTRATION_UNITS = r"concentration|[mnu\u00b5\u03bc]?M|.*(/ ?[mdk]?[lL]|/ ?[cd]?m\^?[3\u00b3]|[lL]\^?-1)"
_MISSING_VALUE_CODES = (-99.0, -999.0, -9999.0)


def likely_slips(study: "Study", keys: StudyKeys, names: Names, table: Table) -> Iterator[str]:
    yield from _idle_species(study)
    yield from _idle_keys(study, keys, names)
    yield from _temperature_unit(study)
    yield from _impossible_factor_ends(study)
    yield from _negative_priors(study)
    yield from _shadowed_reactor_values(study, names)
    yield from _runs(study, keys, table)
    yield from _responses(study, table)
    yield from _amount_units(study, table)


def _idle_species(study: "Study") -> Iterator[str]:
    scheme, settings = study.scheme, np.unique(study.observations.settings, axis=0)
    present = possibly_present(scheme, settings, np.full(len(settings), np.inf))
    if absent := [name for name, rows in present.items() if not rows.any()]:
        yield (
            f"Nothing charges, feeds or makes {listed(absent)} in any run, so the amount stays 0. "
            "Check the spelling, or add it to initial under [reactor]."
        )
    used = _symbols_in_formulas(study)
    reacting = {name for step in scheme.steps for name in (*step.reactants, *step.products, *step.orders)}
    for name in scheme.species:
        if name not in reacting and not {symbols.amount(name), symbols.concentration(name)} & used:
            yield f"{name} is charged or fed, but is in no reaction or response. Check the spelling."


def _idle_keys(study: "Study", keys: StudyKeys, names: Names) -> Iterator[str]:
    for name in [*keys.parameters, *keys.definitions]:
        if name not in names.used:
            kind = "parameter" if name in keys.parameters else "definition"
            effect = ", so its posterior will be its prior" if name in study.priors else ""
            yield f"Nothing uses the {kind} {name}{effect}. Use it or remove it."
    if study.noise.times == "independent":
        for key in ("rho", "white_share"):
            if getattr(study.noise, key) is not None:
                yield f'noise.{key} has no effect, since times = "independent".'
    if not study.discrepancy.enabled:
        for key in PRIOR_KEYS["discrepancy"]:
            if getattr(study.discrepancy, key) is not None:
                yield f"discrepancy.{key} has no effect, since enabled = false."
    for name in study.factors:
        if name != "time" and name not in names.settings:
            yield f"The chemistry does not use the factor {name}, so only the discrepancy can depend on it."
    scheme = study.scheme
    if scheme.temperature and all(step.activation_temperature == 0 for step in scheme.steps):
        kelvins = [kelvin for _, kelvin in scheme.temperature]
        causes = {symbols.TIME}.union(*(kelvin.free_symbols for kelvin in kelvins))
        if np.ptp(_kelvins(study, kelvins)) > 0 and not causes & _symbols_in_formulas(study):
            yield "The temperature varies, but no reaction has an activation_energy, so it changes nothing."


def _symbols_in_formulas(study: "Study") -> set[Expr]:
    formulas = [*study.scheme.responses.values(), *(step.rate_factor for step in study.scheme.steps)]
    return set().union(*(formula.free_symbols for formula in formulas))


def _kelvins(study: "Study", expressions: list[Expr]) -> np.ndarray:
    """The values in the data's runs; a lone 0 if all depend on parameters."""
    settings = study.observations.settings
    known = known_settings(study.scheme, settings)
    values = np.concatenate([evaluate(expression, known, len(settings)) for expression in expressions])
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def _temperature_unit(study: "Study") -> Iterator[str]:
    scheme, offset = study.scheme, study.units.kelvin_offset
    if not scheme.temperature or not (kelvin := _kelvins(study, [value for _, value in scheme.temperature])).any():
        return
    low, high = kelvin.min() - offset, kelvin.max() - offset
    span = f"{low:g}" if low == high else f"{low:g} to {high:g}"
    if not offset and low < 170:
        yield f'Temperatures of {span} K are very cold. If they are in Celsius, set temperature = "C" under [units].'
    elif offset and 250 <= low <= 400:
        yield (
            f"Temperatures of {span} C look like kelvin ({low - ZERO_CELSIUS:g} C and up). "
            'If they are, set temperature = "K" under [units].'
        )
    others = (
        {}
        if scheme.reference_temperature is None
        else {"reference_temperature": _kelvins(study, [scheme.reference_temperature])}
    )
    for name, factor in study.factors.items():
        if any(value - number(offset) == symbols.setting(name) for _, value in scheme.temperature):
            others[f"The factor {name}"] = np.array([factor.low, factor.high]) + offset
    for what, values in others.items():
        if values.any() and (values.min() > kelvin.max() + 150 or values.max() < kelvin.min() - 150):
            yield (
                f"{what} ({values[0] - offset:g}) is far from the data's temperatures ({span}). "
                f"Both must be in {study.units.temperature}."
            )


def _impossible_factor_ends(study: "Study") -> Iterator[str]:
    for column, name in enumerate(study.scheme.settings):
        if factor := study.factors.get(name):
            settings = study.observations.settings[[0, 0]]
            settings[:, column] = factor.low, factor.high
            try:
                check_conditions(study.scheme, settings, ("at its low end", "at its high end").__getitem__)
            except InputError as error:
                yield f"The range of the factor {name} holds settings that cannot be run, {error}"


def _negative_priors(study: "Study") -> Iterator[str]:
    for name, prior in study.priors.items():
        symbol = symbols.parameter(name)
        steps = [step for step in study.scheme.steps if _changes_sign_with(step.rate_factor, symbol)]
        if steps and prior.is_available and prior_support(prior)[0] < 0:
            yield (
                f"The prior of {name}, {prior}, allows a negative rate constant in {steps[0].label}. "
                "Add lower = 0, or use between."
            )


def _changes_sign_with(rate: Expr, symbol: Expr) -> bool:
    if rate.is_Pow:
        return bool(rate.exp.is_odd) and _changes_sign_with(rate.base, symbol)
    if rate.is_Mul or (rate.is_Add and all(not term.is_Number for term in rate.args)):
        return any(_changes_sign_with(part, symbol) for part in rate.args)
    return rate == symbol


def _shadowed_reactor_values(study: "Study", names: Names) -> Iterator[str]:
    for name in sorted(names.shadowed):
        if names.reactor[name].has(symbols.TIME):
            yield (
                f"In expressions, {name} is the data column, which is fixed for a run, but the reactor's {name} "
                f"changes with time. For its current value, write reactor.{name}."
            )


def _runs(study: "Study", keys: StudyKeys, table: Table) -> Iterator[str]:
    if table.runs is None:
        for name, cells in table.columns.items():
            if re.fullmatch(_RUN_HEADERS, folded(name)) and len(set(cells) - {None}) > 1:
                yield f'All rows are taken as one run. If {name} tells runs apart, set run = "{name}" under [data].'
    run = study.observations.run.tolist()
    for name, cells in table.columns.items():
        if name in ("time", keys.data.run or "run", *study.scheme.settings, *study.scheme.responses):
            continue
        by_run = {(position, cell) for position, cell in zip(run, cells, strict=True) if cell is not None}
        values = {cell for _, cell in by_run}
        is_constant_in_runs = len(by_run) == len(dict(by_run)) == len(set(run)) < len(run)
        if is_constant_in_runs and len(values) > 1 and all(isinstance(value, float) for value in values):
            yield (
                f"The column {name} looks like a setting that differs between runs, but the study does not use it. "
                "If it matters, use it in the chemistry or list it under [factors]."
            )
    spellings: dict[str, str] = {}
    for name in study.observations.run_names:
        if (first := spellings.setdefault(name.casefold().replace(" ", ""), name)) != name:
            yield f"'{first}' and '{name}' are taken as two runs. If they are one, spell them alike."


def _responses(study: "Study", table: Table) -> Iterator[str]:
    observations = study.observations
    for column, response in enumerate(study.responses):
        if not observations.measured[:, column].any():
            kind = "only censored values" if observations.censored[:, column].any() else "no values"
            yield f"The response {response.name} has {kind}, so the data say little about its noise."
        for code in set(_MISSING_VALUE_CODES) & set(table.columns[response.name]):
            yield f"{response.name} holds {code:g}, which is read as a number. If it means missing, empty the cell."
    columns = [
        [cell if isinstance(cell, float) else 0.0 for cell in table.columns[name]]
        for name in ("time", *study.scheme.responses)
    ]
    if len(table) > 3 and all(
        cells[-1] != 0 and math.isclose(cells[-1], sum(cells[:-1]), rel_tol=1e-4) for cells in columns
    ):
        yield f"Row {table.row_numbers[-1]} is the sum of the rows above it. If it is a total, delete it."


def _amount_units(study: "Study", table: Table) -> Iterator[str]:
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
        yield f"The headers give amounts in different units ({stated}), but the scheme takes them all in one."
    if scheme.volume != 1 or any(feed.volume != 0 for feed in scheme.feeds):
        for name in amounts:
            if re.fullmatch(_CONCENTRATION_UNITS, table.units.get(name, "")):
                yield (
                    f"The header of {name} says it is a concentration, but the response is an amount. "
                    f'For a concentration, give it expression = "[{name}]".'
                )
