"""`suggest`: the next runs, with their settings and sample times."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from chemkin_pymc.design_space import Predictor
from chemkin_pymc.design_space.predictive.mixture import Fitted
from chemkin_pymc.design_space.ranges import check_probability
from chemkin_pymc.errors import InputError
from chemkin_pymc.experiments.criteria import Discrimination, Information
from chemkin_pymc.experiments.design import MOST_CELLS, MOST_RUNS, Criterion, Region, check_count
from chemkin_pymc.experiments.doubt import Doubt
from chemkin_pymc.experiments.ensemble import Ensemble
from chemkin_pymc.experiments.exchange import candidates, greedy, improved
from chemkin_pymc.experiments.laboratory import ASSUMED_NOISE
from chemkin_pymc.experiments.outlook import DRAWS, doubt_of, forecast, why_runs_cannot_help
from chemkin_pymc.experiments.sheet import sheet
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import listed

GOALS = ("design-space", "parameters", "schemes")


def suggest(
    fit: Fitted | Sequence[Fitted],
    runs: int = 1,
    samples: int | None = None,
    *,
    goal: str | None = None,
    pinned: Mapping[str, float] | None = None,
    gap: float | None = None,
    longest: float | None = None,
    probability: float | None = None,
    noise: bool = True,
    progress: bool = True,
) -> pd.DataFrame:
    """Chooses the next runs: their settings, within the factors' ranges, and their sample times.

    Args:
        fit: A result of `fit` or `load_fit`, with or without data. Or a list of fits of rival schemes.
        runs: How many to choose together.
        samples: In each run. By default as many as the study's runs have, up to 12, or 6 if there are none.
        goal: "design-space" lessens the doubt about which settings pass, "parameters" is Bayesian D-optimality, and
            "schemes" tells several fits apart. By default the last for several fits, and otherwise the first if the
            study has a specification.
        pinned: Settings to hold in the new runs, inside their ranges or not. The design space stays whole.
        gap: The least time between two samples of a run. By default, no more than the study's runs have had.
        longest: The latest time for a sample. By default, the end of time's range, or else the last sample's.
        probability: With which settings must pass to be in the design space. By default the objective's, or 0.9.
        noise: False judges a batch's true composition, and not its measured one.
        progress: Shows progress on standard error.

    Returns:
        A row for each sample, with the run, its settings, the time and an empty column for each response. In `attrs`,
        `goal` is the goal that was followed, `share_left` the share of its uncertainty that these runs are expected
        to leave, and `notes` says that in words. For the design space, `doubt` is the share misjudged now.

    Example:
        >>> sheet = ck.suggest(fit, runs=2, samples=4, gap=5)
        >>> sheet.attrs["notes"]
    """
    predictors = _predictors(fit)
    first, study = predictors[0], predictors[0].fit.study
    goal = _goal(goal, study, len(predictors), probability)
    check_count("runs", runs, MOST_RUNS)
    region = Region.of(study, pinned, samples, gap, longest)
    if (cells := runs * region.samples * len(study.responses)) > MOST_CELLS:
        raise InputError(f"That is {cells} measurements, and {MOST_CELLS} can be planned at once. Ask for fewer.")
    notes, rng = _cautions(predictors), first.rng("suggest")

    with Messages(progress) as messages:
        messages.status("Weighing what is not yet known")
        criterion: Criterion | None = None
        if goal == "design-space":
            # A setting with no range has no design space but at its pin, and one of the plant's is in no run.
            free = study.factors.keys() - set(study.plant_settings)
            held = {name: value for name, value in (pinned or {}).items() if name not in free}
            if "time" not in study.factors and "time" not in held:
                raise InputError("time has no range, so there is no design space. Add one under [factors], or pin it.")
            criterion = doubt = doubt_of(first, held, noise, probability)
            if reason := why_runs_cannot_help(doubt):
                criterion, goal = None, "parameters"
                notes += [reason, "These runs aim at the parameters instead."]
        criterion = criterion or _criterion(goal, predictors, cells)
        pool = candidates(criterion, region, rng)
        design = improved(criterion, region, greedy(criterion, pool, runs), pool, rng, messages.status)

    table, left = sheet(study, design), criterion.share_left(design)
    table.attrs = {"goal": goal, "share_left": left}
    if isinstance(criterion, Doubt):
        table.attrs["doubt"] = criterion.now
        notes.append(str(forecast(criterion, region, pool, design)))
    elif goal == "parameters":
        notes.append(f"These runs should narrow the parameters' intervals by about {min(1 - left, 0.99):.0%}.")
    else:
        chance = f"at most {max(left, 0.001):.1%}" if left < 0.25 else "high, as their predictions overlap"
        notes.append(f"If one of the schemes is right, the chance that these runs favour another is {chance}.")
    units = f"Times are in {study.units.time}" if study.units.time else "Times are in the study's unit"
    table.attrs["notes"] = (*notes, f"{units}. Fill in the responses, and add the sheet to data.file.")
    return table


def _predictors(fit: Fitted | Sequence[Fitted]) -> list[Predictor]:
    """The first has every setting that the others have."""
    fits = list(fit) if isinstance(fit, list | tuple) else [fit]
    if not fits:
        raise InputError("There are no fits to work from. Give one, or several of rival schemes.")
    predictors = sorted(map(Predictor, fits), key=lambda each: -len(each.fit.study.scheme.settings))  # type: ignore[arg-type]
    first, *others = (each.fit.study for each in predictors)
    for study in others:
        if _measured(study) != _measured(first) or study.units != first.units:
            raise InputError("The schemes must have the same responses, on the same scales, and the same units.")
        if missing := set(study.scheme.settings) - set(first.scheme.settings):
            raise InputError(f"One scheme must use all the settings. The one with the most lacks {listed(missing)}.")
    return predictors


def _measured(study: Study) -> set[tuple[str, bool, float]]:
    return {(response.name, response.log, response.offset) for response in study.responses}


def _goal(goal: str | None, study: Study, fits: int, probability: float | None) -> str:
    if goal is None:
        goal = "schemes" if fits > 1 else "design-space" if study.specification else "parameters"
    if goal not in GOALS:
        raise InputError(f"There is no goal '{goal}'. Choose from: {', '.join(GOALS)}.")
    if (goal == "schemes") != (fits > 1):
        raise InputError(
            f"The goal {goal} takes one fit. With several, the goal is schemes."
            if fits > 1
            else "To tell schemes apart, give a fit of each."
        )
    if probability is not None:
        check_probability(probability)
        if goal != "design-space":
            raise InputError(f"A probability has no part in the goal {goal}. Leave it out, or aim at the design space.")
    return goal


def _criterion(goal: str, predictors: Sequence[Predictor], cells: int) -> Criterion:
    ensembles = [Ensemble(each.fit, DRAWS, each.rng("ensemble")) for each in predictors]
    if goal == "schemes":
        return Discrimination(ensembles)
    if not np.ptp(ensembles[0].draws.parameters, axis=0).any():
        raise InputError("No parameter is uncertain, so runs cannot aim at the parameters. Give some of them priors.")
    return Information(ensembles[0], cells)


def _cautions(predictors: Sequence[Predictor]) -> list[str]:
    notes = []
    if not all(each.fit.converged for each in predictors):
        notes.append("A fit did not converge, so these runs may not be the best, and the forecast may be wrong.")
    if not all(each.fit.study.noise.has_floor for each in predictors):
        notes.append(f"No noise.sd is stated, so the runs' measurements are taken to be good to {ASSUMED_NOISE:.0%}.")
    return notes
