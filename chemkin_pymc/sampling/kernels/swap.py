"""The swap of two chains' states."""

from typing import Protocol, Self

import numpy as np

from chemkin_pymc.sampling.kernels.evaluation import acceptance_probability


class Density[State](Protocol):
    def log_density(self, state: State) -> float: ...

    def adopt(self, state: State, source: Self) -> State | None: ...


def swap[State](
    cold: Density[State], hot: Density[State], cold_state: State, hot_state: State, rng: np.random.Generator
) -> tuple[tuple[State, State] | None, float]:
    """The new cold and hot states if the swap is accepted, and the probability that it would be.

    Each density is evaluated at both states. Between an exact and an emulated chain that costs an exact solve:
    carrying a state's stored curve across would bring the emulator's error into the exact chain.
    """
    down, up = cold.adopt(hot_state, hot), hot.adopt(cold_state, cold)
    if down is None or up is None:
        return None, 0.0
    after = cold.log_density(down) + hot.log_density(up)
    acceptance = acceptance_probability(after - cold.log_density(cold_state) - hot.log_density(hot_state))
    return (down, up) if rng.random() < acceptance else None, acceptance
