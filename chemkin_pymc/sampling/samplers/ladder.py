"""Parallel tempering (sections 3.1 and 3.2): hot chains above one exact chain, with swaps between neighbours."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, nest, part
from chemkin_pymc.emulator import KroneckerGP
from chemkin_pymc.sampling.kernels.swap import swap
from chemkin_pymc.sampling.moves.adaptation import SETTLING
from chemkin_pymc.sampling.posterior.curves import CurvesFromEmulator
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State
from chemkin_pymc.sampling.samplers.protocol import Rung, Sweep

TARGET_SWAP_RATE = 0.35
"""Above the 0.234 that is best for random swaps, as states must cross a short ladder quickly."""
GAP_SCALE, WIDEST_FIRST_GAP = 2.4, 1.2
"""For a normal density in d dimensions, a gap of 2.4 / sqrt(d) in the log power swaps a quarter of the time."""
LEAST_WARM_UP = 200
"""The gaps settle more slowly than the moves."""
UNMARKED, RISING, FALLING = 0, 1, -1


@dataclass(frozen=True)
class LadderState:
    states: tuple[Any, ...]
    headings: tuple[int, ...]
    """Which end of the ladder each state last touched, for counting round trips."""


def _spaced(gaps: Floats, lowest: float) -> Floats:
    """Powers from 1 down, with these gaps in their logarithm, squeezed to go no lower than `lowest`."""
    squeeze = min(1.0, -np.log(lowest) / gaps.sum()) if gaps.sum() > 0 else 1.0
    return np.exp(-squeeze * np.concatenate([[0.0], np.cumsum(gaps)]))


def ladder_tuning(
    kind: type[Rung[Any]], posterior: Posterior, modes: Modes, hot: int, emulator: KroneckerGP | None
) -> Arrays:
    """With an emulator the first of the `hot` rungs has power 1, as in the paper: only its curves differ."""
    gap = min(WIDEST_FIRST_GAP, GAP_SCALE / np.sqrt(posterior.priors.size))
    powers = _spaced(np.full(hot - (emulator is not None), gap), kind.lowest_power(posterior))
    tuning: Arrays = {"powers": powers}
    if emulator is not None:
        tuning = {"powers": np.concatenate([[1.0], powers])} | nest("emulator", emulator.to_arrays())
    for index, power in enumerate(tuning["powers"]):
        tuning |= nest(index, kind.initial_tuning(posterior, modes, power))
    return tuning


class Ladder(Sweep[LadderState]):
    """Rung 0 is the exact chain. The others use the emulator if the tuning holds one, and exact solves if not."""

    def __init__(self, kind: type[Rung[Any]], posterior: Posterior, tuning: Arrays) -> None:
        self.tuning, self._lowest = tuning, kind.lowest_power(posterior)
        self._emulated = None
        if arrays := part("emulator", tuning):
            sizes = posterior.priors.kinetic_count, len(posterior.study.responses)
            self._emulated = CurvesFromEmulator(KroneckerGP.from_arrays(arrays), *sizes)
        self.rungs = [
            kind(posterior, part(index, tuning), self._emulated if index else None, float(power), self._emulated)
            for index, power in enumerate(tuning["powers"])
        ]
        self.most_draws = self.rungs[0].most_draws // 2

    @property
    def warm_up(self) -> int:
        return max(self.rungs[0].warm_up, LEAST_WARM_UP)

    def enter(self, position: Floats, cells: Floats, rng: np.random.Generator) -> Arrays | None:
        point: Arrays = {"headings": np.full(len(self.rungs), UNMARKED)}
        for index, rung in enumerate(self.rungs):
            if (entered := rung.enter(position, cells, rng)) is None:
                return None
            point |= nest(index, entered)
        return point

    def begin(self, point: Arrays) -> LadderState:
        states = tuple(rung.begin(part(index, point)) for index, rung in enumerate(self.rungs))
        return LadderState(states, tuple(point["headings"]))

    def point(self, state: LadderState) -> Arrays:
        point: Arrays = {"headings": np.array(state.headings)}
        for index, rung in enumerate(self.rungs):
            point |= nest(index, rung.point(state.states[index]))
        return point

    def with_exact(self, state: LadderState, exact: Any) -> LadderState:
        return LadderState((exact, *state.states[1:]), state.headings)

    def collapsed(self, state: LadderState) -> State:
        return self.rungs[0].collapsed(state.states[0])

    def step(
        self, state: LadderState, rng: np.random.Generator, warming: bool, first: int = 0
    ) -> tuple[LadderState, Arrays]:
        """Sweeps the rungs from `first` up, then offers a swap to the even pairs and then to the odd ones.

        In that fixed order a state keeps its direction along the ladder, and does not wander (Syed et al. 2022).
        """
        states, headings = list(state.states), list(state.headings)
        stats: Arrays = {}
        for index in range(first, len(self.rungs)):
            states[index], of_rung = self.rungs[index].step(states[index], rng, warming)
            if warming:
                stats |= nest(index, of_rung)
            elif index == 0:
                stats |= of_rung
        pairs = len(self.rungs) - 1
        stats |= {"swap_acceptance": np.zeros(pairs), "round_trips": 0}
        for low in [*range(0, pairs, 2), *range(1, pairs, 2)]:
            pair = slice(low, low + 2)
            cold, hot = self.rungs[pair]
            swapped, stats["swap_acceptance"][low] = swap(cold, hot, states[low], states[low + 1], rng)
            if swapped is not None:
                states[pair], headings[pair] = swapped, headings[pair][::-1]
            stats["round_trips"] += int(headings[0] == FALLING)
            headings[0], headings[-1] = RISING, headings[-1] and FALLING
        return LadderState(tuple(states), tuple(headings)), stats

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        """Moves each gap towards the target swap rate (Miasojedow, Moulines and Vihola 2013), within the bound."""
        tuning = dict(self.tuning)
        for index, rung in enumerate(self.rungs):
            if of_rung := part(index, history):
                tuning |= nest(index, rung.retune(of_rung, recent, progress))
        if progress <= SETTLING:
            rates = history["swap_acceptance"][:, -recent:].mean(axis=(0, 1))
            gaps = -np.diff(np.log(tuning["powers"])) * np.exp((1 - progress) * (rates - TARGET_SWAP_RATE))
            tuning["powers"] = _spaced(gaps, self._lowest)
        return tuning
