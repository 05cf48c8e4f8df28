"""The search for modes, and the chains' starting points."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.initialisation import laplace
from chemkin_pymc.sampling.initialisation.curve_fit import CurveFit
from chemkin_pymc.sampling.initialisation.discrepancy_modes import discrepancy_starts
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.posterior import censoring
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.samplers.protocol import Sweep

NEGLIGIBLE = 1e-4
"""A mode with less than this share by Laplace's method, which can be a few nats out, is left out."""
MATTERS = 0.01
HOPELESS = 25.0
"""A peak is not weighed if it is this many nats below the highest, and two more a coordinate: it may be wider."""
BARRIER = 3.0
"""Peaks with a dip of fewer nats than this on the line between them are one mode."""


def _fit_curve(posterior: Shared[Posterior], start: Floats) -> Evaluation[None] | None:
    return CurveFit(posterior.get()).optimum(start)


def _find_peak(
    posterior: Shared[Posterior], position: Floats, floor: float, known: laplace.Mode | None
) -> laplace.Peak | None:
    return laplace.find_peak(posterior.get(), position, floor, known)


def _distinct_curve_fits(shared: Shared[Posterior], workers: Workers) -> list[Floats]:
    """The best few distinct optima of the rough likelihood, best first."""
    posterior = shared.get()
    if not posterior.priors.kinetic_count:
        return [np.zeros(0)]
    found = workers.map(_fit_curve, [(shared, start) for start in CurveFit(posterior).starts()])
    kept: list[Evaluation[None]] = []
    for optimum in sorted(filter(None, found), key=lambda each: -each.log_density):
        gaps = [(optimum.position - other.position, other.metric) for other in kept]
        if all(gap @ metric @ gap > 9 for gap, metric in gaps):
            kept.append(optimum)
    # A discrepancy can make up for a fit that is far worse by this measure.
    reach = HOPELESS + (0.5 if posterior.study.discrepancy.enabled else 0.1) * (~posterior.empty).sum()
    near = [each.position for each in kept if each.log_density > kept[0].log_density - reach]
    return near[: 3 if posterior.is_large else 8]


def _other_covariance_starts(posterior: Posterior, best: Floats, known: laplace.Mode | None) -> list[Floats]:
    """The best kinetic parameters with covariance parameters from elsewhere, where modes of their own may lie."""
    if posterior.is_large:
        return discrepancy_starts(posterior, known) if known and posterior.study.discrepancy.enabled else []
    if not (posterior.study.discrepancy.enabled or posterior.study.noise.times == "correlated"):
        return []
    starts = [
        np.concatenate([best[posterior.kinetic], draw[posterior.covariance]]) for draw in posterior.prior_positions[:2]
    ]
    # With rho near 0 and a huge noise s.d., a small fixed white share can act as the whole of the noise.
    if "rho" in posterior.priors.slices and "white_share" not in posterior.priors.slices:
        starts.append(best.copy())
        starts[-1][posterior.priors.slices["rho"]] -= 20.0
    return starts


def _floor(posterior: Posterior, highest: laplace.Peak) -> float:
    return highest.height - HOPELESS - 2 * posterior.priors.size


def _connected(posterior: Posterior, higher: laplace.Peak, lower: laplace.Peak) -> bool:
    line = (higher.position + share * (lower.position - higher.position) for share in (0.5, 0.25, 0.75, 0.9))
    return all(laplace.height(posterior, position) > lower.height - BARRIER for position in line)


def _weigh_distinct(posterior: Posterior, peaks: Sequence[laplace.Peak]) -> list[laplace.Mode]:
    modes: list[laplace.Mode] = []
    for peak in sorted(peaks, key=lambda each: -each.height):
        if modes and (peak.height < _floor(posterior, modes[0]) or any(_connected(posterior, m, peak) for m in modes)):
            continue
        if (mode := peak if isinstance(peak, laplace.Mode) else laplace.weigh(posterior, peak)) is not None:
            modes.append(mode)
    return sorted(modes, key=lambda mode: -mode.log_mass)


def find_modes(shared: Shared[Posterior], workers: Workers, rng: np.random.Generator) -> Arrays:
    """The modes that are not negligible, heaviest first: `centres`, `roots`, `shares`, and the `loose` cells."""
    posterior = shared.get()
    starts = [
        np.concatenate([kinetic, posterior.prior_centre[posterior.covariance]])
        for kinetic in _distinct_curve_fits(shared, workers)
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
    crossings = np.array([posterior.free_crossings(state, rng) for state in states for _ in range(30)])
    return {
        "centres": np.array([mode.position for mode in kept]),
        "chols": np.array([mode.chol for mode in kept]),
        "shares": shares[: len(kept)] / shares[: len(kept)].sum(),
        "marginalised": censoring.choose_marginalised(crossings),
    }


def modes_that_matter(modes: Arrays) -> int:
    return int(np.sum(modes["shares"] >= MATTERS))


def starting_point(posterior: Posterior, modes: Arrays, sweep: Sweep, chain: int, rng: np.random.Generator) -> Arrays:
    """Chains take the modes that matter in turn, and start further out than a typical draw, so that R-hat has force."""
    mode = chain % max(modes_that_matter(modes), 1)
    centre, size = modes["centres"][mode], posterior.priors.size
    floor = laplace.height(posterior, centre) - 10 - 2 * size
    for spread in [*(1.5 * 0.8 ** np.arange(20)), 0.0]:
        position = centre + spread * (modes["chols"][mode] @ rng.standard_normal(size))
        if laplace.height(posterior, position) > floor and (state := laplace.state_at(posterior, position)):
            cells = censoring.update_latent(
                state.factor, state.cells, posterior.residuals(state), posterior.limits, rng
            )
            if (point := sweep.enter(position, cells, rng)) is not None:
                return point
    raise InputError(
        "This sampler finds no start with a finite density. Use the default sampler, or raise white_share."
    )
