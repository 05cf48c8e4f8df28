"""Small studies for the kinetics tests, and references that share no code with the solver."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.study import Study, load_study

ROOT = Path(__file__).parents[2]
NEEDS_SUNODE = pytest.mark.skipif(
    importlib.util.find_spec("sunode") is None, reason="sunode is not installed; it is on conda-forge only"
)
ENGINES = ["sundials", *(pytest.param(name, marks=NEEDS_SUNODE) for name in ("sunode", "sunode-solver"))]
API_TRUTH = np.array([1.3e-5, 2e-6, 6e-7, 9e4, 6e4])
CHAIN = [{"equation": "A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}]


def make_study(reactions, parameters, responses, settings=None, peaks=(), **sections):
    """`parameters`, `responses` and `peaks` are names; a response may also be a (name, expression) pair."""
    pairs = [(name, None) if isinstance(name, str) else name for name in responses]
    data = pd.DataFrame({"time": [1.0, 2.0], **{name: [1.0, 2.0] for name, _ in pairs}, **(settings or {})})
    return Study(
        data=data,
        reactions=reactions,
        parameters={name: {"dist": "Normal", "mu": 1, "sigma": 10, "lower": -1e3} for name in parameters},
        responses={name: {"expression": formula, "peak": name in peaks, "measured": True} for name, formula in pairs},
        discrepancy={"enabled": False},
        **{"reactor": {"initial": {"A": 1}}, "units": {"time": "min", "temperature": "K", "energy": "J/mol"}}
        | sections,
    )


class Problem:
    """One run of a study, solved at given times and at the parameters' given values."""

    def __init__(self, engine, reactions, parameters, responses, times, rtol=1e-8, **sections):
        self.study = make_study(reactions, parameters, responses, **sections)
        self.simulator = Simulator(self.study, engine, rtol=rtol)
        self.times = np.asarray(times, float)
        self.schedule = self.simulator.schedule(np.ones((len(times), len(self.study.scheme.settings))), times)
        self.point = np.array([parameters[name] for name in self.study.scheme.parameters], float)

    def values(self):
        values = self.simulator.values(self.point, self.schedule)
        assert values is not None, self.explanation()
        return values

    def explanation(self):
        return self.simulator.explain_failure(self.point, self.schedule)

    def check_gradients(self, **options):
        return check_gradients(self.simulator, self.schedule, self.point, **options)


def check_gradients(simulator, schedule, point, tolerance=2e-5, all_matter=True):
    """Holds sensitivities and adjoint to central differences of an unreduced solve at a far tighter tolerance."""
    tight = Simulator(simulator.scheme, simulator.engine, rtol=1e-12, reduce=False)
    sizes = np.where(point == 0, 1.0, np.abs(point))
    steps = 1e-5 * np.diag(sizes)
    differences = [tight.values(point + step, schedule) - tight.values(point - step, schedule) for step in steps]
    expected = np.stack(differences, axis=-1) / 2e-5
    if all_matter:
        assert (np.abs(expected).max(axis=(0, 1)) > 1e-4 * np.abs(expected).max()).all(), "a parameter has no effect"

    values, jacobian = simulator.sensitivities(point, schedule)
    scale = np.maximum(np.abs(values).max(axis=0), np.abs(expected).max(axis=(0, 2)))
    scale = np.maximum(scale, 1e-4 * scale.max())
    np.testing.assert_allclose(values / scale, tight.values(point, schedule) / scale, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(jacobian * sizes / scale[:, None], expected / scale[:, None], rtol=0, atol=tolerance)

    cotangent = np.random.default_rng(0).normal(size=values.shape) / scale / np.sqrt(values.size)
    gradient = simulator.adjoint(point, schedule, cotangent)
    np.testing.assert_allclose(gradient * sizes, np.einsum("nk,nkp->p", cotangent, expected), rtol=0, atol=tolerance)
    return jacobian


def radau(change, start, times, breaks=(), jumps=None):
    """scipy's solution at sorted times, restarted at each break. `change(t, y, mid)` gets its segment's midpoint."""
    edges = sorted({0.0, *breaks, *times})
    state, found = np.array(start, float), {}
    for begin, end in zip(edges, [*edges[1:], None], strict=True):
        found[begin] = state = state + np.asarray((jumps or {}).get(begin, 0.0))
        if end is not None:
            options = {"method": "Radau", "rtol": 1e-9, "atol": 1e-15, "args": ((begin + end) / 2,)}
            state = solve_ivp(change, (begin, end), state, **options).y[:, -1]
    return np.array([found[time] for time in times])


def api_synthesis(engine, **options):
    study = load_study(ROOT / "models" / "api_synthesis" / "study.toml")
    simulator = Simulator(study, engine, **options)
    return simulator, simulator.schedule(study.observations.settings, study.observations.time)
