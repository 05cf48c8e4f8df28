"""The multi-start search for modes, and the chains' starting points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.initialisation import laplace
from chemkin_pymc.sampling.initialisation.curve_fit import CurveFit
from chemkin_pymc.sampling.initialisation.discrepancy_modes import discrepancy_starts
from chemkin_pymc.sampling.kernels.evaluation import Evaluation, required
from chemkin_pymc.sampling.posterior import censoring
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.samplers.protocol import Sweep

NEGLIGIBLE = 1e-4
"""A mode with less than this share by Laplace's method, which can be a few nats out, is left out."""
HOPELESS, HOPELESS_A_COORDINATE = 25.0, 2
"""A peak is not weighed if it is this many nats below the highest, and two more a coordinate: it may be wider."""
BARRIER = 3.0
"""Peaks with a dip of fewer nats than this on the line between them are one mode."""
PROBES = (0.5, 0.25, 0.75, 0.9)
"""Shares of the way to the lower peak, likeliest dip first."""
REACH_A_CELL, REACH_A_CELL_WITH_DISCREPANCY = 0.1, 0.5
"""In nats, by which a rough optimum may trail the best. A discrepancy can make up for a far worse curve."""
MOST_REFINED, LARGE_STUDY_MOST_REFINED, COVARIANCE_STARTS = 8, 3, 2
"""Each costs a climb on the whole posterior."""
EXCHANGE_ROUNDS, EXCHANGE_GAIN = 4, 1.0
"""The best optimum's parameters are exchanged again while a round gains this many nats."""
VANISHING_RHO = 20.0
"""On the log scale. With rho near 0 and a huge noise s.d., a small fixed white share can act as all of the noise."""
CROSSING_DRAWS = 30
"""At each mode: a first guess at the cells to marginalise, which warm-up revises."""
START_SPREADS = (*(1.5 * 0.8 ** np.arange(20)), 0.0)
"""In standard deviations: wider than the posterior, so that R-hat can tell, then narrower until the density will do."""
START_DEPTH = 10
"""In nats, and two more a coordinate: how far below its mode a chain may start."""


def _fit_curve(posterior: Shared[Posterior], start: Floats) -> Evaluation[Floats] | None:
    return CurveFit(posterior.get()).optimum(start)


def _find_peak(
    posterior: Shared[Posterior], position: Floats, floor: float, known: laplace.Mode | None
) -> laplace.Peak | None:
    return laplace.find_peak(posterior.get(), position, floor, known)


def _distinct(optima: Sequence[Evaluation[Floats] | None], reach: float) -> list[Evaluation[Floats]]:
    """Those within `reach` of the best, best first."""
    kept: list[Evaluation[Floats]] = []
    for optimum in sorted(filter(None, optima), key=lambda each: -each.log_density):
        gaps = [(optimum.position - other.position, required(other.metric)) for other in kept]
        if all(gap @ metric @ gap > laplace.SAME_MODE**2 for gap, metric in gaps):
            kept.append(optimum)
    return [each for each in kept if each.log_density > kept[0].log_density - reach]


def distinct_curve_fits(shared: Shared[Any], workers: Workers, a_cell: float | None = None) -> list[Floats]:
    """The best few distinct optima of the rough likelihood, best first. `a_cell` is how far down they may lie."""
    posterior = shared.get()
    if not posterior.priors.kinetic_count:
        return [np.zeros(0)]
    if a_cell is None:
        a_cell = REACH_A_CELL_WITH_DISCREPANCY if posterior.study.discrepancy.enabled else REACH_A_CELL
    reach = HOPELESS + a_cell * posterior.terms.cells.present.sum()
    search = CurveFit(posterior)
    near = _distinct(workers.map(_fit_curve, [(shared, start) for start in search.starts()]), reach)
    # Where there are several optima, the best may well have been missed.
    for _ in range(EXCHANGE_ROUNDS if len(near) > 1 and not posterior.is_large else 0):
        best = near[0]
        found = workers.map(_fit_curve, [(shared, start) for start in search.exchanges(best.position)])
        near = _distinct([*near, *found], reach)
        if near[0].log_density < best.log_density + EXCHANGE_GAIN:
            break
    return [each.position for each in near[: LARGE_STUDY_MOST_REFINED if posterior.is_large else MOST_REFINED]]


