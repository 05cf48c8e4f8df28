"""The chemistry of a study, with definitions, fixed parameters and units already resolved.

Expressions hold only the symbols of `symbols.py`. Times and rates are in the data's time unit, temperatures in
kelvin, and activation energies are divided by the gas constant. Only rate constants, rate laws and responses may
depend on time or on species.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sympy import Expr, Integer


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


@dataclass(frozen=True)
class Feed:
    """Total amounts and volume, added evenly from `start` over `duration`; all at once if that is 0."""

    amounts: Mapping[str, Expr]
    volume: Expr
    start: Expr
    duration: Expr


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
    temperature: tuple[tuple[Expr, Expr], ...]
    """(time, kelvin) knots, linear between and flat outside. One knot: its value holds throughout. None: unused."""
    reference_temperature: Expr | None
    delay: Expr
    """Nothing reacts before this time. A negative delay counts as 0."""
    feeds: tuple[Feed, ...]
    responses: Mapping[str, Expr]
    """What is measured, on its natural scale, in the order of every response vector."""
