"""How a fit grows with rows, runs, species and parameters, on simulated data.

python -m benchmarks.growth [tenfold] [tenfold-2] [runs] [dense] [stiff] [large]
"""

import resource
import sys
import time
import tomllib
import warnings

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

import chemkin_pymc as ck
from chemkin_pymc.results.convergence import scalar_series

PLAIN = {"noise": {"times": "independent", "responses": "independent"}, "discrepancy": {"enabled": False}}
CONSECUTIVE = {
    "reactor": {"initial": {"A": "A0"}},
    "reactions": [{"equation": "2 A -> B", "k": "k1"}, {"equation": "B -> C", "k": "k2"}],
    "parameters": {"k1": {"between": [1e-3, 1]}, "k2": {"between": [1e-3, 1]}},
    "responses": {"A": {}, "B": {}},
}


def observe(sections, design, truth, sd, limit=None):
    """A study whose responses are the scheme's own at `truth`, with noise on their modelled scales."""
    names, rng = list(sections["responses"]), np.random.default_rng(0)
    blank = ck.Study(data=design.assign(**dict.fromkeys(names, 1.0)), **sections)
    clean = ck.simulate(blank, truth)[names].to_numpy()
    noise = sd * rng.standard_normal(clean.shape)
    values = pd.DataFrame(clean * np.exp(noise) if limit else clean + noise, columns=names)
    return design.join(values.astype(object).mask(values < limit, f"<{limit}") if limit else values)


def consecutive(runs, points, **sections):
    sections = CONSECUTIVE | PLAIN | sections
    rows = [(run, 1 + run / runs, time + run / runs) for run in range(runs) for time in np.linspace(1, 60, points)]
    truth = {"k1": 0.05, "k2": 0.03}
    return ck.Study(
        data=observe(sections, pd.DataFrame(rows, columns=["run", "A0", "time"]), truth, 0.01), **sections
    ), truth


def stiff():
    """40 species: ten stages, each a fast equilibrium with a complex, a step onward and a side product.

    The equilibria are up to a million times faster than the steps. Thirty constants are estimated.
    """
    rng, reactions, truth = np.random.default_rng(1), [], {}
    for stage in range(10):
        after = f"S{stage + 1}" if stage < 9 else ""
        reactions += [
            {
                "equation": f"S{stage} + L{stage} <=> X{stage}",
                "k": 10.0 ** (3 + stage % 3),
                "equilibrium_constant": f"K{stage}",
            },
            {"equation": f"X{stage} -> {after + ' + ' if after else ''}L{stage}", "k": f"k{stage}"},
            {"equation": f"S{stage} -> P{stage}", "k": f"side{stage}"},
        ]
        truth |= {
            f"K{stage}": rng.uniform(1, 4),
            f"k{stage}": rng.uniform(0.3, 1),
            f"side{stage}": rng.uniform(0.01, 0.03),
        }
    sections = {
        "reactor": {"initial": {"S0": "charge"} | {f"L{stage}": "ligand" for stage in range(10)}},
        "reactions": reactions,
        "parameters": {name: {"between": [1e-3, 0.3] if "side" in name else [0.1, 10]} for name in truth},
        "responses": {f"{kind}{stage}": {} for kind in "SXP" for stage in range(10)},
        "noise": {"times": "independent", "responses": "shared"},
        "discrepancy": {"enabled": False},
    }
    settings = [(1.0, 0.3), (1.0, 1.0), (2.0, 0.6)]
    rows = [(run, *setting, time) for run, setting in enumerate(settings) for time in np.geomspace(0.5, 120, 15)]
    design = pd.DataFrame(rows, columns=["run", "charge", "ligand", "time"])
    return ck.Study(data=observe(sections, design, truth, 0.003), **sections), truth


