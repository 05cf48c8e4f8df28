"""What to expect from more runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chemkin_pymc.design_space import Predictor
from chemkin_pymc.design_space.optimum import optimum_within
from chemkin_pymc.design_space.space.space import Space
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.experiments.design import Region, Run
from chemkin_pymc.experiments.doubt import Doubt
from chemkin_pymc.experiments.ensemble import Ensemble
from chemkin_pymc.experiments.exchange import candidates, greedy
from chemkin_pymc.study.keys.wording import counted
from chemkin_pymc.study.objective import DEFAULT_PROBABILITY

DRAWS = 384
MORE_RUNS = (1, 2, 4)
CANDIDATES_KEPT = 0.5
"""After each run that a forecast adds. A smaller share would lose the runs that complement the first."""
FAINT_HOPE = 0.1
"""Below this chance that any settings truly pass, more runs are said not to help."""
LITTLE_GAIN = 0.1


@dataclass(frozen=True)
class Outlook:
    """Shares are of the factors' ranges. Settings pass if a batch there does with `probability` or more."""

    probability: float
    passing: float
    """The share that is expected truly to pass."""
    doubt: float
    """The share that the fit is expected to misjudge."""
    doubt_after: dict[int, float]
    """By the number of further runs. It is empty if they would not help."""
    samples: int
    """In each of those runs."""
    attainable: float
    """The median of the best probability anywhere, were the parameters known."""
    advice: str
    """Why more runs would not help, if so."""

    def __str__(self) -> str:
        if not self.doubt_after:
            return self.advice
        falls = ", ".join(
            f"{1 - left / self.doubt:.0%} with {counted(count, 'more run')}" for count, left in self.doubt_after.items()
        )
        return (
            f"At a probability of {self.probability:g}, about {share(self.passing)} of the factors' ranges should "
            f"pass, and {share(self.doubt)} may be misjudged. Expect that to fall by {falls}. {self.advice}"
        ).strip()


def share(value: float) -> str:
    return f"{float(f'{100 * value:.2g}'):g}%"


def doubt_of(predictor: Predictor, pinned: Mapping[str, float] | None, noise: bool, probability: float | None) -> Doubt:
    fit, rng = predictor.fit, predictor.rng("doubt")
    specification, space = Specification.required(fit.study), Space.pinning(fit.study, pinned)
    safest = np.array(list(optimum_within(predictor, space, specification, noise).settings.values()))
    task = predictor.exact_task(specification, noise)
    level = probability or (fit.study.objective.probability if fit.study.objective else DEFAULT_PROBABILITY)
    return Doubt(Ensemble(fit, DRAWS, rng), task, space, safest, level, rng)


def why_runs_cannot_help(doubt: Doubt) -> str:
    """Empty if they can."""
    best, has_data = float(np.median(doubt.attainable)), doubt.laboratories[0].ensemble.fit.study.has_data
    if np.mean(doubt.attainable >= doubt.level) < FAINT_HOPE and has_data:
        if best < 0.5:
            cause, remedy = "a typical batch misses a limit at all settings", "Relax a limit or widen a range."
        elif doubt.from_batches > 0.5:
            cause, remedy = "the process itself varies too much", "Tighten its control, or relax a limit."
        else:
            cause, remedy = "the measurements vary too much", "Improve or replicate the assay, or relax a limit."
        return (
            f"More runs are unlikely to bring any settings to a probability of {doubt.level:g}, since {cause}. "
            f"Were the parameters known, the best would be about {best:.2f}. {remedy}"
        )
    if doubt.now == 0:
        return f"No doubt was found about which settings pass with a probability of {doubt.level:g}."
    return ""


def forecast(doubt: Doubt, region: Region, runs: Sequence[Run], chosen: Sequence[Run] = ()) -> Outlook:
    """From the candidate `runs`. A design that has been `chosen` counts for its own number of runs."""
    after, advice = {}, why_runs_cannot_help(doubt)
    if not advice:
        design = greedy(doubt, [*runs, *chosen], max(MORE_RUNS), CANDIDATES_KEPT)
        after = {count: doubt.now * doubt.share_left(design[:count]) for count in MORE_RUNS}
        after |= {len(chosen): doubt.now * doubt.share_left(chosen)} if chosen else {}
        if after[max(MORE_RUNS)] > (1 - LITTLE_GAIN) * doubt.now:
            advice = "So such runs would do little. Longer or faster ones, or a better assay, may do more."
    best = float(np.median(doubt.attainable))
    return Outlook(doubt.level, doubt.passing, doubt.now, dict(sorted(after.items())), region.samples, best, advice)


def outlook(predictor: Predictor, pinned: Mapping[str, float], noise: bool, probability: float | None) -> Outlook:
    """For runs like the study's own, with the `pinned` settings. The search is rough, so `suggest` may do better."""
    doubt = doubt_of(predictor, pinned, noise, probability)
    settings = {name: value for name, value in pinned.items() if name != "time"}
    region = Region.of(predictor.fit.study, settings, longest=pinned.get("time") or None)
    runs = [] if why_runs_cannot_help(doubt) else candidates(doubt, region, predictor.rng("candidates"))
    return forecast(doubt, region, runs)
