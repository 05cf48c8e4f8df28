"""The route of the hierarchical sampler."""

from collections.abc import Callable, Iterator

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, stack
from chemkin_pymc.findings import Finding, note
from chemkin_pymc.sampling.hierarchical.initialisation import find_modes, first_tuning, starting_point
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior, HierarchicalState
from chemkin_pymc.sampling.hierarchical.sweep import HierarchicalSweep
from chemkin_pymc.sampling.hierarchical.tuning import HierarchicalTuning
from chemkin_pymc.sampling.posterior.modes import MATTERS
from chemkin_pymc.sampling.routes.fused import FusedRoute
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress


class HierarchicalRoute(FusedRoute[HierarchicalPosterior]):
    name = "hierarchical"

    def start(
        self,
        shared: Shared[HierarchicalPosterior],
        options: Options,
        workers: Workers,
        rng: np.random.Generator,
        say: Callable[[str], None],
    ) -> Progress:
        modes, shares, flags = find_modes(shared, workers)
        tuning = first_tuning(self.posterior, modes)
        points = [starting_point(self.posterior, tuning, shares, flags, chain, rng) for chain in range(options.chains)]
        return Progress({"shares": shares}, {}, tuning.to_arrays(), stack(points), [])

    def sweep(self, sampler: str, tuning: Arrays) -> HierarchicalSweep:
        return HierarchicalSweep(self.posterior, tuning)

    def record(self, state: HierarchicalState, rng: np.random.Generator) -> Arrays:
        posterior, terms = self.posterior, self.posterior.terms
        latents = {"variation": posterior.effects(state.mean), "censored": state.cells[terms.cells.censored]}
        latents |= {"outlier": state.flags, "outlier_share": state.outlier_share}
        values = state.prior.covariances | latents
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
