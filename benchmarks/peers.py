"""What others would run on api_synthesis: PyMC's NUTS on an adjoint solver, and a gradient-free sampler from PINTS.

Both are given the posterior's covariance and a start inside it, both taken from a converged fit, and neither is
charged for warm-up.
"""

import importlib.util
import time

import numpy as np
import pints
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull

from benchmarks import solver
from chemkin_pymc.arrays import pool
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.op import solve_responses
from chemkin_pymc.model.layout import JITTER, noise_distances
from chemkin_pymc.model.priors import Declarer

HAS_SUNODE = importlib.util.find_spec("sunode") is not None


def nine_species_responses(study, parameters):
    """By sunode's own op where it is installed, and else by ours with no reduction."""
    simulator = Simulator(study, reduce=False, rtol=1e-7)
    schedule = simulator.schedule(study.observations.settings, study.observations.time)
    if not HAS_SUNODE:
        return solve_responses(simulator, schedule, parameters)
    from sunode.wrappers.as_pytensor import SolveODEAdjoint

    op, responses = SolveODEAdjoint(solver.sunode_solvers(1e-7, 1e-13)[2]), pt.zeros(study.observations.values.shape)
    for index in np.unique(schedule.run_of_row):
        run = solver.Run(study.scheme.settings, schedule, index)
        constants = run.per_minute * parameters[:3] * pt.exp(-parameters[[3, 3, 4]] * run.shift)
        inputs = (run.charge, constants, np.array([solver.FIRST_STEP]), np.float64(0), run.times)
        responses = responses[run.rows].set(op(*map(pt.as_tensor, inputs))[run.sample][:, solver.MEASURED])
    return responses


def dense_model(posterior):
    """The discrepancy integrated out, latent censored values, and one dense 327 x 327 covariance."""
    study, layout = posterior.study, posterior.layout
    points, rows = np.ix_(layout.row_point, layout.row_point), np.arange(len(layout.row_point))
    in_factors, in_time = (distances[points] for distances in layout.point_distances())
    with pm.Model(coords=posterior.model.coords) as model:
        at = {name: value for term in posterior.terms for name, value in term.declare(Declarer(study)).items()}
        parameters = pt.stack([at[name] for name in study.priors])
        noise, discrepancy = at["noise_covariance"], at["discrepancy_covariance"]
        smooth = pt.exp(-at["psi_factors"] * in_factors - at["psi_time"] * in_time)
        smooth += JITTER * np.eye(len(layout.point_time))[points]
        rough = (1 - at["white_share"]) * pt.exp(-at["rho"] * noise_distances(study, rows))
        covariance = pt.linalg.kron(smooth, discrepancy) + pt.linalg.kron(
            rough + at["white_share"] * np.eye(len(rows)), noise
        )
        below = pm.HalfFlat("below", shape=int(posterior.censored.sum()))
        cells = pt.as_tensor(posterior.cells_at_limits())[np.nonzero(posterior.censored)].inc(-below)
        mean = pt.log(nine_species_responses(study, parameters))
        pm.Potential("likelihood", pm.logp(pm.MvNormal.dist(mean.ravel(), covariance), cells.ravel()))
    return model


class Nuts:
    def __init__(self, posterior, reference):
        self.posterior, self.model = posterior, dense_model(posterior)
        below = posterior.cells_at_limits()[posterior.censored] - pool(reference["censored"])
        self.draws = np.hstack([pool(reference["position"]), np.log(below)])
        named = {value.name: value for value in self.model.value_vars}
        self.variables = [named[name] for name in [*posterior.priors.value_names, "below_log__"]]
        # sunode's ops have no numba version, and its object mode would lose their solvers' settings.
        mode = {"mode": "CVM"} if HAS_SUNODE else {}
        self.gradient = self.model.logp_dlogp_function(self.variables, ravel_inputs=True, **mode)
        self.gradient.trust_input = True

    def __call__(self, seed, draws, tune=40):
        """Positions of shape (1, draw, coordinate), and CPU seconds."""
        rng, size = np.random.default_rng(seed), self.posterior.priors.size
        start = rng.choice(self.draws)
        point = self.posterior.priors.to_point(start[:size]) | {"below_log__": start[size:]}
        step = pm.NUTS(
            self.variables,
            model=self.model,
            potential=QuadPotentialFull(np.cov(self.draws.T)),
            step_scale=0.5,
            logp_dlogp_func=self.gradient,
            initial_point=point,
        )
        step.setup_chain(rng, tune, draws)
        for _ in range(tune):
            point, _ = step.step(point)
        step.stop_tuning()
        began, positions = time.process_time(), []
        for _ in range(draws):
            point, _ = step.step(point)
            positions.append(self.posterior.priors.from_point(point))
        return np.array([positions]), time.process_time() - began


def gradient_free(posterior, reference, seed, iterations):
    """PINTS's Metropolis with the ideal proposal, which its adaptive samplers only approach, on our fast density.

    Only the time spent in the density is counted.
    """
    np.random.seed(seed)  # noqa: NPY002 (PINTS draws from the global generator)
    draws, size = np.hstack([pool(reference["position"]), pool(reference["censored"])]), posterior.priors.size
    centre, chol = np.random.default_rng(seed).choice(draws), np.linalg.cholesky(np.cov(draws.T))
    sampler = pints.MetropolisRandomWalkMCMC(np.zeros(len(chol)), np.eye(len(chol)) * 2.38**2 / len(chol))
    cells, blocks, positions, seconds = posterior.cells_at_limits(), posterior.blocks(), [], 0.0
    for _ in range(iterations):
        proposed = centre + chol @ sampler.ask()
        began = time.process_time()
        cells[posterior.censored], state = proposed[size:], None
        if not posterior.limits.crossed_by(cells).any():
            state = posterior.state(proposed[:size], cells, blocks, posterior.exact)
        log_density = -np.inf if state is None else posterior.log_density(state)
        seconds += time.process_time() - began
        positions.append((centre + chol @ sampler.tell(log_density)[0])[:size])
    return np.array([positions[::10]]), seconds
