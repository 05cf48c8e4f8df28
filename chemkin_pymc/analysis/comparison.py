"""Ranks schemes by how well they predict runs that they were not fitted to."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from chemkin_pymc.analysis.cross_validation import MOST_ERROR, LeftOutRun, by_importance, by_refit, refit_options
from chemkin_pymc.analysis.left_out import runs_with_data
from chemkin_pymc.analysis.same_data import require_same_data
from chemkin_pymc.analysis.tables import by_row
from chemkin_pymc.analysis.tasks import fit_named, fit_notes, fit_options
from chemkin_pymc.display import Block, Displayed, Frame
from chemkin_pymc.errors import ConvergenceWarning, InputError
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling import Fit
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.study import Study

MOST_DRAWS = 2000
LEAST_DIFFERENCE = 4.0
FEW_RUNS = 10


class Score(NamedTuple):
    """Of one left-out run under one scheme."""

    elpd: float
    monte_carlo_se: float
    pareto_k: float
    refitted: bool
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    table: pd.DataFrame
    """Best first. `elpd` sums log p(run | other runs), and `difference` is from the best."""
    scores: pd.DataFrame
    """By scheme and run: the log density, its Monte Carlo error, Pareto k, and whether a refit gave it."""
    fits: dict[str, Fit]
    notes: tuple[str, ...]

    @property
    def by_run(self) -> pd.DataFrame:
        return pd.DataFrame({name: self.scores.loc[name, "elpd"] for name in self.table.index})

    @property
    def best(self) -> str:
        return self.table.index[0]

    @property
    def decisive(self) -> bool:
        """Whether the best leads every other by 4 or more, and by more than a 95% Student's t interval over runs."""
        others = self.table.iloc[1:]
        margin = np.maximum(stdtrit(len(self.by_run) - 1, 0.975) * others["difference_se"], LEAST_DIFFERENCE)
        return bool((-others["difference"] > margin).all())

    @property
    def unconverged(self) -> tuple[str, ...]:
        """The schemes with a fit or a refit that did not converge."""
        return tuple(
            name for name, fit in self.fits.items() if not (fit.converged and self.scores.loc[name, "converged"].all())
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "best": self.best,
            "decisive": self.decisive,
            "table": by_row(self.table),
            "scores": {name: by_row(self.scores.loc[name]) for name in self.table.index},
            "unconverged": list(self.unconverged),
            "seeds": {name: fit.seed for name, fit in self.fits.items()},
            "notes": list(self.notes),
        }

    def _blocks(self) -> list[Block]:
        lead = "clearly" if self.decisive else "but these runs are not enough to be sure of it"
        lines = [f"{self.best} predicts left-out runs best, {lead}."]
        if doubtful := list(self.table.index[~self.table["reliable"]]):
            lines.append(f"The estimate is unreliable for {', '.join(doubtful)}.")
        return [Frame(self.table.round(1)), "\n".join(lines)]


