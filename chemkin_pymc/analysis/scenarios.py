"""Prior sensitivity by refitting: each scenario's optimum, judged under every scenario."""

import hashlib
import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chemkin_pymc.analysis.tables import by_row
from chemkin_pymc.analysis.tasks import fit_named, fit_notes, fit_options
from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Optimum, Predictor, optimize
from chemkin_pymc.design_space.predictive.mixture import Probability
from chemkin_pymc.design_space.space.space import Space, point_names
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.display import Block, Displayed, Frame
from chemkin_pymc.errors import ConvergenceWarning, InputError
from chemkin_pymc.results.storage import Folder
from chemkin_pymc.sampling import Fit
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.parallel import Workers
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import located

type Scenarios = Sequence[str] | Mapping[str, Mapping[str, Any] | Study] | None


@dataclass(frozen=True, eq=False, repr=False)
class PriorSensitivity(Displayed):
    fits: dict[str, Fit]
    optima: dict[str, Optimum]
    """Of the scenarios that have a specification."""
    probability: pd.DataFrame
    """A row for the scenario that judges, and a column for the scenario whose optimum is judged."""
    probability_se: pd.DataFrame
    posteriors: pd.DataFrame
    """The median and 90% interval, by quantity and scenario."""
    folders: dict[str, str]
    """Where each fit was saved, within `out`/scenarios."""
    notes: tuple[str, ...]

    @property
    def unconverged(self) -> tuple[str, ...]:
        return tuple(name for name, fit in self.fits.items() if not fit.converged)

    def to_dict(self) -> dict[str, Any]:
        return {
            "optima": {name: optimum.to_dict() for name, optimum in self.optima.items()},
            "probability": by_row(self.probability),
            "probability_se": by_row(self.probability_se),
            "posteriors": {name: by_row(self.posteriors.xs(name, level="scenario")) for name in self.fits},
            "converged": {name: fit.converged for name, fit in self.fits.items()},
            "seeds": {name: fit.seed for name, fit in self.fits.items()},
            "folders": self.folders,
            "notes": list(self.notes),
        }

    def _blocks(self) -> list[Block]:
        intervals = self.posteriors.apply("{0[median]:.3g} ({0[q05]:.3g}, {0[q95]:.3g})".format, axis=1)
        order = {"index": intervals.index.unique("quantity"), "columns": list(self.fits)}
        tables = {"Posterior medians and 90% intervals": intervals.unstack().reindex(**order).fillna("")}
        if self.optima:
            settings = pd.DataFrame({name: each.settings for name, each in self.optima.items()})
            tables["Best settings"] = settings.map("{:.6g}".format)
            tables["Probability of meeting the specification, under each row's priors at each column's optimum"] = (
                self.probability.map("{:.3f} +/- ".format) + self.probability_se.map("{:.3f}".format)
            )
        frames = (Frame(table.rename_axis(index=None, columns=None), title) for title, table in tables.items())
        return [*frames, f"NOT converged: {', '.join(self.unconverged)}" * bool(self.unconverged)]


def prior_sensitivity(
    study: Study,
    scenarios: Scenarios = None,
    *,
    pinned: Mapping[str, float] | None = None,
    noise: bool = True,
    seed: int | None = None,
    cores: int | None = None,
    client: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
    **options: Any,
) -> PriorSensitivity:
    """Fits the study and each scenario, finds each one's optimum, and judges it under every scenario.

    Args:
        study: The study, which is fitted as "base".
        scenarios: A list of the study's own scenarios, by default all; or a mapping from new names to priors or to
            studies.
        pinned: Factors to hold at a value, inside their ranges or not.
        noise: False judges a batch's true composition, and not its measured one.
        seed: Seeds every fit. By default one is chosen, and kept in the result.
        cores: How many processes to use. The result does not depend on it.
        client: A Dask client to run the fits on.
        out: A folder, in whose `scenarios` each fit is saved.
        resume: Carry on from what `out` holds.
        force: Replace what `out` holds.
        progress: False prints nothing.
        **options: Passed to `fit`: draws, max_draws, chains, sampler, temperatures and engine.

    Returns:
        `probability`, with a row for the scenario that judges and a column for the one whose optimum is judged;
        `optima`; `posteriors`; and `fits`.

    Example:
        >>> ck.prior_sensitivity(study, {"vague": {"k1": {"between": [1e-5, 100]}}}, seed=1).probability
    """
    studies = _variants(study, scenarios)
    specified = [name for name, each in studies.items() if each.specification]
    _require_one_space({name: studies[name] for name in specified}, pinned)
    if resume and out is None:
        raise InputError("resume needs out, the folder of the fits to carry on.")
    options = fit_options(options, seed, resume) | {"resume": resume, "force": force}
    folders = {} if out is None else {name: Path(out, "scenarios", folder_name(name)) for name in studies}
    for folder in folders.values():
        Folder(folder).require_unused(force or resume)

    with Workers(cores, client, most=len(studies)) as workers:
        if client is None:
            tasks = [(name, each, options, folders.get(name), progress) for name, each in studies.items()]
            fits = dict(zip(studies, workers.map(fit_named, tasks), strict=True))
        else:
            fits = _fit_on_cluster(studies, options, folders, workers, progress)
        tasks_for_optima = [(name, fits[name], pinned, noise, progress) for name in specified]
        optima = dict(zip(specified, workers.map(_optimum, tasks_for_optima), strict=True))
        points = np.array([list(optimum.settings.values()) for optimum in optima.values()])
        judged = workers.map(_judge, [(fits[name], points, noise) for name in specified])

    probability = pd.DataFrame([each.joint for each in judged], index=specified, columns=specified)
    errors = pd.DataFrame([each.se for each in judged], index=specified, columns=specified)
    summaries = {name: fit.summary()[["median", "q05", "q95"]] for name, fit in fits.items()}
    posteriors = pd.concat(summaries, names=["scenario", "quantity"]).swaplevel()
    notes = (*fit_notes(fits), *_findings(fits, optima, probability))
    saved = {name: folder.name for name, folder in folders.items()}
    result = PriorSensitivity(fits, optima, probability, errors, posteriors, saved, notes)
    if result.unconverged:
        message = f"The fit has not converged under {', '.join(result.unconverged)}; do not rely on those figures."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def folder_name(name: str) -> str:
    """The name itself if every file system takes it and tells it from others; else a likeness, with a digest."""
    if re.fullmatch(r"[a-z0-9][a-z0-9_]{0,39}", name) and not re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name):
        return name
    likeness = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:30] or "scenario"
    return f"{likeness}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _variants(study: Study, scenarios: Scenarios) -> dict[str, Study]:
    if not isinstance(study, Study):
        raise InputError(f"prior_sensitivity needs a Study, not {type(study).__name__}. Read one with load_study.")
    if not isinstance(scenarios, Mapping):
        names = [scenarios] if isinstance(scenarios, str) else study.scenarios if scenarios is None else scenarios
        return {name: study.scenario(name) for name in ("base", *names)}
    studies = {"base": study}
    for name, change in scenarios.items():
        if not isinstance(name, str) or name == "base":
            raise InputError(f"A scenario cannot be named {name!r}. Use any text but 'base', the study itself.")
        with located(f"scenarios.{name}"):
            if not isinstance(change, Mapping | Study):
                raise InputError("give priors by name, as in {'vague': {'k1': {'between': [1e-4, 10]}}}, or a Study.")
            studies[name] = change if isinstance(change, Study) else study.with_priors(change)
    return studies


