"""Which rows belong together: runs that their settings tell apart, and runs that are spread over several tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note, warning
from chemkin_pymc.study.keys.wording import counted, listed, suggestion, toml
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.layout.headers import folded
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.values.cells import Cell
from chemkin_pymc.study.tables.wanted import Wanted


def filled_within_runs(table: Table, name: str) -> list[Cell]:
    """An empty cell repeats the one above in its run, or else the first that the run has."""
    runs, cells = table.run_labels, table.columns[name]
    latest = {run: cell for run, cell in zip(reversed(runs), reversed(cells), strict=True) if cell is not None}
    filled = []
    for run, cell in zip(runs, cells, strict=True):
        if cell is not None:
            latest[run] = cell
        filled.append(latest.get(run))
    return filled


def split_by_settings(table: Table, wanted: Wanted) -> Table:
    """Each value of a text setting makes a run of its own. With no runs named, so does each set of settings."""
    names = [
        name for name in wanted.settings if name in table.columns and (table.runs is None or name not in wanted.names)
    ]
    values = {name: filled_within_runs(table, name) for name in names}
    runs = table.runs or [""] * len(table)
    varying = {
        name: cells
        for name, cells in values.items()
        if len(set(zip(runs, map(_folded, cells), strict=True))) > len(set(runs))
    }
    if not varying:
        return table
    spellings: dict[str, str] = {}
    words = [
        [
            f"{name} = {label(cell)}" if name in wanted.names else spellings.setdefault(_folded(cell), label(cell))
            for cell in cells
        ]
        for name, cells in varying.items()
    ]
    split = [" / ".join(filter(None, parts)) for parts in zip(runs, *words, strict=True)]
    times = table.columns["time"]
    # A setting logged during one batch has a single value at each time.
    if (
        all(name in wanted.names for name in varying)
        and len(set(zip(times, split, strict=True))) == len(set(times))
        and not _time_restarts(times, split)
    ):
        return table
    text = (
        f"Each value of {' and '.join(varying)} is taken as a run of its own: {counted(len(set(split)), 'run')} in all."
    )
    if table.runs is None and len(set(split)) > len(table) / 2:
        remedy = (
            f"That suits flow data. To confirm it, set run = {toml(list(varying))} under [data]. "
            f"For batches whose settings were logged as they ran, add a run column, and one value for each run."
        )
        table.findings.append(warning("runs-by-settings", text, remedy=remedy))
    else:
        table.findings.append(note("runs-by-settings", text))
    return replace(table, runs=split, columns=table.columns | values)


def _folded(cell: Cell) -> str:
    return folded(cell) if isinstance(cell, str) else label(cell)


def _time_restarts(times: Sequence[Cell], runs: Sequence[str]) -> bool:
    pairs = zip(times, times[1:], runs, runs[1:], strict=False)
    return any(
        isinstance(a, float) and isinstance(b, float) and b < a and first != second for a, b, first, second in pairs
    )


def check_overlap(table: Table, responses_of_row: Sequence[Mapping[str, str]], were_named: bool) -> None:
    """Sheets or files that hold the same samples: under one run's name, or with the very same numbers."""
    seen: dict[tuple[object, ...], int] = {}
    contents: dict[str, list[tuple[object, ...]]] = {}
    clashes = []
    for row, responses in enumerate(responses_of_row if table.parts else ()):
        for name, column in responses.items():
            time, cell = table.columns["time"][row], table.columns[column][row]
            contents.setdefault(table.part(row), []).append((name, time, cell))
            earlier = seen.setdefault((table.runs and table.runs[row], time, name), row)
            clashes += [(earlier, row)] if table.part(earlier) != table.part(row) and time != 0 else []
    first_with: dict[tuple[object, ...], str] = {}
    copies = [
        (other, part)
        for part, cells in contents.items()
        if len(set(cells)) > 3 and (other := first_with.setdefault(tuple(cells), part)) != part
    ]
    if copies:
        text, remedy = (
            f"{copies[0][0]} and {copies[0][1]} hold the very same values, which then count twice.",
            "Remove one of them.",
        )
    elif len(clashes) > 1:
        earlier, row = clashes[0]
        kind = "sheet" if "sheet " in table.part(row) else "file"
        text = f"{table.part(earlier)} and {table.part(row)} both hold run {table.run_labels[row]} at the same times."
        remedy = f'If they are different runs, set run = ["{kind}", "run"] under [data].'
    else:
        return
    if not were_named and table.parts[0].startswith("sheet "):
        titles = [part.removeprefix("sheet ").split(", ")[0] for part in contents]
        raise InputError(
            f"{table.source}: {text} {remedy} To read only some sheets, or all as replicates, "
            f"list them under [data]: sheet = {toml(list(dict.fromkeys(titles)))}."
        )
    table.findings.append(warning("repeated-samples", text, remedy=remedy))


def with_values_at_time_zero(table: Table, sources: Mapping[str, str]) -> Table:
    """Settings, such as a charge, that the data hold only as the first value of a column that then changes."""
    runs, columns = table.run_labels, dict(table.columns)
    for name, source in sources.items():
        if source not in table.columns:
            raise InputError(
                f"data.at_time_zero.{name}: {table.source} has no column '{source}'.{suggestion(source, table.columns)}"
            )
        found: dict[str, list[float]] = {}
        for run, time, cell in zip(runs, table.columns["time"], table.columns[source], strict=True):
            if time == 0 and isinstance(cell, float):
                found.setdefault(run, []).append(cell)
        if missing := [run for run in dict.fromkeys(runs) if run not in found]:
            raise InputError(
                f"data.at_time_zero.{name}: run {listed(missing)} has no value of {source} at time 0. Add one."
            )
        columns[name] = [sum(found[run]) / len(found[run]) for run in runs]
    units = {name: table.units[source] for name, source in sources.items() if source in table.units}
    return replace(table, columns=columns, units=table.units | units)
