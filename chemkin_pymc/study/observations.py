"""The table as the arrays that the model sees."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.chemistry.reachability import structural_zeros
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.keys.wording import counted, rows_named
from chemkin_pymc.study.responses import Response
from chemkin_pymc.study.tables.cells import Cell, censoring
from chemkin_pymc.study.tables.table import Table, not_a_number


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows are in the input's order. A cell that is neither measured nor censored is empty, or was left out."""

    run: np.ndarray
    """(n,) positions in `run_names`."""
    run_names: tuple[str, ...]
    time: np.ndarray
    settings: np.ndarray
    """(n, F)"""
    values: np.ndarray
    """(n, K) on the modelled scale, NaN unless measured."""
    lower: np.ndarray
    """(n, K) bounds of censored cells on the modelled scale, infinite everywhere else."""
    upper: np.ndarray
    measured: np.ndarray
    censored: np.ndarray
    row_numbers: np.ndarray
    """(n,) as the user sees them in the file."""


def read_observations(table: Table, scheme: Scheme, responses: Sequence[Response], notes: list[str]) -> Observations:
    labels = table.runs or ["1"] * len(table)
    positions = {name: position for position, name in enumerate(dict.fromkeys(labels))}
    run = np.array([positions[label] for label in labels])
    time = table.times()
    settings = np.empty((len(table), len(scheme.settings)))
    for column, name in enumerate(scheme.settings):
        settings[:, column] = _setting_by_run(table, name, labels)
    check_conditions(scheme, settings, table.place)

    shape = (len(table), len(responses))
    is_zero = np.array([response.log and response.offset == 0 for response in responses])
    is_zero = is_zero & (structural_zeros(scheme, settings, time) if is_zero.any() else np.zeros(shape, dtype=bool))
    values, lower, upper = np.full(shape, np.nan), np.full(shape, -np.inf), np.full(shape, np.inf)
    for column, response in enumerate(responses):
        by_kind = {"=": values[:, column], ">": lower[:, column], "<": upper[:, column]}
        _read_response(table, response, is_zero[:, column], by_kind, notes)
    measured, censored = np.isfinite(values), np.isfinite(lower) | np.isfinite(upper)
    return Observations(
        run, tuple(positions), time, settings, values, lower, upper, measured, censored, np.array(table.row_numbers)
    )


def _setting_by_run(table: Table, name: str, labels: Sequence[str]) -> list[float]:
    """A setting needs to be written on only one row of its run."""
    first: dict[str, tuple[float, int]] = {}
    for row, (label, value) in enumerate(zip(labels, table.numbers(name).tolist(), strict=True)):
        if np.isnan(value):
            continue
        earlier, earlier_row = first.setdefault(label, (value, row))
        if abs(value - earlier) > 1e-12 * abs(earlier):
            remedy = (
                "Correct the value, or give these rows a run of their own."
                if table.runs
                else 'With no run column the data are one run: add one, or name it under [data] with run = "...".'
            )
            raise InputError(
                f"{table.place(row)}: {name} is {value:.12g}, but {earlier:.12g} in row "
                f"{table.row_numbers[earlier_row]}. A setting must be the same throughout a run. {remedy}"
            )
    for row, label in enumerate(labels):
        if label not in first:
            raise InputError(f"{table.place(row)}: {name} is empty throughout this run. Write it on the first row.")
    return [first[label][0] for label in labels]


def _read_response(
    table: Table, response: Response, is_zero: np.ndarray, by_kind: dict[str, np.ndarray], notes: list[str]
) -> None:
    name = response.name
    noted: dict[str, list[int]] = defaultdict(list)
    for row, cell in enumerate(table.columns[name]):
        if cell is None:
            continue
        try:
            kind, value, note = _interpret(cell, response, bool(is_zero[row]))
        except InputError as error:
            raise InputError(f"{table.place(row, name)}: {name} {error}") from None
        if kind:
            by_kind[kind][row] = response.to_model_scale(value)
        if note:
            noted[note].append(table.row_number(row, name))
    notes.extend(f"{name}: {counted(len(rows), 'cell')} {note} ({rows_named(rows)})." for note, rows in noted.items())


def _interpret(cell: Cell, response: Response, is_zero: bool) -> tuple[str, float, str]:
    """The kind of cell ("=", "<", ">", or "" to leave it out), its value or limit, and a note."""
    limit, note = response.detection_limit, ""
    value: float | None
    if isinstance(cell, float):
        kind, value = "=", cell
        if limit is not None and cell < limit:
            kind, value, note = "<", limit, f"below the detection limit of {limit:g}, taken as censored there"
    elif bound := censoring(cell):
        kind, value = bound
    else:
        raise InputError(not_a_number(cell, "a number, a limit such as <0.05, or nothing"))
    if is_zero and (kind == "<" or (kind == "=" and value == 0)):
        return "", np.nan, "left out: the model is exactly 0 there too, so on a log scale there is nothing to learn"
    if value is None:
        if kind == ">":
            raise InputError("is above a limit that is not stated. Write the limit in the cell, as in >100.")
        if limit is None:
            raise InputError(
                "is below a limit that is not stated. Write the limit in the cell, as in <0.05, "
                f"or give detection_limit for {response.name} under [responses]."
            )
        value = limit
    shown = f"{kind.strip('=')}{value:g}"
    if response.log and value + response.offset <= 0:
        raise InputError(
            f"is {shown}, which has no logarithm. Under [responses], give {response.name} a detection_limit, "
            f'{"a larger" if response.offset else "an"} offset, or scale = "linear".'
        )
    if is_zero:
        raise InputError(
            f"is {shown}, but the model is exactly 0 there: nothing charged, fed or made by then gives it. "
            'A log scale cannot fit that. Add it to reactor.initial, give it an offset, or use scale = "linear".'
        )
    return kind, value, note
