"""Numbers and names as a reader should see them."""

import math
from collections.abc import Iterable

from chemkin_pymc.design_space.space.digits import rounded_inwards
from chemkin_pymc.display import number
from chemkin_pymc.study import Study


def span(low: float, high: float) -> str:
    return number(low, 6) if low == high else f"{number(low, 6)} to {number(high, 6)}"


def inward_span(low: float, high: float) -> str:
    return " to ".join(number(end, 10) for end in rounded_inwards(low, high)) if low < high else span(low, high)


def percent(probability: float) -> str:
    """Never 0% or 100%, which no finite sample can show."""
    if probability > 0.999:
        return ">99.9%"
    return "<0.1%" if probability < 0.001 else f"{probability:.1%}"


def joined(names: Iterable[str], most: int = 8) -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def unit_of(study: Study, name: str) -> str:
    """Of time, or of a setting that is the reactor's temperature; the study does not state the others."""
    if name == "time":
        return study.units.time
    for _, kelvin in study.scheme.temperature:
        symbols = list(kelvin.free_symbols)
        is_alone = len(symbols) == 1 and symbols[0].name.partition(":")[2] == name
        if is_alone and (offset := kelvin - symbols[0]).is_number and math.isclose(offset, study.units.kelvin_offset):
            return "°C" if study.units.temperature == "C" else "K"
    return ""


def with_unit(study: Study, name: str) -> str:
    unit = unit_of(study, name)
    return f"{name} ({unit})" if unit else name
