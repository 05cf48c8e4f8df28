"""Normal measurement noise."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import nnls

from chemkin_pymc.arrays import Arrays, Floats, Integers, namespace
from chemkin_pymc.findings import Finding, warning
from chemkin_pymc.model.defaults import Choice, Default, given_or, is_fixed, log_normal, squared_span, typical_sd
from chemkin_pymc.model.layout import UNRELATED, noise_distances
from chemkin_pymc.model.rounding import rounding_sd
from chemkin_pymc.model.terms.base import Kernel, NormalTerm, Values, matrix_root
from chemkin_pymc.study import Study

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer

RELATIVE_MEDIAN = 0.01
"""Of the default prior: about the repeatability of a chromatographic assay."""


class NormalNoise(NormalTerm):
    """Each cell's s.d. is its known one, or sqrt(noise_sd^2 + (noise_relative * curve)^2).

    Within a run, rows have the correlation T = (1 - white_share) exp(-rho * squared distance in time) + white_share I.
    """

    name = "noise"

    def __init__(self, study: Study) -> None:
        keys, self._known = study.noise, study.observations.known_sd
        self._is_known = np.isfinite(self._known)
        medians, least = typical_sd(study), rounding_sd(study) if study.format >= 2 else [None] * len(study.responses)
        sds: list[Choice] = []
        self._relative: list[Choice] = []
        for column, response in enumerate(study.responses):
            # Rounded values can agree exactly, and that must not pass for an absence of noise.
            sd = given_or(keys.sd, response.name, log_normal(medians[column], lower=least[column]))
            relative = 0.0 if response.log else given_or(keys.relative, response.name, log_normal(RELATIVE_MEDIAN))
            if (known := self._is_known[:, column] & study.observations.measured[:, column]).any():
                levels = np.zeros(known.sum()) if response.log else study.observations.values[known, column]
                floor, share = _floor_and_share(levels, self._known[known, column])
                sd, relative = (floor, share) if isinstance(sd, Default) else (sd, relative)
            sds.append(sd)
            self._relative.append(relative)
        if keys.responses == "shared":
            sds = [
                given_or(
                    keys.sd, "", log_normal(np.exp(np.log(medians).mean()), lower=least[0] and rounding_sd(study).min())
                )
            ]
        self.kernel_names = ("rho", "white_share") if keys.times == "correlated" else ()
        super().__init__(study, keys.covariance, sds, keys.responses == "correlated")
        self.is_relative = any(choice != 0 for choice in self._relative)
        self.has_one_size = not (self.is_relative or self._is_known.any())
        if self.is_relative:
            self.parameters = {**self.parameters, "noise_relative": ("response",)}

    def _kernel_priors(self) -> dict[str, Choice]:
        """By default noise is correlated over a sampling interval or so; what lasts longer is discrepancy."""
        keys = self.study.noise
        if not self.kernel_names:
            return {}
        return {
            "rho": given_or(keys.rho, "", log_normal(1 / self._typical_squared_gap())),
            "white_share": given_or(keys.white_share, "", Default("Beta", {"alpha": 2.0, "beta": 2.0})),
        }

    def _typical_squared_gap(self) -> float:
        """The median squared distance between successive sampling times of a run."""
        times, gaps = self.study.observations.time, []
        for rows in self._runs:
            gaps += list(np.diag(noise_distances(self.study, rows[np.argsort(times[rows])]), 1))
        usable = [gap for gap in gaps if 0 < gap < UNRELATED]
        return float(np.median(usable)) if usable else squared_span(self.study, self.study.noise.time_scale)

    @cached_property
    def _runs(self) -> list[Integers]:
        run = self.study.observations.run
        return [np.flatnonzero(run == label) for label in np.unique(run)]

    def priors(self) -> dict[str, object]:
        shares = zip(self.study.responses, self._relative, strict=True)
        relative = {f"noise_relative[{response.name}]": choice for response, choice in shares if choice != 0}
        return super().priors() | relative | self._kernel_priors()

    def fixed(self) -> Arrays:
        is_given = self.is_relative and all(map(is_fixed, self._relative))
        return super().fixed() | ({"noise_relative": np.array(self._relative, dtype=float)} if is_given else {})

    def declare(self, declarer: "Declarer") -> Arrays:
        values = {name: declarer.scalar(name, choice) for name, choice in self._kernel_priors().items()}
        if self.is_relative:
            values["noise_relative"] = declarer.vector("noise_relative", self._relative, "response")
        return values | self._declare_covariance(declarer)

    def explain(self) -> str:
        parts = {
            "noise_sd is the floor of the noise, and noise_relative its share of the level.": self.is_relative,
            "Noise forgets the past faster with a larger rho, and white_share of it has no memory.": self.kernel_names,
        }
        return " ".join(text for text, applies in parts.items() if applies)

    def findings(self) -> Iterator[Finding]:
        for response in self.study.responses:
            if response.log and self.study.noise.relative[response.name] not in (None, 0):
                text = f"noise.relative has no effect on {response.name}: on a log scale all noise is relative."
                yield warning("idle-key", text)

    def new_scales(self, values: Values, curve: Any, columns: Any = slice(None)) -> Any:
        """The s.d. over noise_sd, for a measurement (..., point, column) whose s.d. is not known."""
        xp = namespace(curve, values["noise_relative"])
        floors = xp.diagonal(values[self.covariance_name], axis1=-2, axis2=-1)
        return xp.sqrt(1 + (values["noise_relative"] ** 2 / floors)[..., None, columns] * curve**2)

    def new_variance(self, values: Values, true: Floats) -> Floats:
        """Of a measurement of each response, over draws of its true value (draw, 1, response)."""
        floors = np.diagonal(values[self.covariance_name], axis1=1, axis2=2)
        return np.nanmean(floors * (self.new_scales(values, true)[:, 0] ** 2 if self.is_relative else 1.0), axis=0)

    def scales(self, values: Values, curve: Any) -> Any:
        scales = self.new_scales(values, curve) if self.is_relative else np.ones(self._known.shape)
        if not self._is_known.any():
            return scales
        xp = namespace(values[self.covariance_name])
        floors = xp.sqrt(xp.diagonal(values[self.covariance_name]))
        return xp.where(self._is_known, np.nan_to_num(self._known) / floors, scales)

    def distances(self, rows: Integers) -> Sequence[Floats]:
        return (np.eye(len(rows)), noise_distances(self.study, rows)) if self.kernel_names else (np.eye(len(rows)),)

    def kernel(self, values: Values) -> Kernel:
        if not self.kernel_names:
            return Kernel(0.0, 1.0)
        return Kernel(1 - values["white_share"], values["white_share"], (values["rho"],))

    @cached_property
    def _run_distances(self) -> list[tuple[Integers, Sequence[Floats]]]:
        """Runs of one length together, as rows (run, row) and their distances."""
        alike = [np.array([rows for rows in self._runs if len(rows) == size]) for size in set(map(len, self._runs))]
        return [(runs, list(np.stack([self.distances(rows) for rows in runs], axis=1))) for runs in alike]

    def draw(self, values: Values, curve: Any, rng: np.random.Generator, count: int) -> Floats:
        """(count, row, response), at the study's rows."""
        scales, between, kernel = self.structure(values, curve)
        errors = rng.standard_normal((count, *scales.shape)) @ matrix_root(between).T
        for rows, distances in self._run_distances if self.kernel_names else ():
            errors[:, rows] = matrix_root(kernel.correlation(*distances)) @ errors[:, rows]
        return scales * errors


def _floor_and_share(levels: Floats, sds: Floats) -> tuple[float, float]:
    """The floor and the relative part that fit the known s.d.s best. A new measurement is taken to have these."""
    unit = np.abs(levels).max() or 1.0
    floor, share = np.sqrt(nnls(np.column_stack([np.ones(len(sds)), (levels / unit) ** 2]), sds**2)[0])
    return float(max(floor, sds.min() / 2)), float(share / unit)
