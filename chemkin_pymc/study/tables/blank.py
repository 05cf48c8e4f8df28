"""The table of a study with no data: a run in the middle of the factors' ranges, in which nothing is measured.

It gives the model, the checks and the plots a place to stand, so that none of them needs a case for no rows.
"""

from collections.abc import Sequence

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note
from chemkin_pymc.study.keys.schema import StudyKeys
from chemkin_pymc.study.keys.wording import suggestion, toml_key
from chemkin_pymc.study.tables.choices import text_settings
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.values.cells import Cell
from chemkin_pymc.study.tables.wanted import wanted_columns

SHARES_OF_THE_TIME = np.array([1 / 16, 1 / 4, 1])
ADD_DATA = 'under [data] add file = "data.csv"; from Python, pass data=DataFrame'


def blank_table(variants: Sequence[StudyKeys]) -> Table:
    """For a study, which is the first of the `variants`, and its scenarios. Each value of a text setting has a run."""
    keys = variants[0]
    ranges = {name: factor.range for each in reversed(variants) for name, factor in each.factors.items()}
    levels = {name: found for each in variants for name, found in text_settings(each.every_definition).items()}
    if "time" not in keys.factors or ranges["time"][1] <= 0:
        raise InputError(
            f"There are no data. To fit some, {ADD_DATA}. To work from the priors alone, give the times of interest "
            "under [factors], as in time = [0, 60]."
        )
    wanted = wanted_columns(variants)
    for name in wanted.settings:
        if name not in ranges and name not in levels and not name.startswith("reactor."):
            raise InputError(
                f"'{name}' is not a parameter, definition, species or factor, and there are no data to give it. Give "
                f"it a range under [factors], as in {toml_key(name)} = [1, 2], or a value under [definitions]."
                f"{suggestion(name, [*ranges, *keys.parameters, *keys.definitions])}"
            )
    runs = max(map(len, levels.values()), default=1)
    row_run = np.repeat(np.arange(runs), len(SHARES_OF_THE_TIME)).tolist()
    columns: dict[str, list[Cell]] = {name: [sum(ends) / 2] * len(row_run) for name, ends in ranges.items()}
    columns["time"] = np.tile(ranges["time"][1] * SHARES_OF_THE_TIME, runs).tolist()
    columns |= {name: [found[run % len(found)] for run in row_run] for name, found in levels.items()}
    for each in variants:
        for name, response in each.responses.items():
            columns |= {column: [None] * len(row_run) for column in (name, response.sd_column) if column}
    finding = note("no-data", "This study has no data, so its fit is its priors.", remedy=f"To fit data, {ADD_DATA}.")
    numbers, names = list(range(1, len(row_run) + 1)), [str(run + 1) for run in row_run]
    return Table("the middle of the factors' ranges", columns, numbers, names, findings=[finding], is_blank=True)
