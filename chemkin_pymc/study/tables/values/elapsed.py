"""Times written with colons or as dates, turned into the time since each run began."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note, warning
from chemkin_pymc.study.keys.data import DataKeys
from chemkin_pymc.study.keys.units import SECONDS, convert, time_unit
from chemkin_pymc.study.keys.wording import listed, located, suggestion
from chemkin_pymc.study.tables.files.workbook import as_clock
from chemkin_pymc.study.tables.grid import label
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.tabulating import DURATION
from chemkin_pymc.study.tables.values.clocks import (
    DAY,
    FIRST_SAMPLE,
    Moment,
    has_two_fields,
    looks_like_moment,
    names_a_column,
    read_moment,
)
from chemkin_pymc.study.tables.values.conversion import Rows
from chemkin_pymc.study.tables.wanted import Wanted

_HOUR = 3600.0
_EARLIEST_WORKING_HOUR = 5
_ASK_FOR_START = (
    'Under [data], say when the runs began: start = "09:15", the name of a column, a table by run such as '
    '{ 1 = "09:15", 2 = "13:00" }, or "first" if each began at its first sample.'
)


def read_clock_times(
    table: Table,
    rows: Rows,
    wanted: Wanted,
    options: DataKeys,
    series: Mapping[int, object],
    dropped: Collection[int] = (),
) -> None:
    """`series` tells apart rows of one run whose times may each start afresh: the responses of a long table.

    Of the `dropped` rows, a run's first may still mark its start.
    """
    cells = table.columns["time"]
    texts = {row: cell for row in rows if isinstance(cell := cells[row], str) and looks_like_moment(cell)}
    if not texts:
        if options.start is not None:
            table.findings.append(
                warning("idle-key", "data.start has no effect, since the times are not clock times or dates.")
            )
        _warn_of_clocks(
            table,
            [
                row
                for row, origin in rows.items()
                if origin.cell_unit(wanted.time) == DURATION and not isinstance(origin.raw(wanted.time), str)
            ],
            wanted,
        )
        return
    first = next(iter(texts))
    if not wanted.units.time:
        raise InputError(
            f"{table.place(first)}: time is '{texts[first]}'. To read that, set time = \"min\", say, under [units]."
        )
    is_clock = options.start is not None or (wanted.start in table.columns and not _start_after(table, texts, wanted))
    if isinstance(options.start, str) and options.start.lower() == FIRST_SAMPLE:
        openings = set(_openings(table, dict.fromkeys(range(len(table))))) & set(dropped)
        texts |= {row: cell for row in openings if isinstance(cell := cells[row], str) and looks_like_moment(cell)}
        texts = dict(sorted(texts.items()))
        series = {row: series.get(row, series[first]) for row in texts}
    seconds = (
        _since_start(table, texts, wanted, options, series)
        if is_clock
        else _as_durations(table, texts, rows, wanted, options)
    )
    for row, value in seconds.items():
        cells[row] = convert(round(value, 6), "s", wanted.units.time)
    table.units["time"] = wanted.units.time
    text = (
        f"time '{texts[first]}' ({table.row_name(first)}) is read as {cells[first]:g} {wanted.units.time} since the "
        f"start, and the others likewise."
    )
    table.findings.append(note("clock-times" if is_clock else "durations", text))
    if not is_clock:
        _warn_of_clocks(table, list(texts), wanted)


def read_durations(table: Table, wanted: Wanted) -> None:
    """Settings that are times, such as a feed's duration, written in full as 0:30:00."""
    for name in (
        table.columns.keys() & set(wanted.times) if wanted.units.time and wanted.start not in table.columns else ()
    ):
        for row, cell in enumerate(cells := table.columns[name]):
            if isinstance(cell, str) and re.fullmatch(r"\d{1,4}:[0-5]\d:[0-5]\d", cell):
                cells[row] = convert(read_moment(cell, "dmy").seconds, "s", wanted.units.time)


def _run(table: Table, row: int) -> str:
    return table.runs[row] if table.runs else "1"


def _openings(table: Table, rows: Mapping[int, object]) -> list[int]:
    return list({_run(table, row): row for row in reversed(list(rows))}.values())


def _start_after(table: Table, texts: Mapping[int, str], wanted: Wanted) -> bool:
    """Whether the times count from 0:00, so that a start which is merely noted beside them has no bearing."""
    starts = [label(cell) for cell in table.columns[wanted.start] if cell is not None]
    is_late = any(re.search(r"(?<!\d)2[23]:\d\d|(?i:1[01]:\d\d.*p)", start) for start in starts)
    return not is_late and all(re.fullmatch(r"0?0:[\d:.]+", texts[row]) for row in _openings(table, texts))


