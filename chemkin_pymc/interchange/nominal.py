"""An imported problem at its nominal values, for the user to compare with the tool that it came from."""

from collections.abc import Mapping

import numpy as np

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.kinetics import simulate
from chemkin_pymc.model.likelihood import cell_log_likelihood
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.noise import NormalNoise
from chemkin_pymc.study import Study
from chemkin_pymc.study.responses import ModelScale


def log_likelihood(study: Study) -> float:
    """Of a study with nothing to estimate and independent noise. As in PEtab, it is the density of y, not of log y."""
    terms, scale = Terms(study), ModelScale(study.responses)
    assert isinstance(terms.noise, NormalNoise)
    curve, cells, given = scale.apply(simulate(study, {}).to_numpy()), terms.cells, study.noise.sd
    floors = np.array([given[each.name] if isinstance(given, Mapping) else given for each in study.responses])
    sds = floors * terms.noise.scales(terms.fixed() | {"noise_covariance": np.diag(floors**2)}, curve)
    jacobians = np.where(scale.logged, -cells.at_limits, 0.0)
    return float((cell_log_likelihood(cells, curve, sds) + jacobians)[cells.present].sum())


def nominal_finding(study: Study) -> Finding:
    try:
        found = log_likelihood(study)
    except InputError as error:
        return warning("nominal-solve-failed", f"The solve fails at the nominal values. {error}")
    text = f"At the nominal values the log likelihood is {found:.3f}."
    return note("nominal-likelihood", text, remedy="Compare it with that of the tool that the problem came from.")
