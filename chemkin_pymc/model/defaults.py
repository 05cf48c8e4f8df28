"""The priors in force, with scale-aware defaults for those that a study leaves out.

Every default is set from a scale of the data or of the design, so a change of units leaves the answer alone.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.model.layout import UNRELATED, Layout, noise_distances
from chemkin_pymc.study import Prior, Study

CORRELATION_ETA = 2.0
"""The LKJ shape for correlations between responses: it is wary only of those near -1 and 1."""


@dataclass(frozen=True)
class Default:
    """A PyMC distribution by name, standing in for a prior that the study does not give."""

    name: str
    arguments: dict[str, float]

    def __str__(self) -> str:
        if self.name == "LogNormal":
            low, high = np.exp(self.arguments["mu"] + np.array([-1.96, 1.96]) * self.arguments["sigma"])
            return f"log-normal, 95% between {low:.3g} and {high:.3g} (default)"
        return f"{self.name}({', '.join(f'{value:g}' for value in self.arguments.values())}) (default)"


type Choice = Prior | Default | float


def _log_normal(median: float, sigma: float) -> Default:
    return Default("LogNormal", {"mu": float(np.log(median)), "sigma": sigma})


def response_scales(study: Study) -> NDArray[np.float64]:
    """The size of each response on the modelled scale: 1 if that is logarithmic, else its largest magnitude."""
    observations = study.observations
    cells = np.abs([observations.values, observations.lower, observations.upper])
    largest = np.where(np.isfinite(cells), cells, 0.0).max(axis=(0, 1))
    scales = np.where(largest > 0, largest, largest.max() or 1.0)
    return np.where([response.log for response in study.responses], 1.0, scales)


def typical_sd(study: Study) -> NDArray[np.float64]:
    """A few per cent of each response: of its value on a log scale, of its largest value on a linear one."""
    return response_scales(study) * np.where([response.log for response in study.responses], 0.05, 0.02)


def sd_priors(study: Study, part: str) -> list[Choice]:
    """The priors of the "noise" or "discrepancy" s.d., one for each response or a single shared one."""
    given = getattr(study, part).sd
    medians = typical_sd(study)
    names = [response.name for response in study.responses]
    if part == "noise" and study.noise.responses == "shared":
        medians, names = np.exp(np.log(medians).mean(keepdims=True)), names[:1]
    choices = [given.get(name) if hasattr(given, "get") else given for name in names]
    return [
        _log_normal(median, 1.5) if choice is None else choice for choice, median in zip(choices, medians, strict=True)
    ]


def _typical_squared_gap(study: Study) -> float:
    """The median squared distance between successive sampling times of a run."""
    observations = study.observations
    gaps = []
    for run in np.unique(observations.run):
        rows = np.flatnonzero(observations.run == run)
        rows = rows[np.argsort(observations.time[rows])]
        gaps += list(np.diag(noise_distances(study, rows), 1))
    usable = [gap for gap in gaps if 0 < gap < UNRELATED]
    return float(np.median(usable)) if usable else squared_span(study, study.noise.time_scale)


def squared_span(study: Study, scale: str) -> float:
    times = study.observations.time
    if scale == "linear":
        return float(times.max()) ** 2 or 1.0
    later = times[times > 0]
    return max(float(np.ptp(np.log(later))) ** 2, 1.0) if later.size else 1.0


def correlation_priors(study: Study) -> dict[str, Choice]:
    """Priors or fixed values of rho, the white share and psi, for the parts of the model that are switched on."""
    choices: dict[str, Choice] = {}

    def choose(name: str, given: Prior | float | None, default: Default) -> None:
        choices[name] = default if given is None else given

    if study.noise.times == "correlated":
        # Noise is correlated over a sampling interval or so; what lasts longer is discrepancy.
        choose("rho", study.noise.rho, _log_normal(1 / _typical_squared_gap(study), 1.5))
        choose("white_share", study.noise.white_share, Default("Beta", {"alpha": 2.0, "beta": 2.0}))
    if study.discrepancy.enabled:
        layout = Layout(study)
        squared_diameter = max(float(layout.factor_distances(layout.treatments).max()), 1.0)
        # Correlation falls to 1/e across the whole design, and across half the span of the times.
        choose("psi_factors", study.discrepancy.psi_factors, _log_normal(1 / squared_diameter, 2.0))
        span = squared_span(study, study.discrepancy.time_scale)
        choose("psi_time", study.discrepancy.psi_time, _log_normal(4 / span, 1.5))
    return choices


def fixed_correlation_values(study: Study) -> dict[str, float]:
    """rho, the white share and psi where they are not estimated, with neutral values for parts switched off."""
    values = {"rho": 1.0, "white_share": 1.0, "psi_factors": 1.0, "psi_time": 1.0}
    for name, choice in correlation_priors(study).items():
        if isinstance(choice, int | float):
            values[name] = float(choice)
        else:
            del values[name]
    return values


def has_correlations(study: Study, part: str) -> bool:
    """Whether the "noise" or "discrepancy" is correlated between responses."""
    return len(study.responses) > 1 and (part == "discrepancy" or study.noise.responses == "correlated")


def covariance_parts(study: Study) -> tuple[str, ...]:
    return ("noise", "discrepancy") if study.discrepancy.enabled else ("noise",)


def describe_priors(study: Study) -> dict[str, str]:
    """Every prior in force, in words, with defaults marked as such."""
    choices: dict[str, object] = dict(study.priors)
    for part in covariance_parts(study):
        if (covariance := getattr(study, part).covariance) is not None:
            choices[f"{part}_covariance"] = covariance
            continue
        priors = sd_priors(study, part)
        if len(priors) < len(study.responses):
            choices[f"{part}_sd"] = priors[0]
        else:
            choices |= {f"{part}_sd[{each.name}]": prior for each, prior in zip(study.responses, priors, strict=True)}
        if has_correlations(study, part):
            choices[f"{part}_correlation"] = Default("LKJ", {"eta": CORRELATION_ETA})
    choices |= correlation_priors(study)
    return {
        name: f"fixed at {choice:g}" if isinstance(choice, int | float) else str(choice)
        for name, choice in choices.items()
    }
