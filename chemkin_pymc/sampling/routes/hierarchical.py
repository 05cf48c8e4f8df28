"""The route of the hierarchical sampler."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import logit

from chemkin_pymc.arrays import Arrays, Floats, stack
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.sampling.hierarchical.initialisation.search import search
from chemkin_pymc.sampling.hierarchical.initialisation.starting_point import starting_point
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.sweep import HierarchicalSweep
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning
from chemkin_pymc.sampling.posterior.modes import MATTERS
from chemkin_pymc.sampling.posterior.priors import PriorValue
from chemkin_pymc.sampling.routes.fused import FusedRoute
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress
from chemkin_pymc.sampling.samplers.protocol import Sweep


class HierarchicalRoute(FusedRoute[HierarchicalPosterior]):
    name = "hierarchical"

    def search(
        self,
        shared: Shared[HierarchicalPosterior],
        sampler: str,
        temperatures: int | None,
        workers: Workers,
        rng: np.random.Generator,
        say: Callable[[str], None],
    ) -> Progress:
        tuning, shares, flags = search(shared, workers)
        return Progress({"shares": shares, "flags": flags}, {}, tuning.to_arrays(), {}, [])

    def starting_point(self, found: Progress, sweep: Sweep[Any], chain: int, rng: np.random.Generator) -> Arrays:
        tuning = HierarchicalTuning.from_arrays(found.tuning)
        return starting_point(self.posterior, tuning, found.modes["shares"], found.modes["flags"], chain, rng)

    def to_point(self, state: HierarchicalState, rng: np.random.Generator) -> Arrays:
        posterior, terms, values = self.posterior, self.posterior.terms, state.prior.covariances
        cells = state.cells if terms.gross_errors is None else terms.gross_errors.impute(state.cells, state.flags, rng)
        point = posterior.to_point(posterior.position(state.mean, state.covariance), cells)
        if terms.variation is not None:
            point |= terms.variation.scores({**values, **posterior.latents(state.mean)})
        if terms.gross_errors is not None:
            point["outlier"] = state.flags.astype(np.int64)
            point[posterior.value_name("outlier_share")] = np.asarray(logit(state.outlier_share))
        if "discrepancy" in posterior.model.named_vars:
            point["discrepancy"] = posterior.likelihood.draw_discrepancy(
                values, state.curve, state.cells, state.factor, rng
            )
        return point

    def from_point(self, point: Arrays, sweep: Sweep[Any], rng: np.random.Generator) -> Arrays | None:
        posterior, (position, cells) = self.posterior, self.posterior.from_point(point)
        mean = position[posterior.kinetic]
        if (variation := posterior.terms.variation) is not None:
            sds = variation.sds(posterior.priors.evaluate(position).covariances)
            mean = np.append(mean, variation.join({name: sd * point[f"{name}_score"] for name, sd in sds.items()}))
        flags = np.broadcast_to(point.get("outlier", 0), cells.shape).astype(bool)
        covariance = posterior.coordinates.of(position[posterior.covariance])
        state = posterior.state(mean, covariance, cells, flags, posterior.likelihood.order(flags))
        return None if state is None else sweep.point(state)

    def sweep(self, sampler: str, tuning: Arrays) -> HierarchicalSweep:
        return HierarchicalSweep(self.posterior, tuning)

    def record(self, state: HierarchicalState, rng: np.random.Generator) -> Arrays:
        posterior, terms = self.posterior, self.posterior.terms
        latents = posterior.latents(state.mean) | {"censored": state.cells[terms.cells.censored]}
        latents |= {"outlier": state.flags, "outlier_share": state.outlier_share}
        values = {**state.prior.covariances, **latents}
        return {
            "position": posterior.position(state.mean, state.covariance),
            "mode": state.mode,
            "covariances": posterior.packing.flatten(state.prior.covariances),
            "stats/lp": state.log_density,
            **self.record_prior(state.prior),
            **{name: value for name, value in latents.items() if name in terms.latents},
            **posterior.likelihood.record(values, state.curve, state.cells, state.factor, rng),
        }

    def finish_records(self, records: list[Arrays], rng: np.random.Generator) -> Arrays:
        return stack(records)

    def draw_errors(self, prior: PriorValue, curve: Floats, rng: np.random.Generator) -> Floats:
        return self.posterior.likelihood.draw_errors(prior.covariances, curve, rng)

    def without_run(self, run: int) -> HierarchicalPosterior:
        return self.posterior.without_run(run)

    def modes(self, progress: Progress) -> list[tuple[Floats, float]]:
        modes, labels = HierarchicalTuning.from_arrays(progress.tuning).modes, progress.draws["mode"].ravel()
        shares = np.bincount(labels, minlength=len(modes)) / len(labels)
        if np.sum(shares >= MATTERS) < 2:
            return []
        return [
            (self.posterior.position(*at), share)
            for *at, share in zip(modes.means, modes.covariances, shares, strict=True)
        ]

    def findings(self, progress: Progress) -> Iterator[Finding]:
        yield from super().findings(progress)
        if self.posterior.is_large:
            yield note("dense-covariance", LARGE_STUDY.format(cells=self.posterior.likelihood.covariance.largest_block))


LARGE_STUDY = (
    "The covariance joins {cells} cells, and a fit's time grows as the cube of that. To be quicker, thin the data, or "
    "set enabled = false under [discrepancy]."
)
