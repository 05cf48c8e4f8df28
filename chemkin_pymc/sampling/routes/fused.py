"""What the runner asks of a fused sampler: one that computes the terms' density itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, part
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.results.convergence import Diagnostics, diagnose, scalar_series
from chemkin_pymc.sampling.posterior.base import BasePosterior
from chemkin_pymc.sampling.posterior.priors import PriorValue
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress
from chemkin_pymc.sampling.samplers.protocol import Sweep
from chemkin_pymc.sampling.trace import Samples, labelled

LARGE_STUDY_PRIOR_DRAWS = 100

NEGLIGIBLE_FAILURES = 0.005
"""A smaller share of the solves is a few wild proposals, and could move no probability by its Monte Carlo error."""


class FusedRoute[Kind: BasePosterior[Any]](ABC):
    name: str

    def __init__(self, posterior: Kind) -> None:
        self.posterior = posterior

    @abstractmethod
    def search(
        self,
        shared: Shared[Kind],
        sampler: str,
        temperatures: int | None,
        workers: Workers,
        rng: np.random.Generator,
        say: Callable[[str], None],
    ) -> Progress:
        """The modes and the first tuning, with no chains yet."""

    @abstractmethod
    def starting_point(self, found: Progress, sweep: Sweep[Any], chain: int, rng: np.random.Generator) -> Arrays: ...

    @abstractmethod
    def to_point(self, state: Any, rng: np.random.Generator) -> Arrays:
        """As PyMC's point, with an exact draw of the discrepancy if the model has that variable."""

    @abstractmethod
    def from_point(self, point: Arrays, sweep: Sweep[Any], rng: np.random.Generator) -> Arrays | None:
        """The sweep's own point for PyMC's, or None if the density there is zero."""

    @abstractmethod
    def sweep(self, sampler: str, tuning: Arrays) -> Sweep[Any]: ...

    @abstractmethod
    def record(self, state: Any, rng: np.random.Generator) -> Arrays:
        """What is kept of a draw."""

    def keep(self, sweep: Sweep[Any], state: Any, rng: np.random.Generator) -> Arrays:
        """The same from the sweep's own state."""
        return self.record(sweep.collapsed(state), rng)

    @abstractmethod
    def finish_records(self, records: list[Arrays], rng: np.random.Generator) -> Arrays:
        """Stacks them, with `log_likelihood`, `replicate` and the terms' latents among their entries."""

    @abstractmethod
    def draw_errors(self, prior: PriorValue, curve: Floats, rng: np.random.Generator) -> Floats:
        """What the noise and the discrepancy add to the curve of a draw from the prior."""

    @abstractmethod
    def without_run(self, run: int) -> Kind:
        """The posterior of the other runs' cells, under the same priors."""

    @abstractmethod
    def modes(self, progress: Progress) -> list[tuple[Floats, float]]:
        """The position and the share of the draws of each, if the posterior has several that matter."""

    def problems(self, progress: Progress, sampler: str) -> list[str]:
        """What did not converge."""
        return self.diagnose(progress.draws).problems()

    def extra_groups(self, progress: Progress) -> Arrays:
        return {}

    def diagnose(self, draws: Arrays) -> Diagnostics:
        priors = self.posterior.priors
        dataset = labelled(self.posterior.model, priors.split_variables(draws["variables"]))
        return diagnose(*scalar_series(dataset, estimated=priors.names))

    def findings(self, progress: Progress) -> Iterator[Finding]:
        """What else bears on trusting the fit."""
        if modes := self.modes(progress):
            places = "; ".join(f"{share:.1%} of the draws near {self._place(position)}" for position, share in modes)
            yield warning("several-modes", f"The posterior has {len(modes)} modes: {places}.")
        if failed := int(progress.totals["failed_solves"].sum()):
            solves = progress.totals["solves"].sum()
            said = warning if failed >= NEGLIGIBLE_FAILURES * solves else note
            yield said("failed-solves", f"{failed} of {solves} solves failed after warm-up, and were rejected.")
        if progress.keep_every > 1:
            yield note("thinned", f"One draw in {progress.keep_every} of {progress.sampled} a chain is kept.")
        if self.posterior.has_improper_prior:
            yield note("improper-prior", "An improper prior has no draws, so the trace has no prior predictive.")

    def _place(self, position: Floats) -> str:
        posterior, study = self.posterior, self.posterior.study
        variables = posterior.priors.split_variables(posterior.priors.evaluate(position).variables)
        values = {name: variables[name] for name in study.scheme.parameters}
        for name in (name for term in posterior.terms.normal for name in term.derived):
            values |= {f"{name}[{each.name}]": sd for each, sd in zip(study.responses, variables[name], strict=True)}
        return ", ".join(f"{name} = {value:.3g}" for name, value in values.items())

    def record_prior(self, prior: PriorValue) -> Arrays:
        return {"variables": prior.variables, "log_prior": prior.terms}

    def _named(self, variables: Floats, covariances: Floats) -> tuple[Arrays, Arrays]:
        priors = self.posterior.priors
        return priors.split_variables(variables), priors.packing.by_name(covariances)

    def samples(self, progress: Progress) -> Samples:
        posterior, draws, priors = self.posterior, progress.draws, self.posterior.priors
        variables, values = self._named(draws["variables"], draws["covariances"])
        prior = None
        if not priors.has_extra_terms:  # Forward draws would miss them.
            drawn = posterior.prior_positions[: LARGE_STUDY_PRIOR_DRAWS if posterior.is_large else None]
            found = [priors.evaluate(position) for position in drawn]
            packed = np.array([priors.packing.flatten(each.covariances) for each in found])
            prior = self._named(np.array([each.variables for each in found]), packed)
        return Samples(
            variables,
            values | {name: draws[name] for name in posterior.terms.latents},
            part("stats", draws),
            {name: draws["log_prior"][:, :, index] for index, name in enumerate(priors.names)},
            draws["log_likelihood"],
            draws["replicate"],
            prior,
            progress.seconds,
            progress.warmed,
            self.extra_groups(progress),
            lambda index, curve, rng: self.draw_errors(priors.evaluate(posterior.prior_positions[index]), curve, rng),
        )
