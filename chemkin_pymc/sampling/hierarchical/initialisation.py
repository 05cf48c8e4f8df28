"""From rough curve fits to linearised modes, a first guess at the gross errors, and the chains' starting points."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import softmax

from chemkin_pymc.arrays import Arrays, Floats, Mask
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.likelihood import Rank
from chemkin_pymc.model.normal.covariance import CellOrder
from chemkin_pymc.sampling.hierarchical.moves.cells import update_censored
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.hierarchical.surrogate import Conditional, Linearisation, Surrogate
from chemkin_pymc.sampling.hierarchical.sweep import HierarchicalSweep
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning, LinearisedModes
from chemkin_pymc.sampling.hierarchical.warm_up import joint_chol
from chemkin_pymc.sampling.initialisation.curve_fit import CurveFit, climb
from chemkin_pymc.sampling.initialisation.laplace import SAME_MODE, covariance_curvature
from chemkin_pymc.sampling.initialisation.modes import HOPELESS, NEGLIGIBLE, distinct_curve_fits
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.posterior.cholesky import solve_lower
from chemkin_pymc.sampling.posterior.modes import MATTERS
from chemkin_pymc.sampling.runner.parallel import Shared, Workers

MOST_TURNS, SETTLED = 8, 0.2
"""Of climbs in the covariance and the mean parameters by turns, and the gain in nats at which they stop."""
ROBUST_SCORE, SUSPECT_SCORE = 8.0, 3.5
"""A cell is tried as a gross error beyond this many robust scales from the median curve, or s.d.s from the others."""
MOST_SUSPECT_ROUNDS = 3
SAFE_SCORE = 3.0
"""A censored cell this many s.d. beyond its limit starts out marginalised."""
START_SPREAD, START_TRIES = 1.2, 20


@dataclass(frozen=True)
class Peak:
    about: Linearisation
    flags: Mask
    at: Evaluation[Conditional]
    log_mass: float
    """With the mean parameters integrated out, and the flags' own probability."""


def _order(posterior: HierarchicalPosterior, curve: Floats, flags: Mask) -> CellOrder:
    """For optimising: a censored cell counts as measured at its limit if the curve crosses it, else not at all."""
    cells = posterior.terms.cells
    return posterior.likelihood.order(flags, (cells.room(curve) > 0)[cells.censored], last=Rank.IMPUTED)


def _surrogate(posterior: HierarchicalPosterior, about: Linearisation, flags: Mask) -> Surrogate:
    return Surrogate(posterior, about, posterior.terms.cells.at_limits, _order(posterior, about.curve, flags))


def _climb_covariance(surrogate: Surrogate, start: Floats) -> Evaluation[Conditional] | None:
    if (best := surrogate(start)) is None or not len(start):
        return best
    found = [best]

    def objective(position: Floats) -> tuple[float, Floats]:
        if (at := surrogate(position)) is None or at.gradient is None or not np.isfinite(at.gradient).all():
            return 100.0 - found[0].log_density, np.zeros_like(position)  # Finite, so that the line search steps back.
        found[0] = max(found[0], at, key=lambda each: each.log_density)
        return best.log_density - at.log_density, -at.gradient

    optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxfun": 60, "gtol": 0.1, "ftol": 1e-3})
    return found[0]


def _climb_mean(posterior: HierarchicalPosterior, about: Linearisation, at: Evaluation[Conditional]) -> Linearisation:
    factor, cells = at.payload.factor, at.payload.factor.order.cells
    precisions = posterior.mean_prior(about.mean, at.position)[2]

    def evaluate(found: Linearisation | None) -> Evaluation[Linearisation] | None:
        if found is None:
            return None
        residuals = factor.whiten((posterior.terms.cells.at_limits - found.curve).take(cells))
        jacobian = factor.whiten(posterior.spread_jacobian(found.jacobian, cells))
        log_prior, slopes, _ = posterior.mean_prior(found.mean, at.position)
        metric = jacobian.T @ jacobian + np.diag(precisions)
        return Evaluation(
            found.mean, float(log_prior - residuals @ residuals / 2), found, residuals @ jacobian + slopes, metric
        )

    if (start := evaluate(about)) is None or not posterior.mean_size:
        return about
    return climb(
        start, lambda mean, _: evaluate(Linearisation.at(posterior, mean, at.position)), precisions**-0.5, 0.02, 10
    ).payload


