"""A scheme as functions of time, amounts, a run's constants and its phase.

A run is cut at its *breaks*: the charge, the end of the delay, each feed's start and end, and each temperature knot.
The *phase* says which breaks have passed, so between two breaks every function here is smooth in time.
"""

from collections.abc import Mapping

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from chemkin_pymc.kinetics.symbolic import network
from chemkin_pymc.kinetics.symbolic.algebra import Program, Select, exact, magnitude, power, smallest, with_safe_corners
from chemkin_pymc.kinetics.symbolic.rates import RateLaws
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import Scheme, Step
from chemkin_pymc.study.chemistry.symbols import TIME

Amounts = Mapping[str, Expr]
_JUST_POSITIVE = 1e-300


class Equations:
    """The outputs, all steps of `program`, are:

    change       d(amounts)/dt
    rates        each of `steps`' rates, in amount per time
    event        the amounts just after a break, from those just before
    slow_start   the amounts from which to integrate with the fast first step left out, from the charge
    responses    what is measured; `health` holds the least amount and the volume
    """

    def __init__(self, scheme: Scheme, reduce: bool) -> None:
        self._scheme = scheme
        self.species = network.needed_species(scheme) if reduce else scheme.species
        # Numbered symbols keep names out of the generated code, and out of the order of its sums.
        self.parameters = _numbered("parameter", len(scheme.parameters))
        self.settings = _numbered("setting", len(scheme.settings))
        self.amounts = _numbered("amount", len(self.species))
        self.state = state = dict(zip(self.species, self.amounts, strict=True))
        self._renamed = dict(zip(map(symbols.parameter, scheme.parameters), self.parameters, strict=True))
        self._renamed |= dict(zip(map(symbols.setting, scheme.settings), self.settings, strict=True))
        self.program = Program([*self.parameters, *self.settings])

        self.breaks: list[Symbol] = []
        self._passed: list[Symbol] = []
        self._firing: list[Symbol] = []
        widths = _numbered("width", len(self.species))
        self.laws = RateLaws(dict(zip(self.amounts, widths, strict=True)), Symbol("rtol"))
        self._skipped = Symbol("skipped")
        self.requirements: list[tuple[Expr, str]] = []
        """What must be finite and at least 0 for a run to make sense, and what to say if it is not."""
        self._lay_out_run()
        self.phase = [Symbol("origin"), self._skipped, Symbol("rtol"), *widths, *self._passed, *self._firing]

        instantaneous = network.instantaneous_steps(scheme)
        supplied = network.continuously_supplied(scheme, instantaneous)
        self.steps = [step for step in scheme.steps if not step.instantaneous and self._matters(step)]
        fast = network.fast_first_step(scheme) if reduce else None
        self._fast_first_step = fast if fast in self.steps else None

        present = self._run_to_completion(state, supplied)
        self.rates = [self._rate(step, present) for step in self.steps]
        self.change = self._change(self.steps, self.rates, self._inflow)
        added = {name: state[name] + self._additions[name] for name in self.species}
        self.event = [self.program.let(amount) for amount in self._run_to_completion(added, instantaneous).values()]
        self.slow_start, self.fast_rate = self._after_fast_step(state)

        shown = {name: self.program.let(Select(amount, amount, 0)) for name, amount in present.items()}
        self.responses = [self.program.let(self._in_vessel(formula, shown)) for formula in scheme.responses.values()]
        least = S.Zero
        for amount in present.values():
            least = self.program.let(smallest([least, amount]))
        self.health = [least, self.program.let(self._volume)]
        self._count_sources()
        self.cornered = supplied + [
            step
            for step, rate in zip(self.steps, self.rates, strict=True)
            if step.rate_factor.has(sympy.Min, sympy.Max, sympy.Abs) or self.program.reach([rate]) & set(widths)
        ]
        """The steps whose rates have a corner, rounded or not."""

    def _formula(self, expression: Expr) -> Expr:
        return exact(with_safe_corners(expression.xreplace(self._renamed)))

    def _required(self, expression: Expr, what: str, positive: bool = False) -> Expr:
        value = self._formula(expression)
        if positive:
            self.requirements.append((value - _JUST_POSITIVE, f"{what} is not a positive number"))
        else:
            self.requirements.append((value, f"{what} is negative or not a number"))
        return value

    def _add_break(self, time: Expr, what: str) -> int:
        index = len(self.breaks)
        self.requirements.append((magnitude(time), f"{what} is not a number"))
        self.breaks.append(self.program.constant(time))
        self._passed.append(Symbol(f"passed{index}"))
        self._firing.append(Symbol(f"firing{index}"))
        return index

    def _ramp(self, first: int, last: int, start: Expr, duration: Expr) -> tuple[Expr, Expr]:
        """The speed and the progress of something that goes evenly from 0 to 1 between two breaks."""
        inverse = _if_sudden(start, duration, 0, 1 / duration)
        speed = self.program.let((self._passed[first] - self._passed[last]) * inverse)
        return speed, self.program.let(self._passed[last] + speed * (TIME - self.program.let(start)))

    def _lay_out_run(self) -> None:
        scheme = self._scheme
        initial = {
            name: self._required(value, f"the initial amount of {name}") for name, value in scheme.initial.items()
        }
        self.charges = {name: initial.get(name, S.Zero) for name in self.species}
        """All that enters of each species by TIME, which sets its scale."""
        charge = self._firing[self._add_break(S.Zero, "the start")]
        self._additions = {name: amount * charge for name, amount in self.charges.items()}
        self._inflow = dict.fromkeys(self.species, S.Zero)
        self._volume = self._first_volume = self._required(scheme.volume, "the volume", positive=True)
        delay = self._formula(scheme.delay)
        self._reacting = S.One if delay == 0 else self._passed[self._add_break(delay, "the delay")] - S.Half

        for number, feed in enumerate(scheme.feeds, 1):
            start = self._required(feed.start, f"the start of feed {number}")
            duration = self._required(feed.duration, f"the duration of feed {number}")
            first = self._add_break(start, f"the start of feed {number}")
            end = self._formula(feed.start + feed.duration)
            last = first if duration == 0 else self._add_break(end, f"the end of feed {number}")
            speed, progress = self._ramp(first, last, start, duration)
            self._volume += self._formula(feed.volume) * progress
            for name, formula in feed.amounts.items():
                amount = self._required(formula, f"the amount of {name} in feed {number}")
                if name in self.species:
                    self.charges[name] += amount
                    self._inflow[name] += amount * speed
                    self._additions[name] += _if_sudden(start, duration, amount, 0) * self._firing[last]
        if self._volume != self._first_volume:
            self._volume = self.program.let(self._volume)
        self._lay_out_temperature()

    def _lay_out_temperature(self) -> None:
        knots, reference = self._scheme.temperature, self._scheme.reference_temperature
        kelvin = [self._required(value, "the temperature in kelvin", positive=True) for _, value in knots]
        self._temperature = self._first_temperature = kelvin[0] if knots else S.NaN
        self._inverse_reference = S.Zero
        if reference is not None:
            self._inverse_reference = 1 / self._required(reference, "the reference temperature", positive=True)
        if len(knots) < 2:
            return
        times = [self._formula(time) for time, _ in knots]
        breaks = [self._add_break(time, "a time in the temperature profile") for time in times]
        for index in range(len(knots) - 1):
            duration = exact(times[index + 1] - times[index])
            self.requirements.append((duration, "the times of the temperature profile are out of order"))
            _, progress = self._ramp(breaks[index], breaks[index + 1], times[index], duration)
            self._temperature = self.program.let(self._temperature + (kelvin[index + 1] - kelvin[index]) * progress)

    def _matters(self, step: Step) -> bool:
        return any(name in self.state for name in network.net_change(step))

    def _run_to_completion(self, amounts: Amounts, steps: list[Step]) -> Amounts:
        """The amounts once each instantaneous step has used up its limiting reactant."""
        amounts = dict(amounts)
        for step in filter(self._matters, steps):
            net = network.net_change(step)
            limits = [self.program.let(amounts[name] / -net[name]) for name in network.consumed(step)]
            extent = self.program.let(Select(self._reacting, smallest(limits), 0))
            for name in filter(net.__contains__, self.species):
                amounts[name] = self.program.let(amounts[name] + net[name] * extent)
        return amounts

    def _in_vessel(self, expression: Expr, amounts: Amounts) -> Expr:
        values = {symbols.amount(name): amount for name, amount in amounts.items()}
        values |= {symbols.concentration(name): amount / self._volume for name, amount in amounts.items()}
        return self._formula(expression).replace(Select, self._select_by_phase).xreplace(values)

    def _select_by_phase(self, test: Expr, chosen: Expr, other: Expr) -> Expr:
        """A formula that switches at a break follows the phase, so that it has a value on each side of that instant."""
        time = self.program.constants.get(TIME - test)
        return Select(self._passed[self.breaks.index(time)] - S.Half if time in self.breaks else test, chosen, other)

    def _arrhenius(self, step: Step, amounts: Amounts, temperature: Expr) -> Expr:
        activation = self._in_vessel(step.activation_temperature, amounts)
        return S.One if activation == 0 else sympy.exp(-activation * (1 / temperature - self._inverse_reference))

    def _rate(self, step: Step, amounts: Amounts) -> Expr:
        """V k exp(-E / R (1 / T - 1 / T_ref)) prod((amount / V) ** order)."""
        state = self.state
        orders = {state[name]: self._formula(step.orders[name]) for name in state if name in step.orders}
        orders = {amount: order for amount, order in orders.items() if order != 0}
        used_up = [state[name] for name in sorted(network.consumed(step), key=self.species.index)]
        rate = self.laws.rate(self._in_vessel(step.rate_factor, state), orders, used_up)
        rate *= self._arrhenius(step, state, self._temperature) * power(self._volume, 1 - sum(orders.values()))
        if step is self._fast_first_step:
            rate *= 1 - self._skipped
        return self.program.let(
            Select(self._reacting, rate.xreplace({state[name]: amounts[name] for name in state}), 0)
        )

    def _change(self, steps: list[Step], rates: list[Expr], inflow: Amounts) -> list[Expr]:
        terms = {name: [inflow.get(name, S.Zero)] for name in self.species}
        for step, rate in zip(steps, rates, strict=True):
            for name, change in network.net_change(step).items():
                terms.get(name, []).append(change * rate)
        return [self.program.let(sympy.Add(*terms[name])) for name in self.species]

    def _after_fast_step(self, charge: Amounts) -> tuple[list[Expr], Expr]:
        """The start of the slow solution, to second order in 1 / k, and the fast first step's rate constant k.

        While the step runs, the amounts are x(u) = complete + u (charge - complete) with u = exp(-k t), so the other
        steps, f, fall behind by (1 / k) * integral over 0 < u < 1 of (f(x(u)) - f(complete)) / u.
        """
        fast = self._fast_first_step
        if fast is None:
            return list(charge.values()), S.Zero
        constant = self._formula(fast.rate_factor) * self._arrhenius(fast, charge, self._temperature)
        others = [step for step in self.steps if step is not fast]
        net, extent = network.net_change(fast), charge[network.consumed(fast)[0]]

        def amounts(left: float) -> Amounts:
            return {
                name: self.program.let(charge[name] + net.get(name, 0) * exact(1 - left) * extent) for name in charge
            }

        def slow_change(left: float) -> list[Expr]:
            at = amounts(left)
            return self._change(others, [self._rate(step, at) for step in others], {})

        start, final = list(amounts(0).values()), slow_change(0)
        time_scale = self.program.let(1 / constant)
        for node, weight in zip(*np.polynomial.legendre.leggauss(2), strict=True):  # exact up to degree 4
            left = float(node + 1) / 2
            for index, change in enumerate(slow_change(left)):
                start[index] += float(weight) / 2 / left * time_scale * self.program.let(change - final[index])
        return [self.program.let(amount) for amount in start], constant

    def _count_sources(self) -> None:
        """What a step makes from nothing counts as charged, since it may be all that a run has to set its scale."""
        for step in self.steps:
            if not network.drivers(step):
                rate = self._formula(step.rate_factor) * self._arrhenius(step, {}, self._first_temperature)
                for name in filter(self.charges.__contains__, network.made(step)):
                    self.charges[name] += magnitude(rate) * self._first_volume * TIME


def _numbered(kind: str, count: int) -> list[Symbol]:
    return [Symbol(f"{kind}{index}") for index in range(count)]


def _if_sudden(start: Expr, duration: Expr, sudden: Expr, gradual: Expr) -> Expr:
    """A duration that rounding would spoil when added to its start counts as 0."""
    return sudden if duration == 0 else Select(1e-8 * magnitude(start) - duration, sudden, gradual)