def _other_covariance_starts(posterior: Posterior, best: Floats, known: laplace.Mode | None) -> list[Floats]:
    """The best kinetic parameters with covariance parameters from elsewhere, where modes of their own may lie."""
    if posterior.is_large:
        return discrepancy_starts(posterior, known) if known and posterior.study.discrepancy.enabled else []
    if not (posterior.study.discrepancy.enabled or posterior.study.noise.times == "correlated"):
        return []
    starts = [
        np.concatenate([best[posterior.kinetic], draw[posterior.covariance]])
        for draw in posterior.prior_positions[:COVARIANCE_STARTS]
    ]
    if "rho" in posterior.priors.slices and "white_share" not in posterior.priors.slices and not posterior.banded:
        starts.append(best.copy())
        starts[-1][posterior.priors.slices["rho"]] -= VANISHING_RHO
    return starts


def _floor(posterior: Posterior, highest: laplace.Peak) -> float:
    return highest.log_density - HOPELESS - HOPELESS_A_COORDINATE * posterior.priors.size


def _connected(posterior: Posterior, higher: laplace.Peak, lower: laplace.Peak) -> bool:
    line = (higher.position + share * (lower.position - higher.position) for share in PROBES)
    return all(laplace.marginal_log_density(posterior, position) > lower.log_density - BARRIER for position in line)


def _weigh_distinct(posterior: Posterior, peaks: Sequence[laplace.Peak]) -> list[laplace.Mode]:
    modes: list[laplace.Mode] = []
    for peak in sorted(peaks, key=lambda each: -each.log_density):
        if modes and (
            peak.log_density < _floor(posterior, modes[0]) or any(_connected(posterior, m, peak) for m in modes)
        ):
            continue
        if (mode := peak if isinstance(peak, laplace.Mode) else laplace.weigh(posterior, peak)) is not None:
            modes.append(mode)
    return sorted(modes, key=lambda mode: -mode.log_mass)


def find_modes(shared: Shared[Posterior], workers: Workers, rng: np.random.Generator) -> Modes:
    """The modes that are not negligible, heaviest first."""
    posterior = shared.get()
    starts = [
        np.concatenate([kinetic, posterior.prior_centre[posterior.covariance]])
        for kinetic in distinct_curve_fits(shared, workers)
    ]
    peaks: list[laplace.Peak] = []
    if starts:
        first = laplace.find_peak(posterior, starts[0])
        known = laplace.weigh(posterior, first) if first else None
        floor, best = (_floor(posterior, first), first.position) if first else (-np.inf, starts[0])
        others = starts[1:] + _other_covariance_starts(posterior, best, known)
        found = workers.map(_find_peak, [(shared, start, floor, known) for start in others])
        peaks = [peak for peak in (known, *found) if peak is not None]
    modes = _weigh_distinct(posterior, peaks)
    if not modes:
        raise InputError(
            "No starting point has a finite posterior density. Check the priors' ranges with `check`. If a run has "
            "replicate or very close times, leave [noise] white_share out so that it is estimated, or raise it."
        )
    shares = softmax([mode.log_mass for mode in modes])
    kept = [mode for mode, share in zip(modes, shares, strict=True) if share >= NEGLIGIBLE]
    states = [state for mode in kept if (state := laplace.state_at(posterior, mode.position))]
    crossings = np.array([posterior.free_crossings(state, rng) for state in states for _ in range(CROSSING_DRAWS)])
    return Modes(
        np.array([mode.position for mode in kept]),
        np.array([mode.chol for mode in kept]),
        shares[: len(kept)] / shares[: len(kept)].sum(),
        censoring.choose_marginalised(crossings),
    )


def starting_point(posterior: Posterior, modes: Modes, sweep: Sweep, chain: int, rng: np.random.Generator) -> Arrays:
    """Chains take the modes that matter in turn, and start further out than a typical draw."""
    mode = chain % max(modes.mattering, 1)
    centre, size = modes.centres[mode], posterior.priors.size
    floor = laplace.marginal_log_density(posterior, centre) - START_DEPTH - HOPELESS_A_COORDINATE * size
    for spread in START_SPREADS:
        position = centre + spread * (modes.chols[mode] @ rng.standard_normal(size))
        if laplace.marginal_log_density(posterior, position) > floor and (
            state := laplace.state_at(posterior, position)
        ):
            cells = censoring.update_latent(
                state.factor, state.cells, posterior.residuals(state), posterior.limits, rng
            )
            if (point := sweep.enter(position, cells, rng)) is not None:
                return point
    raise InputError(
        "This sampler finds no start with a finite density. Use the default sampler, or raise white_share."
    )