def _find_peak(posterior: HierarchicalPosterior, mean: Floats, covariance: Floats, flags: Mask) -> Peak | None:
    peak, about, gross_errors = None, Linearisation.at(posterior, mean, covariance), posterior.terms.gross_errors
    of_flags = 0.0
    if gross_errors is not None:
        of_flags = gross_errors.log_probability(flags) + gross_errors.log_likelihood[flags].sum()
    for _ in range(MOST_TURNS):
        if about is None or (at := _climb_covariance(_surrogate(posterior, about, flags), covariance)) is None:
            break
        earlier, peak, covariance = peak, Peak(about, flags, at, at.log_density + of_flags), at.position
        moved = _climb_mean(posterior, about, at)
        if moved is about or (earlier is not None and abs(peak.log_mass - earlier.log_mass) < SETTLED):
            break
        about = moved
    return peak


def _suspects(posterior: HierarchicalPosterior, peak: Peak) -> Mask:
    """The cells that lie far from what the others predict, with the mean parameters integrated out."""
    conditional, cells = peak.at.payload, peak.at.payload.factor.order.cells
    factor, jacobian = conditional.factor, posterior.spread_jacobian(peak.about.jacobian, cells)
    residuals = (posterior.terms.cells.at_limits - peak.about.curve).take(cells)
    residuals -= jacobian @ conditional.centre
    mean, sd = factor.given_others(residuals, np.ones(len(cells), dtype=bool))
    leverage = solve_lower(conditional.chol, factor.whiten(factor.whiten(jacobian), transposed=True).T)
    scores = np.abs(residuals - mean) / sd**2 / np.sqrt(np.maximum(sd**-2 - np.sum(leverage**2, axis=0), 1e-12 / sd**2))
    return posterior.likelihood.as_table(factor, scores) > max(SUSPECT_SCORE, 0.8 * scores.max(initial=0.0))


def _best_peak(shared: Shared[HierarchicalPosterior], kinetic: Floats) -> Peak | None:
    """From one curve fit. Gross errors mask one another, so the flags of a robust fit are tried too."""
    posterior = shared.get()
    covariance, flags = (
        posterior.coordinates.of(posterior.prior_centre[posterior.covariance]),
        np.zeros_like(posterior.terms.cells.present),
    )

    def from_kinetic(values: Floats, flagged: Mask) -> Peak | None:
        return _find_peak(
            posterior, np.append(values, np.zeros(posterior.mean_size - len(values))), covariance, flagged
        )

    def better(first: Peak | None, second: Peak | None) -> Peak | None:
        return max(filter(None, (first, second)), key=lambda each: each.log_mass, default=None)

    with np.errstate(all="ignore"):
        best = from_kinetic(kinetic, flags)
        if posterior.terms.gross_errors is None:
            return best
        robust = CurveFit(posterior, robust=True)
        if (found := robust.optimum(kinetic) if len(kinetic) else robust(kinetic, 0)) is not None:
            residuals, _, variances = robust.residuals(found.payload)
            if (far := np.abs(residuals) > ROBUST_SCORE * np.sqrt(variances)).any():
                best = better(best, from_kinetic(found.position, far))
        for _ in range(MOST_SUSPECT_ROUNDS):
            if best is None or not (more := _suspects(posterior, best)).any():
                break
            earlier, best = (
                best,
                better(best, _find_peak(posterior, best.about.mean, best.at.position, best.flags | more)),
            )
            if best is earlier:
                break
        return best


def _kinetic_chol(posterior: HierarchicalPosterior, peak: Peak) -> Floats:
    inverse = peak.at.payload.axes(posterior.kinetic)
    return np.linalg.cholesky(inverse.T @ inverse)


