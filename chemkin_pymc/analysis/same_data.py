"""Predictive densities can be ranked only if they are densities of the same data."""

from collections.abc import Mapping

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.study import Study


def require_same_data(studies: Mapping[str, Terms]) -> None:
    (first_name, first), *others = studies.items()
    for name, other in others:
        if difference := _difference(first.study, other.study) or _other_cells(first, other):
            raise InputError(
                f"{first_name} and {name} do not hold the same data, so they cannot be ranked: {difference}."
            )


def _other_cells(first: Terms, second: Terms) -> str:
    by_name = [
        dict(zip((r.name for r in each.study.responses), each.cells.measured.T, strict=True))
        for each in (first, second)
    ]
    if all(np.array_equal(cells, by_name[1][name]) for name, cells in by_name[0].items()):
        return ""
    return (
        "only one of them leaves out values that are typed in at time 0, or that a constant sum implies. "
        "Give both the same format"
    )


def _cells(study: Study, name: str) -> Floats:
    """Each row's value, lower limit and upper limit in the data's own units; NaN where it has none."""
    column = [response.name for response in study.responses].index(name)
    cells = np.array([study.observations.values, study.observations.lower, study.observations.upper])[:, :, column].T
    return study.responses[column].from_model_scale(np.where(np.isfinite(cells), cells, np.nan))


def _difference(first: Study, second: Study) -> str:
    names = [sorted(response.name for response in study.responses) for study in (first, second)]
    if names[0] != names[1]:
        return f"their responses are {', '.join(names[0])} and {', '.join(names[1])}. Give both the same responses"
    one, other = first.observations, second.observations
    if not (np.array_equal(one.run, other.run) and np.allclose(one.time, other.time, rtol=1e-9, atol=0)):
        return "their runs or times differ. Have both read the same file"
    for name in set(first.scheme.settings) & set(second.scheme.settings):
        values = [each.observations.settings[:, each.scheme.settings.index(name)] for each in (first, second)]
        if not np.allclose(values[0], values[1], rtol=1e-9, atol=0):
            return f"their values of {name} differ. Have both read the same file"
    for name in names[0]:
        cells = _cells(first, name), _cells(second, name)
        offsets = sum(each.offset for each in (*first.responses, *second.responses) if each.name == name)
        same = np.isclose(cells[0], cells[1], rtol=1e-9, atol=1e-12 * offsets, equal_nan=True).all(axis=1)
        if not same.all():
            return (
                f"{name} differs in row {one.row_numbers[same.argmin()]}. Use the same file and detection limits. "
                "A log scale leaves out cells where the scheme is exactly 0: empty those, or give it an offset"
            )
    return ""
