"""The simulated processes, and the steps of a campaign on one."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import chemkin_pymc as ck
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.emulator import latin_hypercube
from chemkin_pymc.model.sites import at_own_times

RUNS, SAMPLES, LEVEL = 3, 4, 0.9
CHAINS, DRAWS, PREDICTED_DRAWS, TRUE_BATCHES = 2, 200, 400, 256
GRID_SETTINGS, GRID_TIMES = 64, 64
RATE_SPREAD, ENERGY_SPREAD = 0.15, 5.0
"""Between the campaigns' true constants: in the logarithm, and in kJ/mol."""


@dataclass(frozen=True)
class Chemistry:
    equations: tuple[str, str]
    initial: dict
    true: dict
    factors: dict
    specification: dict
    noise_sd: float = 0.01
    batch_sd: float = 0.0
    """Of log k1, between runs."""

    def study(self, data, study_format=1):
        """In format 1 the statistical model is the true one. In format 2 it is left to the defaults."""
        steps = enumerate(self.equations, 1)
        true_model = {
            "noise": {"responses": "independent", "times": "independent"},
            "discrepancy": {"enabled": False},
            "variation": {"enabled": True, "sd": {"k1": {"between": [0.005, 0.2]}}} if self.batch_sd else {},
        }
        return ck.Study(
            data,
            format=study_format,
            units={"time": "min", "temperature": "C", "energy": "kJ/mol"},
            reactor={"initial": self.initial, "temperature": "temperature", "reference_temperature": 50},
            reactions=[{"equation": each, "k": f"k{step}", "activation_energy": f"E{step}"} for step, each in steps],
            parameters={name: {"between": [1e-3, 1] if name[0] == "k" else [20, 200]} for name in self.true},
            responses={name: {} for name in self.specification},
            factors=self.factors,
            specification=self.specification,
            **(true_model if study_format == 1 else {}),
        )


_CONSECUTIVE = (
    ("A -> B", "B -> C"),
    {"A": 1},
    {"k1": 0.08, "k2": 0.008, "E1": 60.0, "E2": 90.0},
    {"temperature": [40, 60], "time": [0, 120]},
    {"A": {"max": 0.1}, "B": {"min": 0.72}},
)
CHEMISTRIES = {
    "consecutive": Chemistry(*_CONSECUTIVE),
    "competitive": Chemistry(
        ("A + R -> P", "P + R -> S"),
        {"A": 1, "R": "reagent"},
        {"k1": 0.1, "k2": 0.005, "E1": 50.0, "E2": 80.0},
        {"temperature": [30, 70], "reagent": [1, 1.6], "time": [0, 180]},
        {"P": {"min": 0.8}, "S": {"max": 0.1}},
    ),
    "varying": Chemistry(*_CONSECUTIVE, batch_sd=0.05),
}


