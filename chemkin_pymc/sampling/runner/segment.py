"""Runs one chain for a stretch. This is the unit of work for every process and every Dask worker."""

from typing import Any, NamedTuple

import numpy as np

from chemkin_pymc.arrays import Arrays, nest, stack
from chemkin_pymc.sampling.routes.choice import route_for
from chemkin_pymc.sampling.runner.parallel import Shared


class Segment(NamedTuple):
    point: Arrays
    stats: Arrays
    """Of every iteration."""
    draws: Arrays
    """Of the iterations that are kept."""


def run_segment(
    shared: Shared[Any],
    sampler: str,
    tuning: Arrays,
    point: Arrays,
    seed: tuple[int, ...],
    iterations: range,
    keep_every: int | None,
) -> Segment:
    """A pure function of its arguments. `keep_every` is None in warm-up."""
    route, rng = route_for(shared.get()), np.random.default_rng(seed)
    sweep, simulator = route.sweep(sampler, tuning), route.posterior.simulator
    all_stats, draws = [], []
    # A wild proposal overflows, and is rejected for it.
    with np.errstate(all="ignore"):
        state = sweep.begin(point)
        sweep.expect(len(iterations))
        for iteration in iterations:
            solves, failures = simulator.solves, simulator.failures
            state, stats = sweep.step(state, rng, keep_every is None)
            stats = {"solves": simulator.solves - solves, "failed_solves": simulator.failures - failures} | stats
            all_stats.append(stats)
            if keep_every is not None and (iteration + 1) % keep_every == 0:
                draws.append(route.keep(sweep, state, rng) | nest("stats", stats))
        return Segment(sweep.point(state), stack(all_stats), route.finish_records(draws, rng))
