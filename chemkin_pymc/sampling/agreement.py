"""Guards against a model that was changed in a way that the fused density knows nothing of."""

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.posterior.posterior import Posterior, factorize
from chemkin_pymc.sampling.posterior.priors import FUSED


def require_same_likelihood(posterior: Posterior) -> None:
    """Compares the model's own log likelihood with the fused one, at a few positions."""
    model, explicit = posterior.model, "discrepancy" in posterior.model.named_vars
    names = ["y", "censored"] if posterior.censored.any() else ["y"]
    refusal = InputError(
        "This model's likelihood is not the study's: only its priors may differ. Build it from the same study, or "
        "sample it with pm.sample."
    )
    if [name for name in FUSED[:2] if name in model.named_vars] != names:
        raise refusal
    own = model.compile_fn(
        model.logp([model[name] for name in names], jacobian=False),
        inputs=model.value_vars,
        on_unused_input="ignore",
        mode="FAST_COMPILE",
    )
    cells = posterior.cells_at_limits() + posterior.censored * np.where(np.isfinite(posterior.limits.upper), -0.1, 0.1)
    agreements = []
    for position in posterior.prior_positions:
        state = posterior.state(position, cells, posterior.blocks(), posterior.exact)
        factor = None if state is None else factorize(posterior.blocks(noise_only=True), state.prior.covariances)
        if state is None or factor is None:
            continue
        point = posterior.to_point(position, cells)
        if explicit:
            point["discrepancy"] = np.zeros_like(state.curve.values)
        fused = (factor if explicit else state.factor).log_density(posterior.residuals(state))
        try:
            agreements.append(np.isclose(own(point), fused, rtol=1e-4, atol=1e-3))
        except (ValueError, TypeError, IndexError):
            raise refusal from None
        if len(agreements) == 7:
            break
    # A nearly singular draw can differ by rounding alone.
    if 2 * sum(agreements) < len(agreements):
        raise refusal
