"""Learns the batched sweep's proposal by adaptive importance sampling (Cappé, Douc, Guillin, Marin and Robert 2008)."""

import math

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.sampling.initialisation.profiles import places_on_ridges
from chemkin_pymc.sampling.posterior.batch import evaluate_batch, microseconds_a_position
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.samplers.batched import BatchTuning
from chemkin_pymc.sampling.surrogates.student_mixture import StudentMixture, effective_size

DEAREST = 150.0
"""Microseconds for a proposal, beyond which the surrogates' few solves are the better buy."""
ROUNDS = (400, 800, 1200, 2000, 3000, 3000, 3000, 3000)
"""Proposals. Each round judges the proposal that those before it gave."""
LEAST_ROUNDS, AMPLE_EFFICIENCY = 2, 0.55
"""Efficiency is the weights' effective size over their number. One heavy weight, from a region missed, ruins it."""
PATIENCE = 0.04
"""What is ample falls by this with each further round, as rounds cost more and gain less."""
USUAL_ROUNDS, EVEN, PROMISING = 5, 0.7, 0.2
"""Rounds go on past these only to fill a gap: while a few weights spoil a bulk efficiency that is promising."""
HOPELESS_ROUND, HOPELESS_SIZE = 2, 2.0
"""It is given up if by then the draws do not amount to so many for each coordinate."""
MOST_COMPONENTS, DRAWS_A_COEFFICIENT = 8, 2
"""More components gain little, and each costs as much as a tenth of a solve."""
OUTPOSTS_SHARE = 0.08
"""For light modes and the far parts of ridges, which a fit to few draws might drop."""
NEGLIGIBLE_WEIGHT = 1e-3
"""Of the largest. Leaving such draws out saves EM's time."""
DEAREST_EFFECTIVE_PROPOSAL = 800.0
"""Microseconds: about what a sweep of the collapsed moves takes."""
TILT = 0.7
"""A second fit multiplies each draw's importance by this power of its weight, to fill in the first's gaps."""


def batch_tuning(posterior: Posterior, modes: Modes, rng: np.random.Generator) -> BatchTuning | None:
    """None where batches would not pay."""
    if posterior.joins_many_rows or not modes.one_dominates:
        return None
    if (cost := microseconds_a_position(posterior, modes.centres[modes.heaviest])) > DEAREST:
        return None
    try:
        proposal, weights = _learn(posterior, modes, rng)
    except np.linalg.LinAlgError:
        return None
    overall, in_bulk = _efficiency(weights), _efficiency(_tamed(weights))
    if cost > DEAREST_EFFECTIVE_PROPOSAL * in_bulk:
        return None
    efficiency = math.sqrt(overall * in_bulk)  # One heavy weight may be luck, and the other moves limit its harm.
    return BatchTuning(proposal, cost, efficiency)


def _first_guess(posterior: Posterior, modes: Modes) -> tuple[StudentMixture, StudentMixture]:
    """The heaviest mode with its ridges; and, never to be refitted, those ridges with the other modes."""
    main = modes.heaviest
    places = places_on_ridges(posterior, modes.centres[main], modes.chols[main])
    centres = np.array([*modes.centres, *(each.position for each in places)])
    chols = np.array([*modes.chols, *(each.chol for each in places)])
    # Square roots, as Laplace's method can be a few nats out.
    weights = np.sqrt([*(modes.shares / modes.shares[main]), *(np.exp(each.log_mass) for each in places)])
    index = np.arange(len(centres))
    first, outposts = (
        StudentMixture(weights[chosen] / weights[chosen].sum(), centres[chosen], chols[chosen])
        for chosen in ((index == main) | (index >= len(modes.centres)), index != main)
    )
    return first, outposts


def _learn(posterior: Posterior, modes: Modes, rng: np.random.Generator) -> tuple[StudentMixture, Floats]:
    """The proposal, and the weights of draws from it that it was not fitted to."""
    size, (mixture, outposts) = posterior.priors.size, _first_guess(posterior, modes)
    on_ridges = len(mixture.weights) - 1
    positions, densities, importance = np.zeros((0, size)), np.zeros(0), np.zeros(0)
    for done, count in enumerate(ROUNDS, 1):
        proposal = mixture.defended().joined(outposts, OUTPOSTS_SHARE * bool(len(outposts.weights)))
        drawn = proposal.draw(count, rng)
        log_densities = evaluate_batch(posterior, drawn, rng).log_densities
        log_weights = log_densities - proposal.log_density(drawn)
        if not np.isfinite(log_weights.max()):
            raise np.linalg.LinAlgError("No proposal has a density.")
        weights = np.exp(log_weights - log_weights.max())
        if _is_enough(done, weights):
            break
        tamed = _tamed(weights)
        positions, densities = np.vstack([positions, drawn]), np.append(densities, log_densities)
        importance = np.append(importance, tamed / tamed.sum() * effective_size(tamed))
        kept = importance > NEGLIGIBLE_WEIGHT * importance.max()
        positions, densities, importance = positions[kept], densities[kept], importance[kept]
        worth = float(effective_size(importance))
        if done >= HOPELESS_ROUND and worth < HOPELESS_SIZE * size:
            break
        components = min(int(worth / (DRAWS_A_COEFFICIENT * size * (size + 3) / 2)), MOST_COMPONENTS)
        mixture = mixture.split(components + on_ridges, rng).fitted(positions, importance)
        if done > LEAST_ROUNDS:
            shortfall = densities - mixture.defended().log_density(positions)
            mixture = mixture.fitted(positions, _tamed(importance * np.exp(TILT * (shortfall - shortfall.max()))))
    return proposal, weights


def _is_enough(rounds: int, weights: Floats) -> bool:
    overall, in_bulk = _efficiency(weights), _efficiency(_tamed(weights))
    if rounds >= USUAL_ROUNDS:
        return rounds == len(ROUNDS) or overall >= EVEN * in_bulk or in_bulk < PROMISING
    return rounds >= LEAST_ROUNDS and overall >= AMPLE_EFFICIENCY - PATIENCE * (rounds - LEAST_ROUNDS)


def _efficiency(weights: Floats) -> float:
    return float(effective_size(weights)) / len(weights)


def _tamed(weights: Floats) -> Floats:
    """The few largest are cut to the least of them (Ionides 2008)."""
    return np.minimum(weights, max(np.sort(weights)[-max(int(np.sqrt(len(weights)) / 3), 1)], 1e-100))
