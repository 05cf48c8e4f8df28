"""From a study file, or Python objects, to a validated and immutable `Study`."""

from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.description import describe
from chemkin_pymc.study.goals import Factor, Limits
from chemkin_pymc.study.keys.units import Units
from chemkin_pymc.study.observations import Observations
from chemkin_pymc.study.points import Points
from chemkin_pymc.study.responses import Response
from chemkin_pymc.study.statistics.priors import Prior
from chemkin_pymc.study.statistics.residuals import Discrepancy, Noise
from chemkin_pymc.study.study import Study, load_study

__all__ = [
    "Discrepancy",
    "Factor",
    "Limits",
    "Noise",
    "Observations",
    "Points",
    "Prior",
    "Response",
    "Scheme",
    "Study",
    "Units",
    "describe",
    "load_study",
]
