"""Percentages, which a study may want as 92.8 or as 0.928."""

from collections.abc import Callable, Iterable
from decimal import Decimal

from chemkin_pymc.findings import note, warning
from chemkin_pymc.study.tables.grid import FRACTION_AS_PERCENT
from chemkin_pymc.study.tables.table import Table
from chemkin_pymc.study.tables.values.cells import Cell, censored, censoring
from chemkin_pymc.study.tables.values.conversion import Rows
from chemkin_pymc.study.tables.values.quantities import is_percent

_FRACTIONS, _PERCENT = (0.3, 3.0), (20.0, 300.0)
"""The greatest values of a quantity that runs to about 1, and to about 100."""


def scale_percentages(table: Table, name: str, column: str, rows: Rows, greatest: Callable[[], float | None]) -> None:
    """Put cells that are marked as percent on the scale of `name`, of which the study allows up to `greatest()`."""
    cells = table.columns[column]
    sizes = {row: size for row in rows if (size := _size(cells[row])) is not None}
    stored = [row for row in sizes if rows[row].cell_unit(column) == FRACTION_AS_PERCENT]
    written = [
        row
        for row in sizes
        if is_percent(rows[row].cell_unit(column)) and rows[row].cell_unit(column) != FRACTION_AS_PERCENT
    ]
    if not stored and not written:
        return
    marked = {*stored, *written}
    plain = [row for row, size in sizes.items() if size and row not in marked]
    top = greatest() or 0.0
    as_fractions, as_percent = _FRACTIONS[0] <= top <= _FRACTIONS[1], _PERCENT[0] <= top <= _PERCENT[1]
    says_percent = all(is_percent(rows[row].column_unit(column)) for row in plain)

    if not stored and plain and len(plain) >= len(written) / 4:
        # As in a column of plain numbers with a few "<0.05%": the sign names the column's own unit.
        first = written[0]
        text = (
            f"the % sign is taken as the unit of the whole column, "
            f"so {rows[first].raw(column)} is read as {sizes[first]:g} ({table.rows_named(written)})."
        )
        if as_fractions and not says_percent:
            remedy = f"The study has {name} as a fraction. If these cells alone are in percent, divide them by 100."
            table.findings.append(warning("percent-sign", text, name, remedy))
        else:
            table.findings.append(note("percent-sign", text, name))
        return
    if as_percent or not (stored or as_fractions):
        _shift(cells, stored, 2)
        reading = "50% as 50"
    else:
        _shift(cells, written, -2)
        reading = "50% as 0.5"
    text = f"percentages are read {reading}" + (
        f", since in the study {name} goes up to about {top:.3g}." if as_fractions or as_percent else "."
    )
    is_certain = (
        as_percent
        or (as_fractions and (not written or bool(stored) or max(sizes.values()) > top))
        or not (stored or as_fractions)
    )
    if is_certain:
        table.findings.append(note("percent-scale", text, name))
    else:
        table.findings.append(
            warning("percent-scale", text, name, "Check that the study's charges, limits and ranges are on that scale.")
        )
    # A limit typed as "<0.05" among cells shown in percent is in percent too.
    limits = [row for row in plain if censoring(cells[row])]
    if reading.endswith("0.5"):
        _shift(cells, limits, -2)
    if limits:
        text = "limits with no % sign are taken to be in percent, like the numbers around them."
        table.findings.append(warning("unit-assumed", text, f"{name}, {table.rows_named(limits)}", "Write the sign."))
    if numbers := [row for row in plain if row not in set(limits)]:
        text = "these numbers are not shown in percent, unlike the others, and are taken as they are."
        table.findings.append(
            warning("unit-assumed", text, f"{name}, {table.rows_named(numbers)}", "Give the whole column one format.")
        )


def _size(cell: Cell) -> float | None:
    bound = censoring(cell)
    return bound[1] if bound else cell if isinstance(cell, float) else None


def _shift(cells: list[Cell], rows: Iterable[int], places: int) -> None:
    """In decimal, so that 0.928 gives 92.8 exactly."""
    for row in rows:
        value = float(Decimal(repr(_size(cells[row]))).scaleb(places))
        cells[row] = censored(bound[0], value) if (bound := censoring(cells[row])) else value
