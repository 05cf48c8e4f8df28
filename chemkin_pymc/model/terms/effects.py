"""What may differ between runs, and the scheme in which each such thing is a parameter."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from chemkin_pymc.arrays import Floats, namespace
from chemkin_pymc.study import Scheme, Study
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import Step

ALL_RATES = "all rates"


@dataclass(frozen=True)
class Effect:
    """A shift of one parameter on its unconstrained scale: the logarithm of its distance from a bound, or its logit."""

    name: str
    lower: float = 0.0
    upper: float = math.inf

    @property
    def is_unbounded(self) -> bool:
        return math.isinf(self.lower) and math.isinf(self.upper)

    @property
    def is_charge(self) -> bool:
        return self.name.startswith(("initial ", "feed "))

    def apply(self, value: Any, shift: Any) -> Any:
        if self.is_unbounded:
            return value + shift
        factor = namespace(shift).exp(shift)
        if math.isinf(self.upper):
            return self.lower + (value - self.lower) * factor
        if math.isinf(self.lower):
            return self.upper - (self.upper - value) / factor
        below = (value - self.lower) * factor
        return self.lower + (self.upper - self.lower) * below / (below + self.upper - value)

    def unconstrained(self, value: Floats) -> Floats:
        below = 0.0 if math.isinf(self.lower) else np.log(value - self.lower)
        above = 0.0 if math.isinf(self.upper) else np.log(self.upper - value)
        return value if self.is_unbounded else np.subtract(below, above)

    def slope(self, value: Any) -> Any:
        """d value / d shift"""
        below = 1.0 if math.isinf(self.lower) else value - self.lower
        above = 1.0 if math.isinf(self.upper) else self.upper - value
        return below * above / (1.0 if math.isinf(self.upper - self.lower) else self.upper - self.lower)


def varying_scheme(study: Study) -> tuple[Scheme, list[str]]:
    """The scheme with a further parameter for each factor on its rates and charges, and the parameters that vary.

    A parameter that only sets the size of a rate constant, as an activation energy does, does not vary: within one run
    nothing tells that from a change in the constant.
    """
    scheme = study.scheme
    if study.variation.sd:
        return scheme, list(study.variation.sd)
    factors: list[str] = []

    def factor(name: str) -> sympy.Symbol:
        while name in (*scheme.parameters, *factors):
            name += "'"
        factors.append(name)
        return symbols.parameter(name)

    steps = [step for step in scheme.steps if not step.instantaneous]
    constants = [_rate_constants(scheme, step) for step in steps]
    shaping = [part for step in steps for part in (*_changing_factors(step), *step.orders.values())]
    shaping += [*scheme.initial.values(), scheme.volume, scheme.delay, *scheme.responses.values()]
    shaping += [part for knot in scheme.temperature for part in knot]
    if scheme.heat:  # Enthalpies and the capacity are the chemistry's own, and do not vary.
        shaping += [scheme.heat.transfer, *(part for knot in scheme.heat.jacket for part in knot)]
    shaping += [
        part for feed in scheme.feeds for part in (*feed.amounts.values(), feed.volume, feed.start, feed.duration)
    ]
    varying = {name for each in constants for name in each[:1]} | set(parameters_in(scheme, shaping))

    changes: dict[str, Any] = {}
    if len({tuple(each[:1]) for each in constants}) > 1 or not all(constants):
        shared = factor(ALL_RATES)
        changes["steps"] = tuple(replace(step, rate_factor=shared * step.rate_factor) for step in scheme.steps)
    changes["initial"] = {
        name: amount if amount.is_zero or parameters_in(scheme, [amount]) else amount * factor(f"initial {name}")
        for name, amount in scheme.initial.items()
    }
    feeds = []
    for number, feed in enumerate(scheme.feeds, 1):
        if feed.amounts and not parameters_in(scheme, feed.amounts.values()):
            strength = factor(f"feed {number}")
            feed = replace(feed, amounts={name: strength * amount for name, amount in feed.amounts.items()})
        feeds.append(feed)
    extended = replace(scheme, parameters=(*scheme.parameters, *factors), feeds=tuple(feeds), **changes)
    return extended, [*filter(varying.__contains__, scheme.parameters), *factors]


def parameters_in(scheme: Scheme, expressions: Iterable[sympy.Expr]) -> list[str]:
    used = {symbol for expression in expressions for symbol in expression.free_symbols}
    return [name for name in scheme.parameters if symbols.parameter(name) in used]


def _changes_in_a_run(expression: sympy.Expr) -> bool:
    return any(not symbol.name.startswith(("parameter:", "setting:")) for symbol in expression.free_symbols)


def _changing_factors(step: Step) -> list[sympy.Expr]:
    return [part for part in sympy.Mul.make_args(step.rate_factor) if _changes_in_a_run(part)]


def _rate_constants(scheme: Scheme, step: Step) -> list[str]:
    """The parameters to which the step's rate is proportional, and then those to a power of which it is."""
    parts = sympy.Mul.make_args(step.rate_factor)
    plain = parameters_in(scheme, [part for part in parts if part.is_Symbol])
    bases = [part.base for part in parts if part.is_Pow and part.base.is_Symbol and part.exp.is_Number]
    return plain + parameters_in(scheme, bases)
