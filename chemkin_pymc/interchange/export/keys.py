"""The keys of a study that `export` knows. Any other could change a curve, and so is refused."""

from collections.abc import Iterator, Mapping
from typing import Any

from chemkin_pymc.errors import InputError

_NO_PART_OF_A_CURVE = (
    *("format", "title", "factors", "specification", "objective", "scenarios"),
    *("noise", "discrepancy", "variation"),
)
_NAMED_BY_THE_USER = ("definitions", "parameters")
_KNOWN = {
    "data": "file sheet settings logged log_file time run columns response value repeated_columns sample_name "
    "at_time_zero start time_format date_order not_detected missing select exclude decimal encoding",
    "units": "time rate_time temperature energy",
    "reactor": "kind tanks initial volume temperature reference_temperature delay",
    "feeds": "amounts volume start duration temperature",
    "heat": "enabled capacity transfer jacket",
    "reactions": "equation k k_reverse equilibrium_constant activation_energy activation_energy_reverse orders "
    "orders_reverse rate instantaneous kla saturation enthalpy",
    "responses": "expression scale offset detection_limit detection_limit_column sd_column peak measured",
}


def require_known(keys: Mapping[str, Any]) -> None:
    if unknown := list(_unknown(keys)):
        raise InputError(
            f"{', '.join(unknown)}: this cannot be written as SBML. Export a copy of the study without it."
        )


def _unknown(keys: Mapping[str, Any]) -> Iterator[str]:
    for section, content in keys.items():
        if section in _KNOWN:
            for place, table in _tables(section, content):
                yield from (f"{place}.{key}" for key in table if key not in _KNOWN[section].split())
        elif section == "plant":
            yield from (f"plant.{place}" for place in _unknown(content))
        elif section not in (*_NO_PART_OF_A_CURVE, *_NAMED_BY_THE_USER):
            yield section


def _tables(section: str, content: Any) -> list[tuple[str, Mapping[str, Any]]]:
    if isinstance(content, list):
        return [(f"{section}[{number}]", table) for number, table in enumerate(content, 1)]
    if section == "responses":
        return [(f"{section}.{name}", table) for name, table in content.items()]
    return [(section, content)]
