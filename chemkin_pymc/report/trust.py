"""Whether to trust the answer, in plain words."""

from chemkin_pymc.sampling import Fit


def convergence_remedy(fit: Fit) -> str:
    options = fit.provenance["options"]
    if options["sampler"] != "default":
        return "Fit again with the default sampler (leave out --sampler), and --force to replace this fit."
    if options["draws"] is not None:
        return "Fit again without --draws, so that sampling goes on to convergence, and with --force."
    return (
        "Fit again with a higher --max-draws, and --force. If that is not enough, fix or narrow the priors of "
        "parameters that the data cannot tell apart, or simplify the scheme."
    )