def compare(
    studies: Mapping[str, Study | Fit] | Sequence[Study | Fit],
    *,
    seed: int | None = None,
    cores: int | None = None,
    client: Any = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Ranks studies of the same data by the sum over runs of log p(run | the other runs).

    Each run is left out by importance sampling where its Pareto k allows, and otherwise by a refit.

    Args:
        studies: Studies or fits, by name; in a list, each goes by its title. A fit is used as it is, and refitted with
            its own options.
        seed: Seeds every fit. By default one is chosen, and kept in the result.
        cores: How many processes to use. The result does not depend on it.
        client: A Dask client to run the fits on.
        progress: False prints nothing.
        **options: Passed to `fit`: draws, max_draws, chains, sampler, temperatures and engine.

    Returns:
        `table`, with a row for each study and the best first; `best`; and `decisive`.

    Example:
        >>> ck.compare({"one step": one_step, "two steps": two_steps}, seed=1).table
    """
    given = _named(studies)
    runs = _runs_to_leave_out(
        {name: each.terms if isinstance(each, Fit) else Terms(each) for name, each in given.items()}
    )
    options = fit_options(options, seed)
    with Workers(cores, client, most=len(given) * len(runs)) as workers:
        first = workers.map(_fit_and_weigh, [(name, each, options, runs, progress) for name, each in given.items()])
        fits = {name: fit for name, (fit, _) in zip(given, first, strict=True)}
        scores = {name: found for name, (_, found) in zip(given, first, strict=True)}
        tasks = [task for name in given for task in _refits(name, fits[name], scores[name], progress)]
        for (name, run, *_), refitted in zip(tasks, workers.map(_refit_and_score, tasks), strict=True):
            scores[name][run] = refitted._replace(pareto_k=scores[name][run].pareto_k)

    run_names = next(iter(fits.values())).study.observations.run_names
    rows = {(name, run_names[run]): score for name in given for run, score in scores[name].items()}
    details = pd.DataFrame(rows.values(), index=pd.MultiIndex.from_tuples(rows, names=["scheme", "run"]))
    table = _ranking(details, fits)
    result = Comparison(table, details, fits, (*fit_notes(fits), *_cautions(details, fits, len(runs))))
    if doubtful := list(table.index[~table["reliable"]]):
        message = f"The comparison is unreliable for {', '.join(doubtful)}. Its notes say why."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _named(studies: Mapping[str, Study | Fit] | Sequence[Study | Fit]) -> dict[str, Study | Fit]:
    items = list(studies.values()) if isinstance(studies, Mapping) else studies
    if not isinstance(items, Sequence) or len(items) < 2 or not all(isinstance(each, Study | Fit) for each in items):
        raise InputError("compare needs two or more studies or fits, in a list or by name. Read them with load_study.")
    if isinstance(studies, Mapping):
        return {str(name): each for name, each in studies.items()}
    titles = [(each.study if isinstance(each, Fit) else each).title or "study" for each in items]
    if max(Counter(titles).values()) > 1:
        titles = [f"{title} ({number})" for number, title in enumerate(titles, 1)]
    return dict(zip(titles, items, strict=True))


def _runs_to_leave_out(studies: Mapping[str, Terms]) -> list[int]:
    require_same_data(studies)
    runs = runs_with_data(next(iter(studies.values())))
    if len(runs) < 2:
        raise InputError(
            "compare leaves out one run at a time, and these data are a single run. If they hold several, name the run "
            "column under [data]. If not, arviz.compare on the fits' traces leaves out one cell at a time."
        )
    return runs


def _as_score(result: LeftOutRun, converged: bool) -> Score:
    return Score(
        result.elpd, result.monte_carlo_se, result.pareto_k, result.refitted or not result.is_reliable, converged
    )


def _fit_and_weigh(
    name: str, given: Study | Fit, options: Mapping[str, Any], runs: list[int], progress: bool
) -> tuple[Fit, dict[int, Score]]:
    """A run whose weights will not do is marked for a refit."""
    fit = given if isinstance(given, Fit) else fit_named(name, given, options, None, progress)
    return fit, {run: _as_score(each, fit.converged) for run, each in by_importance(fit, runs, MOST_DRAWS).items()}


def _refits(name: str, fit: Fit, scores: Mapping[int, Score], progress: bool) -> list[tuple[Any, ...]]:
    from chemkin_pymc.analysis.refitting import compile_posterior

    if not (runs := [run for run, score in scores.items() if score.refitted]):
        return []
    if not fit.follows_from_study:
        raise InputError(f"{name} was fitted to a model of its own, which cannot be refitted. Fit it with priors=.")
    compiled = compile_posterior(fit.terms, fit.simulator.engine, fit.seed)
    return [(name, run, fit, compiled, progress) for run in runs]


def _refit_and_score(name: str, run: int, fit: Fit, compiled: Shared[Any], progress: bool) -> Score:
    Messages(progress).say(f"Refitting {name} without run {fit.study.observations.run_names[run]}")
    result = by_refit(fit, compiled, run, refit_options(fit, run), 2 * MOST_DRAWS)
    return _as_score(result, result.r_hat == 1)


def _ranking(scores: pd.DataFrame, fits: Mapping[str, Fit]) -> pd.DataFrame:
    by_run = pd.DataFrame({name: scores.loc[name, "elpd"] for name in fits})
    differences = by_run.sub(by_run[by_run.sum().idxmax()], axis=0)
    sound = (scores["converged"] & (scores["monte_carlo_se"] <= MOST_ERROR)).groupby("scheme").all()
    columns = {
        "elpd": by_run.sum(),
        "se": by_run.std() * np.sqrt(len(by_run)),
        "difference": differences.sum(),
        "difference_se": differences.std() * np.sqrt(len(by_run)),
        "refits": scores["refitted"].groupby("scheme").sum(),
        "reliable": pd.Series({name: bool(sound[name] and fit.converged) for name, fit in fits.items()}),
    }
    return pd.DataFrame(columns, index=list(fits)).sort_values("elpd", ascending=False, kind="stable")


def _cautions(scores: pd.DataFrame, fits: Mapping[str, Fit], runs: int) -> list[str]:
    notes = []
    for name in fits:
        own = scores.loc[name]
        if stuck := ", ".join(own.index[own["refitted"] & ~own["converged"]]):
            notes.append(f"{name}: the refits that leave out these runs did not converge: {stuck}.")
        if rough := ", ".join(own.index[own["monte_carlo_se"] > MOST_ERROR]):
            notes.append(
                f"{name}: few draws come near these left-out runs, so their scores are rough and likely too low: "
                f"{rough}. The scheme predicts them badly, or the other runs say little about them."
            )
    if runs < FEW_RUNS:
        notes.append(f"The standard errors come from only {runs} runs, so they are rough themselves.")
    if any(fit.study.discrepancy.enabled for fit in fits.values()):
        notes.append(
            "A discrepancy can make up for a wrong scheme, and so hide a difference. To rank the chemistry alone, "
            "compare again with enabled = false under [discrepancy]."
        )
    return notes
