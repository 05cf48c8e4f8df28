"""From a reaction scheme and batch data to the settings most likely to meet specification.

Each public name is imported on first use, since PyMC and its relatives take seconds to load.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from chemkin_pymc.errors import ChemkinWarning, ConvergenceWarning, InputError

if TYPE_CHECKING:
    from chemkin_pymc.analysis import compare, power_sensitivity, prior_sensitivity, validate
    from chemkin_pymc.checking import check
    from chemkin_pymc.design_space import (
        Predictor,
        acceptable_ranges,
        optimize,
        predict,
        probability_map,
        variance_split,
    )
    from chemkin_pymc.drafting.draft import init
    from chemkin_pymc.emulator import KroneckerGP
    from chemkin_pymc.emulator.op import emulate
    from chemkin_pymc.examples import example
    from chemkin_pymc.experiments import confirm, suggest
    from chemkin_pymc.explorer.page import explore
    from chemkin_pymc.findings import Finding
    from chemkin_pymc.interchange import export_model, import_model
    from chemkin_pymc.kinetics import Simulator, simulate
    from chemkin_pymc.kinetics.op import solve_responses
    from chemkin_pymc.model import NoiseTerm, build_model
    from chemkin_pymc.report import plots
    from chemkin_pymc.report.page import report
    from chemkin_pymc.sampling import Fit, fit, load_fit
    from chemkin_pymc.sampling.steps import RMLMH, CollapsedStep, GibbsStep, TemperedSwap
    from chemkin_pymc.study import Study, load_study
    from chemkin_pymc.workflow import run

__version__ = "0.1.0"

__all__ = [
    "RMLMH",
    "ChemkinWarning",
    "CollapsedStep",
    "ConvergenceWarning",
    "Finding",
    "Fit",
    "GibbsStep",
    "InputError",
    "KroneckerGP",
    "NoiseTerm",
    "Predictor",
    "Simulator",
    "Study",
    "TemperedSwap",
    "acceptable_ranges",
    "build_model",
    "check",
    "compare",
    "confirm",
    "emulate",
    "example",
    "explore",
    "export_model",
    "fit",
    "import_model",
    "init",
    "load_fit",
    "load_study",
    "optimize",
    "plots",
    "power_sensitivity",
    "predict",
    "prior_sensitivity",
    "probability_map",
    "report",
    "run",
    "simulate",
    "solve_responses",
    "suggest",
    "validate",
    "variance_split",
]

_NAMES_BY_MODULE = {
    "analysis": ["compare", "power_sensitivity", "prior_sensitivity", "validate"],
    "checking": ["check"],
    "design_space": ["Predictor", "acceptable_ranges", "optimize", "predict", "probability_map", "variance_split"],
    "drafting.draft": ["init"],
    "examples": ["example"],
    "explorer.page": ["explore"],
    "experiments": ["confirm", "suggest"],
    "interchange": ["export_model", "import_model"],
    "kinetics": ["Simulator", "simulate"],
    "model": ["NoiseTerm", "build_model"],
    "emulator": ["KroneckerGP"],
    "emulator.op": ["emulate"],
    "findings": ["Finding"],
    "kinetics.op": ["solve_responses"],
    "report.page": ["report"],
    "sampling": ["Fit", "fit", "load_fit"],
    "sampling.steps": ["RMLMH", "CollapsedStep", "GibbsStep", "TemperedSwap"],
    "study": ["Study", "load_study"],
    "workflow": ["run"],
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name == "plots":
            return import_module(f"{__name__}.report.plots")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `report` would otherwise hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


sys.modules[__name__].__class__ = _Package