def _as_durations(
    table: Table, texts: Mapping[int, str], rows: Rows, wanted: Wanted, options: DataKeys
) -> dict[int, float]:
    first = next(iter(texts))
    origin = rows[first]
    header, unit = origin.body.headers[origin.body.columns[wanted.time]], origin.column_unit(wanted.time).lower()
    fields = options.time_format or (
        "mm:ss"
        if re.fullmatch(r"m\w*:s\w*", unit)
        else "h:mm"
        if re.match(r"h\w*:m", unit) or time_unit(unit) == "h"
        else None
    )
    are_plain = all(re.fullmatch(r"[\d:.,]+ ?h?", text) and ":" in text for text in texts.values())
    starts_at_once = all(re.match(r"0+:", texts[row]) for row in _openings(table, texts))
    is_stated = options.time_format or fields == "mm:ss" or re.search(r"(?i)elapsed|duration|since|residence", header)
    passes_a_day = any(re.match(r"(2[5-9]|[3-9]\d|\d{3,}):", text) for text in texts.values())
    seen = f"{table.place(first)}: time is '{texts[first]}'"
    if not are_plain or not (starts_at_once or is_stated or passes_a_day):
        otherwise = ' If they count from the start already, set time_format = "h:mm" or "mm:ss".' if are_plain else ""
        raise InputError(f"{seen}, and the times look like dates or clock times. {_ASK_FOR_START}{otherwise}")
    if fields is None and any(map(has_two_fields, texts.values())):
        raise InputError(
            f"{seen}, and the times may be hours and minutes, or minutes and seconds. Under [data], "
            f'set time_format = "h:mm" or time_format = "mm:ss".'
        )
    if (
        fields == "mm:ss"
        and all(re.fullmatch(r"\d+:\d\d:00", text) for text in texts.values())
        and any(not re.match("0+:", text) for text in texts.values())
    ):
        # A spreadsheet stores the typed 2:30 as two and a half hours.
        texts = {row: text.removesuffix(":00") for row, text in texts.items()}
        found = "The times are stored as hours and minutes, and are read as the minutes and seconds that are stated."
        table.findings.append(
            warning("time-format", found, remedy='If they are hours, set time_format = "h:mm" under [data].')
        )
    return {row: read_moment(text, "dmy", fields == "mm:ss").seconds for row, text in texts.items()}


def _warn_of_clocks(table: Table, rows: list[int], wanted: Wanted) -> None:
    """Durations in which every run waits for hours, and is then sampled for a shorter while."""
    by_run: dict[str, list[float]] = {}
    for row in rows:
        if isinstance(cell := table.columns["time"][row], float):
            by_run.setdefault(_run(table, row), []).append(cell * SECONDS[wanted.units.time])
    starts = [min(times) for times in by_run.values()]
    if len(rows) > len(by_run) and all(
        _EARLIEST_WORKING_HOUR * _HOUR <= min(times) < DAY
        and (
            max(times) < 2 * min(times)
            or (any(time % 1800 for time in times) and sorted({*times, DAY * 9})[1] < 1.2 * min(times))
        )
        for times in by_run.values()
    ):
        text = (
            f"The times look like clock times: no run is sampled before {as_clock(min(starts))}, "
            f"which is read as {convert(min(starts), 's', wanted.units.time):g} {wanted.units.time} since the start."
        )
        table.findings.append(warning("clock-times-as-durations", text, remedy=_ASK_FOR_START))


def _starts(
    table: Table, texts: Mapping[int, str], wanted: Wanted, stated: str | Mapping[str, str] | None
) -> dict[str, str]:
    """Each run's start, as text."""
    runs = dict.fromkeys(_run(table, row) for row in texts)
    if isinstance(stated, Mapping):
        for run in stated.keys() - set(table.run_labels):
            raise InputError(f"data.start: there is no run '{run}'.{suggestion(run, runs)}")
        starts = dict(stated)
    elif stated is not None and not names_a_column(stated):
        starts = dict.fromkeys(runs, stated)
    elif wanted.start not in table.columns:
        raise InputError(
            f"data.start: '{stated}' is neither a time such as \"09:15\" nor a column of the data."
            f"{suggestion(str(stated), table.columns)}"
        )
    else:
        starts = {}
        for row, cell in enumerate(table.columns[wanted.start]):
            if cell is not None and starts.setdefault(_run(table, row), label(cell)) != label(cell):
                raise InputError(
                    f"{table.place(row)}: the start is {cell}, but {starts[_run(table, row)]} above. "
                    f"A run has one start."
                )
    if missing := [run for run in runs if run not in starts]:
        raise InputError(f"{table.source}: no start is given for run {listed(missing)}. {_ASK_FOR_START}")
    return starts


