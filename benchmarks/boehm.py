"""Our fit of PEtab's benchmark Boehm_JProteomeRes2014, and then pyPESTO's adaptive Metropolis, on one core.

    python benchmarks/boehm.py Boehm_JProteomeRes2014.yaml --peer OTHER_PYTHON

OTHER_PYTHON has pypesto, petab and libroadrunner. Our time includes the search for modes and warm-up, but not
compiling. pyPESTO starts at the problem's optimum, and is not charged for the first half of its chain.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np


def sample_with_pypesto(problem_file, iterations, out):
    """Runs under the other Python."""
    import petab.v1
    import pypesto.petab
    import pypesto.sample

    tables = petab.v1.Problem.from_yaml(problem_file)
    problem = pypesto.petab.PetabImporter(tables, simulator_type="roadrunner").create_problem()
    objective = problem.objective

    def rejecting_failures(point):
        try:
            return objective(point)
        except RuntimeError:  # A solve that fails in libRoadRunner would end the chain.
            return np.inf

    free = pypesto.Problem(pypesto.Objective(rejecting_failures), problem.lb, problem.ub)
    np.random.seed(1)  # noqa: NPY002  (pyPESTO draws from the global generator.)
    sampler = pypesto.sample.AdaptiveMetropolisSampler(options={"show_progress": False})
    sampler.initialize(free, np.array(tables.get_x_nominal(fixed=False, scaled=True)))
    sampler.sample(int(iterations) // 2)
    start = time.process_time()
    sampler.sample(int(iterations) // 2)
    seconds, draws = time.process_time() - start, sampler.get_samples().trace_x[0, -(int(iterations) // 2) :]
    np.savez(out, draws=10**draws, seconds=seconds, names=tables.x_free_ids)


def report(title, names, series, seconds):
    """`series` is (parameter, chain, draw). Both samplers are judged by the same estimator."""
    from chemkin_pymc.results.convergence import diagnose

    found = diagnose(names, series)
    least = found.bulk_ess.min()
    print(f"{title}: {series[0].size} draws, {seconds:.1f} CPU s, largest R-hat {found.r_hat.max():.3f},")
    print(f"  smallest bulk ESS {least:.0f}, {least / seconds:.2f} a second")
    for name, values in zip(names, series, strict=True):
        print(f"  {name:24}", *(f"{value:10.3g}" for value in np.quantile(values, [0.05, 0.5, 0.95])))


def main():
    import chemkin_pymc as ck

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem")
    parser.add_argument("--peer", default=sys.executable)
    parser.add_argument("--iterations", default="40000")
    parser.add_argument("--seeds", type=int, nargs="+", default=[2])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study = ck.load_study(ck.import_model(options.problem, folder))
        with warnings.catch_warnings(action="ignore"):
            ck.fit(study, seed=0, draws=10, chains=1, cores=1, progress=False)  # To compile.
        for seed in options.seeds:
            start = time.process_time()
            fit = ck.fit(study, seed=seed, cores=1, progress=False)
            seconds, posterior = time.process_time() - start, fit.trace["posterior"]
            series = [
                *(posterior[name].values for name in study.priors),
                *np.moveaxis(posterior["noise_sd"].values, 2, 0),
            ]
            names = [*study.priors, *(f"sd_{response.name}" for response in study.responses)]
            report(f"Seed {seed}, converged: {fit.converged}", names, np.array(series), seconds)
        saved = Path(folder, "peer.npz")
        subprocess.run([options.peer, __file__, "--as-peer", options.problem, options.iterations, saved], check=True)
        with np.load(saved) as peer:
            halves = peer["draws"].T.reshape(len(peer["names"]), 2, -1)
            report("pyPESTO", peer["names"].tolist(), halves, float(peer["seconds"]))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--as-peer"]:
        sample_with_pypesto(*sys.argv[2:])
    else:
        main()
