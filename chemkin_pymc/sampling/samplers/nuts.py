"""PyMC's NUTS on the model itself, so through the ODE op's adjoint, under this package's warm-up."""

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
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.moves import adaptation
from chemkin_pymc.sampling.posterior.posterior import Posterior, State
from chemkin_pymc.sampling.samplers.protocol import Sweep
from chemkin_pymc.sampling.tape.fallback import repeatable_compilation

_compiled: WeakKeyDictionary[Posterior, Any] = WeakKeyDictionary()


class NutsSweep(Sweep[Arrays]):
    """Its state is PyMC's point."""

    warm_up = 300
    most_draws = 5_000

    def __init__(self, posterior: Posterior, tuning: Arrays) -> None:
        self.posterior, self.tuning = posterior, tuning

    @classmethod
    def initial_tuning(cls, posterior: Posterior, modes: Arrays) -> Arrays:
        if "discrepancy" in posterior.model.named_vars:
            raise InputError("sampler='nuts' takes the collapsed form. For the explicit form, call pm.sample itself.")
        latent = int(posterior.censored.sum())
        centre = np.concatenate([modes["centres"][0], np.zeros(latent)])
        chol = block_diag(modes["chols"][0], 0.3 * np.eye(latent))
        return adaptation.mode_tuning({"centres": centre[None], "chols": chol[None], "shares": np.ones(1)}) | {
            "leapfrog_step": 0.5 / len(centre) ** 0.25
        }

    @cached_property
    def _nuts(self) -> Any:
        posterior = self.posterior
        model, chol = posterior.model, self.tuning["chols"][0]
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
            step_scale=float(self.tuning["leapfrog_step"]) * len(chol) ** 0.25,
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
        acceptance = history["acceptance_rate"][:, -recent:]
        step = adaptation.retune_step(self.tuning["leapfrog_step"], acceptance, 0.9, progress, 1.5)
        tuning = self.tuning | {"leapfrog_step": step}
        if 0.15 < progress <= adaptation.SETTLING:
            tuning |= adaptation.refit_modes(tuning, adaptation.later_part(history["position"]))
        return tuning
