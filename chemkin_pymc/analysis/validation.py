"""`validate`: how well a fit predicts each of its runs from the others."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from chemkin_pymc.analysis.cross_validation import LeftOutRun, RoughRefit, by_importance, by_refit, refit_options
from chemkin_pymc.analysis.left_out import runs_with_data
from chemkin_pymc.analysis.linearised import NormalPrior
from chemkin_pymc.display import Block, Displayed, Frame
from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.results.fit import Fit
from chemkin_pymc.results.posterior_checks import LIKELY, gross_error_probabilities
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.parallel import Shared
from chemkin_pymc.study.keys.wording import counted, listed
from chemkin_pymc.study.responses import ModelScale

LEVELS = (0.025, 0.5, 0.975)
MOST_DRAWS, LEAST_DRAWS, WORK_BUDGET = 400, 200, 5e9
"""Each draw factorises the covariance, so a large one has fewer: their number times the cube of its size is bounded."""
MOST_CELLS = 2000
"""Past half of this the draws are halved again, so that the work stays within about a minute."""
MOST_BATCHES, PREDICTED_NUMBERS = 24, 2_000_000
"""From each draw, and in all. Where a few draws have most of the weight, an interval's ends rest on their batches."""
LEAST_RUNS = 3
"""One run alone says nothing of how runs or settings differ, so its prediction of another would test the prior."""
MOST_EFFECTS = 200
"""With more, integrating them out is slow, and the runs are so many that none moves the parameters far."""
MOST_REFITS = 8
REFIT = {"chains": 2, "draws": 600, "max_draws": None, "sampler": "default", "temperatures": 0}
ROUGH = RoughRefit(warm_up=80, least_draws=150, r_hat=1.2)
"""A share of cells needs far fewer draws than a fit's own tails do."""
SHORT_WARM_UP = 40
"""A rough refit's, where the fit itself needed no more than a rough refit's usual warm-up."""
FALSE_ALARMS = 0.02
"""The chance that either test speaks up when the model is right."""
ENOUGH_HELD = 0.9
SIMULATIONS = 2000

type Judged = tuple[pd.DataFrame, np.ndarray]
"""A run's measured cells, and how many would be missed in each of many batches that the model predicts."""


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Displayed):
    """Each run as a new batch, predicted from the other runs alone.

    Attributes:
        cells: A row for each measured value: its `run`, `response`, `time` and `value`; the predicted `q025`, `median`
            and `q975`; whether it is `held`; its `score` in predictive s.d.s; and whether it is a `gross_error`.
        runs: By run: the share of its values `held`, their median absolute `score`, its `pareto_k`, and the `method`:
            "importance sampling", "refit" or "not judged".
        findings: The verdict, and any run that does not belong.
    """

    cells: pd.DataFrame
    runs: pd.DataFrame
    findings: tuple[Finding, ...]

    @property
    def held(self) -> float:
        """The share of the values that their 95% intervals hold, but for gross errors. NaN if none was judged."""
        return float(self.cells.loc[~self.cells["gross_error"], "held"].mean()) if len(self.cells) else np.nan

    def _blocks(self) -> list[Block]:
        return [Frame(self.runs.round(2)), "\n".join(map(str, self.findings))]


def validate(fit: Fit, *, progress: bool = False) -> Validation:
    """Judges a fit's 95% intervals on runs that they were not fitted to.

    Each run is left out by Pareto-smoothed importance sampling, with the scheme's parameters integrated out. Where
    that fails, it gets a short refit.

    Args:
        fit: A fit of three runs or more. With fewer, nothing is judged, and the result says so.
        progress: Names each refit on standard error.

    Returns:
        The predictions of every left-out value, and the verdict.

    Example:
        >>> result = ck.validate(fit)
        >>> result.held, result.runs
    """
    if not isinstance(fit, Fit):
        raise InputError(f"validate needs a Fit, not {type(fit).__name__}. Make one with fit or load_fit.")
    results = weigh(fit)
    return conclude(fit, results, {run: refit() for run, refit in refits(fit, results, progress).items()})


