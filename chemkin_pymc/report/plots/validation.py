"""Each run against what the other runs predict for it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chemkin_pymc.analysis import Validation, validate
from chemkin_pymc.errors import InputError
from chemkin_pymc.report.plots import canvas
from chemkin_pymc.report.plots.canvas import BLUE, GREY, ORANGE, PALE_BLUE, RED, swatch
from chemkin_pymc.results.fit import Fit

REACH, EDGE = 6.0, 1.96
MOST_LABELS = 24


@canvas.styled
def left_out_runs(fit: Fit, validation: Validation | None = None) -> Figure:
    """Each value's distance from its prediction by the other runs alone, with a run's values in order of time.

    Args:
        fit: A fit of two runs or more.
        validation: The result of `validate(fit)`, if you have it already.

    Returns:
        A panel for each response. Values beyond 6 s.d. are drawn at that edge.

    Example:
        >>> ck.plots.left_out_runs(fit).savefig("left-out.png")
    """
    validation = validate(fit) if validation is None else validation
    if not len(cells := validation.cells):
        raise InputError(f"There is nothing to plot. {validation.findings[0]}")
    runs, responses = list(validation.runs.index), [each.name for each in fit.study.responses]
    figure, panels = canvas.panels(
        len(responses),
        fit.converged,
        1 if len(runs) > 8 else canvas.columns_for(len(responses), 3),
        2.4,
        whole_width=len(runs) > 8,
    )
    kinds = {"held": (BLUE, "o"), "missed": (ORANGE, "o"), "gross error": (RED, "x")}
    kind = np.where(cells["gross_error"], "gross error", np.where(cells["held"], "held", "missed"))
    by_time = cells.groupby(["run", "response"])["time"]
    offsets = 0.7 * ((by_time.rank(method="first") - 0.5) / by_time.transform("size") - 0.5)
    places = cells["run"].map(runs.index) + offsets
    for axes, response in zip(panels, responses, strict=True):
        axes.axhspan(-EDGE, EDGE, color=PALE_BLUE, alpha=0.5, lw=0)
        for boundary in np.arange(len(runs) - 1) + 0.5:
            axes.axvline(boundary, color=GREY, lw=0.3)
        for name, (colour, marker) in kinds.items():
            shown = (kind == name) & (cells["response"] == response)
            axes.plot(places[shown], cells["score"][shown].clip(-REACH, REACH), marker, color=colour, ms=3.5)
        step, reach = -(-len(runs) // MOST_LABELS), max(3.5, 1.1 * min(cells["score"].abs().max(), REACH))
        longest = max(4, (110 if len(runs) > 8 else 36) * step // len(runs))
        axes.set_xticks(range(0, len(runs), step), [canvas.literal(name, longest) for name in runs[::step]])
        axes.set(xlim=(-0.5, len(runs) - 0.5), ylim=(-reach, reach), xlabel="run left out")
        canvas.set_title(axes, response)
    panels[0].set_ylabel("from the prediction (s.d.)")
    entries = {name: swatch(*style) for name, style in kinds.items() if name in kind}
    canvas.add_legend(figure, {"95% interval": Patch(color=PALE_BLUE, alpha=0.5), **entries})
    return figure
