"""The paper's centred sweep, interwoven with the collapsed one.

Where S is nearly singular, D* pins the kinetic parameters and psi, and the centred updates barely move them. So each
iteration draws D* from its conditional, makes the paper's updates, drops D* again and makes the collapsed moves.
Between iterations the state is collapsed, and so are the ladder's swaps.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from chemkin_pymc.arrays import Arrays, nest, part
from chemkin_pymc.sampling.kernels.evaluation import acceptance_probability
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.curves import Curve
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State, factorization
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep
from chemkin_pymc.sampling.samplers.gibbs import CentredState, GibbsSweep

COLLAPSED = "collapsed_"
"""Starts the names of the collapsed moves' statistics, as both sweeps have a kinetic acceptance."""


class InterwovenSweep(CollapsedSweep):
    """Has the collapsed sweep's state and target, hot or cold."""

    most_draws = GibbsSweep.most_draws

    @classmethod
    def initial_tuning(cls, posterior: Posterior, modes: Modes, power: float = 1.0) -> Arrays:
        centred = GibbsSweep.initial_tuning(posterior, modes)
        return super().initial_tuning(posterior, modes, power) | nest("centred", centred)

    @cached_property
    def literal(self) -> GibbsSweep:
        """At power 1 on every rung: `_keeps` adds the heat."""
        return GibbsSweep(self.posterior, part("centred", self.tuning), self.curves, guide=self.guide)

    def step(self, state: State, rng: np.random.Generator, warming: bool) -> tuple[State, Arrays]:
        stats: Arrays = {update.statistic: np.nan for update in self.literal.sequence if update.statistic}
        # The collapsed moves can reach a T or a Sigma so nearly singular that the centred form has no density.
        with suppress(np.linalg.LinAlgError):
            state, stats = self.centred_updates(state, rng)
        state, of_collapsed = super().step(state, rng, warming)
        return state, stats | {COLLAPSED + name: value for name, value in of_collapsed.items()}

    def centred_updates(self, state: State, rng: np.random.Generator) -> tuple[State, Arrays]:
        """The paper's sweep, from a fresh draw of D*. Raises `LinAlgError` where a covariance is singular."""
        centred = self.literal.augment(state, rng)
        stats: Arrays = {}
        for update in self.literal.sequence:
            moved, of_update = update(centred, rng)
            stats |= of_update
            if self.power != 1 and not np.array_equal(moved.position, centred.position):
                proposed = self._without_centred(moved, state)
                if not self._keeps(state, proposed, rng):
                    continue
                state = proposed
            centred = moved
        return self._without_centred(centred, state), stats

    def _keeps(self, current: State, proposed: State, rng: np.random.Generator) -> bool:
        """A hot density is the cold one times p(measured)^(power - 1).

        Each update of a parameter is reversible for the cold density, so as a proposal for the hot one it is accepted
        on that factor alone. The draws of D* and of the latent cells do not change the factor.
        """
        before, after = (self.posterior.log_likelihood(each, dropping=Cell.IMPUTED) for each in (current, proposed))
        return rng.random() < acceptance_probability((self.power - 1) * (after - before))

    def _without_centred(self, centred: CentredState, earlier: State) -> State:
        """The `earlier` state lends its factorisation, if that still holds."""
        factor, block = earlier.factor, self.posterior.covariance
        if not np.array_equal(centred.position[block], earlier.position[block]):
            factor = factorization(self.blocks, centred.prior.covariances)
        # The derivatives may be the guide's, and the collapsed moves would take them for the curve's own.
        return State(centred.position, centred.cells, centred.prior, Curve(centred.curve.values), factor)

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        of_collapsed = {name.removeprefix(COLLAPSED): history[name] for name in history if name.startswith(COLLAPSED)}
        centred = self.literal.retune(history, recent, progress)
        return super().retune(of_collapsed, recent, progress) | nest("centred", centred)