def _since_start(
    table: Table, texts: dict[int, str], wanted: Wanted, options: DataKeys, series: Mapping[int, object]
) -> dict[int, float]:
    starts = _starts(table, texts, wanted, options.start)
    texts = _with_dates(table, texts)
    dotted = any(re.match(r"\d\d?\.\d\d?\.", text) for text in (*texts.values(), *starts.values()))
    orders = [options.date_order] if options.date_order else ["dmy"] if dotted else ["dmy", "mdy"]
    readings = {}
    for order in orders:
        with suppress(InputError):
            readings[order] = _elapsed(table, texts, starts, order, series)
    possible = {order: found for order, found in readings.items() if min(found[0].values()) >= 0} or readings
    seconds, overnight = next(iter(possible.values()), None) or _elapsed(table, texts, starts, orders[0], series)
    for other, _ in possible.values():
        if differing := [row for row in seconds if seconds[row] != other[row]]:
            raise InputError(
                f"{table.place(differing[0])}: '{texts[differing[0]]}' may have its day or its month first. "
                'Under [data], set date_order = "dmy" or date_order = "mdy".'
            )
    if overnight:
        text = "the clock time is earlier than in the row before, and is taken to be on the next day."
        if max(seconds.values()) < DAY / 2:
            table.findings.append(note("past-midnight", text, table.rows_named(overnight)))
        else:
            remedy = "If the rows are just out of order, sort them. A column headed date settles it."
            table.findings.append(warning("past-midnight", text, table.rows_named(overnight), remedy))
    return seconds


def _with_dates(table: Table, texts: dict[int, str]) -> dict[int, str]:
    """A column of dates beside the clock times. A date written once holds for the rows under it, until midnight."""
    name = next((name for name in table.columns if re.fullmatch(r"(?i)(sampl\w+[ _])?(date|datum)", name)), None)
    dated = {}
    for row, text in texts.items():
        day = label(table.columns[name][row]).removesuffix(" 00:00:00") if name else ""
        is_dated = looks_like_moment(day) and ":" not in day and re.match(r"\d+:", text)
        dated[row] = f"{day} {text}" if is_dated else text
    return dated


def _elapsed(
    table: Table, texts: Mapping[int, str], starts: Mapping[str, str], order: str, series: Mapping[int, object]
) -> tuple[dict[int, float], list[int]]:
    """Seconds since the start, and the rows that have no date and were taken to be past a midnight."""
    by_run: dict[str, dict[int, Moment]] = {}
    for row, text in texts.items():
        with located(table.place(row)):
            by_run.setdefault(_run(table, row), {})[row] = read_moment(text, order)
    seconds, overnight = {}, []
    for run, moments in by_run.items():
        dated = [moment for moment in moments.values() if moment.day is not None]
        first = (
            min(dated, key=lambda moment: (moment.day, moment.seconds))
            if len(dated) == len(moments)
            else next(iter(moments.values()))
        )
        with located(f"the start of run {run}"):
            start = first if starts[run].lower() == FIRST_SAMPLE else read_moment(starts[run], order)
        if not start.has_clock and any(moment.seconds for moment in moments.values()):
            raise InputError(f"The start of run {run}, '{starts[run]}', has no clock time, but its samples do. Add it.")
        # A first sample just before the start is a mistake to report; one long before it is on the next day.
        is_next_day = first.seconds < start.seconds - 3 * _HOUR
        day = start.day if start.day is not None else (first.day or 0) - (is_next_day and first.day is not None)
        origin = day * DAY + start.seconds
        latest: dict[object, float] = {}
        for row, moment in moments.items():
            if moment.day is None:
                before = latest.get(series.get(row), origin - 3 * _HOUR)
                now = (before // DAY if series.get(row) in latest else day) * DAY + moment.seconds
                if now < before and moment.seconds < DAY:
                    now += DAY
                    overnight.append(row)
            else:
                now = moment.day * DAY + moment.seconds
            latest[series.get(row)] = now
            seconds[row] = now - origin
    return seconds, overnight
