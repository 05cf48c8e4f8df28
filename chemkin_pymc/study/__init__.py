"""From a study file, or Python objects, to a validated and immutable `Study`."""

from chemkin_pymc.study.chemistry.scheme import Scheme
from chemkin_pymc.study.description import describe
from chemkin_pymc.study.goals import Factor, Limits
from chemkin_pymc.study.keys.units import Units
from chemkin_pymc.study.objective import Objective
from chemkin_pymc.study.observations import Observations
from chemkin_pymc.study.points import Points
from chemkin_pymc.study.responses import Response
from chemkin_pymc.study.statistics.discrepancy import Discrepancy
from chemkin_pymc.study.statistics.noise import Noise
from chemkin_pymc.study.statistics.priors import Prior
from chemkin_pymc.study.statistics.variation import Variation
from chemkin_pymc.study.study import Study, load_study

__all__ = [
    "Discrepancy",
    "Factor",
    "Limits",
    "Noise",
    "Objective",
    "Observations",
    "Points",
    "Prior",
    "Response",
    "Scheme",
    "Study",
    "Units",
    "Variation",
    "describe",
    "load_study",
]
