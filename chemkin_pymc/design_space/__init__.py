"""From a fit to a design space: predictions, the best settings, probability maps and acceptable ranges."""

from chemkin_pymc.design_space.maps import probability_map
from chemkin_pymc.design_space.optimum import optimize
from chemkin_pymc.design_space.outcome import Optimum
from chemkin_pymc.design_space.prediction import predict
from chemkin_pymc.design_space.predictive.predictor import Predictor
from chemkin_pymc.design_space.ranges import Ranges, acceptable_ranges
from chemkin_pymc.design_space.variance import variance_split

__all__ = [
    "Optimum",
    "Predictor",
    "Ranges",
    "acceptable_ranges",
    "optimize",
    "predict",
    "probability_map",
    "variance_split",
]