def find_modes(shared: Shared[HierarchicalPosterior], workers: Workers) -> tuple[LinearisedModes, Floats, Mask]:
    """The modes that are not negligible, heaviest first, with their shares and each one's flags."""
    posterior = shared.get()
    found = workers.map(_best_peak, [(shared, start) for start in distinct_curve_fits(shared, workers)])
    peaks: list[tuple[Peak, Floats, Floats]] = []
    for peak in sorted(filter(None, found), key=lambda each: -each.log_mass):
        gaps = [solve_lower(chol, (peak.about.mean - other.about.mean)[posterior.kinetic]) for other, chol, _ in peaks]
        if peaks and (peak.log_mass < peaks[0][0].log_mass - HOPELESS or min(gap @ gap for gap in gaps) < SAME_MODE**2):
            continue
        surrogate, scale = _surrogate(posterior, peak.about, peak.flags), posterior.prior_scale[posterior.covariance]
        chol = np.linalg.cholesky(np.linalg.inv(covariance_curvature(surrogate, peak.at.position, scale)))
        peaks.append((peak, _kinetic_chol(posterior, peak), chol))
    if not peaks:
        raise InputError(
            "No starting point has a finite posterior density. Check the priors' ranges with `check`. If a run has "
            "replicate or very close times, leave [noise] white_share out so that it is estimated, or raise it."
        )
    shares = softmax([peak.log_mass + np.log(chol.diagonal()).sum() for peak, _, chol in peaks])
    order = [index for index in np.argsort(-shares, kind="stable") if shares[index] >= NEGLIGIBLE]
    kept, kinetic_chols, chols = zip(*(peaks[index] for index in order), strict=True)
    modes = LinearisedModes(
        np.array([peak.about.mean for peak in kept]),
        np.array([peak.about.curve for peak in kept]),
        np.array([peak.about.jacobian for peak in kept]),
        np.array([peak.about.powers for peak in kept]),
        np.array([peak.at.position for peak in kept]),
        np.array(chols),
        np.array(chols),
        np.array(kinetic_chols),
        np.array([joint_chol(posterior, chol) for chol in chols]),
    )
    return modes, shares[order] / shares[order].sum(), np.array([peak.flags for peak in kept])


def first_tuning(posterior: HierarchicalPosterior, modes: LinearisedModes) -> HierarchicalTuning:
    cells, about = posterior.terms.cells, modes.linearisation(0)
    values = posterior.priors.evaluate(posterior.position(about.mean, modes.covariances[0])).covariances
    structures = [term.structure(values, about.curve) for term in posterior.terms.normal]
    sd = np.sqrt(sum(each.scales**2 * each.between.diagonal() for each in structures))
    return HierarchicalTuning(
        modes, (cells.room(about.curve) > SAFE_SCORE * sd)[cells.censored], np.zeros_like(cells.present)
    )


def starting_point(
    posterior: HierarchicalPosterior,
    tuning: HierarchicalTuning,
    shares: Floats,
    flags: Mask,
    chain: int,
    rng: np.random.Generator,
) -> Arrays:
    """Chains take the modes that matter in turn, and start further out than a typical draw, so that R-hat has force."""
    mode, modes, cells = chain % max(int(np.sum(shares >= MATTERS)), 1), tuning.modes, posterior.terms.cells
    about, order = modes.linearisation(mode), posterior.likelihood.order(flags[mode], tuning.marginalised)
    surrogate, floor = _surrogate(posterior, about, flags[mode]), -np.inf
    for spread in [0.0, *(START_SPREAD * 0.8 ** np.arange(START_TRIES)), 0.0]:
        covariance = modes.covariances[mode] + spread * modes.chols[mode] @ rng.standard_normal(modes.chols.shape[1])
        if (at := surrogate(covariance, with_gradient=False)) is None:
            continue
        mean = at.payload.place(spread * rng.standard_normal(posterior.mean_size)) if spread else about.mean
        if (curve := posterior.solve(mean, posterior.priors.evaluate(posterior.position(mean, covariance)))) is None:
            continue
        table = cells.table(np.clip(curve, cells.lower, cells.upper)[cells.censored])
        if (state := posterior.state(mean, covariance, table, flags[mode], order, curve, mode=mode)) is None:
            continue
        if floor == -np.inf:
            floor = state.log_density - 10 - 2 * (len(covariance) + len(mean))
        elif state.log_density > floor:
            return HierarchicalSweep(posterior, tuning.to_arrays()).point(update_censored(posterior, state, rng))
    raise InputError("The sampler finds no start with a finite density. Check the priors' ranges with `check`.")