def large(runs=60):
    """api_synthesis under default priors, with 1,090 rows in 60 runs. Its first step is really slow, as there."""
    sections = tomllib.loads(ck.example("api_synthesis").read_text(encoding="utf-8"))
    sections = {
        key: value for key, value in sections.items() if key not in ("data", "scenarios", "noise", "discrepancy")
    }
    rng, rows = np.random.default_rng(2), []
    ranges = {name: limits for name, limits in sections["factors"].items() if name != "time"}
    for run in range(runs):
        settings = {name: rng.uniform(*limits) for name, limits in ranges.items()}
        rows += [{"run": run, **settings, "time": time} for time in np.geomspace(0.5, 2900, 19 if run < 10 else 18)]
    truth = {"k2_forward": 1.3e-5, "k2_reverse": 2e-6, "k3": 6e-7, "E2": 9e4, "E3": 6e4}
    real = sections | {"reactions": [sections["reactions"][0] | {"k": 0.004}, *sections["reactions"][1:]]}
    return ck.Study(
        data=observe(real, pd.DataFrame(rows), truth, np.array([0.05, 0.03, 0.08]), 0.01), **sections
    ), truth


def converge(title, study, truth, cores):
    began, spent = time.monotonic(), time.process_time()
    fit = ck.fit(study, seed=1, cores=cores)
    seconds, spent, summary = time.monotonic() - began, time.process_time() - spent, fit.summary()
    draws = dict(zip(*scalar_series(fit.trace["posterior"].to_dataset()), strict=True))
    covered = sum(0.05 < np.mean(draws[name] < value) < 0.95 for name, value in truth.items())
    own, worker = (resource.getrusage(who).ru_maxrss / 1024 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(
        f"{title}: {'converged' if fit.converged else 'NOT converged'} in {seconds:.0f} s on {cores} core(s), "
        f"{spent:.1f} CPU s in this process; "
        f"{fit.provenance['iterations']['sampling']} draws a chain, smallest ESS {summary.ess_bulk.min():.0f}; "
        f"peak {own:.0f} MB and {worker:.0f} MB in a worker; 90% intervals hold {covered} of {len(truth)} true values",
        flush=True,
    )


def probe(runs, points, study_format=1):
    """Under a format's defaults. The noise is correlated over a few samples, and the scheme misses a slow drift."""
    study, truth = consecutive(runs, points)
    seen, rng = study.observations, np.random.default_rng(3)
    data = pd.DataFrame({"run": seen.run, "A0": seen.settings[:, 0], "time": seen.time})
    drift = 0.02 * np.sin(np.log(seen.time)[:, None] + seen.settings + [0, 2])
    lasting = 0.004 * uniform_filter1d(rng.standard_normal(drift.shape), 3, axis=0) * np.sqrt(3)
    values = seen.values + drift + lasting
    return ck.Study(data=data.assign(A=values[:, 0], B=values[:, 1]), format=study_format, **CONSECUTIVE), truth


def tenfold(study_format=1):
    """Ten times the rows, in longer runs and in more runs."""
    with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
        for points in (100, 500):  # These compile the dense form and the banded one.
            ck.fit(probe(1, points, study_format)[0], seed=0, cores=1, chains=1, draws=1, progress=False)
    for runs, points in ((3, 60), (3, 600), (30, 60)):
        converge(f"{runs} runs of {points} rows", *probe(runs, points, study_format), cores=1)


def cost_by_runs():
    warnings.simplefilter("ignore", ck.ConvergenceWarning)  # Ten draws are for timing only.
    print("| Runs of 10 rows | ms an iteration, independent times | correlated times |\n|---|---|---|")
    for runs in (6, 60, 600):
        costs = []
        for times in ("independent", "correlated")[: 1 + (runs < 600)]:
            study, _ = consecutive(runs, 10, noise={"times": times})
            fit = ck.fit(study, seed=1, cores=1, draws=10, progress=False)
            costs.append(fit.trace["posterior"].attrs["sampling_time"] / 4 / sum(fit.provenance["iterations"].values()))
        print(f"| {runs} | {' | '.join(f'{1000 * cost:.1f}' for cost in costs)} |", flush=True)


PARTS = {
    "tenfold": tenfold,
    "tenfold-2": lambda: tenfold(2),
    "runs": cost_by_runs,
    "dense": lambda: converge("One run of 2,000 points", *consecutive(1, 2000), cores=1),
    "stiff": lambda: converge("40 species, 30 parameters", *stiff(), cores=1),
    "large": lambda: converge("1,090 rows in 60 runs, with discrepancy", *large(), cores=2),
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
