"""Responses against time: the fit over the data, and a new batch at the best settings."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chemkin_pymc.arrays import Floats
from chemkin_pymc.design_space import Optimum
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.sites import cross
from chemkin_pymc.report.plots import canvas
from chemkin_pymc.report.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, PALE_BLUE, RED, swatch
from chemkin_pymc.report.results import time_window
from chemkin_pymc.report.sketch import own_draws, sketch, sketch_runs
from chemkin_pymc.report.wording import joined, number, with_unit
from chemkin_pymc.results.posterior_checks import LIKELY, gross_error_probabilities
from chemkin_pymc.sampling import Fit
from chemkin_pymc.study import Study

MOST_PANELS, TIMES, DRAWS = 40, 50, 120
_BAND = "95% of new measurements"


@canvas.styled
def fitted_curves(fit: Fit, runs: Sequence[str] | None = None) -> Figure:
    """The predictive median and 95% band over the data, each run with its own effects.

    Past 40 panels the runs share one for each response, without bands.

    Args:
        fit: A result of `fit` or `load_fit`.
        runs: The runs to show, by default all.

    Example:
        >>> ck.plots.fitted_curves(fit).savefig("fitted_curves.png")
    """
    study, observations = fit.study, fit.study.observations
    names = observations.run_names if runs is None else list(dict.fromkeys(map(str, runs)))
    if not names or not set(names) <= set(observations.run_names):
        raise InputError(f"runs must be a list of the study's runs: {joined(observations.run_names, 20)}.")
    rows = [np.flatnonzero(observations.run == observations.run_names.index(name)) for name in names]
    if len(rows) > 1 and len(rows) * len(study.responses) > MOST_PANELS:
        figure, entries = _runs_together(fit, rows)
    else:
        figure, entries = _runs_apart(fit, dict(zip(names, rows, strict=True)))
    censored = {"censored, at its limit": swatch(INK, "v", mfc="white")} if observations.censored.any() else {}
    errors = {"gross error": swatch(RED, "x")} if (gross_error_probabilities(fit) >= LIKELY).any() else {}
    canvas.add_legend(figure, {"measured": swatch(INK, "o")} | censored | errors | entries)
    return figure


def _runs_together(fit: Fit, runs: list[Any]) -> tuple[Figure, dict[str, Any]]:
    study, axis = fit.study, canvas.TimeAxis(fit.study)
    times, count = axis.grid(TIMES), len(study.responses)
    predicted = _own_predictions(fit, runs, [times] * len(runs), DRAWS // 4)
    figure, panels = canvas.panels(count, fit.converged, canvas.columns_for(count, 3), 2.7)
    for column, (axes, response) in enumerate(zip(panels, study.responses, strict=True)):
        _set_response_span(axes, fit, column, predicted)
        medians = predicted[f"{response.name}_median"].to_numpy().reshape(len(runs), -1)
        for rows, median, colour in zip(runs, medians, canvas.colours(len(runs)), strict=True):
            _draw_data(axes, fit, rows, column, colour)
            axes.plot(times, median, color=colour, lw=0.7)
        axis.apply(axes)
        canvas.set_title(axes, response.name)
    return figure, {"median, in a colour for each run": swatch(BLUE)}


def _runs_apart(fit: Fit, runs: dict[str, Any]) -> tuple[Figure, dict[str, Any]]:
    study, observations, responses = fit.study, fit.study.observations, len(fit.study.responses)
    time_axes = {name: canvas.TimeAxis(study, rows) for name, rows in runs.items()}
    grids = [time_axes[name].grid(TIMES) for name in runs]
    predicted = _own_predictions(fit, list(runs.values()), grids, DRAWS)
    scheme = list(map(partial(_scheme_alone, fit), runs.values(), grids)) if study.discrepancy.enabled else None
    count = len(runs) * responses
    columns = responses if 1 < responses <= 5 else canvas.columns_for(count)
    figure, panels = canvas.panels(count, fit.converged, columns, 2.7 if count <= 3 else 1.95)
    for index, axes in enumerate(panels):
        position, column = divmod(index, responses)
        run, name = list(runs)[position], study.responses[column].name
        part = slice(position * TIMES, (position + 1) * TIMES)
        _set_response_span(axes, fit, column, predicted)
        _draw_data(axes, fit, runs[run], column, INK)
        _draw_band(axes, grids[position], predicted[part], name)
        if scheme is not None:
            axes.plot(grids[position], scheme[position][:, column], color=ORANGE, lw=1, ls="--")
        time_axes[run].apply(axes, labelled=index >= count - columns)
        if len(observations.run_names) == 1:
            canvas.set_title(axes, name)
        elif columns == responses > 3:
            canvas.set_title(axes, name)
            axes.set_ylabel("" if column else canvas.literal(f"run {run}", 20))
        else:
            canvas.set_title(axes, f"{name}, run {run}", _settings_text(study, runs[run][0]))
    entries = {"median": swatch(BLUE), _BAND: Patch(color=PALE_BLUE)}
    return figure, entries | ({} if scheme is None else {"scheme alone": swatch(ORANGE, linestyle="--")})


def _settings_text(study: Study, row: int) -> str:
    """Those that differ between runs."""
    columns = zip(study.scheme.settings, study.observations.settings.T, strict=True)
    varied = [f"{name} {number(values[row], 6)}" for name, values in columns if np.ptp(values) > 0]
    return f": {', '.join(varied)}" if varied else ""


def _own_predictions(fit: Fit, runs: list[Any], times: list[Floats], draws: int) -> pd.DataFrame:
    """Run after run, each given by its rows."""
    observations = fit.study.observations
    pairs = zip(runs, times, strict=True)
    points = {observations.run[rows[0]]: cross(observations.settings[rows[:1]], own) for rows, own in pairs}
    return sketch_runs(fit, points, draws)


def _scheme_alone(fit: Fit, rows: Any, times: Floats) -> Floats:
    observations = fit.study.observations
    schedule = fit.simulator.schedule(np.tile(observations.settings[rows[0]], (len(times), 1)), times)
    curves = fit.simulator.values_for_draws(own_draws(fit, observations.run[rows[0]], DRAWS // 4).parameters, schedule)
    return np.ma.median(np.ma.masked_invalid(curves), axis=0).filled(np.nan)


def _draw_band(axes: Axes, times: Floats, predicted: pd.DataFrame, name: str) -> None:
    axes.fill_between(times, predicted[f"{name}_q025"], predicted[f"{name}_q975"], color=PALE_BLUE, lw=0)
    axes.plot(times, predicted[f"{name}_median"], color=BLUE)


def _draw_data(axes: Axes, fit: Fit, rows: Any, column: int, colour: Any) -> None:
    study, observations = fit.study, fit.study.observations
    is_error = gross_error_probabilities(fit)[rows, column] >= LIKELY
    wrong, rows = rows[is_error], rows[~is_error]
    if len(wrong):  # On the frame if they lie beyond it, so that a slipped digit does not flatten the curves.
        values = study.responses[column].from_model_scale(fit.terms.cells.at_limits[wrong, column])
        axes.plot(
            observations.time[wrong], np.clip(values, *axes.get_ylim()), "x", color=RED, ms=5, zorder=4, clip_on=False
        )
    for marker, cells in (("o", observations.values), ("v", observations.upper), ("^", observations.lower)):
        if len(shown := rows[np.isfinite(cells[rows, column])]):
            values = study.responses[column].from_model_scale(cells[shown, column])
            style = {"ms": 3, "mew": 0} if marker == "o" else {"ms": 4, "mew": 0.7, "mfc": "white"}
            axes.plot(observations.time[shown], values, marker, color=colour, zorder=3, **style)


def _set_response_span(axes: Axes, fit: Fit, column: int, predicted: pd.DataFrame) -> None:
    """The same for every run. On a logarithmic axis the data set it, since a curve that starts at 0 has no bottom."""
    observations, response = fit.study.observations, fit.study.responses[column]
    kept = gross_error_probabilities(fit)[:, column] < LIKELY
    cells = np.array([observations.values, observations.lower, observations.upper])[:, kept, column]
    values = response.from_model_scale(cells[np.isfinite(cells)])
    log = bool(response.log and len(values) and values.min() > 0)
    if not log and len(values):
        band = predicted[[f"{response.name}_q025", f"{response.name}_q975"]].to_numpy()
        values = np.append(values, np.clip(band[np.isfinite(band)], *canvas.padded(values, share=0.6)))
    if len(values):
        canvas.set_span(axes, "y", *canvas.padded(values, log, 0.1), log)


@canvas.styled
def best_batch(fit: Fit, optimum: Optimum) -> Figure:
    """A new batch at the optimum: its chance of passing if stopped at each time, and the limited responses.

    Args:
        fit: A result of `fit` or `load_fit`.
        optimum: A result of `ck.optimize`.

    Example:
        >>> ck.plots.best_batch(fit, ck.optimize(fit)).savefig("best_batch.png")
    """
    study, (*settings, best) = fit.study, optimum.settings.values()
    factor, window = study.factors.get("time"), time_window(study, optimum)
    end = max(best, factor.high if factor else study.observations.time.max()) or 1.0
    times = np.union1d(np.geomspace(*window, 120) if window else np.linspace(0, end, 120), [best])
    predicted = sketch(fit, cross(np.array([settings]), times), 500, optimum.noise)

    figure, panels = canvas.panels(1 + len(study.specification), fit.converged, row_height=2.5)
    panels[0].fill_between(times, predicted["probability"], color=GREEN, alpha=0.15, lw=0)
    panels[0].plot(times, predicted["probability"], color=GREEN)
    panels[0].set_ylim(0, 1.03)
    canvas.set_title(panels[0], "Probability of passing")
    for axes, (name, limits) in zip(panels[1:], study.specification.items(), strict=True):
        _draw_band(axes, times, predicted, name)
        bounds = [bound for bound in (limits.min, limits.max) if bound is not None]
        at_best = predicted.loc[times == best, [f"{name}_q025", f"{name}_q975"]].to_numpy().ravel()
        shown = np.concatenate([predicted[f"{name}_median"], at_best, bounds])
        if np.isfinite(shown).any():
            canvas.set_span(axes, "y", *canvas.padded(shown[np.isfinite(shown)], share=0.1))
        for bound, edge in zip((limits.min, limits.max), axes.get_ylim(), strict=True):
            if bound is not None:
                axes.axhspan(bound, edge, color=GREY, alpha=0.13, lw=0)
                axes.axhline(bound, color=GREY, lw=0.8)
        canvas.set_title(axes, optimum.limits[name])
    for axes in panels:
        axes.axvline(best, color=ORANGE, lw=1)
        canvas.set_span(axes, "x", times[0], times[-1], log=window is not None)
        axes.set_xlabel(canvas.literal(with_unit(study, "time")))
    entries = {"median": swatch(BLUE), _BAND if optimum.noise else "95% of batches": Patch(color=PALE_BLUE)}
    entries |= {"out of specification": Patch(color=GREY, alpha=0.25), f"stop at {number(best)}": swatch(ORANGE)}
    canvas.add_legend(figure, entries)
    return figure