def weigh(fit: Fit) -> dict[int, LeftOutRun]:
    """The first of `validate`'s three steps, which are apart so that cores can share the refits."""
    if _obstacle(fit):
        return {}
    draws, batches = _sizes(fit)
    prior = NormalPrior.of(fit) if _can_integrate(fit) else None
    return by_importance(fit, runs_with_data(fit.terms), draws, prior, batches)


def refits(
    fit: Fit, results: Mapping[int, LeftOutRun], progress: bool = False
) -> dict[int, Callable[[], LeftOutRun | None]]:
    """For the worst of the runs whose weights will not do. Each gives None if it does not converge."""
    wanting = sorted((run for run in results if not results[run].is_reliable), key=lambda run: -results[run].pareto_k)
    if not (wanting and fit.follows_from_study and fit.converged):
        return {}
    from chemkin_pymc.analysis.refitting import compile_posterior

    compiled = compile_posterior(fit.terms, fit.simulator.engine, fit.seed)
    return {run: partial(_refit, fit, compiled, run, progress) for run in wanting[:MOST_REFITS]}


def _refit(fit: Fit, compiled: Shared[Any], run: int, progress: bool) -> LeftOutRun | None:
    Messages(progress).say(f"Refitting without run {fit.study.observations.run_names[run]}")
    is_easy = fit.provenance.get("iterations", {}).get("warm_up", math.inf) <= ROUGH.warm_up
    rough = ROUGH._replace(warm_up=SHORT_WARM_UP) if is_easy else ROUGH
    found = by_refit(fit, compiled, run, refit_options(fit, run, **REFIT), *_sizes(fit), rough)
    return found if found.r_hat <= ROUGH.r_hat else None


def conclude(fit: Fit, weighed: Mapping[int, LeftOutRun], refitted: Mapping[int, LeftOutRun | None]) -> Validation:
    if cause := _obstacle(fit):
        finding = note("not-validated", f"The intervals were not judged on left-out runs: {cause}.")
        return Validation(pd.DataFrame(), pd.DataFrame(), (finding,))
    better = {run: each._replace(pareto_k=weighed[run].pareto_k) for run, each in refitted.items() if each is not None}
    results, names = {**weighed, **better}, fit.study.observations.run_names
    judged = {run: _judge(fit, run, result) for run, result in results.items() if result.is_reliable}
    cells = pd.concat([table for table, _ in judged.values()], ignore_index=True) if judged else pd.DataFrame()
    index = pd.Index([names[run] for run in results], name="run")
    table = pd.DataFrame([_row(result, judged.get(run)) for run, result in results.items()], index=index)
    return Validation(cells, table, (*_verdict(fit, cells, [each for _, each in judged.values()]), *_odd_runs(table)))


def _obstacle(fit: Fit) -> str:
    if (count := len(runs_with_data(fit.terms))) < LEAST_RUNS:
        return f"that takes {LEAST_RUNS} runs, and the study has {count}"
    return f"a covariance of {size} cells is too large for that" if (size := _largest_block(fit)) > MOST_CELLS else ""


