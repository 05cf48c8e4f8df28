"""The probability of meeting the specification over two factors."""

import math
import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from scipy.special import ndtri

from chemkin_pymc.design_space import Ranges
from chemkin_pymc.design_space.maps import annotation
from chemkin_pymc.report.plots import canvas
from chemkin_pymc.report.plots.canvas import GREY, INK, ORANGE, WIDTH, swatch
from chemkin_pymc.report.wording import number, unit_of, with_unit
from chemkin_pymc.sampling import Fit

BANDS = (0, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 1)
CONTOURS = (0.5, 0.8, 0.9, 0.95)
_SHADES = LinearSegmentedColormap.from_list("passing", ["#fbfbf8", "#e6efdf", "#b9ddc9", "#84c1bd", "#559fba"])
_NORM = BoundaryNorm(BANDS, _SHADES.N)
_RUN: dict[str, Any] = {"mfc": "white", "mew": 0.7}
_BEST: dict[str, Any] = {"mec": "white", "mew": 0.7}
_HATCH: dict[str, Any] = {"hatch": "//", "facecolor": "none", "edgecolor": GREY, "linewidth": 0}


@canvas.styled
def probability_map(fit: Fit, grid: xr.Dataset, ranges: Ranges | None = None) -> Figure:
    """A map of the joint probability of meeting specification, beside each limit's own.

    Args:
        fit: A result of `fit` or `load_fit`.
        grid: A result of `ck.probability_map`.
        ranges: A result of `ck.acceptable_ranges`, whose box is added.

    Example:
        >>> ck.plots.probability_map(fit, grid).savefig("probability_map.png")
    """
    study, x, y = fit.study, grid.attrs["x"], grid.attrs["y"]
    limits = annotation(grid, "response").size if annotation(grid, "response").size > 1 else 0
    rows = canvas.columns_for(limits, 3 if limits <= 6 else 4) if limits else 1
    columns, tall = math.ceil(limits / rows), max(3.5, 1.35 * rows - 0.4)
    figure = canvas.new_figure(tall + 1.55, fit.converged)
    side = {0: 0.0, 1: 2.7}.get(columns, 4.2)
    main = canvas.add_panel(figure, 0.8, 0.9, WIDTH - 1.7 - side, tall)
    _draw(main, grid, grid["probability"].values, labelled=True)
    main.plot(
        *_within(grid, annotation(grid, "runs").values).T, "o", color=INK, ms=3.5, zorder=4, clip_on=False, **_RUN
    )
    main.set(xlabel=canvas.literal(with_unit(study, x)), ylabel=canvas.literal(with_unit(study, y)))
    canvas.set_title(
        main, "Probability of meeting the specification" + ("" if grid.attrs["noise"] else ", without noise")
    )
    bar = canvas.add_panel(figure, WIDTH - 0.75 - side, 0.9, 0.12, tall)
    figure.colorbar(ScalarMappable(_NORM, _SHADES), bar, ticks=BANDS, format="%g").outline.set_visible(False)

    for index in range(limits):
        step, rise = side / columns, (tall + 0.5) / rows
        left, bottom = WIDTH - side + index // rows * step + 0.45, 0.9 + (rows - 1 - index % rows) * rise
        axes = canvas.add_panel(figure, left, bottom, step - 0.65, rise - 0.5)
        _draw(axes, grid, grid["limit_probability"].values[index], labelled=False)
        canvas.set_title(axes, str(annotation(grid, "limit").values[index]))

    entries: dict[str, Any] = {
        "optimum": swatch(ORANGE, "*", ms=11, **_BEST),
        "samples": swatch(INK, "o", **_RUN),
    }
    if ranges is not None and x in ranges.ranges and y in ranges.ranges:
        (left, right), (bottom, top) = ranges.ranges[x], ranges.ranges[y]
        main.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, ec=ORANGE, lw=1.4, zorder=5))
        entries[f"ranges for {ranges.probability:g}"] = Patch(fill=False, edgecolor=ORANGE)
    if grid["extrapolation"].any():
        entries["extrapolation"] = Patch(**_HATCH)
    canvas.add_legend(figure, entries)
    for line, text in enumerate(textwrap.wrap(_footnote(fit, grid), 150, max_lines=2, placeholder=" …")):
        figure.text(0.8 / WIDTH, (0.24 - 0.15 * line) / (tall + 1.55), canvas.literal(text, 150), color=GREY, size=8)
    return figure


def _footnote(fit: Fit, grid: xr.Dataset) -> str:
    held = [
        f"{name} = {number(float(value), 5)} {unit_of(fit.study, str(name))}".strip()
        for name, value in grid.coords.items()
        if value.ndim == 0
    ]
    failed = float(grid["failed_solves"].max())
    text = f"Up to {100 * failed:.3g}% of solves failed, and count as failed batches. " if failed else ""
    return text + (f"Held: {', '.join(held)}." if held else "")


def _within(grid: xr.Dataset, points: Any) -> Any:
    low, high = np.transpose([grid[grid.attrs[axis]].values[[0, -1]] for axis in "xy"])
    return points[((low <= points) & (points <= high)).all(axis=1)]


def _draw(axes: Axes, grid: xr.Dataset, probability: Any, labelled: bool) -> None:
    across, up = grid[grid.attrs["x"]].values, grid[grid.attrs["y"]].values
    for which, values in (("x", across), ("y", up)):
        is_geometric = not np.allclose(np.diff(values), values[1] - values[0], rtol=1e-3, atol=0)
        canvas.set_span(axes, which, values[0], values[-1], is_geometric, 7 if labelled else 4)
    # Between grid points the normal quantile is nearly linear, where the probability itself would give ragged contours.
    score, bands = ndtri(np.clip(probability, 1e-12, 1 - 1e-12)), np.clip(ndtri(BANDS), -8, 8)
    axes.contourf(across, up, score, bands, colors=_SHADES(_NORM(BANDS[:-1])))
    labels = {ndtri(level): f"{level:g}" for level in CONTOURS if probability.min() < level < probability.max()}
    if labelled and labels:
        axes.clabel(axes.contour(across, up, score, list(labels), colors=INK, linewidths=0.6), fmt=labels, fontsize=8)
    if grid["extrapolation"].any():
        outside = axes.contourf(
            across, up, grid["extrapolation"].values * 1.0, [0.5, 1.5], colors="none", hatches=["//"]
        )
        outside.set(edgecolor=_HATCH["edgecolor"], linewidth=0)
    best = _within(grid, annotation(grid, "optimum").values[None])
    axes.plot(*best.T, "*", color=ORANGE, ms=15 if labelled else 9, zorder=6, clip_on=False, **_BEST)
    axes.spines[:].set_visible(True)
