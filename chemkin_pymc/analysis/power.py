"""Sensitivity with no refit: the prior or the likelihood is raised to a power, and the draws are reweighted.

The method is that of Kallioinen, Paananen, Buerkner and Vehtari (2024), as ArviZ has it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chemkin_pymc.analysis.importance import smoothed_weights, weighted_mean
from chemkin_pymc.analysis.tables import by_row
from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Optimum, Predictor, optimize
from chemkin_pymc.design_space.predictive.predictor import CHECK_DRAWS
from chemkin_pymc.design_space.space.space import complete_point, point_names
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.display import Block, Displayed, Frame
from chemkin_pymc.errors import InputError
from chemkin_pymc.results.convergence import scalar_series
from chemkin_pymc.sampling import Fit

POWERS = (0.8, 1.0, 1.25)
NUDGES = (0.99, 1.01)
"""ArviZ's powers for the derivative of the distance between posteriors."""
THRESHOLD = 0.05
CONFLICT, WEAK_DATA = "prior and data both matter, and may conflict", "the prior decides it"


@dataclass(frozen=True, eq=False, repr=False)
class PowerSensitivity(Displayed):
    parameters: pd.DataFrame
    """By quantity: its sensitivity to the prior and to the likelihood, and a diagnosis if the first is high."""
    settings: dict[str, float] | None
    probability: pd.DataFrame | None
    """Of meeting the specification at `settings`, for each component and power."""
    reliable: bool
    """Whether the Pareto k of every set of weights is low enough."""
    notes: tuple[str, ...]

    @property
    def sensitive(self) -> tuple[str, ...]:
        return tuple(self.parameters.index[self.parameters["diagnosis"] != ""])

    @property
    def largest_change(self) -> float | None:
        """The most that scaling the prior moves the probability."""
        if self.probability is None:
            return None
        by_power = self.probability.query("component == 'prior'").set_index("power")["probability"]
        return float((by_power - by_power[1.0]).abs().max())

    def to_dict(self) -> dict[str, Any]:
        return {
            "parameters": by_row(self.parameters),
            "settings": self.settings,
            "probability": None if self.probability is None else list(by_row(self.probability).values()),
            "largest_change": self.largest_change,
            "reliable": self.reliable,
            "notes": list(self.notes),
        }

    def _blocks(self) -> list[Block]:
        tables = [Frame(self.parameters.round(3), f"Sensitivity to power scaling (high from {THRESHOLD})")]
        if self.probability is not None and self.settings is not None:
            place = ", ".join(f"{name} = {value:.6g}" for name, value in self.settings.items())
            tables.append(Frame(self.probability.round(3), f"Probability at {place}", index=False))
        return [*tables, *self.notes]


def power_sensitivity(
    fit: Fit,
    at: Optimum | Mapping[str, float] | None = None,
    *,
    priors: Sequence[str] | None = None,
    predictor: Predictor | None = None,
) -> PowerSensitivity:
    """How far each quantity, and the probability of meeting specification, move under prior^power or likelihood^power.

    The likelihood that is scaled is the joint density of the measured cells.

    Args:
        fit: A result of `fit` or `load_fit`.
        at: An optimum, or a value for each setting and time. By default the fit's optimum, if the study has a
            specification.
        priors: The names of the priors to scale, by default all.
        predictor: A `Predictor` of this fit, to share its emulator between calls.

    Returns:
        `parameters`, with a row for each quantity; `probability` at each power; `largest_change`; and `reliable`.

    Example:
        >>> ck.power_sensitivity(fit, {"temperature": 58, "time": 18}).sensitive
    """
    if not isinstance(fit, Fit):
        raise InputError(f"power_sensitivity needs a Fit, not {type(fit).__name__}. Make one with fit or load_fit.")
    log_likelihood = fit.trace["sample_stats"].dataset["measured_log_likelihood"].values
    logs = {"prior": _log_prior(fit, priors), "likelihood": log_likelihood}
    weights = {
        (name, power): smoothed_weights((power - 1) * values.ravel())
        for name, values in logs.items()
        for power in (*POWERS, *NUDGES)
    }
    settings, probability, used = None, None, list(NUDGES)
    if at is not None or fit.study.specification:
        predictor = Predictor.of(fit, predictor)
        at = optimize(fit, predictor=predictor) if at is None else at
        settings, noise = (at.settings, at.noise) if isinstance(at, Optimum) else (complete_point(fit.study, at), True)
        index, passing = _passing_by_draw(predictor, settings, noise)
        rows = [
            (name, power, *weighted_mean(passing, weights[name, power].values[index]), weights[name, power].pareto_k)
            for name in logs
            for power in POWERS
        ]
        probability = pd.DataFrame(rows, columns=["component", "power", "probability", "probability_se", "pareto_k"])
        used += POWERS

    doubts = [
        f"The {name} to the power {power} is not to be trusted: its weights have Pareto k = {each.pareto_k:.2f}. "
        "Take more draws, or refit under other priors."
        for (name, power), each in weights.items()
        if power in used and not each.reliable
    ]
    notes = [] if fit.converged else ["The fit did not converge, so these figures may be wrong."]
    nudged = {name: [weights[name, power].values for power in NUDGES] for name in logs}
    return PowerSensitivity(_parameter_table(fit, nudged), settings, probability, not doubts, (*notes, *doubts))


def _log_prior(fit: Fit, names: Sequence[str] | None) -> Floats:
    terms: xr.Dataset = fit.trace["log_prior"].to_dataset()
    chosen = list(terms) if names is None else [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if not chosen or any(name not in terms.data_vars for name in chosen):
        raise InputError(f"priors is {names!r}. Name one or more of: {', '.join(map(str, terms))}.")
    return np.sum([terms[name].values for name in chosen], axis=0)


def _parameter_table(fit: Fit, weights: Mapping[str, list[Floats]]) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    labels, series = scalar_series(fit.trace["posterior"].to_dataset())
    table = pd.DataFrame(index=labels)
    for name, pair in weights.items():
        lower, upper = (each.reshape(series.shape[1:]) for each in pair)
        table[name] = [float(array_stats.power_scale_sense(draws, lower, upper, *NUDGES)) for draws in series]
        # Weights that are all equal move nothing, but the distance's square root magnifies their rounding.
        if np.ptp(lower) == 0:
            table[name] = 0.0
    diagnosis = np.where(table["likelihood"] >= THRESHOLD, CONFLICT, WEAK_DATA)
    return table.assign(diagnosis=np.where(table["prior"] >= THRESHOLD, diagnosis, ""))


def _passing_by_draw(predictor: Predictor, settings: Mapping[str, float], noise: bool) -> tuple[Any, Floats]:
    """Which draws were used, and each one's probability of meeting the specification."""
    study = predictor.fit.study
    predictive = predictor.exact_task(Specification.required(study), noise).estimating(predictor.draws, CHECK_DRAWS)
    return predictive.draws.index, predictive.by_draw(np.array([[settings[name] for name in point_names(study)]]))[:, 0]
