"""A model on its way to SBML."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sympy import Expr, Symbol

from chemkin_pymc.interchange.model import Model


class Event(NamedTuple):
    trigger: Expr
    changes: dict[str, Expr]


@dataclass
class Exported(Model):
    """Its formulas may also hold a scheme's symbols."""

    spelling: dict[Expr, Expr] = field(default_factory=dict)
    """Each of those symbols, in identifiers."""
    labels: dict[str, str] = field(default_factory=dict)
    """The study's name for each compartment, species and parameter."""
    rate_rules: dict[str, Expr] = field(default_factory=dict)
    events: dict[str, Event] = field(default_factory=dict)

    def declare(self, label: str) -> Symbol:
        name = self.identifiers.new(label)
        self.labels[name] = label
        return Symbol(name)

    def define(self, label: str, formula: Expr, varies: bool = False) -> Symbol:
        symbol = self.declare(label)
        (self.rules if varies else self.initial)[symbol.name] = formula
        return symbol
