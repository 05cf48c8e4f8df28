"""What default priors are made of. Each is set from a scale of the data, so a change of units changes no answer."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from chemkin_pymc.arrays import Floats
from chemkin_pymc.study import Prior, Study
from chemkin_pymc.study.statistics.priors import NORMAL_975

CORRELATION_ETA = 2.0
"""The LKJ shape for correlations between responses: it is wary only of those near -1 and 1."""
TYPICAL_SHARES = {"linear": 0.02, "log": 0.05}
"""Of a response's size, the median of a default s.d."""
VAGUE = 1.5
"""The s.d. of the logarithm of a scale whose order of magnitude is all that is known."""


@dataclass(frozen=True)
class Default:
    """A PyMC distribution by name, in place of a prior that the study does not give."""

    name: str
    arguments: dict[str, float]

    def __str__(self) -> str:
        if self.name in ("LogNormal", "ShiftedLogNormal"):
            ends = np.exp(self.arguments["mu"] + NORMAL_975 * np.array([-1, 1]) * self.arguments["sigma"])
            low, high = ends + self.arguments.get("lower", 0.0)
            floor = f" above {self.arguments['lower']:.2g}" if "lower" in self.arguments else ""
            return f"log-normal{floor}, 95% between {low:.3g} and {high:.3g} (default)"
        return f"{self.name}({', '.join(f'{value:g}' for value in self.arguments.values())}) (default)"


type Choice = Prior | Default | float


def log_normal(median: float, sigma: float = VAGUE, lower: float | None = None) -> Default:
    arguments = {"mu": float(np.log(median)), "sigma": sigma}
    if lower is None:
        return Default("LogNormal", arguments)
    return Default("ShiftedLogNormal", arguments | {"lower": float(lower)})


def is_fixed(choice: object) -> bool:
    return isinstance(choice, int | float)


def given_or(given: Mapping[str, Choice | None] | Choice | None, name: str, default: Default) -> Choice:
    """The prior for `name`, from one for all or a table by name."""
    choice = given.get(name) if isinstance(given, Mapping) else given
    return default if choice is None else choice


def response_scales(study: Study) -> Floats:
    """The size of each response on the modelled scale: 1 if that is logarithmic, else its largest magnitude."""
    observations = study.observations
    cells = np.abs([observations.values, observations.lower, observations.upper])
    sizes = np.where(np.isfinite(cells), cells, 0.0).max(axis=0)
    largest = sizes.max(axis=0)
    if study.noise.outliers:  # A slipped decimal point must not set the priors.
        usual = np.array([np.quantile(each[each > 0], 0.8, method="lower") if each.any() else 0 for each in sizes.T])
        largest = np.minimum(largest, 3 * usual)
    scales = np.where(largest > 0, largest, largest.max() or 1.0)
    return np.where([response.log for response in study.responses], 1.0, scales)


def typical_sd(study: Study) -> Floats:
    """A few per cent of each response: of its value on a log scale, of its largest value on a linear one."""
    return response_scales(study) * [TYPICAL_SHARES["log" if each.log else "linear"] for each in study.responses]


def squared_span(study: Study, scale: str) -> float:
    """Of the sampling times, on a "linear" or a "log" scale."""
    times = study.observations.time
    if scale == "linear":
        return float(times.max()) ** 2 or 1.0
    later = times[times > 0]
    return max(float(np.ptp(np.log(later))) ** 2, 1.0) if later.size else 1.0
