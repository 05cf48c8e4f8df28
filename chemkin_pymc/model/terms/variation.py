"""Run effects: each run's parameters differ a little from the median run's, and so will a new batch's."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc, ttest_1samp

from chemkin_pymc.arrays import Arrays, Floats, namespace
from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.model.defaults import Choice, is_fixed, log_normal
from chemkin_pymc.model.terms.base import Term
from chemkin_pymc.model.terms.effects import Effect, varying_scheme
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import counted

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer

RATE_SD, CHARGE_SD = 0.02, 0.005
"""Medians of the default priors, on the log scale. They are low, so that an effect needs the data's support."""
PRIOR_SHARE = 0.04
"""The same for a parameter that may be negative, as a share of its prior's interquartile range."""
MOST_CLAIMED = 0.99
"""The highest probability of passing that may be headlined on the strength of that prior."""
LEAST_SPARE_RUNS = 3
"""With fewer degrees of freedom than this, an s.d. is known to no better than a factor of ten."""
LEAST_SHIFT, SHIFT_FALSE_ALARMS = 0.02, 0.01
"""A charge is said to be off in every run from this mean effect on, if a t test at this level agrees."""


class Variation(Term):
    latents: ClassVar = {"variation": ("run", "parameter")}

    def __init__(self, study: Study) -> None:
        self.study, self.parameters = study, {"variation_sd": ("parameter",)}
        self.scheme, self.names = varying_scheme(study)
        """The scheme that a run follows: the study's parameters, and then factors that are 1 in the median run."""
        self.columns = [self.scheme.parameters.index(name) for name in self.names]

    @cached_property
    def effects(self) -> list[Effect]:
        priors = self.study.priors
        return [Effect(name, *priors[name].bounds()) if name in priors else Effect(name) for name in self.names]

    @property
    def coords(self) -> dict[str, Any]:
        return {"parameter": self.names, "run": list(self.study.observations.run_names)}

    def priors(self) -> dict[str, Choice]:
        given = self.study.variation.sd
        return {f"variation_sd[{each.name}]": given.get(each.name) or self._default(each) for each in self.effects}

    def _default(self, effect: Effect) -> Choice:
        if effect.is_unbounded:
            return log_normal(PRIOR_SHARE * np.ptp(self.study.priors[effect.name].quartiles()))
        return log_normal(CHARGE_SD if effect.is_charge else RATE_SD)

    def fixed(self) -> Arrays:
        given = list(self.study.variation.sd.values())
        return {"variation_sd": np.array(given, dtype=float)} if given and all(map(is_fixed, given)) else {}

    def declare(self, declarer: "Declarer") -> Arrays:
        import pymc as pm

        sd, dims = declarer.vector("variation_sd", list(self.priors().values()), "parameter"), self.latents["variation"]
        # Not centred, since the s.d. is often near 0.
        effects = pm.Deterministic("variation", sd * pm.Normal("variation_score", dims=dims), dims=dims)
        return {"variation_sd": sd, "variation": effects}

    def explain(self) -> str:
        return "variation_sd is the s.d. between runs; for a positive quantity, 0.1 is about 10%."

    def apply(self, parameters: Any, effects: Any) -> Any:
        """The parameters (..., P) of `scheme`, from the study's (..., p) and effects (..., q) of the larger shape."""
        ones = namespace(effects).ones_like(effects[..., 0])
        count, extended = len(self.study.scheme.parameters), len(self.scheme.parameters)
        columns = [parameters[..., column] * ones for column in range(count)] + [ones] * (extended - count)
        for index, (effect, column) in enumerate(zip(self.effects, self.columns, strict=True)):
            columns[column] = effect.apply(columns[column], effects[..., index])
        return namespace(effects).stack(columns, axis=-1)

    def effects_between(self, median: Floats, own: Floats) -> Floats:
        """The effects (..., q) that take the parameters `median` of `scheme` to `own`."""
        pairs = zip(self.effects, self.columns, strict=True)
        return np.stack([each.unconstrained(own[..., i]) - each.unconstrained(median[..., i]) for each, i in pairs], -1)

    def slopes(self, parameters: Floats, by_run: Floats) -> tuple[Floats, Floats]:
        """Of each run's parameters `by_run`: in the median run's, (run, p), and in the run's effects, (run, q)."""
        in_parameters, in_effects = np.ones((len(by_run), len(parameters))), np.empty((len(by_run), len(self.names)))
        for index, (effect, column) in enumerate(zip(self.effects, self.columns, strict=True)):
            in_effects[:, index] = effect.slope(by_run[:, column])
            if column < len(parameters):
                in_parameters[:, column] = in_effects[:, index] / effect.slope(parameters[column])
        return in_parameters, in_effects

    def log_density(self, sd: Floats, effects: Floats) -> Floats:
        """Of each run's effects, (..., run, q)."""
        return -np.sum((effects / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi)), axis=-1)

    def log_density_slope(self, sd: Floats, squares: Floats) -> Floats:
        """In the s.d., of all runs' effects, whose squares (run, q) are given."""
        return np.sum(squares / sd**2 - 1, axis=0) / sd

    def draw(self, sd: Floats, rng: np.random.Generator) -> Floats:
        """Fresh effects (draw, run, q) for the study's runs, for each draw of the s.d. (draw, q)."""
        return sd[:, None] * rng.standard_normal((len(sd), len(self.study.observations.run_names), len(self.names)))

    def new_effects(self, sd: Floats, rng: np.random.Generator) -> Floats:
        """A new batch's, for each draw of the s.d. (draw, q). Any stretch of them is evenly spread."""
        count, width = sd.shape
        shares = qmc.Sobol(width, rng=rng).random_base2((count - 1).bit_length())[:count]
        return sd * ndtri(np.clip(shares, 1e-9, 1 - 1e-9))

    def posterior_findings(self, effects: Floats) -> Iterator[Finding]:
        """From the mean effects (run, q). A stated charge has no estimated median to take up a shift in every run."""
        for effect, own in zip(self.effects, effects.T, strict=True):
            is_shifted = effect.is_charge and len(own) > 2 and abs(own.mean()) > LEAST_SHIFT
            if is_shifted and ttest_1samp(own, 0.0).pvalue < SHIFT_FALSE_ALARMS:
                yield warning(
                    "shifted-charge",
                    f"The runs behave as if {effect.name} were {np.exp(own.mean()):.0%} of what the study states. That "
                    "is taken for variation between batches, so predictions are too wide, and off centre.",
                    remedy="Add the step that uses it up or makes it, or multiply it by an estimated parameter.",
                )

    def prediction_findings(self) -> Iterator[Finding]:
        if self.rests_on_prior:
            yield warning(
                "few-runs",
                f"With {counted(len(self.study.observations.run_names), 'run')} at these settings, the variation "
                f"between batches rests on its prior, and a probability above {MOST_CLAIMED:g} is not to be relied on.",
                remedy="Repeat some runs, or state the variation under [variation].",
            )

    @property
    def rests_on_prior(self) -> bool:
        """Whether the runs are too few to show how they differ, once each setting's own effect is fitted."""
        observations = self.study.observations
        settings = np.unique(observations.settings, axis=0)
        explained = min(len(settings), 1 + int(np.count_nonzero(np.ptp(settings, axis=0))))
        explained = min(explained, len(self.study.scheme.parameters))
        return not self.fixed() and len(observations.run_names) - explained < LEAST_SPARE_RUNS
