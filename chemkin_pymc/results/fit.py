"""A finished fit."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chemkin_pymc.arrays import Floats, pool
from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.defaults import fixed_correlation_values
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.results import storage
from chemkin_pymc.results.convergence import diagnose, scalar_series
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.study import Study

SCALARS = ("rho", "white_share", "psi_factors", "psi_time")
OWN_MODEL = "The priors are those of the model that was passed, and may differ from the study's."
"""The note by which a fit is known not to follow from its study alone."""


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    study: Study
    trace: xr.DataTree
    """ArviZ's groups, and `latent`: the discrepancy, the censored values and the covariance matrices."""
    problems: tuple[str, ...]
    """What did not converge."""
    notes: tuple[str, ...]
    provenance: dict[str, Any]
    """The options, versions and engine that it took to get these draws."""

    def __repr__(self) -> str:
        sizes = self.trace["latent"].sizes
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Fit of {self.study.title!r}: {sizes['chain']} chains of {sizes['draw']} draws, {verdict}>"

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def seed(self) -> int:
        return self.provenance["options"]["seed"]

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.study)

    @cached_property
    def simulator(self) -> Simulator:
        """On the fit's own engine where that is installed."""
        try:
            return Simulator(self.study, engine=self.provenance["options"]["engine"])
        except InputError:
            return Simulator(self.study)

    def draws(self) -> Draws:
        latent, posterior = self.trace["latent"].dataset, self.trace["posterior"].dataset
        chains, length = latent.sizes["chain"], latent.sizes["draw"]
        count, responses = chains * length, len(self.study.responses)

        def values(group: Any, name: str, is_modelled: bool = True, *shape: int) -> Floats:
            if name not in group and is_modelled:
                raise InputError(f"This fit's trace has lost {name!r}. Open the saved fit again, or fit afresh.")
            return pool(group[name].values) if name in group else np.zeros((count, *shape))

        fixed, has_discrepancy = fixed_correlation_values(self.study), self.study.discrepancy.enabled
        parameters = [pool(posterior[name].values) for name in self.study.scheme.parameters]
        return Draws(
            chain=np.repeat(np.arange(chains), length),
            parameters=np.ascontiguousarray(np.reshape(parameters, (len(parameters), count)).T),
            noise_covariance=values(latent, "noise_covariance"),
            discrepancy_covariance=values(latent, "discrepancy_covariance", has_discrepancy, responses, responses),
            discrepancy=values(latent, "discrepancy", has_discrepancy, len(self.layout.point_time), responses),
            censored=values(latent, "censored", bool(self.study.observations.censored.any()), 0),
            **{name: np.full(count, fixed[name]) if name in fixed else values(posterior, name) for name in SCALARS},
        )

    def summary(self) -> pd.DataFrame:
        """Each quantity's mean, s.d., median and 90% interval, with ArviZ's diagnostics."""
        labels, series = scalar_series(self.trace["posterior"].to_dataset())
        found = diagnose(labels, series)
        low, median, high = np.quantile(series, [0.05, 0.5, 0.95], axis=(1, 2)) if labels else np.zeros((3, 0))
        columns = {"mean": series.mean(axis=(1, 2)), "sd": series.std(axis=(1, 2)), "q05": low, "median": median}
        columns |= {"q95": high, "ess_bulk": found.bulk_ess, "ess_tail": found.tail_ess, "r_hat": found.r_hat}
        return pd.DataFrame(columns, index=labels)

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Writes a self-contained folder. One that holds a fit already is replaced only with `force`."""
        target = storage.Folder(folder)
        with target.locked():
            target.require_unused(force)
            target.write(self.study, self.trace, self.problems, self.notes, self.provenance)


def load_fit(folder: str | os.PathLike[str]) -> Fit:
    """Opens a saved fit. Nothing in the folder is run."""
    return Fit(*storage.Folder(folder).read())