def _sizes(fit: Fit) -> tuple[int, int]:
    """The draws to use, and the batches to predict from each."""
    size = _largest_block(fit)
    draws = int(np.clip(WORK_BUDGET / size**3, LEAST_DRAWS, MOST_DRAWS)) // (2 if size > MOST_CELLS / 2 else 1)
    return draws, int(np.clip(PREDICTED_NUMBERS // (draws * fit.terms.cells.present.size), 1, MOST_BATCHES))


def _can_integrate(fit: Fit) -> bool:
    variation = fit.terms.variation
    return fit.follows_from_study and (variation is None or math.prod(variation.shape) <= MOST_EFFECTS)


def _largest_block(fit: Fit) -> int:
    observations, width = fit.study.observations, len(fit.study.responses)
    return width * (len(observations.run) if fit.terms.discrepancy else int(np.bincount(observations.run).max()))


def _judge(fit: Fit, run: int, result: LeftOutRun) -> Judged:
    observations, cells = fit.study.observations, fit.terms.cells
    rows, columns = np.nonzero(cells.present & (observations.run == run)[:, None])
    predicted, weights = np.concatenate(result.predicted), np.repeat(result.weights, result.predicted.shape[1])
    measured, solved = cells.measured[rows, columns], ~np.isnan(predicted).any(axis=1)
    rows, columns, weights = rows[measured], columns[measured], weights[solved]
    predicted, values = predicted[solved][:, measured], cells.at_limits[rows, columns]
    # Interpolating between weighted draws would narrow the interval, so its ends are draws themselves.
    low, median, high = np.quantile(predicted, LEVELS, axis=0, weights=weights, method="inverted_cdf")
    is_error = gross_error_probabilities(fit)[rows, columns] >= LIKELY
    natural = ModelScale(np.array(fit.study.responses)[columns]).undo(np.array([values, low, median, high]))
    table = pd.DataFrame(
        {
            "run": observations.run_names[run],
            "response": [fit.study.responses[column].name for column in columns],
            "time": observations.time[rows],
            **dict(zip(("value", "q025", "median", "q975"), natural, strict=True)),
            "held": (low <= values) & (values <= high),
            "score": np.where(values < median, (values - median) / (median - low), (values - median) / (high - median))
            * ndtri(LEVELS[2]),
            "gross_error": is_error,
        }
    )
    missed = ((predicted < low) | (predicted > high))[:, ~is_error].sum(axis=1)
    return table, np.random.default_rng((fit.seed, run)).choice(missed, SIMULATIONS, p=weights / weights.sum())


def _row(result: LeftOutRun, judged: Judged | None) -> dict[str, object]:
    if judged is None:
        return {"held": np.nan, "score": np.nan, "pareto_k": result.pareto_k, "method": "not judged"}
    cells, method = (
        judged[0],
        "refit" if result.refitted else "importance sampling",
    )
    return {
        "held": cells["held"].mean(),
        "score": cells["score"].abs().median(),
        "pareto_k": result.pareto_k,
        "method": method,
    }


def _verdict(fit: Fit, cells: pd.DataFrame, misses: list[np.ndarray]) -> Iterator[Finding]:
    """A run's values miss together, so the count of misses is set against whole simulated batches."""
    if not len(cells) or not len(held := cells.loc[~cells["gross_error"], "held"]):
        return
    text = (
        f"Predicted from the other runs alone, {held.sum()} of {len(held)} values ({held.mean():.0%}) lie within "
        "their 95% intervals."
    )
    if held.mean() >= ENOUGH_HELD:
        yield note("left-out-held", text)
    elif np.mean(np.sum(misses, axis=0) >= (~held).sum()) >= FALSE_ALARMS:
        yield note("left-out-doubtful", f"{text} That is low, but so few runs could give it by chance.")
    else:
        remedy = (
            "Look for a run that differs, or revise the scheme."
            if fit.terms.variation
            else "Allow for variation between runs: set format = 2, or enabled = true under [variation]."
        )
        yield warning("left-out-missed", f"{text} The probabilities are likely too sure.", remedy=remedy)


def _odd_runs(table: pd.DataFrame) -> Iterator[Finding]:
    # If its values moved as one, a run's median score would be a single normal's.
    for name, row in table[table["score"] > -ndtri(FALSE_ALARMS / 2 / len(table))].iterrows():
        yield warning(
            "odd-run",
            f"Half its values lie over {row['score']:.1f} s.d. from what the other runs predict.",
            f"Run {name}",
            "Check its settings and its records. If it was right, the scheme fails there.",
        )
    if len(unjudged := table.index[table["method"] == "not judged"]):
        yield warning(
            "runs-not-judged",
            f"{counted(len(unjudged), 'run').capitalize()} could not be left out, since importance sampling failed "
            f"and no refit was made or converged: {listed(unjudged)}.",
        )
