"""From a fit to a design space: predictions, the best settings, probability maps and acceptable ranges."""

from chemkin_pymc.design.emulation import EmulatorReport
from chemkin_pymc.design.maps import map_table, probability_map
from chemkin_pymc.design.optimum import Optimum, optimize
from chemkin_pymc.design.prediction import predict
from chemkin_pymc.design.predictor import Predictor
from chemkin_pymc.design.ranges import Ranges, acceptable_ranges

__all__ = [
    "EmulatorReport",
    "Optimum",
    "Predictor",
    "Ranges",
    "acceptable_ranges",
    "map_table",
    "optimize",
    "predict",
    "probability_map",
]
