"""A scheme as functions of time, amounts, a run's constants and its phase."""

import numpy as np
import sympy
from sympy import Expr, S, Symbol

from chemkin_pymc.kinetics.symbolic import network
from chemkin_pymc.kinetics.symbolic.algebra import exact, magnitude, numbered, smallest
from chemkin_pymc.kinetics.symbolic.mixture import SKIPPED, Amounts, Mixture
from chemkin_pymc.kinetics.symbolic.rates import RateLaws
from chemkin_pymc.kinetics.symbolic.reactors import Batch, Tanks
from chemkin_pymc.kinetics.symbolic.timeline import Timeline
from chemkin_pymc.kinetics.symbolic.vessel import SCALE, Vessel
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.scheme import Scheme


class Equations:
    """The outputs, all steps of `program`, are:

    change       d(amounts)/dt
    rates        each of `steps`' rates, in amount per time
    event        the amounts just after a break, from those just before
    slow_start   the amounts from which to integrate with the fast first step left out, from the charge
    responses    what is measured; `health` holds the least amount, the volume and the least temperature

    The amounts are those of each mixture in turn, and `species` names them.
    """

    def __init__(self, scheme: Scheme, reduce: bool) -> None:
        timeline = self.timeline = Timeline(scheme)
        self.program = timeline.program
        vessel = self._vessel = Vessel(scheme, timeline, network.needed_species(scheme) if reduce else scheme.species)
        names = list(vessel.initial)
        self.species = names * max(scheme.tanks, 1)
        self.amounts, widths = numbered("amount", len(self.species)), numbered("width", len(self.species))
        self.laws = RateLaws(dict(zip(self.amounts, widths, strict=True)), Symbol("rtol"))

        fast = network.fast_first_step(scheme) if reduce else None
        mixtures = [
            Mixture(scheme, timeline, vessel, self.laws, dict(zip(names, self.amounts[first:], strict=False)), fast)
            for first in range(0, len(self.amounts), len(names))
        ]
        reactor = (Tanks if scheme.tanks else Batch)(timeline, vessel, mixtures)
        self.steps = [step for mixture in mixtures for step in mixture.steps]
        self.rates = [rate for mixture in mixtures for rate in mixture.rates]
        self.change = reactor.change
        self.event = [amount for mixture in mixtures for amount in mixture.after_adding(vessel.additions)]
        self.slow_start, self.fast_rate = self._after_fast_step(mixtures[0])
        self.responses = [reactor.response(formula, name in scheme.peaks) for name, formula in scheme.responses.items()]
        self.health = [
            self._least(S.Zero, [mixture.present[name] for mixture in mixtures for name in mixture.species]),
            self.program.let(vessel.volume),
            self._least(mixtures[0].temperature, [each.temperature for each in mixtures[1:]]) if scheme.heat else S.One,
        ]
        self.charges = self._charges(mixtures[0]) * len(mixtures)
        self.cornered = mixtures[0].supplied + [
            step
            for step, rate in zip(mixtures[0].steps, mixtures[0].rates, strict=True)
            if step.rate_factor.has(sympy.Min, sympy.Max, sympy.Abs) or self.program.reach([rate]) & set(widths)
        ]
        """The steps whose rates have a corner, rounded or not."""
        self.phase = [Symbol("origin"), SKIPPED, Symbol("rtol"), *widths, *timeline.passed, *timeline.firing, SCALE]
        self.phase += [symbol for piece in timeline.logs.values() for symbol in piece]

    def _least(self, least: Expr, values: list[Expr]) -> Expr:
        for value in values:
            least = self.program.let(smallest([least, value]))
        return least

    def _after_fast_step(self, mixture: Mixture) -> tuple[list[Expr], Expr]:
        """The start of the slow solution, to second order in 1 / k, and the fast first step's rate constant k.

        While the step runs, the amounts are x(u) = complete + u (charge - complete) with u = exp(-k t), so the other
        steps, f, fall behind by (1 / k) * integral over 0 < u < 1 of (f(x(u)) - f(complete)) / u.
        """
        fast, charge = mixture.fast, mixture.state
        if fast is None:
            return list(self.amounts), S.Zero
        constant = self.timeline.formula(fast.rate_factor) * mixture.arrhenius(fast, mixture.temperature)
        others = [step for step in mixture.steps if step is not fast]
        net, extent = network.net_change(fast), charge[network.consumed(fast)[0]]

        def amounts(left: float) -> Amounts:
            return {
                name: self.program.let(charge[name] + net.get(name, 0) * exact(1 - left) * extent) for name in charge
            }

        def slow_change(left: float) -> list[Expr]:
            at = amounts(left)
            return mixture.change(others, [mixture.rate(step, at) for step in others], {})

        start, final = list(amounts(0).values()), slow_change(0)
        time_scale = self.program.let(1 / constant)
        for node, weight in zip(*np.polynomial.legendre.leggauss(2), strict=True):  # exact up to degree 4
            left = float(node + 1) / 2
            for index, change in enumerate(slow_change(left)):
                start[index] += float(weight) / 2 / left * time_scale * self.program.let(change - final[index])
        return [self.program.let(amount) for amount in start], constant

    def _charges(self, mixture: Mixture) -> list[Expr]:
        """What a step makes from nothing counts as charged, since it may be all that a run has to set its scale."""
        vessel, timeline, charges = self._vessel, self.timeline, dict(self._vessel.charges)
        at_start = {symbols.VOLUME: vessel.first_volume, symbols.TEMPERATURE: vessel.first_temperature}
        for step in mixture.steps:
            if not network.drivers(step):
                rate = timeline.formula(step.rate_factor) * mixture.arrhenius(step, vessel.first_temperature)
                added = magnitude(rate.xreplace(at_start)) * vessel.first_volume * timeline.age
            elif step.transfer and not step.reactants and not network.species_in([step.transfer.saturation]):
                added = magnitude(timeline.formula(step.transfer.saturation).xreplace(at_start)) * vessel.first_volume
            else:
                continue
            for name in filter(charges.__contains__, network.made(step)):
                charges[name] += added
        return list(charges.values())
