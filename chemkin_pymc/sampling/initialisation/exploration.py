"""The exploratory algorithm (section 3.3.1): builds the emulator's design where the posterior lies."""

from dataclasses import dataclass

import numpy as np

from chemkin_pymc.arrays import Floats, nest
from chemkin_pymc.emulator import KroneckerGP
from chemkin_pymc.sampling.initialisation.modes import starting_point
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.posterior.curves import CurvesFromEmulator
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State
from chemkin_pymc.sampling.samplers.collapsed import CollapsedSweep
from chemkin_pymc.sampling.samplers.ladder import Ladder, ladder_tuning

ROUNDS = 10
ITERATIONS = 50
RUNGS = 5
"""The rounds each add a tenth to the design, after the paper's 50 iterations on its five chains."""
LEAST_DESIGN, DESIGN_A_PARAMETER = 50, 10
"""Prior draws to start from: the usual ten for each input of a Gaussian process."""
VALIDATION_DRAWS, EXTRA_DRAWS_A_MODE = 40, 5
"""Enough to tell a swap rate near 0 from one near 1, with every mode seen."""
LEAST_SWAP_RATE = 0.3
"""An emulator that would swap less often than this with the exact chain is not used."""


@dataclass(frozen=True)
class Exploration:
    emulator: KroneckerGP
    design: Floats
    """(point, parameter), on the natural scale."""
    from_prior: np.ndarray
    rmse: Floats
    """By response, on the modelled scale, at draws from the exact posterior."""
    swap_rate: float
    """Expected between the exact chain and an emulated one at the same temperature."""


class _Design:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self.inputs: list[Floats] = []
        self.natural: list[Floats] = []
        self.outputs: list[Floats] = []

    def add(self, position: Floats) -> None:
        prior = self._posterior.priors.evaluate(position)
        if (curve := self._posterior.exact(position, prior)) is not None:
            self.inputs.append(position[self._posterior.kinetic])
            self.natural.append(prior.parameters)
            self.outputs.append(curve.values.ravel())

    def fit(self, first: int = 0) -> KroneckerGP:
        return KroneckerGP.fit([np.array(self.inputs[first:])], np.array(self.outputs[first:]))


def _chain(sweep: CollapsedSweep, modes: Modes, count: int, rng: np.random.Generator) -> list[State]:
    """A short run from each mode that matters."""
    states = []
    for mode in range(matter := max(modes.mattering, 1)):
        state = sweep.begin(starting_point(sweep.posterior, modes, sweep, mode, rng))
        for _ in range(count // matter + EXTRA_DRAWS_A_MODE):
            state, _ = sweep.step(state, rng, False)
            states.append(state)
    return states


def _validate(
    emulator: KroneckerGP, exact: CollapsedSweep, draws: list[State], modes: Modes, rng: np.random.Generator
) -> tuple[float, Floats]:
    """The swap rate and the RMSE. Both chains' draws count, as an emulator can also invent a mode of its own."""
    posterior = exact.posterior
    curves = CurvesFromEmulator(emulator, posterior.priors.kinetic_count, len(posterior.study.responses))
    emulated = CollapsedSweep(posterior, exact.tuning, curves)
    raised = [required(emulated.adopt(state, exact)) for state in draws]
    errors = [up.curve.values - state.curve.values for up, state in zip(raised, draws, strict=True)]
    going_up = [emulated.log_density(up) - exact.log_density(state) for up, state in zip(raised, draws, strict=True)]
    going_down, state = [], raised[-1]
    for _ in range(len(draws)):
        state, _ = emulated.step(state, rng, False)
        down = exact.adopt(state, emulated)
        going_down.append(-np.inf if down is None else exact.log_density(down) - emulated.log_density(state))
    rate = np.exp(np.minimum(np.add.outer(going_up, going_down), 0.0)).mean()
    return float(rate), np.sqrt(np.mean(np.square(errors), axis=(0, 1)))


def explore(posterior: Posterior, modes: Modes, rng: np.random.Generator) -> Exploration:
    """Starts from draws of the prior, and doubles the design with states of emulated tempered chains.

    The chains start each round from the modes: an early emulator is poor enough to lead them where the true
    posterior is not, and a point there is learnt from once.
    """
    size = max(LEAST_DESIGN, DESIGN_A_PARAMETER * posterior.priors.kinetic_count)
    design = _Design(posterior)
    for position in posterior.prior_positions:
        if len(design.inputs) < size:
            design.add(position)
    from_prior = len(design.inputs)
    exact = CollapsedSweep(posterior, CollapsedSweep.initial_tuning(posterior, modes))
    per_round = size // ROUNDS
    # The first round's chains stand at their starts, so that the emulator knows of every mode from the outset.
    for index in range(per_round):
        design.add(starting_point(posterior, modes, exact, index, rng)["position"])
    tuning = ladder_tuning(CollapsedSweep, posterior, modes, RUNGS, design.fit())
    for round_ in range(1, ROUNDS):
        tuning |= nest("emulator", design.fit().to_arrays())
        ladder = Ladder(CollapsedSweep, posterior, tuning)
        del ladder.rungs[0]  # No exact chain, and so no solves, until the round ends.
        state, visited = ladder.begin(starting_point(posterior, modes, ladder, round_, rng)), []
        for _ in range(ITERATIONS):
            state, _ = ladder.step(state, rng, False)
            visited.append(state.states)
        # More than a point from each rung comes from times spread through the round.
        for index in range(per_round):
            design.add(
                visited[-1 - index // RUNGS * (ITERATIONS * RUNGS // (per_round + RUNGS))][index % RUNGS].position
            )

    draws = _chain(exact, modes, VALIDATION_DRAWS, rng)
    # The prior's points lie so far out that they can blunt the emulator where it matters.
    candidates = [design.fit(), design.fit(from_prior)]
    scores = [_validate(emulator, exact, draws, modes, rng) for emulator in candidates]
    best = int(np.argmax([rate for rate, _ in scores]))
    marks = np.arange(len(design.inputs)) < from_prior
    return Exploration(candidates[best], np.array(design.natural), marks, scores[best][1], scores[best][0])
