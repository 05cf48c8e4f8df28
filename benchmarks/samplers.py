"""Smallest bulk ESS per CPU second on api_synthesis: one core, three seeds, all in one run.

    python -m benchmarks.samplers

Our samplers are charged for the search for modes, the emulator and warm-up. Nobody is charged for compiling.
"""

import time
from collections import deque

import numpy as np
from threadpoolctl import threadpool_limits

import chemkin_pymc as ck
from benchmarks import peers
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.routes.choice import route_for
from chemkin_pymc.sampling.runner.driver import Driver
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers

SEEDS = (1, 2, 3)


def ours(posterior, seed, sampler="default", temperatures=None, draws=None):
    """The recorded draws, and CPU seconds."""
    options = Options(seed, draws, None, 4, sampler, temperatures, posterior.exact.simulator.engine)
    driver = Driver(Shared(posterior), options, Workers(1), Messages(False))
    began = time.process_time()
    return deque(driver.advance(driver.start()), maxlen=1)[0].draws, time.process_time() - began


def diagnose_positions(posterior, positions):
    variables = [[posterior.priors.evaluate(position).variables for position in chain] for chain in positions]
    return route_for(posterior).diagnose({"variables": np.array(variables)})


def main():
    study = ck.load_study(ck.example("api_synthesis"))
    posterior = Posterior(study, ck.build_model(study))
    # This also fills the caches, and is what the peers take their covariance from.
    reference, _ = ours(posterior, 0, draws=800)
    nuts = peers.Nuts(posterior, reference)

    def own(**options):
        def sample(seed):
            draws, seconds = ours(posterior, seed, **options)
            return draws["position"], seconds

        return sample

    contenders = {
        "Default, 1,000 draws a chain": own(draws=1000),
        "Default, stopping at convergence": own(),
        f"NUTS on {'sunode' if peers.HAS_SUNODE else 'our nine-species adjoint'}": lambda seed: nuts(seed, 150),
        "PINTS Metropolis": lambda seed: peers.gradient_free(posterior, reference, seed, 30_000),
        "gibbs": own(sampler="gibbs", draws=100),
        "gibbs-literal": own(sampler="gibbs-literal", draws=100),
        "gibbs-literal, 5 temperatures": own(sampler="gibbs-literal", temperatures=5, draws=50),
    }
    results = {name: [] for name in contenders}
    # Seeds go round the samplers, so that a change in the machine's speed touches all alike.
    for seed in SEEDS:
        for name, sample in contenders.items():
            positions, seconds = sample(seed)
            found = diagnose_positions(posterior, positions)
            results[name].append((positions, seconds, found.bulk_ess.min() / seconds))
            print(f"seed {seed}, {name}: ESS {found.bulk_ess.min():.0f} in {seconds:.1f} s", flush=True)

    print(
        "\n| Sampler | ESS/s by seed | ESS/s, seeds pooled | Default's ratio | R-hat, pooled |\n|---|---|---|---|---|"
    )
    best = None
    for name, runs in results.items():
        # The smallest of twenty noisy estimates is too low for a short chain; pooling the seeds is fairer to it.
        length = min(positions.shape[1] for positions, _, _ in runs)
        found = diagnose_positions(posterior, np.concatenate([positions[:, :length] for positions, _, _ in runs]))
        kept = length * len(runs) / sum(positions.shape[1] for positions, _, _ in runs)
        rate = found.bulk_ess.min() / kept / sum(seconds for _, seconds, _ in runs)
        best = best or rate
        by_seed = ", ".join(f"{each:.3g}" for _, _, each in runs)
        print(f"| {name} | {by_seed} | {rate:.3g} | {best / rate:.3g} | {found.largest_r_hat:.2f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
