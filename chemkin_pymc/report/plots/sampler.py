"""How the sampler fared."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from chemkin_pymc.errors import InputError
from chemkin_pymc.report.evidence import quantities
from chemkin_pymc.report.plots import canvas
from chemkin_pymc.report.plots.canvas import GREY, INK, swatch
from chemkin_pymc.report.plots.parameters import chosen, title_of
from chemkin_pymc.sampling import Fit

DRAWS_SHOWN, MOST_DESIGN_PAIRS = 200, 15


@canvas.styled
def traces(fit: Fit, names: Sequence[str] | None = None) -> Figure:
    """Each chain's draws in order, thinned to about 200.

    Args:
        fit: A result of `fit` or `load_fit`.
        names: Rows of `fit.summary()`, to show only those.

    Example:
        >>> ck.plots.traces(fit).savefig("traces.png")
    """
    shown = chosen(fit, names)
    columns, (chains, length) = canvas.columns_for(len(shown)), shown[0].draws.shape
    figure, panels = canvas.panels(len(shown), fit.converged, columns, 1.7)
    kept, colours = np.arange(0, length, max(1, length // DRAWS_SHOWN)), canvas.colours(chains)
    for axes, each in zip(panels, shown, strict=True):
        for draws, colour in zip(each.draws, colours, strict=True):
            axes.plot(kept, draws[kept], color=colour, lw=0.5, alpha=0.7)
        canvas.set_span(axes, "y", *canvas.padded(each.draws[:, kept], each.log), each.log)
        canvas.set_title(axes, title_of(fit, each.label))
    for axes in panels[-columns:]:
        axes.set_xlabel("draw")
    if chains <= len(canvas.PALETTE):
        canvas.add_legend(figure, {f"chain {chain}": swatch(colour) for chain, colour in enumerate(colours)})
    return figure


@canvas.styled
def swap_rates(fit: Fit) -> Figure:
    """For a tempered fit: each rung's temperature, and how often it swapped with the cooler one below.

    Args:
        fit: A result of `fit` or `load_fit`.

    Example:
        >>> ck.plots.swap_rates(fit).savefig("swap_rates.png")
    """
    if "tempering" not in fit.trace.children:
        raise InputError("This fit was not tempered, so it has no swaps. Fit with temperatures=5, say.")
    ladder = fit.trace["tempering"].dataset
    rungs, colours = ladder["rung"].values, canvas.colours(ladder.sizes["chain"])
    figure, (left, right) = canvas.panels(2, fit.converged, row_height=2.4)
    temperatures = np.append(1.0, ladder["temperature"].values[0])
    left.plot(np.append(0, rungs), temperatures, "o-", color=INK, ms=4, lw=1)
    canvas.set_span(left, "y", *canvas.padded(temperatures, log=True, share=0.1), log=True)
    for rates, colour in zip(ladder["swap_rate"].values, colours, strict=True):
        right.plot(rungs, rates, "o-", color=colour, ms=4, lw=1)
    right.set_ylim(0, 1.03)
    for axes, title in ((left, "Temperature"), (right, "Share of swaps accepted with the rung below, by chain")):
        axes.set(xlabel="rung (0 is the exact chain)", xticks=np.append(0, rungs)[:: len(rungs) // 10 + 1])
        canvas.set_title(axes, title)
    return figure


@canvas.styled
def emulator_design(fit: Fit) -> Figure:
    """For a tempered fit: the parameter values at which the hot chains' emulator was trained, in pairs.

    Args:
        fit: A result of `fit` or `load_fit`.

    Example:
        >>> ck.plots.emulator_design(fit).savefig("emulator_design.png")
    """
    if "emulator_design" not in fit.trace.children:
        raise InputError("This fit built no emulator for sampling. Fit with temperatures=5, say.")
    group, every = fit.trace["emulator_design"].dataset, quantities(fit)
    design, from_prior = group["design"].values, group["from_prior"].values.astype(bool)
    names = [str(name) for name in group["parameter"].values]
    pairs: list[tuple[int | None, int]] = list(combinations(range(len(names)), 2)) or [(None, 0)]
    if len(pairs) > MOST_DESIGN_PAIRS:
        pairs = [(first, (first + 1) % len(names)) for first in range(0, len(names), 2)]
    figure, panels = canvas.panels(len(pairs), fit.converged, row_height=2.2, margin=0.8)
    for axes, pair in zip(panels, pairs, strict=True):
        places = []
        for which, column in zip("xy", pair, strict=True):
            values = np.arange(1.0, len(design) + 1) if column is None else design[:, column]
            log = column is not None and every[names[column]].log and bool(values.min() > 0)
            canvas.set_span(axes, which, *canvas.padded(values, log), log, most_ticks=3)
            axes.set(**{f"{which}label": "design point" if column is None else canvas.literal(names[column], 20)})
            places.append(values)
        for shown, colour in ((from_prior, "#b8c0c9"), (~from_prior, INK)):
            axes.plot(places[0][shown], places[1][shown], "o", color=colour, ms=3, mew=0)
    canvas.add_legend(figure, {"from the prior": swatch(GREY, "o", alpha=0.5), "added by exploring": swatch(INK, "o")})
    return figure
