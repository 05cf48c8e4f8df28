"""The route of the samplers for the paper's model, whose covariance is a sum of two Kronecker products."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from chemkin_pymc.arrays import Arrays, Floats, pool, stack
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.model.defaults import squared_span
from chemkin_pymc.model.likelihood import cell_log_likelihood
from chemkin_pymc.results.convergence import divergence_problems
from chemkin_pymc.sampling.initialisation.first_tuning import first_tuning
from chemkin_pymc.sampling.initialisation.modes import find_modes, starting_point
from chemkin_pymc.sampling.posterior.batch import likelihoods_and_precisions
from chemkin_pymc.sampling.posterior.blocks import Cell
from chemkin_pymc.sampling.posterior.modes import MATTERS, Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State
from chemkin_pymc.sampling.posterior.priors import PriorValue
from chemkin_pymc.sampling.routes.fused import FusedRoute
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress
from chemkin_pymc.sampling.samplers.batched import BatchedSweep
from chemkin_pymc.sampling.samplers.choice import jumps_between_modes, make_sweep
from chemkin_pymc.sampling.samplers.protocol import Sweep

NEARLY_NONE = 1e-3
"""Of a white share, and of the fall in correlation over the whole span of the times."""


class KroneckerRoute(FusedRoute[Posterior]):
    name = "kronecker"

    def search(
        self,
        shared: Shared[Posterior],
        sampler: str,
        temperatures: int | None,
        workers: Workers,
        rng: np.random.Generator,
        say: Callable[[str], None],
    ) -> Progress:
        modes = find_modes(shared, workers, rng)
        tuning, exploration = first_tuning(self.posterior, modes, sampler, temperatures, rng, say)
        return Progress(modes.to_arrays(), exploration, tuning, {}, [])

    def starting_point(self, found: Progress, sweep: Sweep[Any], chain: int, rng: np.random.Generator) -> Arrays:
        return starting_point(self.posterior, Modes.from_arrays(found.modes), sweep, chain, rng)

    def to_point(self, state: State, rng: np.random.Generator) -> Arrays:
        posterior = self.posterior
        point = posterior.to_point(state.position, state.cells)
        if "discrepancy" in posterior.model.named_vars:
            point["discrepancy"] = posterior.errors.discrepancy_given(state.factor, posterior.residuals(state), rng)
        return point

    def from_point(self, point: Arrays, sweep: Sweep[Any], rng: np.random.Generator) -> Arrays | None:
        return sweep.enter(*self.posterior.from_point(point), rng)

    def sweep(self, sampler: str, tuning: Arrays) -> Sweep[Any]:
        return make_sweep(sampler, self.posterior, tuning)

    def record(self, state: State, rng: np.random.Generator) -> Arrays:
        """All that needs the state's factorisation. The rest is quicker for many draws at once."""
        posterior = self.posterior
        residuals, factor = posterior.residuals(state), state.factor
        kept = self.record_prior(state.prior) | {
            "position": state.position,
            "covariances": state.prior.covariances.to_vector(),
            "cells": state.cells,
            "curve": state.curve.values,
            "stats/lp": posterior.log_density(state),
            "stats/measured_log_likelihood": posterior.log_likelihood(state, dropping=Cell.IMPUTED),
            "weighted": factor.precision_times(residuals),
            "precision": factor.precision_diagonal,
        }
        if posterior.study.discrepancy.enabled:
            kept["discrepancy"] = posterior.errors.discrepancy_given(factor, residuals, rng)
        return kept

    def keep(self, sweep: Sweep[Any], state: Any, rng: np.random.Generator) -> Arrays:
        """A batched sweep's draws are factorised together, in `finish_records`, unless each needs a draw of D."""
        if isinstance(sweep, BatchedSweep) and not self.posterior.study.discrepancy.enabled:
            return sweep.point(state)
        return super().keep(sweep, state, rng)

    def _record_together(self, points: Arrays) -> Arrays:
        prior = self.posterior.priors.evaluate_many(points["position"])
        likelihoods, precisions = likelihoods_and_precisions(
            self.posterior, prior.covariances, points["curve"], points["cells"]
        )
        return self.record_prior(prior) | {
            "covariances": prior.covariances,
            "stats/lp": prior.log_density + likelihoods[:, 1],
            "stats/measured_log_likelihood": likelihoods[:, 0],
            "weighted": precisions[:, 0],
            "precision": precisions[:, 1],
        }

    def finish_records(self, records: list[Arrays], rng: np.random.Generator) -> Arrays:
        if not (draws := stack(records)):
            return {}
        if "precision" not in draws:
            draws = self._record_together(draws) | draws
        posterior, present = self.posterior, ~self.posterior.empty
        cells, curve, weighted, precision = (draws.pop(name) for name in ("cells", "curve", "weighted", "precision"))
        noise = [posterior.errors.noise(posterior.priors.packing.unpack(each), rng) for each in draws["covariances"]]
        replicates = (curve + draws.get("discrepancy", 0.0))[:, posterior.layout.row_point] + noise
        precision = np.where(present, precision, 1.0)
        log_likelihood = cell_log_likelihood(posterior.terms.cells, cells - weighted / precision, precision**-0.5)
        return draws | {
            "censored": cells[:, posterior.censored],
            "log_likelihood": log_likelihood[:, present].astype(np.float32),
            "replicate": replicates[:, present].astype(np.float32),
        }

    def draw_errors(self, prior: PriorValue, curve: Floats, rng: np.random.Generator) -> Floats:
        return self.posterior.errors.both(prior.covariances, rng)

    def without_run(self, run: int) -> Posterior:
        return self.posterior.with_cells(self.posterior.terms.cells.without_run(run))

    def _mode_shares(self, progress: Progress) -> tuple[Modes, Floats]:
        modes = Modes.from_arrays(progress.modes)
        labels = modes.mixture.nearest(pool(progress.draws["position"]))
        return modes, np.bincount(labels, minlength=len(modes.centres)) / len(labels)

    def modes(self, progress: Progress) -> list[tuple[Floats, float]]:
        modes, shares = self._mode_shares(progress)
        several = modes.mattering > 1 or np.sum(shares >= MATTERS) > 1
        return list(zip(modes.centres, shares, strict=True)) if several else []

    def problems(self, progress: Progress, sampler: str) -> list[str]:
        divergent, iterations = (
            int(np.sum(progress.totals.get("diverging", 0))),
            progress.sampled * len(progress.draws["position"]),
        )
        found = [
            *super().problems(progress, sampler),
            *divergence_problems(divergent, iterations, "Use the default sampler."),
        ]
        modes, shares = self._mode_shares(progress)
        for mode, (expected, share) in enumerate(zip(modes.shares, shares, strict=True)):
            # Where the sweep offers jumps to every mode, one that it seldom visits really is light.
            if expected >= MATTERS and share == 0 and not jumps_between_modes(sampler):
                found.append(f"No draw lies in mode {mode + 1}, which may hold {expected:.0%} of the posterior.")
        return found

    def findings(self, progress: Progress) -> Iterator[Finding]:
        yield from super().findings(progress)
        if self._white_share_is_the_noise(progress):
            yield warning(
                "white-share-is-noise",
                "rho is so small that the noise is all but constant through a run, and the small fixed white_share is "
                "acting as the real noise. The noise s.d. is then far too large, and predictions with it.",
                remedy="Leave white_share out, so that it is estimated.",
            )
        if divergent := int(np.sum(progress.totals.get("diverging", 0))):
            yield note("divergences", f"Divergent trajectories: {divergent}.")

    def _white_share_is_the_noise(self, progress: Progress) -> bool:
        study, priors = self.posterior.study, self.posterior.priors
        if "rho" not in priors.slices or "white_share" in priors.slices:
            return False
        values = priors.packing.by_name(progress.draws["covariances"])
        is_constant = values["rho"] * squared_span(study, study.noise.time_scale) < NEARLY_NONE
        return float(np.mean(is_constant & (values["white_share"] < NEARLY_NONE))) > MATTERS

    def extra_groups(self, progress: Progress) -> dict[str, xr.Dataset]:
        if "powers" not in progress.tuning:
            return {}
        rates, powers = progress.totals["swap_acceptance"] / progress.sampled, progress.tuning["powers"]
        ladder = xr.Dataset(
            {
                "swap_rate": (("chain", "rung"), rates),
                "temperature": (("chain", "rung"), np.tile(1 / powers[1:], (len(rates), 1))),
                "round_trips": ("chain", progress.totals["round_trips"]),
            },
            coords={"chain": np.arange(len(rates)), "rung": np.arange(1, len(powers))},
            attrs={"emulated": int(progress.exploration.get("used", False))},
        )
        if not (found := progress.exploration):
            return {"tempering": ladder}
        names = [response.name for response in self.posterior.study.responses]
        design = xr.Dataset(
            {
                "design": (("design_point", "parameter"), found["design"]),
                "from_prior": ("design_point", found["from_prior"]),
            },
            coords={"parameter": list(self.posterior.study.scheme.parameters)},
        )
        ladder["emulator_rmse"] = xr.DataArray(found["rmse"], coords={"response": names})
        return {"tempering": ladder, "emulator_design": design}
