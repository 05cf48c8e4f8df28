"""Times that are not the time since the charge, or not in the study's unit."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.study.keys.units import convert, time_unit
from chemkin_pymc.study.tables.sample_names import suggested_pattern, time_in_name
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.wanted import Wanted

if TYPE_CHECKING:
    from chemkin_pymc.study.study import Study

_RETENTION_DRIFT = 0.05
"""A peak's retention time stays within this share of itself."""
_FAR_BEYOND = 30
"""Half the step from minutes to hours."""


def time_findings(study: "Study", table: Table, wanted: Wanted) -> Iterator[Finding]:
    named = _times_in_names(study, table, wanted)
    if not _are_date_serials(study.observations.time) and (retention := _retention_times(study)):
        remedy = named[1] if named else 'Name the column of reaction times under [data], with time = "...".'
        yield warning(
            "retention-time", f"The times look like retention times, not reaction times: {retention}.", remedy=remedy
        )
    elif _are_date_serials(study.observations.time) and study.units.time != "s":
        text = f"The times, such as {study.observations.time[0]:.8g}, look like a spreadsheet's numbers for dates."
        yield warning("dates-as-numbers", text, remedy="Give the column a date format, and set start under [data].")
    elif named:
        yield warning("time-in-name", named[0], remedy=named[1])
    else:
        yield from _far_from_the_range(study, table)


def _are_date_serials(times: np.ndarray) -> bool:
    """Days since 1900, from about 1995 to 2065."""
    return bool(times.min() > 35_000 and times.max() < 60_000 and 0 < np.ptp(times) < 2_000)


def _retention_times(study: "Study") -> str:
    """Each response has a time of its own, that barely moves."""
    observations, found = study.observations, {}
    for response, present in zip(study.responses, (observations.measured | observations.censored).T, strict=True):
        if present.any():
            times = observations.time[present]
            if np.bincount(observations.run[present]).max() < 3 or not np.ptp(times) < _RETENTION_DRIFT * times.min():
                return ""
            found[response.name] = times
    are_apart = len({float(np.median(times)) for times in found.values()}) > 1
    if are_apart or any(np.ptp(times) > 0 and len(study.responses) == 1 for times in found.values()):
        return ", ".join(f"{name} is always at about {np.median(times):.3g}" for name, times in found.items())
    return ""


def _times_in_names(study: "Study", table: Table, wanted: Wanted) -> tuple[str, str] | None:
    """The words and the remedy, if a column of names holds other times than those that were read."""
    for column, cells in table.columns.items():
        stated = {
            row: found
            for row, cell in enumerate(cells[:500])
            if isinstance(cell, str) and (found := time_in_name(cell))
        }
        if 2 * len(stated) <= len(cells[:500]) or len(set(stated.values())) < 3 or column in wanted.runs:
            continue
        numbers = {row: float(number.replace("p", ".")) for row, (number, _) in stated.items()}
        if unit := study.units.time:
            numbers = {row: convert(number, str(time_unit(stated[row][1])), unit) for row, number in numbers.items()}
        # A name gives the planned time, and the column may give the actual one.
        wrong = [
            row for row, number in numbers.items() if number and not 0.5 < study.observations.time[row] / number < 2
        ]
        if 2 * len(wrong) > len(stated):
            row = wrong[0]
            line = suggested_pattern(str(cells[row]), wanted)
            read = f"{study.observations.time[row]:g} {unit}".rstrip()
            text = f"{table.row_name(row)}: {column} is '{cells[row]}', but the time is read as {read}."
            return (
                text,
                f"To take the times from {column}, add under [data]: {line}."
                if line
                else "Check the column of times and its unit.",
            )
    return None


def _far_from_the_range(study: "Study", table: Table) -> Iterator[Finding]:
    times, factor = study.observations.time, study.factors.get("time")
    if factor is None or not (times > 0).any() or factor.high <= 0:
        return
    first, last = times[times > 0].min(), times.max()
    asked = f"the range of time under [factors], {factor.low:g} to {factor.high:g} {study.units.time}".rstrip()
    remedy = "If the data are in another unit, write it in the header, as in time (h)."
    if first > factor.high and (times.min() > 0 or first > 2 * factor.high) and factor.low < factor.high:
        remedy += " If they are clock times, give start under [data]."
        yield warning(
            "times-outside-range", f"The samples, from {first:g} to {last:g}, all lie past {asked}.", remedy=remedy
        )
    elif factor.high >= _FAR_BEYOND * last and "time" not in table.units and not _is_accelerated(study):
        yield warning(
            "times-outside-range", f"The last sample, at {last:g}, lies far short of the end of {asked}.", remedy=remedy
        )


def _is_accelerated(study: "Study") -> bool:
    """Whether some setting's range lies outside the runs', as storage does in a stability study."""
    for name, values in zip(study.scheme.settings, study.observations.settings.T, strict=True):
        if (factor := study.factors.get(name)) and (factor.low < values.min() and factor.high < values.max()):
            return True
    return False
