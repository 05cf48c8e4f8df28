"""A finished fit."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from chemkin_pymc.display import as_html
from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.layout import Layout
from chemkin_pymc.model.terms import NoiseTerm, Terms
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.results import storage
from chemkin_pymc.results.convergence import diagnose, scalar_series
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.results.overview import overview
from chemkin_pymc.study import Study

OWN_MODEL = "own-model"
"""The code of the finding by which a fit is known not to follow from its study alone."""


@dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """The posterior of a study. `fit` and `load_fit` make one.

    Attributes:
        study: What was fitted.
        trace: ArviZ's groups, along (chain, draw), and `latent`: the discrepancy, the run effects, the gross errors,
            the censored values and the covariance matrices.
        problems: What did not converge, worst first.
        notes: The words of `findings`.
        provenance: The options, versions and engine that it took to get these draws.
        findings: What else bears on trusting the fit, each with a code and a severity.
        own_terms: The user's own terms that were fitted.

    Example:
        >>> fit = ck.fit(study, seed=1)
        >>> fit.summary().loc["k1", "median"]
    """

    study: Study
    trace: xr.DataTree
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    provenance: dict[str, Any]
    findings: tuple[Finding, ...] = ()
    own_terms: tuple[NoiseTerm, ...] = ()

    def __post_init__(self) -> None:
        typed = {str(finding): finding for finding in self.findings}
        object.__setattr__(self, "findings", tuple(typed.get(text) or note("sampler", text) for text in self.notes))

    def __repr__(self) -> str:
        sizes = self.trace["posterior"].sizes
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Fit of {self.study.title!r}: {sizes['chain']} chains of {sizes['draw']} draws, {verdict}>"

    def _repr_html_(self) -> str:
        return as_html(overview(self))

    @property
    def converged(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    @property
    def seed(self) -> int:
        """The seed that was given, or else chosen."""
        return self.provenance["options"]["seed"]

    @property
    def follows_from_study(self) -> bool:
        """Whether the study alone gives the model, so that it can be fitted again."""
        return not self.provenance.get("terms") and all(finding.code != OWN_MODEL for finding in self.findings)

    @cached_property
    def terms(self) -> Terms:
        """The parts of the model, which predictions ask."""
        if reason := self.provenance.get("unknown_likelihood"):
            raise InputError(
                f"This fit's model has a likelihood of its own ({reason}), so how a new batch would be measured is not "
                "known. To predict, write the likelihood as a NoiseTerm, and pass it to fit as terms=[...]."
            )
        if (wanted := self.provenance.get("terms", [])) != [type(each).__name__ for each in self.own_terms]:
            raise InputError(
                f"This fit was made with the term {wanted[0]}, which is code and so is not saved. Open it in Python "
                f"with load_fit(folder, terms=[{wanted[0]}()])."
                if wanted
                else "This fit was made with the study's own noise. Open it without terms=."
            )
        return Terms(self.study, self.own_terms, self.provenance.get("reference_parameters"))

    @property
    def layout(self) -> Layout:
        """Where the study's rows lie."""
        return self.terms.layout

    @cached_property
    def simulator(self) -> Simulator:
        """Of the scheme that a run follows, on the fit's own engine where that is installed."""
        scheme = self.terms.scheme
        try:
            return Simulator(scheme, engine=self.provenance["options"]["engine"], explicit=True)
        except InputError:
            return Simulator(scheme, explicit=True)

    def draws(self) -> Draws:
        """The terms' quantities as plain arrays, with the chains end to end."""
        terms, groups = self.terms, (self.trace[name].dataset for name in ("posterior", "latent"))
        return Draws.of(terms, {str(name): each.values for group in groups for name, each in group.items()})

    def summary(self) -> pd.DataFrame:
        """A row for each quantity: its mean, s.d., median and 90% interval, with ArviZ's diagnostics."""
        labels, series = scalar_series(self.trace["posterior"].to_dataset())
        found = diagnose(labels, series)
        low, median, high = np.quantile(series, [0.05, 0.5, 0.95], axis=(1, 2)) if labels else np.zeros((3, 0))
        columns = {"mean": series.mean(axis=(1, 2)), "sd": series.std(axis=(1, 2)), "q05": low, "median": median}
        columns |= {"q95": high, "ess_bulk": found.bulk_ess, "ess_tail": found.tail_ess, "r_hat": found.r_hat}
        return pd.DataFrame(columns, index=labels)

    def save(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Writes a self-contained folder, which `load_fit` opens.

        Args:
            folder: Made if need be.
            force: Replaces a fit that is already there.
        """
        target = storage.Folder(folder)
        with target.locked():
            target.require_unused(force)
            target.write(self.study, self.trace, self.problems, self.findings, self.provenance)


def load_fit(folder: str | os.PathLike[str], *, terms: Sequence[NoiseTerm] = ()) -> Fit:
    """Opens a saved fit. Nothing in the folder is run.

    Args:
        folder: What `fit` was given as `out`, or `Fit.save` as `folder`.
        terms: The terms of your own that the fit was made with. Without them it opens, but cannot predict.

    Returns:
        The fit, whole.

    Example:
        >>> ck.optimize(ck.load_fit("results"))
    """
    study, trace, problems, findings, provenance = storage.Folder(folder).read()
    fit = Fit(
        study,
        trace,
        problems,
        tuple(map(str, findings)),
        provenance,
        findings,
        Terms(study, terms).own if terms else (),
    )
    if terms and isinstance(noise := fit.terms.noise, CustomNoise):
        _require_same_noise(fit, noise)
    return fit


def _require_same_noise(fit: Fit, noise: CustomNoise) -> None:
    """A class can be edited, or given other arguments, and keep its name."""
    first, terms = fit.draws().take(slice(1)), fit.terms
    true = terms.true_values(
        first.values, StudyCurves(terms, fit.simulator).solve_draws(first.parameters, first.values)
    )
    saved = fit.trace["log_likelihood"].dataset["y"].values[0, 0]
    if not np.allclose(noise.log_likelihood(first.values, true)[0, terms.cells.present], saved, rtol=1e-3, atol=1e-3):
        name = type(noise.given).__name__
        raise InputError(f"This {name} gives another likelihood than the one that was fitted. Pass that one, or refit.")
