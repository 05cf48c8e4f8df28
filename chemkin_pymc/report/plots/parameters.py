"""Posterior distributions."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter1d

from chemkin_pymc.arrays import Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.report.evidence import Quantity, quantities, rank_correlations, varying_parameters
from chemkin_pymc.report.plots import canvas
from chemkin_pymc.report.plots.canvas import BLUE, GREY, INK, PALE_BLUE, swatch
from chemkin_pymc.report.wording import joined
from chemkin_pymc.sampling import Fit

BINS = 150


def chosen(fit: Fit, names: Sequence[str] | None) -> list[Quantity]:
    """Those named, or else all but the entries of matrices and the copies of a shared s.d."""
    every = quantities(fit)
    if names is None:
        matrices = tuple(f"{part}_{kind}" for part in ("noise", "discrepancy") for kind in ("covariance", "corr"))
        hidden = (*matrices, "noise_sd[") if "noise_sd_shared" in every else matrices
        return [each for label, each in every.items() if label in fit.study.priors or not label.startswith(hidden)]
    if not names or not set(names) <= every.keys():
        raise InputError(f"names must be a list of the posterior's quantities: {joined(every, 30)}.")
    return [every[name] for name in names]


def title_of(fit: Fit, label: str) -> str:
    unit = fit.study.parameter_units.get(label)
    return f"{label} ({unit})" if unit else label


def _density(values: Floats) -> tuple[Floats, Floats]:
    """A kernel estimate with a peak of 1. It is reflected at the sample's ends, so a bounded one does not sag there."""
    counts, edges = np.histogram(values, BINS, tuple(np.quantile(values, [0.001, 0.999])))
    spread = min(values.std(), np.ptp(np.quantile(values, [0.25, 0.75])) / 1.35)
    width = max(1.1 * spread * values.size**-0.2 / (edges[1] - edges[0]), 1.0)
    smooth = gaussian_filter1d(counts.astype(float), width, mode="reflect")
    return (edges[1:] + edges[:-1]) / 2, smooth / (smooth.max() or 1.0)


def _curve(values: Floats, log: bool) -> tuple[Floats, Floats]:
    places, heights = _density(np.log(values.ravel()) if log else values.ravel())
    return np.exp(places) if log else places, heights


def _frame(axes: Axes, title: str, values: Floats, log: bool, room: float) -> None:
    canvas.set_span(axes, "x", *canvas.padded(np.quantile(values, [0.002, 0.998]), log, room), log, most_ticks=4)
    axes.set(ylim=(0, 1.08), yticks=[])
    axes.spines["left"].set_visible(False)
    canvas.set_title(axes, title)


@canvas.styled
def posteriors(fit: Fit, names: Sequence[str] | None = None) -> Figure:
    """Each posterior over its prior, both scaled to a peak of 1.

    Args:
        fit: A result of `fit` or `load_fit`.
        names: Rows of `fit.summary()`, to show only those.

    Example:
        >>> ck.plots.posteriors(fit, ["k1", "E1"]).savefig("posteriors.png")
    """
    shown = chosen(fit, names)
    figure, panels = canvas.panels(len(shown), fit.converged, row_height=1.6, margin=0.45)
    entries: dict[str, Artist] = {"posterior": Patch(facecolor=PALE_BLUE, edgecolor=BLUE)}
    for axes, each in zip(panels, shown, strict=True):
        axes.fill_between(*_curve(each.draws, each.log), facecolor=PALE_BLUE, edgecolor=BLUE, lw=1.1)
        if each.prior_draws is not None:
            axes.plot(*_curve(each.prior_draws, each.log), color=GREY, ls="--", lw=1.1)
            entries["prior"] = swatch(GREY, linestyle="--")
        _frame(axes, title_of(fit, each.label), each.draws, each.log, 0.25)
    canvas.add_legend(figure, entries)
    return figure


@canvas.styled
def overlaid_posteriors(fits: Mapping[str, Fit]) -> Figure:
    """The posteriors of several fits, such as a study's scenarios, on shared axes.

    Args:
        fits: The fits, by the names for the legend.

    Example:
        >>> ck.plots.overlaid_posteriors({"base": fit, "vague": other}).savefig("overlaid_posteriors.png")
    """
    if not fits:
        raise InputError("There are no fits to plot. Give a mapping from names to fits.")
    found = {name: {each.label: each for each in chosen(fit, None)} for name, fit in fits.items()}
    titles = {label: title_of(fits[name], label) for name, every in found.items() for label in every}
    colour_of = dict(zip(fits, canvas.colours(len(fits)), strict=True))
    figure, panels = canvas.panels(
        len(titles), all(fit.converged for fit in fits.values()), row_height=1.6, margin=0.45
    )
    for axes, (label, title) in zip(panels, titles.items(), strict=True):
        present = {name: every[label] for name, every in found.items() if label in every}
        values = np.concatenate([each.draws.ravel() for each in present.values()])
        log = bool(values.min() > 0) and any(each.log for each in present.values())
        for name, each in present.items():
            axes.plot(*_curve(each.draws, log), color=colour_of[name], lw=1.2)
        _frame(axes, title, values, log, 0.1)
    canvas.add_legend(figure, {name: swatch(colour) for name, colour in colour_of.items()})
    return figure


@canvas.styled
def correlations(fit: Fit) -> Figure:
    """Rank correlations between the scheme's parameters. Near 1 or -1, the data fix only a combination of the two.

    Args:
        fit: A result of `fit` or `load_fit`.

    Example:
        >>> ck.plots.correlations(fit).savefig("correlations.png")
    """
    if len(varying_parameters(fit)) < 2:
        raise InputError("Correlations need at least two estimated parameters.")
    matrix = rank_correlations(fit).iloc[1:, :-1]
    count = len(matrix)
    side = min(0.5 * count, 7.0)
    margin = 0.3 + 0.065 * min(max(map(len, fit.study.scheme.parameters)), 20)
    figure = canvas.new_figure(side + 0.7 * margin + 0.35, fit.converged, side + margin + 1.0)
    axes = canvas.add_panel(figure, margin, 0.7 * margin, side, side)
    lower = np.ma.masked_where(~np.tri(count, dtype=bool), matrix.to_numpy())
    axes.pcolormesh(lower, cmap="RdBu", vmin=-1.15, vmax=1.15, edgecolors="white", linewidth=1)
    for row, column in zip(*np.tril_indices(count if count <= 16 else 0), strict=True):
        colour = "white" if abs(lower[row, column]) > 0.65 else INK
        axes.text(column + 0.5, row + 0.5, f"{lower[row, column]:.2f}", ha="center", va="center", size=8, color=colour)
    centres = np.arange(count) + 0.5
    axes.set_xticks(centres, [canvas.literal(name, 16) for name in matrix.columns], rotation=40, ha="right")
    axes.set_yticks(centres, [canvas.literal(name, 20) for name in matrix.index])
    axes.tick_params(length=0)
    axes.invert_yaxis()
    axes.spines[:].set_visible(False)
    return figure
