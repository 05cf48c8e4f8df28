"""From data files or DataFrames to a `Table`. The study's data and the points to predict at take the same path."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.schema import ResponseKeys, StudyKeys
from chemkin_pymc.study.reactors.log_reading import with_logs
from chemkin_pymc.study.tables.blank import blank_table
from chemkin_pymc.study.tables.exclusion import excluded_rows
from chemkin_pymc.study.tables.gathering import gather, gather_points
from chemkin_pymc.study.tables.layout.headers import same_unit
from chemkin_pymc.study.tables.long_form import one_row_a_sample, responses_of_rows, settle_long_columns
from chemkin_pymc.study.tables.marked_rows import struck_out, warn_of_marks
from chemkin_pymc.study.tables.runs import check_overlap, split_by_settings, with_values_at_time_zero
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.tabulating import tabulate
from chemkin_pymc.study.tables.values.cells import censored, censoring
from chemkin_pymc.study.tables.values.conversion import (
    Rows,
    convert_times_and_temperatures,
    record_unit,
    report_placeholders,
)
from chemkin_pymc.study.tables.values.elapsed import read_clock_times, read_durations
from chemkin_pymc.study.tables.values.percentages import scale_percentages
from chemkin_pymc.study.tables.wanted import Wanted, wanted_columns


def read_data(
    source: Any,
    settings_source: Sequence[Any],
    log_source: Sequence[Any],
    variants: Sequence[StudyKeys],
    greatest: Callable[[Table], Mapping[str, float]],
) -> Table:
    """The data of a study, which is the first of the `variants`, and of its scenarios.

    `greatest` gives each response's greatest possible value, which tells whether percentages are meant as fractions.
    """
    if source is None and not variants[0].data.model_fields_set and not settings_source:
        return blank_table(variants)
    if source is None:
        raise InputError('There are no data. Under [data], add file = "data.csv"; from Python, pass data=DataFrame.')
    options, wanted, findings = variants[0].data, wanted_columns(variants), list[Finding]()
    responses = {name: item for keys in reversed(variants) for name, item in keys.responses.items()}
    bodies = gather(source, settings_source, variants, wanted, findings)
    long_columns = settle_long_columns(bodies, wanted, options, findings)
    read_as = (
        wanted
        if long_columns is None
        else replace(wanted, names=[*wanted.names, long_columns[1]], measured=[long_columns[1]])
    )
    table, origins = tabulate(bodies, read_as, options, findings)

    dropped = excluded_rows(table, options.exclude)
    dropped |= struck_out(table, {row: origin for row, origin in enumerate(origins) if row not in dropped}, read_as)
    rows = {row: origin for row, origin in enumerate(origins) if row not in dropped}
    if not rows:
        raise InputError(f"{table.source}: every row is struck out or under data.exclude. Leave some in.")
    sources = responses_of_rows(table, origins, rows, long_columns, wanted)
    warn_of_marks(table, {row: origin for row, origin in rows.items() if sources[row]})
    convert_times_and_temperatures(table, rows, wanted)
    # A row that is left out may hold its run's settings.
    convert_times_and_temperatures(
        replace(table, findings=[], units={}), {row: origins[row] for row in dropped}, wanted, lenient=True
    )
    read_clock_times(table, rows, wanted, options, {row: tuple(sources[row]) for row in rows}, dropped)
    if options.start is None:
        read_durations(table, wanted)
    factors = {name: max(map(abs, factor.range)) for name, factor in variants[0].factors.items()}
    _settle_settings(table, rows, wanted, factors)
    tops = cache(lambda: greatest(table))
    sd_columns = {
        (name, item.sd_column) for keys in variants for name, item in keys.responses.items() if item.sd_column
    }
    scaled: set[tuple[str, int]] = set()
    for name, item in responses.items():
        own = {row: origin for row, origin in rows.items() if name in sources[row]}
        if not own:
            continue
        column = sources[next(iter(own))][name]
        if not wanted.kind(column):
            record_unit(table, name, column, own)
        has_limit = item.detection_limit is not None or item.detection_limit_column is not None
        report_placeholders(table, name, column, own, has_limit, options.missing)
        # A response's limits and s.d.s are on its own scale.
        for each in filter(None, (column, item.detection_limit_column, item.sd_column)):
            fresh = {row: origin for row, origin in own.items() if (each, row) not in scaled}
            scale_percentages(table, name, each, fresh, partial(lambda name: tops().get(name), name))
            scaled |= {(each, row) for row in own}
        if item.detection_limit_column:
            _apply_row_limits(table, column, list(own), item)

    table, sources = (
        table.without(dropped, [*wanted.settings, *wanted.labels, *options.logged]),
        [sources[row] for row in rows],
    )
    table = split_by_settings(table, wanted)
    check_overlap(table, sources, were_named=bool(options.sheet))
    table = one_row_a_sample(table, sources, long_columns, wanted.settings, sd_columns)
    table.findings[:] = dict.fromkeys(table.findings)
    return with_logs(with_values_at_time_zero(table, options.at_time_zero), log_source, wanted, options)


def read_point_table(
    source: Any, keys: StudyKeys, data: Table, settings: Sequence[str], labels: Sequence[str]
) -> Table:
    """Settings and times, whose units must agree with the data's where they cannot be converted."""
    wanted = replace(
        wanted_columns([keys]),
        names=settings,
        measured=(),
        settings=settings,
        logged=(),
        labels=labels,
        selectors=(),
        aliases={name: headers for name, headers in keys.data.columns.items() if name in (*settings, *labels)},
    )
    findings: list[Finding] = []
    options = DataKeys(time_format=keys.data.time_format)
    bodies, wanted = gather_points(source, wanted, findings)
    table, origins = tabulate(bodies, wanted, options, findings)
    rows = dict(enumerate(origins))
    convert_times_and_temperatures(table, rows, wanted)
    read_clock_times(table, rows, wanted, options, {})
    read_durations(table, wanted)
    sizes = {
        name: max((abs(cell) for cell in data.columns.get(name, ()) if isinstance(cell, float)), default=0.0)
        for name in settings
    }
    _settle_settings(table, rows, wanted, sizes)
    for name, unit in table.units.items():
        is_converted = getattr(wanted.units, "time" if name == "time" else wanted.kind(name), "")
        if name in ("time", *settings) and not is_converted and not same_unit(unit, data.units.get(name, unit)):
            raise InputError(f"{table.source}: {name} is in {unit}, but in {data.units[name]} in the data. Convert it.")
    return table


def _settle_settings(table: Table, rows: Rows, wanted: Wanted, greatest: Mapping[str, float]) -> None:
    for name in (name for name in (*wanted.settings, *wanted.logged) if name in table.columns and name in wanted.names):
        report_placeholders(table, name, name, rows, False, ())
        if not wanted.kind(name):
            record_unit(table, name, name, rows)
            scale_percentages(table, name, name, rows, partial(greatest.get, name))


def _apply_row_limits(table: Table, column: str, rows: Sequence[int], response: ResponseKeys) -> None:
    """Write each row's own detection limit into those of its cells that are below it."""
    cells, lowered = table.columns[column], []
    for row in rows:
        cell, limit = cells[row], table.number(row, str(response.detection_limit_column))
        is_below = isinstance(cell, float) and cell < limit
        if is_below or (censoring(cell) == ("<", None) and not math.isnan(limit)):
            cells[row] = censored("<", limit)
        if is_below:
            lowered.append(row)
    if lowered:
        text = f"numbers below their row's limit are taken as censored there ({table.rows_named(lowered)})."
        table.findings.append(note("below-detection-limit", text, column))
