"""The chemistry of a study, with definitions, fixed parameters and units already resolved.

Expressions hold only the symbols of `symbols.py`. Times and rates are in the data's time unit, temperatures in
kelvin, and activation energies are divided by the gas constant. Only rate constants, rate laws, the cooling and
responses may depend on time or on species.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

from sympy import Expr, Integer

from chemkin_pymc.study.chemistry.symbols import HEAT_FLOW

type Knots = tuple[tuple[Expr, Expr], ...]
"""(time, value), linear between and flat outside. With one knot, its value holds throughout."""
type Readings = tuple[tuple[float, float], ...]
"""The same in numbers."""

LOGGED_RUN = "logged run"
"""The last setting of a scheme with logs: the number of the run whose logs to follow, or 0 for none."""


def _stated_fields(self: Any) -> str:
    """A repr without the optional parts that are absent, so that a new one changes no model's fingerprint."""
    values = {each.name: getattr(self, each.name) for each in fields(self)}
    absent = [each.name for each in fields(self) if each.default in (None, ()) and values[each.name] == each.default]
    stated = [f"{name}={value!r}" for name, value in values.items() if name not in absent]
    return f"{type(self).__name__}({', '.join(stated)})"


def _expressions_in(part: object) -> Iterator[Expr]:
    if isinstance(part, Expr):
        yield part
    elif is_dataclass(part):
        yield from _expressions_in(vars(part))
    elif isinstance(part, Mapping | tuple):
        for item in part.values() if isinstance(part, Mapping) else part:
            yield from _expressions_in(item)


@dataclass(frozen=True)
class Transfer:
    """Dissolving, at the rate kla * (saturation - concentration)."""

    kla: Expr
    saturation: Expr


@dataclass(frozen=True)
class Step:
    """One direction of a reaction; a reversible reaction gives two.

    Its rate, in concentration per time, is

        rate_factor * exp(-activation_temperature * (1 / T - 1 / T_ref)) * prod([species] ** order).

    A custom rate law is a `rate_factor` that depends on species, with no `orders`. An instantaneous step has no
    rate: it runs until its limiting reactant is gone, whenever material is added.
    """

    label: str
    reactants: Mapping[str, float]
    products: Mapping[str, float]
    rate_factor: Expr = field(default_factory=lambda: Integer(0))
    activation_temperature: Expr = field(default_factory=lambda: Integer(0))
    orders: Mapping[str, Expr] = field(default_factory=dict)
    instantaneous: bool = False
    enthalpy: Expr | None = None
    transfer: Transfer | None = None
    """What the rate law was made from, if the step is a transfer from a gas or a solid."""

    __repr__ = _stated_fields


@dataclass(frozen=True)
class Feed:
    """Total amounts and volume, added evenly from `start` over `duration`; all at once if that is 0."""

    amounts: Mapping[str, Expr]
    volume: Expr
    start: Expr
    duration: Expr
    temperature: Expr | None = None
    """By default, the reactor's at time 0."""
    log: str | None = None
    """The setting whose log, in a run that has one, sets the pace in place of `start` and `duration`."""

    __repr__ = _stated_fields


@dataclass(frozen=True)
class Flow:
    """Flow at steady state. The initial amounts are the inlet's, in one `volume`, and time is the residence time."""

    tanks: int | None
    """Equal stirred tanks in series. None is a plug-flow tube."""


@dataclass(frozen=True)
class Heat:
    """capacity * V * dT/dt = heat flow - transfer * (T - jacket) + the heat that feeds bring."""

    capacity: Expr
    transfer: Expr
    jacket: Knots


@dataclass(frozen=True)
class Log:
    """How a setting went in each logged run, in the order of their numbers. A run with no readings held it.

    The readings of a feed's log are shares of the total.
    """

    setting: str
    runs: tuple[Readings, ...]


@dataclass(frozen=True)
class Scheme:
    species: tuple[str, ...]
    parameters: tuple[str, ...]
    """The estimated parameters, in the order of every parameter vector."""
    settings: tuple[str, ...]
    """The run settings (those the chemistry uses, and any other factors), in the order of every settings vector."""
    steps: tuple[Step, ...]
    initial: Mapping[str, Expr]
    """Amounts charged at time 0; species left out start at 0."""
    volume: Expr
    """The volume at time 0."""
    temperature: Knots
    """Empty if unused. With a heat balance it is one knot, the start."""
    reference_temperature: Expr | None
    delay: Expr
    """Nothing reacts before this time. A negative delay counts as 0."""
    feeds: tuple[Feed, ...]
    responses: Mapping[str, Expr]
    """What is measured, on its natural scale, in the order of every response vector."""
    peaks: tuple[str, ...] = ()
    """The responses that are the greatest value of their expression so far."""
    flow: Flow | None = None
    heat: Heat | None = None
    logs: tuple[Log, ...] = ()

    __repr__ = _stated_fields

    @property
    def expressions(self) -> list[Expr]:
        """All that bear on the responses. Without a heat balance or a response of heat flow, enthalpies do not."""
        uses_heat = self.heat or any(formula.has(HEAT_FLOW) for formula in self.responses.values())
        steps = self.steps if uses_heat else tuple(replace(step, enthalpy=None) for step in self.steps)
        return list(_expressions_in(replace(self, steps=steps, logs=())))

    @property
    def tanks(self) -> int:
        """0 for a batch or a tube, in which one solve gives every time."""
        return (self.flow and self.flow.tanks) or 0
