"""From a scheme to solved ODEs: generated code, the CVODES engines and (in `op`) the PyTensor op."""

from chemkin_pymc.kinetics.schedule import Schedule
from chemkin_pymc.kinetics.simulation import simulate
from chemkin_pymc.kinetics.simulator import Simulator

__all__ = ["Schedule", "Simulator", "simulate"]
