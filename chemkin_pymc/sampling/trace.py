"""Assembles a finished fit's ArviZ `DataTree`."""

from typing import Any

import numpy as np
import xarray as xr

from chemkin_pymc.arrays import Arrays, part, stack
from chemkin_pymc.model.priors import is_improper
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.runner.progress import Progress
from chemkin_pymc.sampling.variables import covariance_matrices, labelled, parameter_dataset

TIE_BREAK = 1e-6


def _cell_coordinates(posterior: Posterior, mask: Any, dim: str) -> dict[str, Any]:
    observations = posterior.study.observations
    rows, columns = np.nonzero(mask)
    return {
        dim: np.arange(len(rows)),
        "row_of_cell": (dim, rows),
        "run": (dim, np.array(observations.run_names, dtype=str)[observations.run[rows]]),
        "response": (dim, np.array([response.name for response in posterior.study.responses])[columns]),
        "time": (dim, observations.time[rows]),
        "is_censored": (dim, observations.censored[mask]),
    }


def _by_cell(posterior: Posterior, values: Any) -> xr.Dataset:
    dataset = labelled(posterior, {"y": (("cell",), values)})
    return dataset.assign_coords(_cell_coordinates(posterior, ~posterior.empty, "cell"))


def _prior_groups(posterior: Posterior, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """A draw whose solve fails is left out, as the posterior rejects it. An improper prior has no draws."""
    if posterior.priors.has_extra_terms:  # Forward draws would miss them.
        return {}
    layout, drawn = posterior.layout, []
    for position in posterior.prior_positions[: 100 if posterior.is_large else None]:
        prior = posterior.priors.evaluate(position)
        if (curve := posterior.exact(position, prior)) is None:
            continue
        covariances, mean = prior.covariances, curve.values
        drawn.append({"variables": prior.variables, "covariances": covariances.to_vector()})
        if not posterior.has_improper_prior:
            if posterior.study.discrepancy.enabled:
                mean = mean + posterior.errors.discrepancy(covariances, rng)
            replicate = mean[layout.row_point] + posterior.errors.noise(covariances, rng)
            drawn[-1]["replicate"] = replicate[~posterior.empty]
    if not drawn:
        return {}
    draws = stack([stack(drawn)])
    improper = [name for name in posterior.priors.names if is_improper(posterior.model[name])]
    derived = [f"{name.partition('_')[0]}_sd" for name in improper if name.startswith(("noise_", "discrepancy_"))]
    groups = {"prior": parameter_dataset(posterior, draws).drop_vars(improper + derived, errors="ignore")}
    if "replicate" in draws:
        groups["prior_predictive"] = _by_cell(posterior, draws["replicate"])
    return groups


def _latent_group(posterior: Posterior, draws: Arrays) -> xr.Dataset:
    """What predictions need, kept apart so that ArviZ's summaries and plots show the parameters alone."""
    variables: dict[str, Any] = {
        f"{name}_covariance": (("response", "response_other"), matrices)
        for name, matrices in covariance_matrices(posterior, draws["covariances"]).items()
    }
    if "discrepancy" in draws:
        variables["discrepancy"] = (("point", "response"), draws["discrepancy"])
    if posterior.censored.any():
        variables["censored"] = (("censored_cell",), draws["censored"])
    return labelled(posterior, variables)


def _tempering_groups(posterior: Posterior, progress: Progress) -> dict[str, xr.Dataset]:
    if "powers" not in progress.tuning:
        return {}
    rates, powers = progress.totals["swap_acceptance"] / progress.sampled, progress.tuning["powers"]
    ladder = xr.Dataset(
        {
            "swap_rate": (("chain", "rung"), rates),
            "temperature": (("chain", "rung"), np.tile(1 / powers[1:], (len(rates), 1))),
            "round_trips": ("chain", progress.totals["round_trips"]),
        },
        coords={"chain": np.arange(len(rates)), "rung": np.arange(1, len(powers))},
        attrs={"emulated": int(progress.exploration.get("used", False))},
    )
    if not (found := progress.exploration):
        return {"tempering": ladder}
    names = [response.name for response in posterior.study.responses]
    design = xr.Dataset(
        {
            "design": (("design_point", "parameter"), found["design"]),
            "from_prior": ("design_point", found["from_prior"]),
        },
        coords={"parameter": list(posterior.study.scheme.parameters)},
    )
    ladder["emulator_rmse"] = xr.DataArray(found["rmse"], coords={"response": names})
    return {"tempering": ladder, "emulator_design": design}


def build_trace(posterior: Posterior, progress: Progress, seed: int) -> xr.DataTree:
    draws = progress.draws
    stats = {name: (("rung",) * (values.ndim - 2), values) for name, values in part("stats", draws).items()}
    sample_stats = labelled(posterior, stats)
    if "rung" in sample_stats.dims:
        sample_stats["rung"] = sample_stats["rung"] + 1
    terms = {name: ((), draws["log_prior"][:, :, index]) for index, name in enumerate(posterior.priors.names)}
    observed = posterior.cells_at_limits()[~posterior.empty]
    rng = np.random.default_rng((seed, 0, 1))
    with np.errstate(all="ignore"):
        prior_groups = _prior_groups(posterior, rng)
    # A cell far beyond its limit has probability 1 in every draw, and ArviZ's loo cannot fit a tail to a constant.
    log_likelihood = draws["log_likelihood"].astype(float)
    certain = (log_likelihood > -TIE_BREAK) & posterior.censored[~posterior.empty]
    log_likelihood[certain] = -TIE_BREAK * rng.random(certain.sum())
    groups = {
        "posterior": parameter_dataset(posterior, draws).assign_attrs(
            sampling_time=progress.seconds, tuning_steps=progress.warmed, inference_library="chemkin_pymc"
        ),
        "latent": _latent_group(posterior, draws),
        "sample_stats": sample_stats,
        "log_prior": labelled(posterior, terms),
        "log_likelihood": _by_cell(posterior, log_likelihood),
        "posterior_predictive": _by_cell(posterior, draws["replicate"]),
        "observed_data": xr.Dataset({"y": ("cell", observed)}, _cell_coordinates(posterior, ~posterior.empty, "cell")),
    }
    return xr.DataTree.from_dict(groups | prior_groups | _tempering_groups(posterior, progress))
