"""Run effects: each run's parameters differ a little from the median run's, and so will a new batch's."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from chemkin_pymc.arrays import Arrays, Floats, Integers, namespace
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.model.defaults import Choice, is_fixed, log_normal
from chemkin_pymc.model.terms.base import Term, Values
from chemkin_pymc.model.terms.charge_bias import biased_scheme, covariates_by_run
from chemkin_pymc.model.terms.effects import Effect, varying_scheme
from chemkin_pymc.study import Scheme, Study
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
LEAST_BIAS, BIAS_LEVEL = 0.02, 0.99
"""A charge is said to be off in every run if its bias exceeds the first with the second probability."""


class Variation(Term):
    """The random effects are the charges' biases, which all runs share, and then each run's own effects."""

    def __init__(self, study: Study) -> None:
        self.run_scheme, self.names = varying_scheme(study)
        """For the study's own runs: its parameters, and then factors that are 1 in the median run."""
        self.charges = [name for name in self.names if Effect(name).is_charge]
        self.scheme, self.biases = biased_scheme(study, self.run_scheme, self.charges)
        """For a batch at any settings. It also has the biases' factors, whose sensitivities would slow a fit."""
        self.study, self.parameters = study, {"variation_sd": ("parameter",)}
        self.latents = {"variation": ("run", "parameter")}
        if self.biases:
            self.parameters = {**self.parameters, "charge_bias_sd": ("biased_charge",)}
            self.latents = {**self.latents, "charge_bias": ("bias_term",)}
            self.once_fixed = {"charge_bias_sd": 0.0, "charge_bias": 0.0}
        self.shape = len(study.observations.run_names), len(self.names)

    @property
    def _charge_of_bias(self) -> Integers:
        return np.arange(len(self.biases)) * len(self.charges) // len(self.biases)

    @cached_property
    def effects(self) -> list[Effect]:
        priors = self.study.priors
        return [Effect(name, *priors[name].bounds()) if name in priors else Effect(name) for name in self.names]

    @property
    def coords(self) -> dict[str, Any]:
        coords = {"parameter": self.names, "run": list(self.study.observations.run_names)}
        return coords | ({"biased_charge": self.charges, "bias_term": self.biases} if self.biases else {})

    def priors(self) -> dict[str, Choice]:
        return self._sd_priors() | {f"charge_bias_sd[{name}]": log_normal(CHARGE_SD) for name in self.charges}

    def _sd_priors(self) -> dict[str, Choice]:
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

        sd, dims = (
            declarer.vector("variation_sd", list(self._sd_priors().values()), "parameter"),
            self.latents["variation"],
        )
        # Not centred, since the s.d. is often near 0.
        effects = pm.Deterministic("variation", sd * pm.Normal("variation_score", dims=dims), dims=dims)
        found = {"variation_sd": sd, "variation": effects}
        if self.biases:
            sds = declarer.vector("charge_bias_sd", [log_normal(CHARGE_SD)] * len(self.charges), "biased_charge")
            biases = sds[self._charge_of_bias] * pm.Normal("charge_bias_score", dims="bias_term")
            found |= {"charge_bias_sd": sds, "charge_bias": pm.Deterministic("charge_bias", biases, dims="bias_term")}
        return found

    def explain(self) -> str:
        text = "variation_sd is the s.d. between runs; for a positive quantity, 0.1 is about 10%."
        return text + bool(self.biases) * " charge_bias_sd is the size of a charge's error that every run shares."

    def _columns(self, scheme: Scheme) -> list[tuple[Effect, int]]:
        return [(effect, scheme.parameters.index(effect.name)) for effect in self.effects]

    def apply(self, parameters: Any, effects: Any, scheme: Scheme | None = None) -> Any:
        """All the parameters (..., P) of `scheme`, from its leading ones and effects (..., q) of the larger shape."""
        scheme, ones = scheme or self.scheme, namespace(effects).ones_like(effects[..., 0])
        count = len(self.study.scheme.parameters) + (len(self.biases) if scheme is self.scheme else 0)
        columns = [parameters[..., column] * ones for column in range(count)]
        columns += [ones] * (len(scheme.parameters) - count)
        for index, (effect, column) in enumerate(self._columns(scheme)):
            columns[column] = effect.apply(columns[column], effects[..., index])
        return namespace(effects).stack(columns, axis=-1)

    @cached_property
    def _bias_design(self) -> Floats:
        """(run, effect, bias): how far each bias moves each effect."""
        of_charge = np.equal.outer(self.names, np.take(self.charges, self._charge_of_bias))
        return of_charge * np.tile(covariates_by_run(self.study), len(self.charges))[:, None, :]

    def of_runs(self, shared: Any, effects: Any) -> Any:
        """The parameters (..., run, P) of `run_scheme`, from those that runs share and each run's own effects."""
        if self.biases:
            xp, factors = namespace(shared, effects), shared[..., None, None, len(self.study.scheme.parameters) :]
            effects = effects + xp.sum(self._bias_design * xp.log(factors), axis=-1)
        return self.apply(shared[..., None, :], effects, self.run_scheme)

    def effects_between(self, median: Floats, own: Floats) -> Floats:
        """The effects (..., q) that take the parameters `median` of `scheme` to `own`."""
        pairs = self._columns(self.scheme)
        return np.stack([each.unconstrained(own[..., i]) - each.unconstrained(median[..., i]) for each, i in pairs], -1)

    def jacobians(self, shared: Floats, by_run: Floats, run: Integers, jacobian: Floats) -> tuple[Floats, Floats]:
        """From that in each row's parameters `by_run` to those in the shared parameters and biases, and effects."""
        count = len(self.study.scheme.parameters)
        in_parameters, in_effects = jacobian[..., :count].copy(), np.empty((*jacobian.shape[:2], len(self.names)))
        for index, (effect, column) in enumerate(self._columns(self.run_scheme)):
            in_effects[..., index] = jacobian[..., column] * np.reshape(effect.slope(by_run[run, column]), (-1, 1))
            if column < count:
                in_parameters[..., column] = in_effects[..., index] / effect.slope(shared[column])
        if self.biases:
            in_parameters = np.concatenate([in_parameters, in_effects @ self._bias_design[run]], axis=2)
        return in_parameters, in_effects

    def split(self, random_effects: Any) -> Arrays:
        """The `latents`, from one vector."""
        count = len(self.biases)
        found = {"variation": random_effects[count:].reshape(self.shape)}
        return found | ({"charge_bias": random_effects[:count]} if count else {})

    def join(self, latents: Values) -> Floats:
        """Undoes `split`."""
        return np.append(latents["charge_bias"] if self.biases else [], latents["variation"])

    def sds(self, values: Values) -> Arrays:
        """The prior s.d. of each of the `latents`, for one draw or for many."""
        found = {"variation": np.repeat(values["variation_sd"][..., None, :], self.shape[0], axis=-2)}
        if self.biases:
            found["charge_bias"] = values["charge_bias_sd"][..., self._charge_of_bias]
        return found

    def scores(self, values: Values) -> Arrays:
        """The PyMC model's own variables, from the `latents`."""
        return {f"{name}_score": values[name] / sd for name, sd in self.sds(values).items()}

    def draw(self, values: Values, rng: np.random.Generator) -> Arrays:
        """The `latents` afresh from their prior."""
        return {name: sd * rng.standard_normal(sd.shape) for name, sd in self.sds(values).items()}

    def new_effects(self, sd: Floats, rng: np.random.Generator) -> Floats:
        """A new batch's, for each draw of the s.d. (draw, q). Any stretch of them is evenly spread."""
        count, width = sd.shape
        shares = qmc.Sobol(width, rng=rng).random_base2((count - 1).bit_length())[:count]
        return sd * ndtri(np.clip(shares, 1e-9, 1 - 1e-9))

    def posterior_findings(self, values: Values) -> Iterator[Finding]:
        for name, drawn in zip(self.biases, values["charge_bias"].T if self.biases else (), strict=True):
            if name in self.names and max(np.mean(drawn > LEAST_BIAS), np.mean(drawn < -LEAST_BIAS)) > BIAS_LEVEL:
                yield note(
                    "shifted-charge",
                    f"The runs behave as if {name} were {np.exp(np.median(drawn)):.0%} of what the study states, and "
                    "predictions allow for that. Check its assay, and look for a step that uses it up or makes it.",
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
