"""From a scheme to SBML's species, parameters, rules, reactions and events. Species are amounts, as in a study."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, Piecewise, S, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note
from chemkin_pymc.interchange.depletion import is_never_negative, outlasted_reactants
from chemkin_pymc.interchange.export.exported import Event, Exported
from chemkin_pymc.interchange.export.values import Values
from chemkin_pymc.interchange.model import Reaction
from chemkin_pymc.interchange.names import Identifiers
from chemkin_pymc.kinetics.symbolic.network import species_in
from chemkin_pymc.study import Scheme, Study
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import apply, evaluate, number
from chemkin_pymc.study.chemistry.scheme import Feed, Step
from chemkin_pymc.study.chemistry.symbols import TIME
from chemkin_pymc.study.keys.wording import listed

DEPLETION_WIDTH = 1e-9
"""Of the smallest charge. It is wider than our solver's, so that other solvers' usual tolerances resolve it."""


class Equations:
    def __init__(self, study: Study, scheme: Scheme, reactor: Mapping[str, Expr], values: Values) -> None:
        """`reactor` holds the current volume and temperature."""
        self._scheme, self._units, self._reactor = scheme, study.units, reactor
        self._values = {symbols.parameter(name): value for name, value in values.parameters.items()}
        self._values |= {symbols.setting(name): value for name, value in values.settings.items()}
        self.model = model = Exported(Identifiers(), study.title, study.units.time or None)
        model.findings += values.findings()
        self._declare(values)
        for position, step in enumerate(scheme.steps, 1):
            self._add_step(step, f"reaction_{position}")
        for position, feed in enumerate(scheme.feeds, 1):
            self._add_feed(feed, f"feed_{position}")
        if model.events:
            text = f"A bolus is an event in SBML ({listed(model.events)}), and `import` does not read events."
            model.findings.append(note("bolus-events", text))

    def _declare(self, values: Values) -> None:
        """The study's own names come first, so that they keep their spelling."""
        scheme, model = self._scheme, self.model
        self._species = {name: model.declare(name).name for name in scheme.species}
        own = list(self._species.values())
        for name, formula in scheme.responses.items():
            if formula != symbols.amount(name):
                own.append(model.define(name, formula, varies=True).name)
        for kind, numbers in ((symbols.parameter, values.parameters), (symbols.setting, values.settings)):
            for name, value in numbers.items():
                model.spelling[kind(name)] = model.define(name, number(value))
                own.append(model.spelling[kind(name)].name)
        if renamed := [f"{model.labels[name]} is {name}" for name in own if model.labels[name] != name]:
            text = f"SBML's identifiers are plain and unique, so {listed(renamed, len(renamed))}."
            model.findings.append(note("renamed", text))
        volume = self._reactor["volume"]
        self._volume = model.define("reactor", volume, volume.has(TIME))
        model.compartments.append(self._volume.name)
        for name, identifier in self._species.items():
            model.states[identifier], model.initial[identifier] = S.One, scheme.initial.get(name, S.Zero)
            model.spelling[symbols.amount(name)] = Symbol(identifier)
            model.spelling[symbols.concentration(name)] = Symbol(identifier) / self._volume

    def _value(self, constant: Expr) -> float:
        return float(evaluate(constant, {symbol: np.array(x) for symbol, x in self._values.items()}, 1)[0])

    @cached_property
    def _kelvin(self) -> Expr:
        kelvin = self._reactor["temperature"] + number(self._units.kelvin_offset)
        return self.model.define("temperature_K", kelvin, kelvin.has(TIME))

    @cached_property
    def _arrhenius_slope(self) -> Expr:
        """The derivative of a rate's logarithm in its activation energy."""
        reference = self.model.define("reference_temperature_K", self._scheme.reference_temperature)
        return (1 / reference - 1 / self._kelvin) / self.model.define("gas_constant", number(self._units.gas_constant))

    def _add_step(self, step: Step, name: str) -> None:
        if step.instantaneous:
            raise InputError(
                f"{step.label}: an instantaneous step cannot be written as SBML, which no longer has fast reactions. "
                "Give it a large k."
            )
        powers = (symbols.concentration(species) ** order for species, order in step.orders.items())
        law = self._stopping(step, (step.rate_factor * sympy.Mul(*powers)).replace(sympy.Pow, self._real_power))
        if step.activation_temperature != 0:
            energy = _without_rounding(step.activation_temperature * self._units.gas_constant)
            law *= sympy.exp(sympy.Mul(energy, self._arrhenius_slope), evaluate=False)
        if self._scheme.delay != 0:
            law *= Piecewise((0, sympy.StrictLessThan(TIME, self._scheme.delay)), (1, True), evaluate=False)
        sides = [{self._species[each]: n for each, n in side.items()} for side in (step.reactants, step.products)]
        is_reversible = not step.orders and not is_never_negative(step.rate_factor)
        reaction = Reaction(self.model.identifiers.new(name), sides[0], sides[1], self._volume * law, is_reversible)
        self.model.reactions.append(reaction)

    def _real_power(self, base: Expr, exponent: Expr) -> Expr:
        """A solver overshoots 0 by its tolerance, and a fractional power of that would be undefined."""
        is_safe = exponent.is_Integer or not species_in([base]) or base.is_nonnegative or self._value(exponent) < 0
        return sympy.Pow(base if is_safe else apply("max", [base, S.Zero]), exponent)

    def _stopping(self, step: Step, law: Expr) -> Expr:
        """A study's reaction stops when a reactant is gone, whatever its law says. SBML's does not."""
        orders = {name: number(self._value(order)) for name, order in step.orders.items()}
        outlasted = [symbols.amount(name) for name in outlasted_reactants(replace(step, orders=orders))]
        if not outlasted:
            return law
        gate = sympy.Mul(*(amount / sympy.sqrt(amount**2 + self._depletion_width**2) for amount in outlasted))
        if is_never_negative(law):
            return law * gate
        return apply("max", [law, S.Zero]) * gate + apply("min", [law, S.Zero])

    @cached_property
    def _depletion_width(self) -> Symbol:
        amounts = [self._scheme.initial, *(feed.amounts for feed in self._scheme.feeds)]
        charges = [value for each in amounts for value in map(self._value, each.values()) if value > 0]
        width = self.model.define("depletion_width", number(DEPLETION_WIDTH * min(charges, default=1.0)))
        text = f"A rate that would go on without its reactant is switched off as that falls to {width}."
        self.model.findings.append(note("depletion", text))
        return width

    def _add_feed(self, feed: Feed, name: str) -> None:
        model, amounts = self.model, {self._species[each]: amount for each, amount in feed.amounts.items()}
        if feed.start == feed.duration == 0:
            model.initial |= {species: model.initial[species] + amount for species, amount in amounts.items()}
            return
        for species, amount in amounts.items() if feed.duration != 0 else ():
            rate = amount * _pace(feed)
            model.reactions.append(Reaction(model.identifiers.new(f"{name}_{species}"), {}, {species: 1}, rate, False))
        if amounts and self._value(feed.duration) == 0:
            changes = {species: Symbol(species) + amount for species, amount in amounts.items()}
            trigger = sympy.And(sympy.GreaterThan(TIME, feed.start), feed.duration <= 0)
            model.events[model.identifiers.new(name)] = Event(trigger, changes)


def _pace(feed: Feed) -> Expr:
    """The share of a feed that enters per unit of time."""
    before = [sympy.StrictLessThan(TIME, time) for time in (feed.start, feed.start + feed.duration)]
    return Piecewise((0, before[0]), (1 / feed.duration, before[1]), (0, True), evaluate=False)


def _without_rounding(formula: Expr) -> Expr:
    """Undoes what dividing and multiplying by one number has left in the last digit."""
    return formula.xreplace({each: number(float(f"{float(each):.14g}")) for each in formula.atoms(sympy.Float)})