def _require_one_space(studies: Mapping[str, Study], pinned: Mapping[str, float] | None) -> None:
    for name, study in studies.items():
        first = next(iter(studies))
        if point_names(study) != point_names(studies[first]):
            raise InputError(
                f"{name} has the settings {', '.join(point_names(study))}, and {first} has "
                f"{', '.join(point_names(studies[first]))}, so neither can judge the other's optimum. Fit them apart."
            )
        Space.pinning(study, pinned)


def _fit_on_cluster(
    studies: Mapping[str, Study], options: dict[str, Any], folders: Mapping[str, Path], workers: Workers, progress: bool
) -> dict[str, Fit]:
    """A cluster need not see this machine's files, so fits are saved from here, and saved work is resumed here."""
    begun = [
        name
        for name, path in folders.items()
        if options["resume"] and (Folder(path).manifest.exists() or Folder(path).checkpoint.exists())
    ]
    fits = {name: fit_named(name, studies[name], options, folders[name], progress) for name in begun}
    rest = [name for name in studies if name not in begun]
    tasks = [(name, studies[name], options | {"resume": False}, None, progress) for name in rest]
    for name, fit in zip(rest, workers.map(fit_named, tasks), strict=True):
        fits[name] = fit
        if folders:
            fit.save(folders[name], force=options["force"])
    return {name: fits[name] for name in studies}


def _optimum(name: str, fit: Fit, pinned: Mapping[str, float] | None, noise: bool, progress: bool) -> Optimum:
    Messages(progress).say(f"Optimising {name}")
    return optimize(fit, pinned=pinned, noise=noise)


def _judge(fit: Fit, points: Floats, noise: bool) -> Probability:
    return Predictor(fit).exact_task(Specification.required(fit.study), noise).checking().probability(points)


def _findings(fits: Mapping[str, Fit], optima: Mapping[str, Optimum], probability: pd.DataFrame) -> list[str]:
    notes = []
    if len(fits) == 1:
        notes.append("There are no scenarios to set against the study. Add some under [scenarios.NAME].")
    if unspecified := [name for name in fits if name not in optima]:
        notes.append(f"There is no specification, and so no optimum, for {', '.join(unspecified)}.")
    for name, optimum in optima.items():
        if not optimum.meets_specification:
            notes.append(f"{name}: no settings are likely to meet the specification.")
        if optimum.extrapolation:
            notes.append(f"{name}: the optimum lies outside the runs in {', '.join(optimum.extrapolation)}.")
        if optimum.failed_solves:
            notes.append(f"{name}: {optimum.failed_solves:.1%} of solves fail at the optimum, and count as misses.")
    if "base" in optima and len(optima) > 1:
        at_base = probability["base"]
        notes.append(
            f"At the base optimum the probability runs from {at_base.min():.3f} ({at_base.idxmin()}) to "
            f"{at_base.max():.3f} ({at_base.idxmax()}). No scenario gains more than "
            f"{(probability.max(axis=1) - at_base).max():.3f} by moving to another optimum."
        )
    return notes
