"""The default sweep for a study that is cheap to evaluate: independence proposals of everything at once.

There the cost is Python's, between one solve and the next. Independence proposals do not depend on the chain, so
hundreds are evaluated in one call, and the chain then steps through them. The collapsed sweep's moves run too, the more
often the poorer the proposal, to reach and to leave what it misses.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, nest, part
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.posterior.batch import Batch, evaluate_batch, log_density_as_in_batch
from chemkin_pymc.sampling.posterior.posterior import Posterior, State
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep
from chemkin_pymc.sampling.samplers.protocol import RETUNE_EVERY, Sweep
from chemkin_pymc.sampling.surrogates.student_mixture import StudentMixture

LARGEST_BATCH = 1000
"""Bounds memory. Python's share of the time is small long before."""
POOR_EFFICIENCY, FALL = 0.28, 6
"""Up to this the collapsed moves run in every sweep. Their share then falls as this power, to 1% at 0.6."""
PROPOSALS, MOST_MICROSECONDS = 1.2, 700.0
"""In a sweep, over the square of the efficiency; but for no longer than the collapsed moves take."""
UNTUNED_SHARE, WARM_UP = 0.05, 60
"""Moves that run more seldom are not worth tuning. Others get so many iterations, times the root of their share."""


@dataclass(frozen=True)
class BatchTuning(ArrayRecord):
    proposal: StudentMixture
    microseconds: float
    """About what one proposal takes."""
    efficiency: float
    """The effective size of the proposal's importance weights, over their number."""


class BatchedState(NamedTuple):
    position: Floats
    curve: Floats
    cells: Floats
    log_weight: float
    """Of the target's density over the proposal's."""
    whole: State | None = None
    """With its factorisation, if it has needed one."""


class BatchedSweep(Sweep[BatchedState]):
    """For the exact chain only. Its tuning is the collapsed sweep's, with a `BatchTuning` under "batch"."""

    most_draws = CollapsedSweep.most_draws

    def __init__(self, posterior: Posterior, tuning: Arrays) -> None:
        self.posterior, self.tuning, self.others = posterior, tuning, CollapsedSweep(posterior, tuning)
        self._tuned = BatchTuning.from_arrays(part("batch", tuning))
        tuned = self._tuned
        self._collapsed_share = min(POOR_EFFICIENCY / tuned.efficiency, 1.0) ** FALL
        self._proposals = math.ceil(min(PROPOSALS / tuned.efficiency**2, MOST_MICROSECONDS / tuned.microseconds))
        self._expected = self._used = 0
        self._batch: Batch
        self._log_weights: list[float] = []
        self._bars: list[float] = []
        """A proposal is accepted if the chain's log weight is below its bar."""

    @property
    def warm_up(self) -> int:
        stretches = math.ceil(WARM_UP * math.sqrt(self._collapsed_share) / RETUNE_EVERY)
        return RETUNE_EVERY * (stretches if self._collapsed_share >= UNTUNED_SHARE else 1)

    def expect(self, iterations: int) -> None:
        self._expected = iterations

    def enter(self, position: Floats, cells: Floats, rng: np.random.Generator) -> Arrays | None:
        return self.others.enter(position, cells, rng)

    def begin(self, point: Arrays) -> BatchedState:
        return self._weighed(self.others.begin(point))

    def point(self, state: BatchedState) -> Arrays:
        return {"position": state.position, "cells": state.cells, "curve": state.curve}

    def collapsed(self, state: BatchedState) -> State:
        return state.whole or self.others.begin(self.point(state))

    def step(self, state: BatchedState, rng: np.random.Generator, warming: bool) -> tuple[BatchedState, Arrays]:
        of_others: Arrays = {}
        if self._collapsed_share >= UNTUNED_SHARE if warming else rng.random() < self._collapsed_share:
            moved, of_others = self.others.step(self.collapsed(state), rng, warming)
            state = self._weighed(moved)
        state, acceptance = self.propose(state, rng)
        return state, {"batch_acceptance": acceptance} | (of_others if warming else {})

    def propose(self, state: BatchedState, rng: np.random.Generator) -> tuple[BatchedState, float]:
        """One sweep's Metropolis-Hastings steps, and the share of them that were accepted."""
        count = self._proposals
        if self._used == len(self._bars):
            self._evaluate(count * max(min(self._expected, LARGEST_BATCH // count), 1), rng)
        log_weight, taken = state.log_weight, []
        for index in range(self._used, self._used + count):
            if log_weight < self._bars[index]:
                log_weight = self._log_weights[index]
                taken.append(index)
        self._used, self._expected = self._used + count, self._expected - 1
        if taken:
            batch, last = self._batch, taken[-1]
            state = BatchedState(batch.positions[last], batch.curves[last], batch.cells[last], log_weight)
        return state, len(taken) / count

    def _evaluate(self, count: int, rng: np.random.Generator) -> None:
        proposal = self._tuned.proposal
        self._batch, self._used = evaluate_batch(self.posterior, proposal.draw(count, rng), rng), 0
        log_weights = self._batch.log_densities - proposal.log_density(self._batch.positions)
        self._log_weights, self._bars = log_weights.tolist(), (log_weights + rng.standard_exponential(count)).tolist()

    def _weighed(self, state: State) -> BatchedState:
        log_proposal = float(self._tuned.proposal.log_density(state.position[None])[0])
        log_weight = log_density_as_in_batch(self.posterior, state) - log_proposal
        return BatchedState(state.position, state.curve.values, state.cells, log_weight, state)

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        if self._collapsed_share < UNTUNED_SHARE:
            return self.tuning
        return self.others.retune(history, recent, progress) | nest("batch", self._tuned.to_arrays())
