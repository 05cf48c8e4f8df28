"""The report's plots. Each returns a Matplotlib figure, which a notebook shows and `savefig` saves."""

from chemkin_pymc.report.plots.curves import best_batch, fitted_curves
from chemkin_pymc.report.plots.errors import discrepancy, residuals
from chemkin_pymc.report.plots.maps import probability_map
from chemkin_pymc.report.plots.parameters import correlations, overlaid_posteriors, posteriors
from chemkin_pymc.report.plots.sampler import emulator_design, swap_rates, traces
from chemkin_pymc.report.plots.validation import left_out_runs

__all__ = [
    "best_batch",
    "correlations",
    "discrepancy",
    "emulator_design",
    "fitted_curves",
    "left_out_runs",
    "overlaid_posteriors",
    "posteriors",
    "probability_map",
    "residuals",
    "swap_rates",
    "traces",
]
