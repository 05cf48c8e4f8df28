"""Whether to trust the answer, in plain words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.stats import binom, norm

from chemkin_pymc.findings import Finding, Severity
from chemkin_pymc.model.process import process_findings
from chemkin_pymc.report import evidence
from chemkin_pymc.report.lagging import ChainAnswers, only_nuisance_terms_lag
from chemkin_pymc.report.wording import joined, percent
from chemkin_pymc.results.fit import Fit

if TYPE_CHECKING:
    from chemkin_pymc.report.results import Results

LARGE_DISCREPANCY = 2.0
"""In noise standard deviations."""
LEAST_SCATTER = 0.5
"""The root mean square of standardised residuals. It falls a little short of 1 even when the model is right."""
PRIOR_EFFECT, MOST_PARETO_K = 0.05, 0.7
FALSE_ALARMS = 0.002
"""The chance that each test of the residuals speaks up when the model is right."""
_HEADINGS = {
    "gross-errors": "Some values are gross errors",
    "odd-run": "A run does not belong",
    "prior-bound": "A prior's bound holds an estimate back",
    "scale-up": "The plant is predicted from another reactor",
    "computed-response": "A limit is on something that was not measured",
    "steady-state": "The tanks may have other steady states",
    "few-runs": "The runs are too few to show how batches vary",
    "several-modes": "The data allow several answers",
    "failed-solves": "Some solves failed while sampling",
    "own-model": "The model is not the study's own",
    "left-out-held": "The intervals hold left-out runs",
    "left-out-doubtful": "The intervals may be too narrow",
    "left-out-missed": "The intervals miss left-out runs",
    "runs-not-judged": "Some runs were not left out",
}
_SEVERITIES = {"stop": Severity.ERROR, "care": Severity.WARNING, "fine": Severity.NOTE}


@dataclass(frozen=True)
class Point:
    level: Literal["stop", "care", "fine"]
    code: str
    heading: str
    text: str

    def as_finding(self) -> Finding:
        return Finding(self.code, _SEVERITIES[self.level], f"{self.heading}. {self.text}")


def convergence_remedy(fit: Fit) -> str:
    options = fit.provenance["options"]
    if options["sampler"] != "default":
        return "Fit again with the default sampler (leave out --sampler), and --force to replace this fit."
    if options["draws"] is not None:
        return "Fit again without --draws, so that sampling goes on to convergence, and with --force."
    if only_nuisance_terms_lag(fit):
        return "The scheme's parameters have converged. For the rest, go on with a higher --max-draws, and --resume."
    return (
        "Carry on with a higher --max-draws, and --resume. If that is not enough, fix or narrow the priors of "
        "parameters that the data cannot tell apart, or simplify the scheme."
    )


def assess(found: "Results") -> list[Point]:
    """The gravest first. Nothing is called fine on the word of a fit that has not converged."""
    fit = found.fit
    if fit.study.has_data:
        points = [*_sampling(fit, found.chains), *_answer(found), *_priors(found), *_left_out(found)]
        points += [*_agreement(found), *_parameters(fit)]
    else:
        text = "Every figure rests on the scheme and its priors alone."
        points = [Point("care", "no-data", "There are no data", text), *_answer(found)]
        points += _warnings(fit.findings, "The priors left a warning")
    points += _warnings(fit.study.findings, "The study may hold a mistake")
    points = [point for point in points if fit.converged or point.level != "fine"]
    return sorted(points, key=lambda point: list(_SEVERITIES).index(point.level))


def _warnings(findings: Iterable[Finding], heading: str) -> list[Point]:
    cautions = (each for each in findings if each.severity != Severity.NOTE)
    return [Point("care", each.code, _HEADINGS.get(each.code, heading), str(each)) for each in cautions]


def _sampling(fit: Fit, chains: ChainAnswers | None) -> Iterator[Point]:
    if fit.converged:
        text = "Its chains agree, and they drew enough to fix every estimate."
        yield Point("fine", "converged", "The sampler converged", text)
    else:
        reach = "Every number here may be wrong."
        if only_nuisance_terms_lag(fit):
            reach = f"Only terms of the noise, the discrepancy or the variation lag. {chains or ''}".rstrip()
        text = f"{reach} Worst: {fit.problems[0].rstrip('.')}. {convergence_remedy(fit)}"
        yield Point("stop", "not-converged", "The fit has not converged", text)
    yield from _warnings(fit.findings, "The fit left a warning")


def _answer(found: "Results") -> Iterator[Point]:
    optimum, ranges, variation = found.optimum, found.ranges, found.fit.terms.variation
    if optimum is None:
        return
    if not optimum.meets_specification:
        limits = joined(optimum.limits[name] for name in optimum.conflict)
        cause = "cannot be met together" if len(optimum.conflict) > 1 else "is out of reach"
        text = f"{limits} {cause}. " if limits else ""
        yield Point("care", "unlikely", "No settings are likely to pass", f"{text}Relax a limit or widen a range.")
    if optimum.objective and optimum.objective.value is None:
        text = f"No settings pass with a probability of {optimum.objective.probability:g}, so the likeliest are shown."
        yield Point("care", "objective-unmet", "The objective is out of reach", text)
    beyond = [
        ("best settings", optimum.extrapolation),
        ("acceptable ranges", ranges.extrapolation if ranges and ranges.found else ()),
    ]
    if places := [f"the {what} in {joined(names)}" for what, names in beyond if names]:
        text = f"Beyond what the runs covered: {'; '.join(places)}. Confirm it with a run."
        yield Point("care", "extrapolation", "The answer extrapolates", text)
    elif found.fit.study.has_data and found.fit.study.plant is None:
        text = "The runs surround these settings."
        yield Point("fine", "no-extrapolation", "No extrapolation", text)
    if failed := max(optimum.failed_solves, ranges.failed_solves if ranges else 0.0):
        text = (
            f"The equations could not be solved for {percent(failed)} of the draws, and those count as failed batches."
        )
        yield Point("care", "failed-batches", "Some solves failed", text)
    yield from _warnings(process_findings(found.fit.terms), "")
    if variation is not None:
        yield from _warnings(variation.prediction_findings(), "")
    elif found.fit.study.has_data and len(found.fit.study.observations.run_names) == 1:
        text = "The data say nothing of how much one batch differs from the next."
        yield Point("care", "one-run", "There is only one run", text)


def _priors(found: "Results") -> Iterator[Point]:
    if found.power is None or found.power.probability is None:
        return
    change = found.power.largest_change or 0.0
    text = f"Weakening or strengthening them a little moves the probability by {100 * change:.1f} points."
    if change > PRIOR_EFFECT:
        yield Point("care", "prior-sensitive", "The answer leans on the priors", f"{text} Try others, as scenarios.")
    elif found.power.probability.query("component == 'prior'")["pareto_k"].max() > MOST_PARETO_K:
        text = "They shape this posterior too much for reweighting to measure their effect. Try others, as scenarios."
        yield Point("care", "prior-effect-unknown", "The priors' effect on the answer is unknown", text)
    else:
        yield Point("fine", "prior-robust", "The answer stands small changes to the priors", text)


def _left_out(found: "Results") -> Iterator[Point]:
    named = {each.place for each in found.fit.findings if each.code == "odd-run"}
    for each in found.validation.findings if found.validation else ():
        if each.code in _HEADINGS and not (each.code == "odd-run" and each.place in named):
            yield Point("fine" if each.code == "left-out-held" else "care", each.code, _HEADINGS[each.code], str(each))


def _agreement(found: "Results") -> Iterator[Point]:
    """The fitted data can show that a model is wrong, but never that its intervals hold."""
    fit = found.fit
    study, every = fit.study, evidence.residual_table(fit)
    residuals = every[~every["is_gross_error"]]
    measured = residuals[~residuals["is_censored"]]
    if count := len(measured):
        inside = int(measured["inside"].sum())
        text = f"{inside} of {count} fitted measurements lie within their 95% prediction intervals."
        if binom.cdf(inside, count, 0.95) < FALSE_ALARMS:
            yield Point("care", "misses-data", "The model misses the data too often", text)
        elif count >= 30 and (scatter := (measured["residual"] ** 2).mean() ** 0.5) < LEAST_SCATTER:
            text += (
                f" They scatter only {scatter:.0%} as much as the model expects, which blurs the probabilities. If you "
                "set the noise's prior, try its default. If not, the noise is standing in for what the scheme misses."
            )
            yield Point("care", "noise-overstated", "The prediction intervals are wider than the data need", text)
    # A limit counts only on the side on which it contradicts the model.
    sides = np.where(residuals["above_limit"], 1, -1)
    misses = np.where(residuals["is_censored"], sides * residuals["residual"], residuals["residual"].abs())
    if len(far := residuals[misses > norm.isf(FALSE_ALARMS / 2 / len(residuals))]):
        cells = joined(f"{cell.response} in {cell.place}" for cell in far.itertuples())
        yield Point("care", "far-values", "Some values lie far from the model", f"Check {cells}.")
    is_unmodelled = not study.discrepancy.enabled and (study.noise.times == "independent" or bool(fit.terms.own))
    if is_unmodelled and (names := evidence.trending_responses(residuals)):
        text = (
            f"The residuals of {joined(names)} run in streaks, whereas the study takes them to be independent, so the "
            "intervals may be too narrow. Enable [discrepancy], or revise the scheme."
        )
        yield Point("care", "trend", "The scheme misses a trend", text)
    if study.discrepancy.enabled:
        at_rows, noise = evidence.discrepancy_and_noise(fit)
        is_large = np.abs(np.nanmean(at_rows, axis=0)).max(axis=0) > LARGE_DISCREPANCY * noise
        if names := [response.name for response, large in zip(study.responses, is_large, strict=True) if large]:
            text = (
                f"In places it misses {joined(names)} by over twice the noise. Predictions correct for that "
                "near the runs and widen away from them, but the rate constants may be biased."
            )
            yield Point("care", "large-discrepancy", "The scheme alone does not explain the data", text)


def _parameters(fit: Fit) -> Iterator[Point]:
    every = evidence.quantities(fit)
    estimated = [every[name] for name in fit.study.scheme.parameters if name in every]
    is_bounded = any(finding.code == "prior-bound" for finding in fit.findings)
    if names := [each.label for each in estimated if each.identification in ("no", "weakly")]:
        text = f"The data say little about {joined(names)}, so the prior matters. Try others, as scenarios."
        yield Point("care", "poorly-identified", "Some parameters are poorly identified", text)
    elif estimated and all(each.identification == "yes" for each in estimated) and not is_bounded:
        text = "Each is known far better than its prior had it."
        yield Point("fine", "identified", "The data identify the parameters", text)
    if names := [each.label for each in estimated if each.defies_prior]:
        text = f"The estimate of {joined(names)} lies in the far tail of its prior. Check the prior and its units."
        yield Point("care", "prior-conflict", "The data and a prior disagree", text)
