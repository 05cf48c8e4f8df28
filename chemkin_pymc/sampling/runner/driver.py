"""Takes a fit from its start, through warm-up, to convergence, a segment at a time.

Each segment's random numbers come from (seed, chain, segment), and all else that it needs is in `Progress`. So the
draws are the same wherever the segments run, and however often the fit is stopped between them.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from chemkin_pymc.arrays import Arrays, extend, stack
from chemkin_pymc.results import convergence
from chemkin_pymc.sampling.routes.choice import route_for
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress
from chemkin_pymc.sampling.runner.segment import Segment, run_segment
from chemkin_pymc.sampling.samplers.protocol import Sweep

LEAST_DRAWS = 1000
"""Over all chains."""
FULL_WARM_UP_CHAINS = 4
"""Tuning pools the chains, so with fewer than this each warms up for longer."""


class Driver:
    def __init__(
        self, shared: Shared[Any], options: Options, workers: Workers, messages: Messages, warm_up: int | None = None
    ) -> None:
        """`warm_up` is in iterations a chain. By default the sampler says how many it needs."""
        self._fixed_warm_up = warm_up
        self._shared, self._posterior, self._route = shared, shared.get(), route_for(shared.get())
        self._options, self._workers, self._messages = options, workers, messages

    def start(self) -> Progress:
        options, notes = self._options, []

        def note(text: str) -> None:
            notes.append(text)
            self._messages.say(text)

        rng = np.random.default_rng(options.seed)
        self._messages.status("Searching for modes")
        with np.errstate(all="ignore"):
            found = self._route.search(self._shared, options.sampler, options.temperatures, self._workers, rng, note)
            sweep = self._sweep(found)
            points = [self._route.starting_point(found, sweep, chain, rng) for chain in range(options.chains)]
        return replace(found, points=stack(points), notes=notes)

    def advance(self, progress: Progress) -> Iterator[Progress]:
        """Yields after each segment, until the fit is finished."""
        while progress.warmed < (warm_up := self._warm_up(progress)):
            yield (progress := self._warm(progress, warm_up))
        most = self._options.draws or self._options.max_draws or self._sweep(progress).most_draws
        while not progress.finished:
            if progress.sampled >= most:  # It was resumed with a lower cap.
                yield (progress := replace(progress, finished=True))
                return
            yield (progress := self._check(self._sample(progress, most), most))

    def _sweep(self, progress: Progress) -> Sweep[Any]:
        return self._route.sweep(self._options.sampler, progress.tuning)

    def _warm_up(self, progress: Progress) -> int:
        needed = self._sweep(progress).warm_up * max(1, FULL_WARM_UP_CHAINS // self._options.chains)
        return self._fixed_warm_up or needed

    def _run(self, progress: Progress, iterations: range, keep_every: int | None) -> list[Segment]:
        options = self._options
        tasks = [
            (
                self._shared,
                options.sampler,
                progress.tuning,
                {name: values[chain] for name, values in progress.points.items()},
                (options.seed, chain + 1, progress.segments + 1),
                iterations,
                keep_every,
            )
            for chain in range(options.chains)
        ]
        return self._workers.map(run_segment, tasks)

    def _warm(self, progress: Progress, warm_up: int) -> Progress:
        self._messages.status(f"Warming up: {progress.warmed} of {warm_up} iterations")
        iterations = range(progress.warmed, min(progress.warmed + (5 if self._posterior.is_large else 10), warm_up))
        segments = self._run(progress, iterations, None)
        history = extend(progress.history, stack([each.stats for each in segments]))
        with np.errstate(all="ignore"):
            tuning = self._sweep(progress).retune(history, len(iterations), iterations.stop / warm_up)
        return replace(
            progress,
            tuning=tuning,
            points=stack([each.point for each in segments]),
            history=history if iterations.stop < warm_up else {},
            segments=progress.segments + 1,
            warmed=iterations.stop,
        )

    def _sample(self, progress: Progress, most: int) -> Progress:
        length = 25 if self._posterior.is_large else min(max(50, progress.sampled // 500 * 50), 250)
        iterations = range(progress.sampled, min(progress.sampled + length, most))
        segments = self._run(progress, iterations, progress.keep_every)
        draws, keep_every = extend(progress.draws, stack([each.draws for each in segments])), progress.keep_every
        if self._options.draws is None and draws["position"].shape[1] > self._most_kept():
            draws, keep_every = {name: values[:, 1::2] for name, values in draws.items()}, 2 * keep_every
        sums: Arrays = {name: values.sum(axis=1) for name, values in stack([each.stats for each in segments]).items()}
        return replace(
            progress,
            points=stack([each.point for each in segments]),
            draws=draws,
            totals={name: total + progress.totals.get(name, 0) for name, total in sums.items()},
            segments=progress.segments + 1,
            sampled=iterations.stop,
            keep_every=keep_every,
        )

    def _most_kept(self) -> int:
        """Draws for each chain, beyond which they are thinned to bound memory."""
        return int(np.clip(2e7 // self._posterior.terms.cells.present.size, 3200, 10_000)) // self._options.chains + 100

    def _check(self, progress: Progress, most: int) -> Progress:
        sampled = progress.sampled
        if sampled >= most:
            return replace(progress, finished=True)
        if self._options.draws is not None:
            self._messages.status(f"Sampling: {sampled} of {most} draws a chain")
            return progress
        if sampled * self._options.chains < LEAST_DRAWS or sampled < progress.next_check:
            self._messages.status(f"Sampling: {sampled} draws a chain")
            return progress
        found = self._route.diagnose(progress.draws)
        self._messages.status(
            f"Sampling: {sampled} draws a chain, smallest ESS {found.least_ess:.0f}, "
            f"largest R-hat {found.largest_r_hat:.3f}"
        )
        # ESS grows no faster than the chain, but for the luck of an early estimate.
        if 3 * found.least_ess * most / sampled < convergence.LEAST_ESS and sampled >= most / 20:
            note = f"Sampling stopped at {sampled} draws a chain: at this rate the cap of {most} would not be enough."
            self._messages.say(note)
            return replace(progress, finished=True, notes=[*progress.notes, note])
        # Diagnostics cost as much as a hundred iterations, so the next are put off until they may pass.
        kinetic = self._posterior.study.scheme.parameters
        growth = np.clip(0.9 / max(found.progress(kinetic), 0.1), 1.1, 1.6)
        return replace(progress, finished=found.can_stop(kinetic), next_check=int(growth * sampled))
