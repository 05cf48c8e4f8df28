"""From a fit to a design space: predictions, the best settings, probability maps and acceptable ranges."""

from chemkin_pymc.design.maps import probability_map
from chemkin_pymc.design.optimum import Optimum, optimize
from chemkin_pymc.design.prediction import predict
from chemkin_pymc.design.predictor import Predictor
from chemkin_pymc.design.ranges import Ranges, acceptable_ranges

__all__ = [
    "Optimum",
    "Predictor",
    "Ranges",
    "acceptable_ranges",
    "optimize",
    "predict",
    "probability_map",
]
