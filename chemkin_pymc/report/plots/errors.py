"""What the scheme leaves unexplained."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chemkin_pymc.errors import InputError
from chemkin_pymc.report.evidence import discrepancy_and_noise, residual_table
from chemkin_pymc.report.plots import canvas
from chemkin_pymc.report.plots.canvas import GREY, PALETTE, swatch
from chemkin_pymc.sampling import Fit

_SHADE = "#eef1f4"


def _by_response(fit: Fit) -> tuple[Figure, list[Any]]:
    count, axis = len(fit.study.responses), canvas.TimeAxis(fit.study)
    figure, panels = canvas.panels(count, fit.converged, canvas.columns_for(count, 3), 2.4)
    for axes, response in zip(panels, fit.study.responses, strict=True):
        axes.axhline(0, color=GREY, lw=0.7)
        axis.apply(axes)
        canvas.set_title(axes, response.name)
    return figure, panels


def _run_entries(names: Sequence[str], marker: str) -> dict[str, Any]:
    if not 1 < len(names) <= len(PALETTE):
        return {}
    return {f"run {name}": swatch(colour, marker) for name, colour in zip(names, PALETTE, strict=False)}


@canvas.styled
def residuals(fit: Fit) -> Figure:
    """Each measurement's distance from its prediction, in predictive standard deviations.

    A censored value appears, at its limit, only where the model expects it on the other side. Gross errors are
    left out.

    Args:
        fit: A result of `fit` or `load_fit`.

    Example:
        >>> ck.plots.residuals(fit).savefig("residuals.png")
    """
    table, names = residual_table(fit), fit.study.observations.run_names
    colour_of = dict(zip(names, canvas.colours(len(names)), strict=True))
    figure, panels = _by_response(fit)
    entries = {"±2 s.d.": Patch(color=_SHADE)} | _run_entries(names, "o")
    for axes, response in zip(panels, fit.study.responses, strict=True):
        cells = table[(table["response"] == response.name) & ~table["is_gross_error"]]
        censored, above, residual = cells["is_censored"], cells["above_limit"], cells["residual"]
        kinds = {"o": ~censored, "v": censored & ~above & (residual < 0), "^": censored & above & (residual > 0)}
        reach = 3.0
        for marker, shown in kinds.items():
            if shown.any():
                edges = [colour_of[run] for run in cells["run"][shown]]
                faces = edges if marker == "o" else "white"
                axes.scatter(cells["time"][shown], residual[shown], 12, faces, marker=marker, edgecolors=edges, lw=0.7)
                reach = max(reach, residual[shown].abs().max())
                if marker != "o":
                    entries["censored"] = swatch(GREY, "v", mfc="white")
        axes.axhspan(-2, 2, color=_SHADE, lw=0, zorder=0)
        axes.set_ylim(-1.1 * reach, 1.1 * reach)
    panels[0].set_ylabel("residual (s.d.)")
    canvas.add_legend(figure, entries)
    return figure


@canvas.styled
def discrepancy(fit: Fit) -> Figure:
    """The smooth part of the data that the scheme misses, on the modelled scale: its mean and 90% band in each run.

    Args:
        fit: A result of `fit` or `load_fit`.

    Example:
        >>> ck.plots.discrepancy(fit).savefig("discrepancy.png")
    """
    if not fit.study.discrepancy.enabled:
        raise InputError("This fit has no discrepancy to plot: the study turns it off.")
    observations, (at_rows, noise) = fit.study.observations, discrepancy_and_noise(fit)
    mean, (low, high) = np.nanmean(at_rows, axis=0), np.nanquantile(at_rows, [0.05, 0.95], axis=0)
    names = observations.run_names
    figure, panels = _by_response(fit)
    for column, (axes, response) in enumerate(zip(panels, fit.study.responses, strict=True)):
        for run, colour in enumerate(canvas.colours(len(names))):
            rows = np.flatnonzero(observations.run == run)
            times, first = np.unique(observations.time[rows], return_index=True)
            points = rows[first]
            if len(names) <= len(PALETTE):
                axes.fill_between(times, low[points, column], high[points, column], color=colour, alpha=0.08, lw=0)
            axes.plot(times, mean[points, column], color=colour, lw=1.1, marker="o" if len(points) == 1 else "", ms=3)
        for level in (-noise[column], noise[column]):
            axes.axhline(level, color=GREY, lw=0.9, ls=":")
        axes.set_ylabel("log units" if response.log else "the response's units")
    canvas.add_legend(figure, {"± noise s.d.": swatch(GREY, linestyle=":")} | _run_entries(names, ""))
    return figure
