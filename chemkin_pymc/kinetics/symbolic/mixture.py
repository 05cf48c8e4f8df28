"""The reaction network in one well-mixed volume. It knows nothing of what flows in or out."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import sympy
from sympy import Expr, S, Symbol

from chemkin_pymc.kinetics.symbolic import network
from chemkin_pymc.kinetics.symbolic.algebra import Select, power, smallest
from chemkin_pymc.kinetics.symbolic.rates import RateLaws
from chemkin_pymc.kinetics.symbolic.timeline import Timeline
from chemkin_pymc.kinetics.symbolic.vessel import HEAT, Vessel
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import Scheme, Step

type Amounts = Mapping[str, Expr]
SKIPPED = Symbol("skipped")
"""1 if the fast first step is left out."""


class Mixture:
    """`state` is what is integrated. Instantaneous steps under continuous supply are not: `present` has them done."""

    def __init__(
        self, scheme: Scheme, timeline: Timeline, vessel: Vessel, laws: RateLaws, state: Mapping[str, Symbol],
        fast: Step | None,
    ) -> None:  # fmt: skip
        self._timeline, self._vessel, self._laws, self._let = timeline, vessel, laws, timeline.program.let
        self.state, self.species = state, [name for name in state if name != HEAT]
        self._instantaneous = network.instantaneous_steps(scheme)
        self.supplied = network.continuously_supplied(scheme, self._instantaneous)
        self.steps = [step for step in scheme.steps if not step.instantaneous and self._matters(step)]
        self.fast = fast if fast in self.steps else None

        self.present = self._run_to_completion(state, self.supplied)
        self.temperature = vessel.temperature
        if HEAT in state:
            warming = self.present[HEAT] / (vessel.heat_unit * vessel.volume)
            self.temperature = self._let(vessel.first_temperature + warming)
        self.rates = [self.rate(step, self.present) for step in self.steps]

    def _matters(self, step: Step) -> bool:
        return any(name in self.state for name in network.net_change(step))

    def _net_change(self, step: Step) -> dict[str, Expr]:
        net = network.net_change(step)
        if HEAT in self.state and step.enthalpy is not None:
            net[HEAT] = self._heat_given(step) * self._vessel.heat_unit / self._vessel.capacity
        return net

    def _heat_given(self, step: Step) -> Expr:
        return S.Zero if step.enthalpy is None else -self._timeline.formula(step.enthalpy)

    def _limits(self, step: Step, amounts: Amounts) -> list[Expr]:
        """How far each reactant would let the step run."""
        net = network.net_change(step)
        return [self._let(amounts[name] / -net[name]) for name in network.consumed(step)]

    def _advanced(self, amounts: Amounts, step: Step, extent: Expr) -> Amounts:
        net = self._net_change(step)
        return {name: self._let(each + net[name] * extent) if name in net else each for name, each in amounts.items()}

    def _run_to_completion(self, amounts: Amounts, steps: Sequence[Step]) -> Amounts:
        """The amounts once each instantaneous step has used up its limiting reactant."""
        for step in filter(self._matters, steps):
            extent = self._let(Select(self._vessel.reacting, smallest(self._limits(step, amounts)), 0))
            amounts = self._advanced(amounts, step, extent)
        return amounts

    def after_adding(self, additions: Amounts) -> list[Expr]:
        added = {name: amount + additions[name] for name, amount in self.state.items()}
        return [self._let(amount) for amount in self._run_to_completion(added, self._instantaneous).values()]

    def value(self, expression: Expr, amounts: Amounts) -> Expr:
        """A scheme's expression, at these amounts."""
        return self._with_contents(self._timeline.current(expression), amounts)

    def _with_contents(self, formula: Expr, amounts: Amounts) -> Expr:
        values = {symbols.VOLUME: self._vessel.volume, symbols.TEMPERATURE: self.temperature}
        values |= {symbols.amount(name): amount for name, amount in amounts.items()}
        values |= {symbols.concentration(name): amount / self._vessel.volume for name, amount in amounts.items()}
        return formula.xreplace(values)

    def arrhenius(self, step: Step, temperature: Expr) -> Expr:
        activation = self._timeline.formula(step.activation_temperature)
        return S.One if activation == 0 else sympy.exp(-activation * (1 / temperature - self._vessel.inverse_reference))

    def rate(self, step: Step, amounts: Amounts) -> Expr:
        """V k exp(-E / R (1 / T - 1 / T_ref)) prod((amount / V) ** order)."""
        state = self.state
        orders = {state[name]: self._timeline.formula(step.orders[name]) for name in state if name in step.orders}
        orders = {amount: order for amount, order in orders.items() if order != 0}
        used_up = [state[name] for name in sorted(network.consumed(step), key=self.species.index)]
        rate = self._laws.rate(self.value(step.rate_factor, state), orders, used_up)
        rate *= self.arrhenius(step, self.temperature) * power(self._vessel.volume, 1 - sum(orders.values()))
        if step is self.fast:
            rate *= 1 - SKIPPED
        rate = rate.xreplace({state[name]: amounts[name] for name in state})
        return self._let(Select(self._vessel.reacting, rate, 0))

    def change(self, steps: Sequence[Step], rates: Sequence[Expr], inflow: Amounts) -> list[Expr]:
        """d(state)/dt, from these steps, the jacket and an inflow."""
        terms = {name: [inflow.get(name, S.Zero)] for name in self.state}
        for step, rate in zip(steps, rates, strict=True):
            for name, change in self._net_change(step).items():
                terms.get(name, []).append(change * rate)
        if HEAT in terms:
            terms[HEAT].append(-self.heat_removal * self._vessel.heat_unit / self._vessel.capacity)
        return [self._let(sympy.Add(*terms[name])) for name in self.state]

    @cached_property
    def heat_removal(self) -> Expr:
        vessel = self._vessel
        return self._let(self._with_contents(vessel.transfer * (self.temperature - vessel.jacket), self.present))

    def heat_flow(self, arriving: Amounts) -> Expr:
        """From all steps. An instantaneous one keeps pace with what is `arriving` of its limiting reactant."""
        heat = [self._heat_given(step) * rate for step, rate in zip(self.steps, self.rates, strict=True)]
        amounts: Amounts = self.state
        for step in self.supplied:
            (least, speed), *others = zip(self._limits(step, amounts), self._limits(step, arriving), strict=True)
            for limit, pace in others:
                least, speed = smallest([least, limit]), Select(limit - least, speed, pace)
            speed = self._let(Select(self._vessel.reacting, speed, 0))
            heat.append(self._heat_given(step) * speed)
            amounts, arriving = self._run_to_completion(amounts, [step]), self._advanced(arriving, step, speed)
        return self._let(sympy.Add(*heat))

    @cached_property
    def shown(self) -> Amounts:
        """The amounts as they are reported, never below 0."""
        return {name: self._let(Select(self.present[name], self.present[name], 0)) for name in self.species}
