"""Do suggested runs leave less of the design space misjudged than space-filling or D-optimal ones?

Usage: python -m benchmarks.campaigns RESULTS.jsonl [--campaigns N] [--chemistries ...]

Each simulated campaign starts from three space-filling runs, and then adds three more by each strategy in turn. It adds
a line to RESULTS.jsonl, and a Markdown table is printed at the end. A stopped run carries on.
"""

import argparse
import json
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import chemkin_pymc as ck
from benchmarks.calibration import read_results
from chemkin_pymc.design_space.space.specification import Specification
from chemkin_pymc.emulator import latin_hypercube
from chemkin_pymc.model.sites import at_own_times

RUNS, SAMPLES, LEVEL = 3, 4, 0.9
CHAINS, DRAWS, PREDICTED_DRAWS, TRUE_BATCHES = 2, 200, 400, 256
GRID_SETTINGS, GRID_TIMES = 64, 64
RATE_SPREAD, ENERGY_SPREAD = 0.15, 5.0
"""Between the campaigns' true constants: in the logarithm, and in kJ/mol."""
STRATEGIES = ("design-space", "parameters", "space-filling")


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

    def study(self, data):
        steps = enumerate(self.equations, 1)
        varies = {"enabled": True, "sd": {"k1": {"between": [0.005, 0.2]}}}
        return ck.Study(
            data,
            format=1,
            units={"time": "min", "temperature": "C", "energy": "kJ/mol"},
            reactor={"initial": self.initial, "temperature": "temperature", "reference_temperature": 50},
            reactions=[{"equation": each, "k": f"k{step}", "activation_energy": f"E{step}"} for step, each in steps],
            parameters={name: {"between": [1e-3, 1] if name[0] == "k" else [20, 200]} for name in self.true},
            responses={name: {} for name in self.specification},
            noise={"responses": "independent", "times": "independent"},
            discrepancy={"enabled": False},
            variation=varies if self.batch_sd else {},
            factors=self.factors,
            specification=self.specification,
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
        values, limits = self.batches(self.grid, scores), chemistry.specification.values()
        lower, upper = np.array([(each.get("min", -np.inf), each.get("max", np.inf)) for each in limits]).T
        each = ndtr((upper - values) / chemistry.noise_sd) - ndtr((lower - values) / chemistry.noise_sd)
        self.passes = each.prod(axis=-1).mean(axis=0) >= LEVEL

    def batches(self, points, scores):
        parameters = self.true * np.exp(np.outer(self.chemistry.batch_sd * scores, [1, 0, 0, 0]))
        return self.simulator.values_for_draws(parameters, self.simulator.schedule(points[:, :-1], points[:, -1]))

    def sheet(self, unit, shares, first_run):
        """Runs at settings in the unit cube, each sampled at its own row of `shares` of the longest time."""
        settings = np.repeat(self.low[:-1] + unit * (self.high - self.low)[:-1], SAMPLES, axis=0)
        run = np.repeat(first_run + np.arange(len(unit)), SAMPLES)
        return pd.DataFrame(settings, columns=self.names).assign(run=run, time=self.high[-1] * shares.ravel())

    def measure(self, sheet, rng):
        filled = []
        for _, run in sheet.groupby("run"):
            true = self.batches(run[[*self.simulator.scheme.settings, "time"]].to_numpy(), rng.normal(size=1))[0]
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


def run_campaign(name, index):
    started, seed = time.process_time(), (list(CHEMISTRIES).index(name), index)
    rng = np.random.default_rng(seed)
    process = Process(CHEMISTRIES[name], rng)

    def fitted(*tables):
        study = process.chemistry.study(pd.concat(tables, ignore_index=True))
        with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
            return ck.fit(study, seed=index, chains=CHAINS, draws=DRAWS, cores=1, progress=False)

    tried = latin_hypercube(RUNS, len(process.names), rng)
    first = process.measure(process.sheet(tried, np.tile(np.arange(1, SAMPLES + 1) / SAMPLES, RUNS), 1), rng)
    fit = fitted(first)
    record = {"chemistry": name, "index": index, "passing": process.passes.mean(), "before": process.misjudged(fit)}
    sheets = {goal: ck.suggest(fit, RUNS, SAMPLES, goal=goal, gap=1, progress=False) for goal in STRATEGIES[:2]}
    r_hats = [fit.summary()["r_hat"].max()]
    for strategy, sheet in (sheets | {"space-filling": space_filling(process, tried, rng)}).items():
        # Every strategy meets the same errors.
        fit = fitted(first, process.measure(sheet, np.random.default_rng((*seed, 1))))
        record[strategy] = process.misjudged(fit)
        r_hats.append(fit.summary()["r_hat"].max())
    said = sheets["design-space"].attrs
    record |= {"goal": said["goal"], "doubt": said.get("doubt", 0.0), "r_hat": max(r_hats)}
    return record | {"forecast": record["doubt"] * said["share_left"], "seconds": time.process_time() - started}


def ratio(table, top, bottom):
    """Of the means, with a 90% bootstrap interval."""
    rows = np.random.default_rng(0).integers(len(table), size=(4000, len(table)))
    low, high = np.quantile(table[top].to_numpy()[rows].sum(1) / table[bottom].to_numpy()[rows].sum(1), [0.05, 0.95])
    return f"{table[top].sum() / table[bottom].sum():.2f} ({low:.2f} to {high:.2f})"


def summary(results):
    parts = dict(list(results.groupby("chemistry", sort=False))) | {"all": results}
    rows = {
        "Campaigns": lambda table: len(table),
        "Misjudged after three runs": lambda table: f"{table['before'].mean():.2%}",
        "... as `suggest` estimated it": lambda table: f"{table['doubt'].mean():.2%}",
        "After three more: suggested": lambda table: f"{table['design-space'].mean():.2%}",
        "... as `suggest` forecast it": lambda table: f"{table['forecast'].mean():.2%}",
        "After three more: D-optimal": lambda table: f"{table['parameters'].mean():.2%}",
        "After three more: space-filling": lambda table: f"{table['space-filling'].mean():.2%}",
        "Suggested over space-filling": lambda table: ratio(table, "design-space", "space-filling"),
        "Suggested over D-optimal": lambda table: ratio(table, "design-space", "parameters"),
        "Share left, forecast": lambda table: ratio(table, "forecast", "doubt"),
        "Share left, got": lambda table: ratio(table, "design-space", "before"),
    }
    lines = [["", *parts], ["---"] * (1 + len(parts))]
    lines += [[label, *(str(row(table)) for table in parts.values())] for label, row in rows.items()]
    table = "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
    return f"{table}\n\nWorst R-hat {results['r_hat'].max():.3f}; {results['seconds'].sum():.0f} CPU seconds."


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--campaigns", type=int, default=16, help="for each chemistry")
    parser.add_argument("--chemistries", nargs="+", default=list(CHEMISTRIES), choices=list(CHEMISTRIES))
    arguments = parser.parse_args()
    done = {(each["chemistry"], each["index"]) for each in read_results(arguments.results)}
    for index in range(arguments.campaigns):
        for name in (name for name in arguments.chemistries if (name, index) not in done):
            line = json.dumps(run_campaign(name, index))
            with arguments.results.open("a") as file:
                print(line, file=file)
    print(summary(pd.DataFrame(read_results(arguments.results))))


if __name__ == "__main__":
    main()
