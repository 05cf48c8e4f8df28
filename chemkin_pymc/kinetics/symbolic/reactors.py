"""How mixtures are joined into a reactor: what makes each one change, and which of them a response reads."""

from collections.abc import Sequence
from functools import cached_property

import sympy
from sympy import Expr, S

from chemkin_pymc.kinetics.schedule import START_UP
from chemkin_pymc.kinetics.symbolic.algebra import largest
from chemkin_pymc.kinetics.symbolic.mixture import Amounts, Mixture
from chemkin_pymc.kinetics.symbolic.timeline import Timeline
from chemkin_pymc.kinetics.symbolic.vessel import Vessel
from chemkin_pymc.study.chemistry import symbols


class Batch:
    """One mixture, with its feeds. A plug-flow tube is the same: each slug in it is a batch, as old as `time`."""

    def __init__(self, timeline: Timeline, vessel: Vessel, mixtures: Sequence[Mixture]) -> None:
        self._let, self._mixtures = timeline.program.let, mixtures
        self._changes = [each.change(each.steps, each.rates, vessel.inflow) for each in mixtures]
        self.change = self._changes[0]

    def response(self, expression: Expr, is_peak: bool) -> Expr:
        """The driver finds a peak, since it lies along the integration."""
        return self._let(self._read(expression, self._mixtures[0]))

    def _read(self, expression: Expr, mixture: Mixture) -> Expr:
        formula = mixture.value(expression, mixture.shown)
        if formula.has(symbols.HEAT_FLOW):
            formula = formula.xreplace({symbols.HEAT_FLOW: self._heat_flow})
        if formula.has(symbols.HEAT_REMOVAL):
            formula = formula.xreplace({symbols.HEAT_REMOVAL: self._mean([e.heat_removal for e in self._mixtures])})
        return formula

    @cached_property
    def _heat_flow(self) -> Expr:
        return self._mean([each.heat_flow(self._arriving(index)) for index, each in enumerate(self._mixtures)])

    def _arriving(self, index: int) -> Amounts:
        return dict(zip(self._mixtures[index].state, self._changes[index], strict=True))

    def _mean(self, values: Sequence[Expr]) -> Expr:
        """Each mixture is reckoned as if it filled the whole volume, so the reactor's total is their mean."""
        return self._let(sympy.Add(*values) / len(values))


class Tanks(Batch):
    """Equal stirred tanks in series, from a start full of the inlet's mixture. Time runs in residence times."""

    def __init__(self, timeline: Timeline, vessel: Vessel, mixtures: Sequence[Mixture]) -> None:
        super().__init__(timeline, vessel, mixtures)
        self._residence_time = timeline.age
        self._upstream = [vessel.initial, *(each.state for each in mixtures[:-1])]
        self.change = [
            self._let(len(mixtures) * (upstream[name] - amount) + self._residence_time * change)
            for mixture, upstream, changes in zip(mixtures, self._upstream, self._changes, strict=True)
            for (name, amount), change in zip(mixture.state.items(), changes, strict=True)
        ]
        # The driver keeps the state at each break, and compares the last with this one to see that it is steady.
        timeline.add_break(S(START_UP) / 2, "the middle of the start-up")

    def response(self, expression: Expr, is_peak: bool) -> Expr:
        """At the outlet, or for a peak in whichever tank it is greatest."""
        found = self._let(self._read(expression, self._mixtures[-1]))
        for mixture in self._mixtures[:-1] if is_peak else ():
            found = self._let(largest([found, self._let(self._read(expression, mixture))]))
        return found

    def _arriving(self, index: int) -> Amounts:
        if not self._mixtures[index].supplied:
            return {}
        entering = self._mixtures[index - 1].present if index else self._upstream[0]
        turnover, leaving = len(self._mixtures) / self._residence_time, self._mixtures[index].present
        made = super()._arriving(index)
        return {name: self._let(made[name] + turnover * (entering[name] - leaving[name])) for name in made}
