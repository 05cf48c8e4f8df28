"""Checks that need the scheme solved under its priors."""

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.defaults import response_scales
from chemkin_pymc.study import Study

DRAWS = 200


def _draw_parameters(study: Study) -> NDArray[np.float64]:
    rng = np.random.default_rng(0)
    columns = [
        pm.draw(prior.distribution(), DRAWS, random_seed=rng, mode="FAST_COMPILE") for prior in study.priors.values()
    ]
    return np.reshape(columns, (len(columns), DRAWS)).T


def prior_checks(study: Study, engine: str | None = None, parameters: NDArray[np.float64] | None = None) -> list[str]:
    """The words of `prior_findings`."""
    return [str(finding) for finding in prior_findings(study, engine, parameters)]


def prior_findings(
    study: Study, engine: str | None = None, parameters: NDArray[np.float64] | None = None
) -> list[Finding]:
    """Warnings about priors whose curves fail or miss the data. Raises `InputError` if no draw can be solved."""
    observations = study.observations
    parameters = _draw_parameters(study) if parameters is None else parameters[:DRAWS]
    simulator = Simulator(study, engine=engine, rtol=1e-5, explicit=True)
    schedule = simulator.schedule(observations.settings, observations.time)
    curves = simulator.values_for_draws(parameters, schedule)
    solved = np.isfinite(curves).all(axis=(1, 2))
    found = []
    if solved.mean() < 0.5:
        cause = (
            simulator.explain_failure(
                parameters[np.argmin(solved)], schedule, [observations.run_names[run] for run in observations.run]
            )
            or ""
        )
        if not solved.any():
            raise InputError(f"The scheme could not be solved for any of {len(solved)} draws from the priors. {cause}")
        text = f"The solve fails for {1 - solved.mean():.0%} of draws from the priors. For one of them: {cause}"
        found.append(warning("prior-solves-fail", text))
    for column, (response, scale) in enumerate(zip(study.responses, response_scales(study), strict=True)):
        measured = observations.measured[:, column]
        values = observations.values[measured, column]
        reach = response.to_model_scale(curves[solved, :, column][:, measured])
        margin = 1.0 if response.log else scale / 4
        missed = (values < reach.min(axis=0) - margin) | (values > reach.max(axis=0) + margin)
        if missed.sum() > len(values) / 3:
            found.append(
                warning(
                    "priors-miss-data",
                    f"The priors' curves miss the data for {response.name}: {missed.sum()} of {len(values)} values lie "
                    f"far outside all {solved.sum()} curves drawn.",
                    remedy="Check the units, the initial amounts and the priors' ranges.",
                )
            )
    return found
