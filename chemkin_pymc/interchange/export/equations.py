"""From a scheme to SBML's species, parameters, rules, reactions and events. Species are amounts, as in a study."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, Piecewise, S, Symbol

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import note, warning
from chemkin_pymc.interchange.depletion import is_never_negative, outlasted_reactants
from chemkin_pymc.interchange.export.exported import Exported
from chemkin_pymc.interchange.export.values import Values
from chemkin_pymc.interchange.export.vessel import Vessel
from chemkin_pymc.interchange.model import Reaction
from chemkin_pymc.interchange.names import Identifiers
from chemkin_pymc.kinetics.symbolic.network import species_in
from chemkin_pymc.study import Scheme, Study
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import apply, evaluate, number
from chemkin_pymc.study.chemistry.scheme import Step
from chemkin_pymc.study.chemistry.symbols import TIME
from chemkin_pymc.study.keys.wording import listed

DEPLETION_WIDTH = 1e-9
"""Of the smallest charge. It is wider than our solver's, so that other solvers' usual tolerances resolve it."""


class Equations:
    def __init__(self, study: Study, scheme: Scheme, values: Values) -> None:
        if scheme.tanks:
            raise InputError(
                'reactor.kind: a "cstr" cannot be written as SBML, since its curve is a steady state for each '
                'residence time and no time course. Export its chemistry with kind = "pfr" or "batch".'
            )
        self._scheme, self._units = scheme, study.units
        self._values = {symbols.parameter(name): value for name, value in values.parameters.items()}
        self._values |= {symbols.setting(name): value for name, value in values.settings.items()}
        self.model = model = Exported(Identifiers(), study.title, study.units.time or None)
        model.findings += values.findings()
        if scheme.flow:
            model.findings.append(
                note("plug-flow", "The tube is written as a batch, whose time is the residence time.")
            )
        self._declare(values)
        self._vessel = Vessel(model, scheme)
        for name, identifier in self._species.items():
            model.states[identifier], model.initial[identifier] = S.One, scheme.initial.get(name, S.Zero)
            model.spelling[symbols.amount(name)] = Symbol(identifier)
            model.spelling[symbols.concentration(name)] = Symbol(identifier) / self._vessel.volume
        rates = [(self._add_step(step, f"reaction_{index}"), step) for index, step in enumerate(scheme.steps, 1)]
        self._vessel.add_heat([-step.enthalpy * rate for rate, step in rates if step.enthalpy is not None])
        for position, feed in enumerate(scheme.feeds, 1):
            self._vessel.add_feed(feed, f"feed_{position}", self._species, self._value)

    def _declare(self, values: Values) -> None:
        """The study's own names come first, so that they keep their spelling."""
        scheme, model = self._scheme, self.model
        self._species = {name: model.declare(name).name for name in scheme.species}
        own = list(self._species.values())
        for name, formula in scheme.responses.items():
            if name in scheme.peaks:
                current = model.define(f"{name}_now", formula, varies=True)
                text = (
                    f"SBML has no running maximum, so {name} is left out. It is the greatest value of {current} so far."
                )
                model.findings.append(warning("peak-left-out", text))
            elif formula != symbols.amount(name):
                own.append(model.define(name, formula, varies=True).name)
        for kind, numbers in ((symbols.parameter, values.parameters), (symbols.setting, values.settings)):
            for name, value in numbers.items():
                model.spelling[kind(name)] = model.define(name, number(value))
                own.append(model.spelling[kind(name)].name)
        if renamed := [f"{model.labels[name]} is {name}" for name in own if model.labels[name] != name]:
            text = f"SBML's identifiers are plain and unique, so {listed(renamed, len(renamed))}."
            model.findings.append(note("renamed", text))

    def _value(self, constant: Expr) -> float:
        return float(evaluate(constant, {symbol: np.array(x) for symbol, x in self._values.items()}, 1)[0])

    @cached_property
    def _arrhenius_slope(self) -> Expr:
        """The derivative of a rate's logarithm in its activation energy."""
        reference = self.model.define("reference_temperature_K", self._scheme.reference_temperature)
        return (1 / reference - 1 / self._vessel.kelvin) / self.model.define(
            "gas_constant", number(self._units.gas_constant)
        )

    def _add_step(self, step: Step, name: str) -> Symbol:
        """Returns the reaction's identifier, which stands for its rate."""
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
        reaction = Reaction(
            self.model.identifiers.new(name), sides[0], sides[1], self._vessel.volume * law, is_reversible
        )
        self.model.reactions.append(reaction)
        return Symbol(reaction.name)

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


def _without_rounding(formula: Expr) -> Expr:
    """Undoes what dividing and multiplying by one number has left in the last digit."""
    return formula.xreplace({each: number(float(f"{float(each):.14g}")) for each in formula.atoms(sympy.Float)})
