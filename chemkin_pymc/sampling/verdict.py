"""What a finished fit has to tell its user: what did not converge, and what else bears on trusting it."""

import numpy as np

from chemkin_pymc.arrays import pool
from chemkin_pymc.model.defaults import covariance_parts, squared_span
from chemkin_pymc.sampling.kernels.mixture import Mixture
from chemkin_pymc.sampling.posterior.covariances import SCALARS
from chemkin_pymc.sampling.posterior.modes import MATTERS, Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.runner.progress import Progress
from chemkin_pymc.sampling.variables import diagnose_draws

MOST_DIVERGENT_SHARE = 0.01


def mode_shares(progress: Progress) -> np.ndarray:
    modes = progress.modes
    labels = Mixture(modes["centres"], modes["chols"]).nearest(pool(progress.draws["position"]))
    return np.bincount(labels, minlength=len(modes["centres"])) / len(labels)


def problems(posterior: Posterior, progress: Progress, sampler: str) -> list[str]:
    found = diagnose_draws(posterior, progress.draws).problems()
    iterations = progress.sampled * len(progress.draws["position"])
    if (divergent := int(np.sum(progress.totals.get("diverging", 0)))) > MOST_DIVERGENT_SHARE * iterations:
        found.append(f"{divergent} of {iterations} trajectories diverged. Use the default sampler.")
    for mode, (expected, share) in enumerate(zip(progress.modes["shares"], mode_shares(progress), strict=True)):
        # The default sweep offers jumps to every mode, so one that it seldom visits really is light.
        if expected >= MATTERS and share == 0 and sampler != "default":
            found.append(f"No draw lies in mode {mode + 1}, which may hold {expected:.0%} of the posterior.")
    return found


def _describe_modes(posterior: Posterior, progress: Progress) -> str:
    count = posterior.priors.kinetic_count
    study, sources = posterior.study, covariance_parts(posterior.study)
    names = [*study.scheme.parameters, *(f"{part}_sd[{each.name}]" for part in sources for each in study.responses)]
    parts = []
    for centre, share in zip(progress.modes["centres"], mode_shares(progress), strict=True):
        prior = posterior.priors.evaluate(centre)
        variances = np.concatenate([getattr(prior.covariances, part).diagonal() for part in sources])
        values = [*prior.variables[:count], *np.sqrt(variances)]
        place = ", ".join(f"{name} = {value:.3g}" for name, value in zip(names, values, strict=True))
        parts.append(f"{share:.1%} of the draws near {place}")
    return f"The posterior has {len(parts)} modes: {'; '.join(parts)}."


def _white_share_is_the_noise(posterior: Posterior, progress: Progress) -> bool:
    study = posterior.study
    if "rho" not in posterior.priors.slices or "white_share" in posterior.priors.slices:
        return False
    rho, white_share = pool(progress.draws["covariances"])[:, -len(SCALARS) :].T[:2]
    return float(np.mean((rho * squared_span(study, study.noise.time_scale) < 1e-3) & (white_share < 1e-3))) > MATTERS


def notes(posterior: Posterior, progress: Progress) -> list[str]:
    found = []
    if Modes.from_arrays(progress.modes).mattering > 1 or np.sum(mode_shares(progress) >= MATTERS) > 1:
        found.append(_describe_modes(posterior, progress))
    if _white_share_is_the_noise(posterior, progress):
        found.append(
            "rho is so small that the noise is all but constant through a run, and the small fixed white_share is "
            "acting as the real noise. The noise s.d. is then far too large, and predictions with it. Leave "
            "white_share out, so that it is estimated."
        )
    if failed := int(progress.totals["failed_solves"].sum()):
        found.append(f"{failed} of {progress.totals['solves'].sum()} solves failed after warm-up, and were rejected.")
    if divergent := int(np.sum(progress.totals.get("diverging", 0))):
        found.append(f"Divergent trajectories: {divergent}.")
    if progress.keep_every > 1:
        found.append(f"One draw in {progress.keep_every} of {progress.sampled} a chain is kept.")
    if posterior.has_improper_prior:
        found.append("An improper prior has no draws, so the trace has no prior predictive.")
    return found
