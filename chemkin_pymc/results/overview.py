"""A fit at a glance: its verdict and its constants."""

from typing import TYPE_CHECKING

import numpy as np

from chemkin_pymc.display import Block, Folded, Frame, Points, Table, number
from chemkin_pymc.findings import Severity, messages
from chemkin_pymc.study import Study

if TYPE_CHECKING:
    from chemkin_pymc.results.fit import Fit

PROBLEMS_SHOWN = 8


def constants(fit: "Fit") -> Table:
    """The scheme's estimated parameters, without the terms of the noise, the discrepancy and the variation."""
    study, posterior = fit.study, fit.trace["posterior"].dataset
    rows = [("Parameter", "Median", "90% interval", "Unit")]
    for name in study.priors:
        if name in posterior:
            low, median, high = map(number, np.quantile(posterior[name].values, [0.05, 0.5, 0.95]))
            rows.append((name, median, f"{low} to {high}", study.parameter_units[name]))
    return Table(rows, f"Constants{_reference(study)}")


def _reference(study: Study) -> str:
    kelvin = study.scheme.reference_temperature
    if kelvin is None or not kelvin.is_number or all(step.activation_temperature == 0 for step in study.scheme.steps):
        return ""
    unit = "°C" if study.units.temperature == "C" else "K"
    return f", at a reference temperature of {number(round(float(kelvin) - study.units.kelvin_offset, 6), 6)} {unit}"


def worst_problems(fit: "Fit") -> list[str]:
    others = len(fit.problems) - PROBLEMS_SHOWN
    return [*fit.problems[:PROBLEMS_SHOWN], *[f"and {others} more"] * (others > 0)]


def diagnostics(fit: "Fit") -> Frame:
    summary = fit.summary()
    formats = dict.fromkeys(summary, "{:.4g}") | {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}
    return Frame(summary.assign(**{name: summary[name].map(form.format) for name, form in formats.items()}))


def overview(fit: "Fit") -> list[Block]:
    return [
        repr(fit)[1:-1].replace("Fit of '':", "Fit:"),
        Points("Do not rely on this fit. These did not converge:", worst_problems(fit), is_marked=True),
        Points("Warnings", messages(fit.findings, Severity.ERROR, Severity.WARNING), is_marked=True),
        constants(fit),
        Points("Notes", messages(fit.findings, Severity.NOTE)),
        Folded("Every quantity, with the sampler's diagnostics", diagnostics(fit)),
    ]
