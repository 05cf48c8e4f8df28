"""Units of time, temperature and energy, and the ways people spell them."""

import re
from dataclasses import dataclass
from functools import lru_cache

from chemkin_pymc.errors import InputError

GAS_CONSTANT = 8.314462618  # J / (mol K)
ZERO_CELSIUS = 273.15

_DAY = 86_400.0
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": _DAY, "week": 7 * _DAY}
SECONDS |= {"month": 365.25 * _DAY / 12, "year": 365.25 * _DAY}
JOULES = {"J/mol": 1.0, "kJ/mol": 1000.0, "cal/mol": 4.184, "kcal/mol": 4184.0}

_TIME_SPELLINGS = {
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes segundos \u79d2",
    "min": "min mins minute minutes minuten minuto minutos minuti \u5206",
    "h": "h hr hrs hour hours std stunde stunden heure heures hora horas ore \u6642\u9593",
    "day": "d day days tag tage jour jours dias d\u00edas giorni \u65e5",
    "week": "wk wks week weeks woche wochen semaine semaines semanas",
    "month": "mo mos mth mths month months monat monate mois meses mesi",
    "year": "y yr yrs year years jahr jahre ans",
}
_TEMPERATURE_SPELLINGS = {"K": "k kelvin", "C": "c oc celsius centigrade \u2103", "F": "f fahrenheit \u2109"}


@lru_cache(maxsize=4096)
def time_unit(text: str) -> str | None:
    word = text.strip().rstrip(".").lower()
    return next((unit for unit, words in _TIME_SPELLINGS.items() if word in words.split()), None)


@lru_cache(maxsize=4096)
def temperature_unit(text: str) -> str | None:
    word = re.sub(r"[\s._\u00b0\u00ba\u02da]|deg(rees?)?", "", text.lower())
    return next((unit for unit, words in _TEMPERATURE_SPELLINGS.items() if word in words.split()), None)


def energy_unit(text: str) -> str | None:
    word = re.sub(r"\s*(/|per)\s*mole?$|[\s.*\u00b7]*mol\^?-1$", "", text.strip().lower())
    return next((unit for unit in JOULES if unit.lower() == f"{word}/mol"), None)


def convert(value: float, unit: str, to: str) -> float:
    """A time or temperature in another unit, both in their standard spelling, without binary rounding's last digits."""
    if unit == to:
        return value
    if unit in SECONDS:
        return float(f"{value * SECONDS[unit] / SECONDS[to]:.13g}")
    celsius = value - ZERO_CELSIUS if unit == "K" else (value - 32) / 1.8 if unit == "F" else value
    return round(celsius + (ZERO_CELSIUS if to == "K" else 0), 10)


@dataclass(frozen=True)
class Units:
    """The study's units in their standard spelling. Time and energy are "" where the study states none."""

    time: str
    rate_time: str
    temperature: str
    energy: str

    @property
    def rate_scale(self) -> float:
        """What turns a rate per `rate_time` into a rate per `time`."""
        return SECONDS[self.time] / SECONDS[self.rate_time] if self.time else 1.0

    @property
    def kelvin_offset(self) -> float:
        return ZERO_CELSIUS if self.temperature == "C" else 0.0

    @property
    def heat(self) -> str:
        """kJ for kJ/mol."""
        return self.energy.removesuffix("/mol")

    @property
    def gas_constant(self) -> float:
        self.require_energy()
        return GAS_CONSTANT / JOULES[self.energy]

    def require_energy(self) -> None:
        if not self.energy:
            raise InputError(f"the unit of energy is not stated. Under [units], set energy to {' or '.join(JOULES)}.")


def read_units(time: str | None, rate_time: str | None, temperature: str, energy: str | None) -> Units:
    if rate_time is not None and time is None:
        raise InputError("units.rate_time is given without units.time. State the unit of the data's times too.")

    def standard(key: str, text: str | None, found: str | None, known: list[str]) -> str:
        if text is not None and found not in known:
            raise InputError(f"units.{key}: '{text}' is not a unit that can be used. Choose from: {', '.join(known)}.")
        return found or ""

    data_time = standard("time", time, time_unit(time or ""), list(SECONDS))
    return Units(
        data_time,
        standard("rate_time", rate_time, time_unit(rate_time or ""), list(SECONDS)) or data_time,
        standard("temperature", temperature, temperature_unit(temperature), ["K", "C"]),
        standard("energy", energy, energy_unit(energy or ""), list(JOULES)),
    )
