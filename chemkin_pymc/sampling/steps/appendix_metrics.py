"""The metrics of the paper's Appendix C, as functions of a PyMC point."""

from collections.abc import Sequence

import numpy as np
import pymc as pm

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.posterior.covariances import SCALARS_OF
from chemkin_pymc.sampling.posterior.fisher import CorrelationParameters, mean_geometry
from chemkin_pymc.sampling.posterior.posterior import factorize
from chemkin_pymc.sampling.steps.binding import Binding


class AppendixMetric:
    """For some of the kinetic parameters, or of the scalars of one part's correlation."""

    def __init__(self, model: pm.Model, names: Sequence[str]) -> None:
        self._binding, self._names, self._explicit = Binding(model), names, "discrepancy" in model.named_vars
        self._choose_family()

    def _choose_family(self) -> None:
        posterior, names = self._binding.posterior, self._names
        self._correlation: CorrelationParameters | None = None
        family = list(posterior.study.scheme.parameters)
        for part in SCALARS_OF:
            if set(names) <= set((parameters := CorrelationParameters(posterior, part)).names):
                self._correlation, family = parameters, parameters.names
        if not set(names) <= set(family):
            pairs = ", or ".join(" and ".join(pair) for pair in SCALARS_OF.values())
            raise InputError(
                f"RMLMH has no metric of its own for {', '.join(names)}. Give it kinetic parameters, or {pairs}; or "
                "pass metric=."
            )
        if self._correlation is not None and posterior.study.discrepancy.enabled and not self._explicit:
            raise InputError(f"The metric for {', '.join(names)} is given D. Build the model with form='explicit'.")
        self._chosen = [family.index(name) for name in names]

    def __call__(self, point: Arrays) -> tuple[Floats, Floats] | None:
        if self._binding.refresh():
            self._choose_family()
        posterior = self._binding.posterior
        position, cells = posterior.from_point(point)
        if self._correlation is None:
            found = self._kinetic(position)
        else:
            # Expected information does not depend on the residuals.
            rows = len(cells if self._correlation.part == "noise" else posterior.layout.point_time)
            try:
                found = self._correlation.geometry(position, np.zeros((rows, cells.shape[1])))[2:]
            except np.linalg.LinAlgError:
                found = None
        chosen = self._chosen
        return None if found is None else (found[0][np.ix_(chosen, chosen)], found[1][np.ix_(chosen, chosen, chosen)])

    def _kinetic(self, position: Floats) -> tuple[Floats, Floats] | None:
        posterior = self._binding.posterior
        prior = posterior.priors.evaluate(position)
        factor = factorize(
            posterior.blocks(noise_only=True) if self._explicit else posterior.blocks(), prior.covariances
        )
        if factor is None or (curve := posterior.exact(position, prior, 2)) is None:
            return None
        by_row = curve.at(posterior.layout.row_point)
        geometry = mean_geometry(np.zeros_like(by_row.values), by_row, factor.gram)
        return geometry.metric + posterior.kinetic_prior_precision, geometry.metric_derivative
