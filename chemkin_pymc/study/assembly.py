"""From a study's keys and the names of its data's columns to its parameters and its scheme."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.bounds import ceilings
from chemkin_pymc.study.chemistry.building import build_scheme, read_equations
from chemkin_pymc.study.chemistry.names import Names
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.goals import Factor, read_factors
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.units import Units, read_units
from chemkin_pymc.study.keys.wording import located
from chemkin_pymc.study.statistics.priors import Prior, prior_quantiles, read_prior
from chemkin_pymc.study.tables.choices import text_settings, with_indicators
from chemkin_pymc.study.tables.runs import filled_within_runs
from chemkin_pymc.study.tables.table import Table


class Assembly(NamedTuple):
    units: Units
    priors: Mapping[str, Prior]
    fixed: Mapping[str, float]
    names: Names
    factors: Mapping[str, Factor]
    scheme: Scheme
    table: Table
    """With a column for each value of a text setting."""


def assemble(valid: StudyKeys, table: Table) -> Assembly:
    choosers = text_settings(valid.definitions.values())
    for name in choosers.keys() & valid.factors.keys():
        raise InputError(
            f"factors.{name}: a text setting has no range. Remove it, and pin it, "
            f"as in --pin {name}={choosers[name][0]}."
        )
    table = with_indicators(table, choosers)
    units = read_units(**dict(valid.units))
    given = {}
    for name, value in valid.parameters.items():
        with located(f"parameters.{name}"):
            given[name] = read_prior(value)
    priors = {name: value for name, value in given.items() if isinstance(value, Prior)}
    fixed = {name: value for name, value in given.items() if not isinstance(value, Prior)}

    equations, species = read_equations(valid)
    columns = [name for name in table.columns if name != "time" and name not in valid.responses]
    parameters = {name: number(fixed[name]) if name in fixed else symbols.parameter(name) for name in given}
    names = Names(species, parameters, valid.definitions, columns, valid.data.time, units)
    factors = read_factors(valid, columns)
    scheme = build_scheme(valid, equations, names, [name for name in factors if name != "time"])
    return Assembly(units, priors, fixed, names, factors, scheme, table)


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
