"""An imported model, with SBML's meanings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from sympy import Expr

from chemkin_pymc.findings import Finding
from chemkin_pymc.interchange.names import Identifiers


class Reaction(NamedTuple):
    name: str
    reactants: Mapping[str, float]
    products: Mapping[str, float]
    rate: Expr
    """In amount per time."""
    reversible: bool


class Switch(NamedTuple):
    """0 before a time, and 1 after it."""

    time: Expr
    is_late: bool
    """Whether it is still 0 at that very instant."""


@dataclass
class Model:
    """Formulas hold `symbols.TIME`, and a plain symbol for each identifier."""

    identifiers: Identifiers
    title: str = ""
    time_unit: str | None = None
    initial: dict[str, Expr] = field(default_factory=dict)
    """Values at time 0. They hold throughout for all but the `states`."""
    rules: dict[str, Expr] = field(default_factory=dict)
    """Formulas that hold at all times. A reaction's identifier stands for its rate."""
    states: dict[str, Expr] = field(default_factory=dict)
    """What is integrated, each with the size that turns its identifier's value into an amount."""
    compartments: list[str] = field(default_factory=list)
    reactions: list[Reaction] = field(default_factory=list)
    """A rate rule is a reaction that makes its variable from nothing."""
    switches: dict[str, Switch] = field(default_factory=dict)
    declared: set[str] = field(default_factory=set)
    """The identifiers that a formula may use, whether or not they have a value."""
    findings: list[Finding] = field(default_factory=list)
