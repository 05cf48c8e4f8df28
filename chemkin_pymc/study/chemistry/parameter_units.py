"""The units of parameters, as far as their places in the scheme tell."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

from sympy import Add, Expr, Mul, exp

from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.printing import unscaled
from chemkin_pymc.study.chemistry.scheme import Scheme, Step
from chemkin_pymc.study.keys.units import Units


def infer_parameter_units(schemes: Sequence[Scheme], units: Units, names: Sequence[str]) -> dict[str, str]:
    """A parameter that fills a place, or is a term of a sum there, has its unit, unless two places disagree."""
    found = defaultdict(set)
    # The settings that stand for a text setting's values are 1 or 0, and have no unit.
    indicators = {symbols.setting(name): 1 for name in schemes[0].settings if "=" in name}
    for expression, unit in (place for scheme in schemes for place in _places(scheme, units)):
        for term in Add.make_args(expression.subs(indicators)):
            coefficient, rest = term.as_coeff_Mul()
            if math.isclose(abs(coefficient), 1):
                found[rest].add(unit)
    candidates = {name: found[symbols.parameter(name)] for name in names}
    return {name: options.pop() if len(options) == 1 else "" for name, options in candidates.items()}


def _rate_unit(power: float, time: str) -> str:
    """concentration ** power / time"""
    concentration = "conc" if abs(power) == 1 else f"conc^{abs(power):g}"
    return f"1/{time}" if power == 0 else f"{concentration}/{time}" if power > 0 else f"1/({concentration} {time})"


def _places(scheme: Scheme, units: Units) -> Iterator[tuple[Expr, str]]:
    time = units.time or "time"
    for step in scheme.steps:
        yield from _step_places(step, units)
    for forward, reverse in pairwise(scheme.steps):
        is_pair = (forward.reactants, forward.products) == (reverse.products, reverse.reactants)
        power = Add(*reverse.orders.values()) - Add(*forward.orders.values())
        if is_pair and power.is_Number and reverse.rate_factor != 0:
            unit = f"conc^{float(power):g}".removesuffix("^1") if power else "dimensionless"
            yield forward.rate_factor / reverse.rate_factor, unit
    yield from ((amount, "amount") for amount in scheme.initial.values())
    yield from ((scheme.volume, "volume"), (scheme.delay, time))
    if heat := scheme.heat:
        yield heat.capacity, f"{units.heat}/(volume K)"
        yield unscaled(heat.transfer, units.rate_scale), f"{units.heat}/({units.rate_time or 'time'} K)"
    for when, kelvin in (*scheme.temperature, *(heat.jacket if heat else ())):
        yield from ((when, time), (kelvin, units.temperature))
    for feed in scheme.feeds:
        yield from ((amount, "amount") for amount in feed.amounts.values())
        yield from ((feed.volume, "volume"), (feed.start, time), (feed.duration, time))
        if feed.temperature is not None:
            yield feed.temperature, units.temperature


def _step_places(step: Step, units: Units) -> Iterator[tuple[Expr, str]]:
    time = units.rate_time or "time"
    yield step.activation_temperature.as_coeff_Mul()[1], units.energy
    yield from ((order, "dimensionless") for order in step.orders.values())
    if step.enthalpy is not None:
        yield step.enthalpy, units.energy
    if step.transfer:
        yield from ((unscaled(step.transfer.kla, units.rate_scale), f"1/{time}"), (step.transfer.saturation, "conc"))
        return
    # An exponential, as for the effect of humidity, has no unit.
    constant = Mul(*(each for each in Mul.make_args(step.rate_factor.as_coeff_Mul()[1]) if not isinstance(each, exp)))
    if all(order.is_Number for order in step.orders.values()):
        yield constant, _rate_unit(1 - float(sum(step.orders.values())), time)
    else:
        yield constant, f"conc^(1 - order)/{time}"
