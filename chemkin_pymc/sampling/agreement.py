"""Whether the fused density can stand for a PyMC model, which may have been changed in any way."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from chemkin_pymc.arrays import Arrays
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.posterior.posterior import Posterior, factorize
from chemkin_pymc.study import Study

LATENT = ("censored", "discrepancy")
"""The free variables that the fused density integrates out or draws by itself."""
POINTS = 7
"""Most of these must agree. A nearly singular draw can differ by rounding alone."""
RTOL, ATOL = 1e-4, 1e-3
"""The two densities come from separate solves, whose errors a poor fit magnifies."""
BEYOND_LIMIT = 0.1
"""Where the censored cells are put. Any place would do."""


def fuse(study: Study, model: pm.Model, engine: str | None = None, seed: int = 0) -> Posterior | str:
    """The model's fused posterior, or a sentence that says why it has none. Never raises."""
    if reason := _other_structure(study, model):
        return reason
    try:
        posterior = Posterior(study, model, engine, seed)
        return _other_density(posterior) or posterior
    except InputError as error:
        return str(error)
    except Exception as error:  # A user's graph can fail to differentiate, draw or compile in any way.
        return f"The model cannot be compiled for the fused sampler ({type(error).__name__}: {error})."


def why_not_fused(study: Study, model: pm.Model, engine: str | None = None) -> str | None:
    """Why the fused density cannot stand for the model, or None if it can. `fuse` also gives the posterior."""
    found = fuse(study, model, engine)
    return found if isinstance(found, str) else None


def require_same_likelihood(posterior: Posterior) -> None:
    if reason := _other_structure(posterior.study, posterior.model) or _other_density(posterior):
        raise InputError(f"{reason} Build the model from the same study, or sample it with pm.sample.")


def _other_structure(study: Study, model: pm.Model) -> str | None:
    if model.named_vars.get("y") not in model.observed_RVs:
        return "The model's likelihood is not the study's: it has no observed variable 'y'."
    has_censored = bool(study.observations.censored.any())
    if has_censored != ("censored" in model.named_vars):
        return f"The model's likelihood is not the study's, which has {'' if has_censored else 'no '}censored cells."
    latent = [model[name] for name in LATENT if name in model.named_vars]
    for variable in latent:
        if variable not in model.free_RVs:
            return f"{variable.name!r} is not a free variable of the model."
    for term in [*model.basic_RVs, *model.potentials]:
        if term.name not in ("y", *LATENT):
            inputs = term.owner.inputs if term in model.basic_RVs else [term]
            parents = set(ancestors(inputs, blockers=model.basic_RVs))
            if used := [variable.name for variable in latent if variable in parents]:
                return f"{term.name!r} depends on {used[0]!r}, which the fused density integrates out."
    return None


def _other_density(posterior: Posterior) -> str | None:
    """Compares the model's own densities with the fused ones, at a few draws from the priors."""
    model = posterior.model
    parts = {"likelihood": [name for name in ("y", "censored") if name in model.named_vars]}
    if "discrepancy" in model.named_vars:
        parts["density of 'discrepancy'"] = ["discrepancy"]
    own = model.compile_fn(
        [model.logp([model[name] for name in names], jacobian=False) for names in parts.values()],
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )
    with np.errstate(all="ignore"):
        try:
            agreements = [
                np.isclose(own(point), fused, rtol=RTOL, atol=ATOL)
                for point, fused in islice(_fused_densities(posterior), POINTS)
            ]
        except (ValueError, TypeError, IndexError, KeyError):
            return "The model's likelihood is not the study's: its variables have other shapes or transforms."
    if not agreements:
        return "No draw from the priors has a finite density, so the model cannot be compared with the study."
    for part, share in zip(parts, np.mean(agreements, axis=0), strict=True):
        if share < 0.5:
            return f"The model's {part} is not the study's."
    return _covariance_follows_kinetics(posterior)


def _fused_densities(posterior: Posterior) -> Iterator[tuple[Arrays, list[Any]]]:
    """PyMC's points, each with the log likelihood there and, in the explicit form, the log density of D."""
    rng = np.random.default_rng(0)
    cells = posterior.cells_at_limits() + BEYOND_LIMIT * posterior.censored * posterior.censored_sides
    for position in posterior.prior_positions:
        if (state := posterior.state(position, cells, posterior.blocks(), posterior.exact)) is None:
            continue
        point, at, residuals = posterior.to_point(position, cells), state.prior.covariances, posterior.residuals(state)
        if "discrepancy" not in posterior.model.named_vars:
            densities = [state.factor.log_density(residuals)]
        elif (noise := factorize(posterior.blocks(noise_only=True), at)) is not None:
            point["discrepancy"] = drawn = posterior.errors.discrepancy(at, rng)
            try:
                of_discrepancy = posterior.errors.discrepancy_density(at).log_density(drawn)
            except np.linalg.LinAlgError:
                continue
            densities = [noise.log_density(residuals - drawn[posterior.layout.row_point]), of_discrepancy]
        else:
            continue
        if np.isfinite(densities).all():
            yield point, densities


def _covariance_follows_kinetics(posterior: Posterior) -> str | None:
    """A move of the kinetic parameters keeps the covariance's factorisation."""
    centre = posterior.prior_centre
    moved = np.concatenate([posterior.prior_positions[0, posterior.kinetic], centre[posterior.covariance]])
    before, after = (posterior.priors.evaluate(each).covariances.to_vector() for each in (centre, moved))
    if np.array_equal(before, after, equal_nan=True):
        return None
    return "The covariance of the noise or of the discrepancy depends on a kinetic parameter."
