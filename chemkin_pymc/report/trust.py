"""Whether to trust the answer, in plain words."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.stats import binom, norm

from chemkin_pymc.report import evidence
from chemkin_pymc.report.findings import Findings
from chemkin_pymc.report.wording import joined, percent
from chemkin_pymc.sampling import Fit

LARGE_DISCREPANCY = 2.0
"""In noise standard deviations."""
LEAST_SCATTER = 0.5
"""The root mean square of standardised residuals. It falls a little short of 1 even when the model is right."""
PRIOR_EFFECT, MOST_PARETO_K = 0.05, 0.7
FALSE_ALARMS = 0.002
"""The chance that each test of the residuals speaks up when the model is right."""
_WORRYING_NOTE = re.compile(r"posterior has \d+ modes|miss the data|fails|failed|priors are those")


@dataclass(frozen=True)
class Point:
    level: Literal["stop", "care", "fine"]
    heading: str
    text: str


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


def assess(found: Findings) -> list[Point]:
    """The gravest first. Nothing is called fine on the word of a fit that has not converged."""
    fit = found.fit
    points = [*_sampling(fit), *_answer(found), *_priors(found), *_agreement(fit), *_parameters(fit)]
    points += [Point("care", "The study may hold a slip", warning) for warning in fit.study.warnings]
    points = [point for point in points if fit.converged or point.level != "fine"]
    return sorted(points, key=lambda point: ("stop", "care", "fine").index(point.level))


def _sampling(fit: Fit) -> Iterator[Point]:
    if fit.converged:
        yield Point("fine", "The sampler converged", "Its chains agree, and they drew enough to fix every estimate.")
    else:
        text = f"Every number here may be wrong. Worst: {fit.problems[0].rstrip('.')}. {convergence_remedy(fit)}"
        yield Point("stop", "The fit has not converged", text)
    for note in filter(_WORRYING_NOTE.search, fit.notes):
        yield Point("care", "The sampler left a note", note)


def _answer(found: Findings) -> Iterator[Point]:
    optimum, ranges = found.optimum, found.ranges
    if optimum is None:
        return
    if not optimum.meets_specification:
        limits = joined(optimum.limits[name] for name in optimum.conflict)
        cause = "cannot be met together" if len(optimum.conflict) > 1 else "is out of reach"
        text = f"{limits} {cause}. " if limits else ""
        yield Point("care", "No settings are likely to pass", f"{text}Relax a limit or widen a range.")
    beyond = [
        ("best settings", optimum.extrapolation),
        ("acceptable ranges", ranges.extrapolation if ranges and ranges.found else ()),
    ]
    if places := [f"the {what} in {joined(names)}" for what, names in beyond if names]:
        text = f"Beyond what the runs covered: {'; '.join(places)}. Confirm it with a run."
        yield Point("care", "The answer extrapolates", text)
    else:
        yield Point("fine", "No extrapolation", "Each setting lies within the span that the runs covered.")
    if failed := max(optimum.failed_solves, ranges.failed_solves if ranges else 0.0):
        text = (
            f"The equations could not be solved for {percent(failed)} of the draws, and those count as failed batches."
        )
        yield Point("care", "Some solves failed", text)
    if len(found.fit.study.observations.run_names) == 1:
        yield Point(
            "care", "There is only one run", "The data say nothing of how much one batch differs from the next."
        )


def _priors(found: Findings) -> Iterator[Point]:
    if found.power is None or found.power.probability is None:
        return
    change = found.power.largest_change or 0.0
    text = f"Weakening or strengthening them a little moves the probability by {100 * change:.1f} points."
    if change > PRIOR_EFFECT:
        yield Point("care", "The answer leans on the priors", f"{text} Try others, as scenarios.")
    elif found.power.probability.query("component == 'prior'")["pareto_k"].max() > MOST_PARETO_K:
        text = "They shape this posterior too much for reweighting to measure their effect. Try others, as scenarios."
        yield Point("care", "The priors' effect on the answer is unknown", text)
    else:
        yield Point("fine", "The answer stands small changes to the priors", text)


def _agreement(fit: Fit) -> Iterator[Point]:
    study, residuals = fit.study, evidence.residual_table(fit)
    measured = residuals[~residuals["is_censored"]]
    if count := len(measured):
        inside = int(measured["inside"].sum())
        text = f"{inside} of {count} measurements lie within their 95% prediction intervals."
        if binom.cdf(inside, count, 0.95) < FALSE_ALARMS:
            yield Point("care", "The model misses the data too often", text)
        elif count >= 30 and (scatter := (measured["residual"] ** 2).mean() ** 0.5) < LEAST_SCATTER:
            text += (
                f" They scatter only {scatter:.0%} as much as the model expects, so the noise's prior may be "
                "overstating it. That blurs the probabilities; try leaving that prior to its default."
            )
            yield Point("care", "The prediction intervals are wider than the data need", text)
        else:
            yield Point("fine", "The prediction intervals hold the data", text)
    # A limit counts only on the side on which it contradicts the model.
    sides = np.where(residuals["above_limit"], 1, -1)
    misses = np.where(residuals["is_censored"], sides * residuals["residual"], residuals["residual"].abs())
    if len(far := residuals[misses > norm.isf(FALSE_ALARMS / 2 / len(residuals))]):
        cells = joined(f"{cell.response} in row {cell.row}" for cell in far.itertuples())
        yield Point("care", "Some values lie far from the model", f"Check {cells}.")
    is_unmodelled = not study.discrepancy.enabled and study.noise.times == "independent"
    if is_unmodelled and (names := evidence.trending_responses(residuals)):
        text = (
            f"The residuals of {joined(names)} run in streaks, whereas the study takes them to be independent, so the "
            "intervals may be too narrow. Enable [discrepancy], or revise the scheme."
        )
        yield Point("care", "The scheme misses a trend", text)
    if study.discrepancy.enabled:
        draws = fit.draws()
        noise = np.sqrt(np.median(np.diagonal(draws.noise_covariance, axis1=1, axis2=2), axis=0))
        largest = np.abs(draws.discrepancy.mean(axis=0)).max(axis=0)
        is_large = largest > LARGE_DISCREPANCY * noise
        if names := [response.name for response, large in zip(study.responses, is_large, strict=True) if large]:
            text = (
                f"In places it misses {joined(names)} by over twice the noise. Predictions correct for that "
                "near the runs and widen away from them, but the rate constants may be biased."
            )
            yield Point("care", "The scheme alone does not explain the data", text)


def _parameters(fit: Fit) -> Iterator[Point]:
    every = evidence.quantities(fit)
    estimated = [every[name] for name in fit.study.scheme.parameters]
    if names := [each.label for each in estimated if each.identification in ("no", "weakly")]:
        text = f"The data say little about {joined(names)}, so the prior matters. Try others, as scenarios."
        yield Point("care", "Some parameters are poorly identified", text)
    elif estimated and all(each.identification == "yes" for each in estimated):
        yield Point("fine", "The data identify the parameters", "Each is known far better than its prior had it.")
    if names := [each.label for each in estimated if each.defies_prior]:
        text = f"The estimate of {joined(names)} lies in the far tail of its prior. Check the prior and its units."
        yield Point("care", "The data and a prior disagree", text)
