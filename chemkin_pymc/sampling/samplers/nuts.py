"""PyMC's NUTS on the model itself, so through the ODE op's adjoint, under this package's warm-up."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection
from pymc.step_methods.hmc.quadpotential import QuadPotentialFull
from scipy.linalg import block_diag

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.array_record import ArrayRecord
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.moves.adaptation import WarmUpHistory, refit_modes
from chemkin_pymc.sampling.posterior.modes import Modes
from chemkin_pymc.sampling.posterior.posterior import Posterior, State
from chemkin_pymc.sampling.samplers.protocol import Sweep
from chemkin_pymc.sampling.tape.fallback import repeatable_compilation

ACCEPTANCE = 0.9
"""Above PyMC's 0.8, as this sampler serves as a check and must seldom diverge."""
FIRST_STEP, LONGEST_STEP = 0.5, 1.5
"""In standard deviations; the first is divided by the fourth root of the dimension, as leapfrog's error requires."""
CENSORED_SPREAD = 0.3
"""Of a censored cell's log distance beyond its limit, until warm-up knows better. Too narrow is the safer error."""

_compiled: WeakKeyDictionary[Posterior, Any] = WeakKeyDictionary()


@dataclass(frozen=True)
class NutsTuning(ArrayRecord):
    laplace: Modes
    modes: Modes
    """One, over the position and the censored cells. Its covariance is the inverse mass matrix."""
    leapfrog_step: float


class NutsSweep(Sweep[Arrays]):
    """Its state is PyMC's point."""

    warm_up = 300
    most_draws = 5_000

    def __init__(self, posterior: Posterior, tuning: Arrays) -> None:
        self.posterior, self.tuning, self._tuned = posterior, tuning, NutsTuning.from_arrays(tuning)

    @classmethod
    def initial_tuning(cls, posterior: Posterior, modes: Modes) -> Arrays:
        if "discrepancy" in posterior.model.named_vars:
            raise InputError("sampler='nuts' takes the collapsed form. For the explicit form, call pm.sample itself.")
        latent = int(posterior.censored.sum())
        centre = np.concatenate([modes.centres[0], np.zeros(latent)])
        chol = block_diag(modes.chols[0], CENSORED_SPREAD * np.eye(latent))
        first = Modes(centre[None], chol[None], np.ones(1))
        return NutsTuning(first, first, FIRST_STEP / len(centre) ** 0.25).to_arrays()

    @cached_property
    def _nuts(self) -> Any:
        posterior = self.posterior
        model, chol = posterior.model, self._tuned.modes.chols[0]
        point = posterior.to_point(posterior.prior_centre, posterior.cells_at_limits())
        variables = [value for name in point for value in model.value_vars if value.name == name]
        if posterior not in _compiled:
            with repeatable_compilation():
                function = model.logp_dlogp_function(variables, ravel_inputs=True, initial_point=point)
                function(DictToArrayBijection.map(point), extra_vars={})  # The first call compiles.
            function.trust_input = True
            _compiled[posterior] = function
        return pm.NUTS(
            variables,
            model=model,
            initial_point=point,
            logp_dlogp_func=_compiled[posterior],
            potential=QuadPotentialFull(chol @ chol.T),
            step_scale=self._tuned.leapfrog_step * len(chol) ** 0.25,
            adapt_step_size=False,
        )

    def enter(self, position: Floats, cells: Floats, rng: np.random.Generator) -> Arrays | None:
        return self.posterior.to_point(position, cells)

    def begin(self, point: Arrays) -> Arrays:
        return {name: np.asarray(value) for name, value in point.items()}

    def point(self, state: Arrays) -> Arrays:
        return state

    def collapsed(self, state: Arrays) -> State:
        posterior = self.posterior
        return required(posterior.state(*posterior.from_point(state), posterior.blocks(), posterior.exact))

    def step(self, state: Arrays, rng: np.random.Generator, warming: bool) -> tuple[Arrays, Arrays]:
        self._nuts.setup_chain(rng, 0, 1)
        self._nuts.tune = warming
        state, (found,) = self._nuts.step(state)
        stats = {
            "acceptance_rate": found["mean_tree_accept"],
            "n_steps": found["tree_size"],
            "tree_depth": found["depth"],
            **{name: found[name] for name in ("diverging", "energy", "step_size")},
        }
        if warming:
            stats["position"] = np.concatenate([np.ravel(state[value.name]) for value in self._nuts.vars])
        return state, stats

    def retune(self, history: Arrays, recent: int, progress: float) -> Arrays:
        seen, tuned = WarmUpHistory(history, recent, progress), self._tuned
        if seen.may_refit_modes:
            tuned = replace(tuned, modes=refit_modes(tuned.modes, tuned.laplace, seen.later("position")))
        step = seen.step_size(tuned.leapfrog_step, "acceptance_rate", ACCEPTANCE, LONGEST_STEP)
        return replace(tuned, leapfrog_step=step).to_arrays()
