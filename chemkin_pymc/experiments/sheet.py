"""A design as a table to fill in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from chemkin_pymc.experiments.design import Run
from chemkin_pymc.study import Study
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN
from chemkin_pymc.study.keys.values import Choice


def sheet(study: Study, design: Sequence[Run]) -> pd.DataFrame:
    """A row for each sample. The runs are numbered on from the study's."""
    design = sorted(design, key=lambda run: (*run.settings, *run.times))
    rows = np.repeat(np.arange(len(design)), [len(run.times) for run in design])
    settings = dict(zip(study.scheme.settings, np.array([run.settings for run in design])[rows].T, strict=True))
    settings = {name: values for name, values in settings.items() if name not in (LOGGED_RUN, *study.plant_settings)}
    texts = {}
    for name, levels in study.text_settings.items():
        if Choice.indicator(name, levels[0]) in study.plant_settings:
            continue
        indicators = {level: settings.pop(Choice.indicator(name, level), np.zeros(1)) for level in levels}
        texts[name] = np.repeat(max(levels, key=lambda level: indicators[level][0]), len(rows))
    names = np.array(_run_names(study, len(design)))[rows]
    columns = dict.fromkeys(study.run_columns, names) | texts | settings
    columns[study.time_column] = np.concatenate([run.times for run in design])
    for response in study.responses:
        columns |= {name: np.full(len(rows), np.nan) for name in (response.name, response.sd_column) if name}
    return pd.DataFrame(columns)


def _run_names(study: Study, wanted: int) -> list[int]:
    taken = study.observations.run_names if study.has_data else ()
    numbers = [int(name) for name in taken if name.isdecimal()]
    first = max([len(taken), *numbers]) + 1
    return list(range(first, first + wanted))