class Process:
    """One campaign's truth."""

    def __init__(self, chemistry, rng):
        self.chemistry, self.names = chemistry, list(chemistry.factors)[:-1]
        self.low, self.high = np.array(list(chemistry.factors.values()), dtype=float).T
        self.simulator = ck.Simulator(chemistry.study(None))
        assert list(self.simulator.scheme.parameters) == list(chemistry.true)
        self.order = [self.names.index(name) for name in self.simulator.scheme.settings]
        rates, energies = np.split(np.array(list(chemistry.true.values())), 2)
        self.true = np.append(rates * rng.lognormal(0, RATE_SPREAD, 2), rng.normal(energies, ENERGY_SPREAD))
        settings = qmc.Sobol(len(self.names), rng=rng).random(GRID_SETTINGS)
        times = (np.arange(GRID_TIMES) + rng.random((GRID_SETTINGS, 1))) / GRID_TIMES
        grid = self.low + at_own_times(settings, times) * (self.high - self.low)
        self.grid = grid[:, [*self.order, -1]]
        scores = ndtri((np.arange(TRUE_BATCHES) + 0.5) / TRUE_BATCHES) if chemistry.batch_sd else np.zeros(1)
        self.passes = self.chance(self.batches(self.grid, scores), chemistry.noise_sd) >= LEVEL

    def curves(self, points, parameters):
        return self.simulator.values_for_draws(parameters, self.simulator.schedule(points[:, :-1], points[:, -1]))

    def batches(self, points, scores, factors=1.0):
        """(batch, point, response), with run effects of these normal `scores`, and the constants times `factors`."""
        effects = np.outer(self.chemistry.batch_sd * scores, [1, 0, 0, 0])
        return self.curves(points, factors * self.true * np.exp(effects))

    def chance(self, batches, noise_sd, weights=None):
        """That a measured batch passes, at each point."""
        limits = self.chemistry.specification.values()
        lower, upper = np.array([(each.get("min", -np.inf), each.get("max", np.inf)) for each in limits]).T
        each = ndtr((upper - batches) / noise_sd) - ndtr((lower - batches) / noise_sd)
        return np.average(each.prod(axis=-1), axis=0, weights=weights)

    def points(self, sheet):
        return sheet[[*self.simulator.scheme.settings, "time"]].to_numpy()

    def sheet(self, unit, shares, first_run):
        """Runs at settings in the unit cube, each sampled at its own row of `shares` of the longest time."""
        settings = np.repeat(self.low[:-1] + unit * (self.high - self.low)[:-1], SAMPLES, axis=0)
        run = np.repeat(first_run + np.arange(len(unit)), SAMPLES)
        return pd.DataFrame(settings, columns=self.names).assign(run=run, time=self.high[-1] * shares.ravel())

    def measure(self, sheet, rng):
        filled = []
        for _, run in sheet.groupby("run"):
            true = self.batches(self.points(run), rng.normal(size=1))[0]
            values = rng.normal(true, self.chemistry.noise_sd).T
            filled.append(run.assign(**dict(zip(self.chemistry.specification, values, strict=True))))
        return pd.concat(filled)

    def misjudged(self, fit):
        predictor = ck.Predictor(fit)
        task = predictor.exact_task(Specification.required(fit.study), noise=True)
        said = task.estimating(predictor.draws, PREDICTED_DRAWS, nodes=1).probability(self.grid).joint
        return float(np.mean((said >= LEVEL) != self.passes))


def space_filling(process, tried, rng):
    """Each run as far as can be from all before it. The times are even, and staggered between the runs."""
    options = qmc.Sobol(tried.shape[1], rng=rng).random(256)
    for _ in range(RUNS):
        tried = np.vstack([tried, options[cdist(options, tried).min(axis=1).argmax()]])
    shares = (np.arange(SAMPLES) + (1 + rng.permutation(RUNS)[:, None]) / RUNS) / SAMPLES
    return process.sheet(tried[-RUNS:], shares, RUNS + 1)


class Campaign:
    """A `process`, the data of its `first` runs, and the sheet of the `space_filling` runs that could follow."""

    def __init__(self, name, index, study_format=1):
        self.seed, self.study_format = (list(CHEMISTRIES).index(name), index), study_format
        rng = np.random.default_rng(self.seed)
        self.process = process = Process(CHEMISTRIES[name], rng)
        tried = latin_hypercube(RUNS, len(process.names), rng)
        self.first = process.measure(process.sheet(tried, np.tile(np.arange(1, SAMPLES + 1) / SAMPLES, RUNS), 1), rng)
        self.space_filling = space_filling(process, tried, rng)

    def fit(self, *sheets):
        """Of the first runs and those of the `sheets`. Every sheet meets the same errors."""
        further = [self.process.measure(sheet, np.random.default_rng((*self.seed, 1))) for sheet in sheets]
        study = self.process.chemistry.study(pd.concat([self.first, *further], ignore_index=True), self.study_format)
        with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
            return ck.fit(study, seed=self.seed[1], chains=CHAINS, draws=DRAWS, cores=1, progress=False)

    @staticmethod
    def suggested(fit):
        """A sheet for each goal."""
        goals = ("design-space", "parameters")
        return {goal: ck.suggest(fit, RUNS, SAMPLES, goal=goal, gap=1, progress=False) for goal in goals}
