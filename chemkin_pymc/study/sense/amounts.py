"""Values and limits that the charges cannot give."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.bounds import Ceiling, ceilings
from chemkin_pymc.study.keys.wording import counted, listed
from chemkin_pymc.study.tables.marked_rows import exclusion_line
from chemkin_pymc.study.tables.table import Table

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

type Quantiles = Mapping[str, tuple[float, float, float]]

_ROOM_FOR_NOISE = 1.5
"""How many times the most that can be a value must be before it is called impossible."""
_FAR_BELOW = 0.03
"""Of the charge: above the 0.01 of fractions taken for percent, and below what a charged species shows."""


def measured_values(study: "Study") -> np.ndarray:
    """(n, K) on the natural scale, NaN unless measured."""
    columns = zip(study.responses, study.observations.values.T, strict=True)
    return np.column_stack([response.from_model_scale(values) for response, values in columns])


def amount_findings(
    study: "Study", table: Table, quantiles: Quantiles, explained: set[tuple[int, int]]
) -> Iterator[Finding]:
    """The cells, (row, response), that are reported are added to `explained`."""
    parameters = [{name: points[end] for name, points in quantiles.items()} for end in range(3)]
    settings, values = study.observations.settings, measured_values(study)
    tops = ceilings(study.scheme, settings, parameters)
    for column, response in enumerate(study.responses):
        if (top := tops.get(response.name)) and top.is_certain:
            yield from _beyond_the_charge(table, response.name, column, values[:, column], top.value, explained)
    yield from _far_below_the_charge(study, values, parameters[0])
    if study.specification:
        ends = [np.tile(settings[:50], (2, 1))]
        for column, name in enumerate(study.scheme.settings):
            if factor := study.factors.get(name):
                ends[0][:, column] = np.repeat([factor.low, factor.high], len(ends[0]) // 2)
        yield from _limits(study, values, ceilings(study.process, np.concatenate([settings, *ends]), parameters))


def _beyond_the_charge(
    table: Table, name: str, column: int, values: np.ndarray, top: float, explained: set[tuple[int, int]]
) -> Iterator[Finding]:
    rows = np.flatnonzero(values > _ROOM_FOR_NOISE * top).tolist()
    if not rows:
        return
    explained.update((row, column) for row in rows)
    if len(rows) > max(3, np.isfinite(values).sum() / 4):
        explained.update((row, column) for row in range(len(values)))
        hint = "They look like percent, and the charge like a fraction. " if 20 < np.nanmax(values) / top < 120 else ""
        text = (
            f"{counted(len(rows), 'value')} of {name}, up to {np.nanmax(values):g}, "
            f"are more than the {top:.3g} that the charge can give."
        )
        yield warning("beyond-charge", text, remedy=f"{hint}Put the data and initial under [reactor] in one unit.")
    else:
        text = f"{name} is {listed(f'{values[row]:g}' for row in rows)}, but the charge can give at most {top:.3g}."
        remedy = f"Check the decimal point and the unit. To leave it out, {exclusion_line(table, rows, name)}."
        yield warning("beyond-charge", text, table.rows_named(rows, name), remedy)


def _far_below_the_charge(study: "Study", values: np.ndarray, least: Mapping[str, float]) -> Iterator[Finding]:
    """No response ever comes near the charge, though one of them is a charged species."""
    scheme = study.scheme
    charged = {symbol(name) for name in scheme.initial for symbol in (symbols.amount, symbols.concentration)}
    if not np.isfinite(values).any() or not charged & set(scheme.responses.values()):
        return
    lowest = study.observations.settings.min(axis=0, keepdims=True)
    tops, found = ceilings(scheme, lowest, [least]), []
    for column, (name, formula) in enumerate(scheme.responses.items()):
        if name in tops and np.isfinite(values[:, column]).any():
            if (highest := np.nanmax(values[:, column])) > _FAR_BELOW * tops[name].value:
                return
            if formula in charged and highest > 0:
                found.append(f"{name} is never above {highest:g}, but {tops[name].value:.3g} is charged.")
    if found:
        remedy = "If the data are fractions and the charge is in percent, or in another unit, put them in one."
        yield warning("far-below-charge", found[0], remedy=remedy)


def _limits(study: "Study", values: np.ndarray, tops: Mapping[str, Ceiling]) -> Iterator[Finding]:
    for column, response in enumerate(study.responses):
        name = response.name
        if name not in study.specification or name not in tops:
            continue
        low, high, place = study.specification[name].min, study.specification[name].max, f"specification.{name}"
        highest = np.nanmax(values[:, column], initial=0.0)
        top = max(tops[name].value, highest)
        is_bounded = tops[name].is_certain or (
            np.isclose(tops[name].value, [1, 100]).any() and highest <= 1.1 * tops[name].value
        )
        remedy = "Give the limit in the unit of the data: a fraction for fractions, and percent for percent."
        # An upper limit just over the charge is usual beside a lower one, as in an assay of 95 to 105.
        if is_bounded and high is not None and high >= top * (1 if low is None else 2):
            yield warning(
                "limit-always-met",
                f"max = {high:g} is always met, since {name} cannot be above {top:.3g}.",
                place,
                remedy,
            )
        if is_bounded and low is not None and low > top:
            yield warning(
                "limit-never-met", f"min = {low:g} is never met, since {name} cannot be above {top:.3g}.", place, remedy
            )
        if low is not None and high is None and 0 < low <= 1 and 50 <= top <= 200 and highest > 20:
            yield warning(
                "limit-always-met",
                f"min = {low:g} is met almost at once, since {name} goes up to {highest:g} in the data.",
                place,
                remedy,
            )
        if (
            high is not None
            and high < 0
            and np.nanmin(values[:, column], initial=0.0) > high
            and study.scheme.responses[name].is_Symbol
        ):
            yield warning(
                "limit-never-met", f"max = {high:g} is never met, since {name} cannot be below 0.", place, "Raise it."
            )
