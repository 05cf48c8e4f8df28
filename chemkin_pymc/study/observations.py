"""The table as the arrays that the model sees."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.chemistry.conditions import check_conditions
from chemkin_pymc.study.chemistry.reachability import structural_zeros
from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.keys.wording import counted, toml, toml_key
from chemkin_pymc.study.responses import Response
from chemkin_pymc.study.tables.table import Table, not_a_number
from chemkin_pymc.study.tables.values.cells import Cell, censoring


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
    known_sd: np.ndarray
    """(n, K) each cell's stated s.d. on the modelled scale. NaN for a response with no `sd_column`, and wherever
    a cell that is not measured has none."""
    _table: Table = field(repr=False)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was left out or assumed in reading the table."""
        return tuple(self._table.findings)

    def place(self, row: int, response: str = "") -> str:
        """Where a row stands in the user's file: "row 15", or "sheet Run 2, row 5" if the data have several parts.

        In a long table each response's value has a row of its own, so name the `response`.
        """
        return self._table.row_name(row, response)


def read_observations(
    table: Table, scheme: Scheme, responses: Sequence[Response], findings: list[Finding]
) -> Observations:
    labels = table.run_labels
    positions = {name: position for position, name in enumerate(dict.fromkeys(labels))}
    run = np.array([positions[label] for label in labels])
    time = table.times()
    settings = np.empty((len(table), len(scheme.settings)))
    for column, name in enumerate(scheme.settings):
        settings[:, column] = _setting_by_run(table, name, labels, name in scheme.species)
    check_conditions(scheme, settings, table.place)

    shape = (len(table), len(responses))
    is_zero = np.array([response.log and response.offset == 0 for response in responses])
    is_zero = is_zero & (structural_zeros(scheme, settings, time) if is_zero.any() else np.zeros(shape, dtype=bool))
    values, lower, upper = np.full(shape, np.nan), np.full(shape, -np.inf), np.full(shape, np.inf)
    for column, response in enumerate(responses):
        by_kind = {"=": values[:, column], ">": lower[:, column], "<": upper[:, column]}
        _read_response(table, response, is_zero[:, column], by_kind, findings)
    measured, censored = np.isfinite(values), np.isfinite(lower) | np.isfinite(upper)
    levels = np.where(measured, values, np.where(np.isfinite(lower), lower, upper))
    known_sd = np.column_stack(
        [_known_sd(table, response, levels[:, k], measured[:, k]) for k, response in enumerate(responses)]
    )
    numbers = np.array(table.row_numbers)
    return Observations(
        run, tuple(positions), time, settings, values, lower, upper, measured, censored, numbers, known_sd, table
    )


def _known_sd(table: Table, response: Response, levels: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """`levels` are the cells' values or limits, on the modelled scale."""
    if response.sd_column is None:
        return np.full(len(table), np.nan)
    column = table.sd_column(response.name, response.sd_column)
    if column not in table.columns:
        raise InputError(f"responses.{response.name}.sd_column: {table.source} has no column '{column}'. Add it.")
    cells = table.columns[column]
    sd = np.array([cell if isinstance(cell, float) and cell > 0 else np.nan for cell in cells])
    for row in np.flatnonzero(measured & np.isnan(sd)).tolist():
        found = "empty" if cells[row] is None else f"'{cells[row]}'"
        raise InputError(
            f"{table.place(row, response.name)}: {response.sd_column}, the s.d. of {response.name}, is {found}. "
            "Every measured value needs an s.d. above 0. Fill it in, or list the row under data.exclude."
        )
    return sd * np.exp(-np.where(np.isfinite(levels), levels, np.nan)) if response.log else sd


def _setting_by_run(table: Table, name: str, labels: Sequence[str], is_species: bool) -> list[float]:
    """A setting needs to be written on only one row of its run."""
    first: dict[str, tuple[float, int]] = {}
    for row, (label, value) in enumerate(zip(labels, table.numbers(name).tolist(), strict=True)):
        if np.isnan(value):
            continue
        earlier, earlier_row = first.setdefault(label, (value, row))
        if abs(value - earlier) > 1e-12 * abs(earlier):
            remedy = (
                "Correct the value. If each value is a run of its own, as in flow, "
                f"add {toml(name)} to the list of columns under data.run."
                if table.runs
                else 'With no run column the data are one run: add one, or name it under [data] with run = "...". '
                f"If each value is a run of its own, as in flow, set run = {toml([name])}."
            )
            remedy += f" If it was logged as the run went on, set logged = {toml([name])} under [data]."
            if is_species:
                remedy = (
                    f"For its charge, write {name}0 in the study, "
                    f"and under [data] set at_time_zero = {{ {toml_key(name + '0')} = {toml(name)} }}."
                )
            raise InputError(
                f"{table.place(row)}: {name} is {value:.12g}, but {earlier:.12g} in "
                f"{table.row_name(earlier_row)}. A setting must be the same throughout a run. {remedy}"
            )
    for row, label in enumerate(labels):
        if label not in first:
            raise InputError(f"{table.place(row)}: {name} is empty throughout this run. Write it on the first row.")
    return [first[label][0] for label in labels]


def _read_response(
    table: Table, response: Response, is_zero: np.ndarray, by_kind: dict[str, np.ndarray], findings: list[Finding]
) -> None:
    name = response.name
    noted: dict[str, list[int]] = defaultdict(list)
    for row, cell in enumerate(table.columns[name]):
        if cell is None:
            continue
        try:
            kind, value, remark = _interpret(cell, response, bool(is_zero[row]))
        except InputError as error:
            raise InputError(f"{table.place(row, name)}: {name} {error}") from None
        if kind:
            by_kind[kind][row] = response.to_model_scale(value)
        if remark:
            noted[remark].append(row)
    for remark, rows in noted.items():
        code = "structural-zeros" if remark.startswith("left out") else "below-detection-limit"
        findings.append(note(code, f"{counted(len(rows), 'cell')} {remark} ({table.rows_named(rows, name)}).", name))


def _interpret(cell: Cell, response: Response, is_zero: bool) -> tuple[str, float, str]:
    """The kind of cell ("=", "<", ">", or "" to leave it out), its value or limit, and a note."""
    limit, remark = response.detection_limit, ""
    value: float | None
    if isinstance(cell, float):
        kind, value = "=", cell
        if limit is not None and cell < limit:
            kind, value, remark = "<", limit, f"below the detection limit of {limit:g}, taken as censored there"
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
    return kind, value, remark
