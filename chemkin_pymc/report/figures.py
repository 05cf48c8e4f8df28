"""The report's figures, drawn as images. Each is a task of its own, so that the cores can share them."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from chemkin_pymc.report import evidence, plots
from chemkin_pymc.report.results import Results
from chemkin_pymc.results.fit import Fit

TRACES_SHOWN = 8

type Tasks = dict[str, Callable[[], Any]]


class Image(NamedTuple):
    address: str
    """It holds the SVG itself, within which a browser runs and fetches nothing."""
    width: int
    """In pixels."""

    @classmethod
    def of(cls, figure: Figure) -> "Image":
        content = io.BytesIO()
        with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}), warnings.catch_warnings():
            # The browser draws the text, in fonts that may have what Matplotlib's lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            figure.savefig(content, format="svg", metadata={"Date": None})
        address = "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()
        return cls(address, round(100 * figure.get_figwidth()))


def _drawn(plot: Callable[..., Figure], *arguments: Any) -> Image:
    return Image.of(plot(*arguments))


def of_fit(fit: Fit) -> Tasks:
    """Those that the fit has, by their functions' names, and the slowest first."""
    if not fit.study.has_data:
        return {}
    groups = fit.trace.children
    wanted: dict[Callable[..., Figure], bool] = {
        plots.fitted_curves: True,
        plots.posteriors: True,
        plots.emulator_design: "tempering" in groups and "emulator_design" in groups,
        plots.discrepancy: fit.study.discrepancy.enabled,
        plots.residuals: True,
        plots.swap_rates: "tempering" in groups,
        plots.correlations: len(evidence.varying_parameters(fit)) > 1,
    }
    tasks: Tasks = {plot.__name__: partial(_drawn, plot, fit) for plot, has in wanted.items() if has}
    return {"traces": partial(_slowest_traces, fit)} | tasks


def _slowest_traces(fit: Fit) -> Image | None:
    slowest = fit.summary()[["ess_bulk", "ess_tail"]].min(axis=1).sort_values(kind="stable").index[:TRACES_SHOWN]
    return _drawn(plots.traces, fit, list(slowest)) if len(slowest) else None


def of_results(found: Results) -> Tasks:
    """Those that need the optimum or the left-out runs, but for the maps."""
    tasks: Tasks = {}
    if found.optimum is not None:
        tasks["best_batch"] = partial(_drawn, plots.best_batch, found.fit, found.optimum)
    if found.validation is not None and len(found.validation.cells):
        tasks["left_out_runs"] = partial(_drawn, plots.left_out_runs, found.fit, found.validation)
    return tasks
