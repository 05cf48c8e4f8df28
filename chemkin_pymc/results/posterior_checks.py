"""What a posterior says of its own data and priors."""

import math
from collections.abc import Iterator

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.results.combinations import fixed_combinations
from chemkin_pymc.results.fit import Fit
from chemkin_pymc.study import Prior
from chemkin_pymc.study.keys.wording import listed

LIKELY = 0.5
"""A cell is named as a gross error if it is one with at least this probability."""
WHOLE_RUN_SHARE, WHOLE_RUN_CELLS = 0.4, 5
"""With this share of its cells wrong, and this many, the slip is the run's rather than the cells'."""
PILE_RATIO, PILE_WIDTH = 1.5, 0.1
"""A posterior is piled on a bound if its s.d. is that of an exponential tail there, and narrow beside the prior's.

The mean distance from the bound is 1 s.d. for an exponential, 1.3 for a half-normal, and 1.7 for a uniform.
"""


def posterior_findings(fit: Fit) -> list[Finding]:
    found = [*_gross_errors(fit), *_piled_on_bounds(fit), *_combinations(fit)]
    if (variation := fit.terms.variation) is not None:
        found += variation.posterior_findings(fit.draws().values)
    return found


def _combinations(fit: Fit) -> Iterator[Finding]:
    names = fit.study.scheme.parameters
    if fit.study.has_data and (found := fixed_combinations(names, fit.draws().parameters[:, : len(names)])):
        yield note(
            "fixed-combinations",
            f"The data fix these far better than the parameters in them: {'; '.join(map(str, found))}. The ranges are "
            "90% intervals, and predictions allow for the trade-offs.",
        )


def gross_error_probabilities(fit: Fit) -> Floats:
    """(row, response)"""
    if fit.terms.gross_errors is None:
        return np.zeros(fit.study.observations.values.shape)
    return fit.trace["latent"].dataset["outlier"].values.mean(axis=(0, 1))


def _gross_errors(fit: Fit) -> Iterator[Finding]:
    observations, names = fit.study.observations, [response.name for response in fit.study.responses]
    likely = gross_error_probabilities(fit) >= LIKELY
    for run, name in enumerate(observations.run_names):
        own = observations.run == run
        count, among = int(likely[own].sum()), int(fit.terms.cells.present[own].sum())
        if count >= max(WHOLE_RUN_CELLS, WHOLE_RUN_SHARE * among) and len(observations.run_names) > 1:
            yield warning(
                "odd-run",
                f"{count} of its {among} values fit neither the scheme nor the other runs, and were discounted: "
                f"{_places(fit, likely & own[:, None], names)}.",
                f"Run {name}",
                "Check whether its columns were swapped or its settings misrecorded. Correct it, or exclude it.",
            )
            likely[own] = False
    if likely.any():
        yield warning(
            "gross-errors",
            f"These values look like gross errors, and were discounted: {_places(fit, likely, names)}.",
            remedy="Check them against the records. If they are real, set outliers = false under [noise].",
        )


def _places(fit: Fit, cells: np.ndarray, names: list[str]) -> str:
    by_place: dict[str, list[str]] = {}
    for row, column in np.argwhere(cells):
        by_place.setdefault(fit.study.observations.place(row, names[column]), []).append(names[column])
    return listed([f"{place} ({', '.join(responses)})" for place, responses in by_place.items()], 30)


def _piled_on_bounds(fit: Fit) -> Iterator[Finding]:
    if "prior" not in fit.trace.children or not fit.follows_from_study:
        return
    for name, prior in fit.study.priors.items():
        after, before = (fit.trace[group].dataset[name].values.ravel() for group in ("posterior", "prior"))
        for side, bound in _stated_bounds(prior):
            if abs(after.mean() - bound) < min(PILE_RATIO * after.std(), PILE_WIDTH * abs(np.median(before) - bound)):
                yield warning(
                    "prior-bound",
                    f"Its posterior is piled against the prior's {side} bound, {bound:g}, so the data would put it "
                    "beyond. The other estimates bend to make up for that.",
                    f"parameters.{name}",
                    "Widen the prior, unless the bound is certain.",
                )


def _stated_bounds(prior: Prior) -> list[tuple[str, float]]:
    """A lower bound of 0 is physical: a rate that piles there is a step that the data do not need."""
    ends = prior.bounds() if prior.is_available or prior.support else (0.0, math.inf)
    return [(side, end) for side, end in zip(("lower", "upper"), ends, strict=True) if math.isfinite(end) and end != 0]
