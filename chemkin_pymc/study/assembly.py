"""From a study's keys and the names of its data's columns to its parameters and its schemes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.bounds import ceilings
from chemkin_pymc.study.chemistry.building import build_scheme, read_equations
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN, Scheme
from chemkin_pymc.study.goals import Factor, read_factors
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import Units, read_units
from chemkin_pymc.study.keys.wording import located
from chemkin_pymc.study.reactors.logs import following_logs
from chemkin_pymc.study.reactors.plant import plant_keys
from chemkin_pymc.study.statistics.priors import Prior, prior_quantiles, read_prior
from chemkin_pymc.study.tables.choices import text_settings, with_indicators
from chemkin_pymc.study.tables.runs import filled_within_runs
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.wanted import plant_factors


class Assembly(NamedTuple):
    """Most fields are described as attributes of the `Study`."""

    units: Units
    priors: Mapping[str, Prior]
    fixed: Mapping[str, float]
    names: Names
    """Of the reactor in which to predict. Its `used` and `settings` cover both reactors."""
    factors: Mapping[str, Factor]
    scheme: Scheme
    laboratory: Scheme
    plant: Scheme | None
    laboratory_settings: tuple[str, ...]
    plant_settings: tuple[str, ...]
    table: Table
    """With a column for each of the schemes' settings."""


def assemble(valid: StudyKeys, table: Table) -> Assembly:
    in_plant = plant_keys(valid)
    choosers = text_settings(valid.every_definition)
    for name in choosers.keys() & valid.factors.keys():
        raise InputError(
            f"factors.{name}: a text setting has no range. Remove it, and pin it, "
            f"as in --pin {name}={choosers[name][0]}."
        )
    table = _with_plant_factors(with_indicators(table, choosers), valid)
    units = read_units(**dict(valid.units))
    given = {}
    for name, value in valid.parameters.items():
        with located(f"parameters.{name}"):
            given[name] = read_prior(value)
    priors = {name: value for name, value in given.items() if isinstance(value, Prior)}
    fixed = {name: value for name, value in given.items() if not isinstance(value, Prior)}

    equations, species = read_equations(valid)
    columns = [name for name in table.columns if name != "time" and name not in valid.outcomes]
    parameters = {name: number(fixed[name]) if name in fixed else symbols.parameter(name) for name in given}
    own = names = Names(species, parameters, valid.definitions, columns, valid.data.time, units)
    factors = read_factors(valid, columns)
    ranged = [name for name in factors if name != "time"]
    laboratory, table = following_logs(build_scheme(valid, equations, own, ranged, table.logs), table)
    plant, unused, unmatched = None, [], []
    if in_plant is not None:
        with located("plant"):
            names = Names(species, parameters, in_plant.definitions, columns, valid.data.time, units)
            names.used, names.shadowed = own.used, own.shadowed
            plant = build_scheme(in_plant, equations, names, ranged, ())
        unused = [name for name in own.settings if name not in names.settings]
        unmatched = [name for name in names.settings if name not in own.settings]
        names.settings += unused

    logged = [LOGGED_RUN] * bool(laboratory.logs)
    settings = (*dict.fromkeys([*laboratory.settings, *unmatched]), *logged)
    laboratory, plant = replace(laboratory, settings=settings), plant and replace(plant, settings=settings)
    scheme = laboratory
    if valid.computed:
        responses = {name: laboratory.responses[name] for name in valid.responses}
        scheme = replace(laboratory, responses=responses, peaks=tuple(filter(responses.__contains__, laboratory.peaks)))
    return Assembly(
        units, priors, fixed, names, factors, scheme, laboratory, plant, (*unused, *logged), tuple(unmatched), table
    )


def _with_plant_factors(table: Table, valid: StudyKeys) -> Table:
    """The runs need no column for a factor that only the plant has. It stands at the middle of its range."""
    absent = [name for name in plant_factors(valid) if name not in table.columns]
    middles = {name: [sum(valid.factors[name].range) / 2] * len(table) for name in absent}
    return replace(table, columns={**table.columns, **middles})  # type: ignore[dict-item]


def greatest_responses(valid: StudyKeys, table: Table) -> dict[str, float]:
    """The most that each response can be under the priors' medians, as far as the unfinished table tells."""
    try:
        found = assemble(valid, table)
        medians = {name: prior_quantiles(prior)[1] for name, prior in found.priors.items()}
    except InputError:
        return {}  # Reported once the data are whole, if it still holds.
    columns = [filled_within_runs(found.table, name) for name in found.scheme.settings]
    rows = [[cells[row] for cells in columns] for row in range(len(table))]
    settings = np.array([row for row in rows if all(isinstance(cell, float) for cell in row)], dtype=float)
    if not len(settings):
        return {}
    return {name: ceiling.value for name, ceiling in ceilings(found.scheme, settings, [medians]).items()}
