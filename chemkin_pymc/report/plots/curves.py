"""Responses against time: the fit over the data, and a new batch at the best settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chemkin_pymc.design import Optimum
from chemkin_pymc.errors import InputError
from chemkin_pymc.report.findings import time_window
from chemkin_pymc.report.plots import canvas
from chemkin_pymc.report.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, PALE_BLUE, swatch
from chemkin_pymc.report.sketch import Floats, along_time, sketch
from chemkin_pymc.report.wording import joined, number, with_unit
from chemkin_pymc.sampling import Fit
from chemkin_pymc.study import Study

MOST_PANELS, TIMES, DRAWS = 40, 50, 120
_BAND = "95% of new measurements"


@canvas.styled
def fitted_curves(fit: Fit, runs: Sequence[str] | None = None) -> Figure:
    """The predictive median and 95% band over the data, for all runs or those named.

    Past 40 panels the runs share one for each response, without bands.
    """
    study, observations = fit.study, fit.study.observations
    names = observations.run_names if runs is None else [str(run) for run in runs]
    if not names or not set(names) <= set(observations.run_names):
        raise InputError(f"runs must be a list of the study's runs: {joined(observations.run_names, 20)}.")
    rows = [np.flatnonzero(observations.run == observations.run_names.index(name)) for name in names]
    axis, responses = canvas.TimeAxis(study), len(study.responses)
    times, shared = axis.grid(TIMES), len(rows) * responses > MOST_PANELS and len(rows) > 1
    points = np.concatenate([along_time(observations.settings[each[0]], times) for each in rows])
    predicted = sketch(fit, points, DRAWS // 4 if shared else DRAWS, factor_sd=False)
    scheme = _scheme_alone(fit, points) if study.discrepancy.enabled and not shared else None

    count = responses if shared else len(rows) * responses
    columns = responses if 1 < responses <= 5 and not shared else canvas.columns_for(count, 3 if shared else 4)
    figure, panels = canvas.panels(count, fit.converged, columns, 2.7 if count <= 3 or shared else 1.95)
    for position, colour in enumerate(canvas.colours(len(rows))):
        part = slice(position * len(times), (position + 1) * len(times))
        for column, response in enumerate(study.responses):
            axes = panels[column if shared else position * responses + column]
            _draw_data(axes, study, rows[position], column, colour if shared else INK)
            if shared:
                axes.plot(times, predicted[f"{response.name}_median"][part], color=colour, lw=0.8)
            else:
                _draw_band(axes, times, predicted[part], response.name)
            if scheme is not None:
                axes.plot(times, scheme[part, column], color=ORANGE, lw=1, ls="--")
    for index, axes in enumerate(panels):
        column, position = index % responses, index // responses
        axis.apply(axes, labelled=index >= count - columns)
        _set_response_span(axes, study, column, predicted[f"{study.responses[column].name}_median"].to_numpy())
        run = "" if shared or len(observations.run_names) == 1 else f", run {names[position]}"
        settings = _settings_text(study, rows[position][0]) if run else ""
        canvas.set_title(axes, study.responses[column].name + run, settings)

    entries: dict[str, Any] = {"measured": swatch(INK, "o")}
    if observations.censored.any():
        entries["censored, at its limit"] = swatch(INK, "v", mfc="white")
    entries |= {"median, by run": swatch(BLUE)} if shared else {"median": swatch(BLUE), _BAND: Patch(color=PALE_BLUE)}
    canvas.add_legend(figure, entries | ({} if scheme is None else {"scheme alone": swatch(ORANGE, linestyle="--")}))
    return figure


def _settings_text(study: Study, row: int) -> str:
    """Those that differ between runs."""
    columns = zip(study.scheme.settings, study.observations.settings.T, strict=True)
    varied = [f"{name} {number(values[row], 6)}" for name, values in columns if np.ptp(values) > 0]
    return f": {', '.join(varied)}" if varied else ""


def _scheme_alone(fit: Fit, points: Floats) -> Floats:
    schedule = fit.simulator.schedule(points[:, :-1], points[:, -1])
    curves = fit.simulator.values_for_draws(fit.draws().thin(DRAWS // 4).parameters, schedule)
    return np.ma.median(np.ma.masked_invalid(curves), axis=0).filled(np.nan)


def _draw_band(axes: Axes, times: Floats, predicted: pd.DataFrame, name: str) -> None:
    axes.fill_between(times, predicted[f"{name}_q025"], predicted[f"{name}_q975"], color=PALE_BLUE, lw=0)
    axes.plot(times, predicted[f"{name}_median"], color=BLUE)


def _draw_data(axes: Axes, study: Study, rows: Any, column: int, colour: Any) -> None:
    observations = study.observations
    for marker, cells in (("o", observations.values), ("v", observations.upper), ("^", observations.lower)):
        if len(shown := rows[np.isfinite(cells[rows, column])]):
            values = study.responses[column].from_model_scale(cells[shown, column])
            style = {"ms": 3, "mew": 0} if marker == "o" else {"ms": 4, "mew": 0.7, "mfc": "white"}
            axes.plot(observations.time[shown], values, marker, color=colour, zorder=3, **style)


def _set_response_span(axes: Axes, study: Study, column: int, medians: Floats) -> None:
    """The same for every run. On a logarithmic axis the data set it, since a curve that starts at 0 has no bottom."""
    observations, response = study.observations, study.responses[column]
    cells = np.array([observations.values, observations.lower, observations.upper])[:, :, column]
    values = response.from_model_scale(cells[np.isfinite(cells)])
    log = bool(response.log and len(values) and values.min() > 0)
    if not log and len(values):
        values = np.append(values, np.clip(medians[np.isfinite(medians)], *canvas.padded(values, share=0.3)))
    if len(values):
        canvas.set_span(axes, "y", *canvas.padded(values, log, 0.1), log)


@canvas.styled
def best_batch(fit: Fit, optimum: Optimum) -> Figure:
    """A new batch at the optimum: its chance of passing if stopped at each time, and the limited responses."""
    study, (*settings, best) = fit.study, optimum.settings.values()
    factor, window = study.factors.get("time"), time_window(study, optimum)
    end = max(best, factor.high if factor else study.observations.time.max()) or 1.0
    times = np.union1d(np.geomspace(*window, 120) if window else np.linspace(0, end, 120), [best])
    predicted = sketch(fit, along_time(np.array(settings), times), 500, optimum.noise)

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
