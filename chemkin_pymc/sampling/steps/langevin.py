"""RMLMH as a PyMC step."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.kernels.rmlmh import rmlmh
from chemkin_pymc.sampling.steps.appendix_metrics import AppendixMetric

TARGET_ACCEPTANCE = 0.6

type Metric = Callable[[Arrays], tuple[Floats, Floats | None] | None]


class RMLMH(BlockedStep):
    """Riemann manifold Langevin Metropolis-Hastings, with the full drift (Appendix B of the paper).

    On a model from `build_model`, `vars` may be kinetic parameters (by default all of them), rho and white_share,
    or psi_factors and psi_time, and the metric is that of Appendix C. On any model, `metric(point)` may give G and
    dG / dx_k (k along the first axis, or None to leave it out) for the unconstrained values of `vars`, flattened.

    The step leaves the conditional density of those values, raised to 1 / `temperature`, invariant. `step_size` is
    where tuning starts from.
    """

    name = "rmlmh"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"acceptance_rate": (np.float64, []), "step_size": (np.float64, [])}

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        metric: Metric | None = None,
        temperature: float = 1.0,
        step_size: float = 0.5,
        model: pm.Model | None = None,
        rng: Any = None,
        compile_kwargs: dict[str, Any] | None = None,
        **_: Any,
    ) -> None:
        model = pm.modelcontext(model)
        if not (0 < temperature < np.inf and 0 < step_size < np.inf):
            raise InputError(f"temperature is {temperature} and step_size is {step_size}; both must be positive.")
        if metric is None and not hasattr(model, "study"):
            raise InputError("RMLMH needs metric=, unless the model was made by build_model.")
        if vars is None:
            vars = model.free_RVs if metric else [model[name] for name in model.study.scheme.parameters]
        self.vars = get_value_vars_from_user_vars(vars, model)
        variables = [model.values_to_rvs[value] for value in self.vars]
        self._metric = metric or AppendixMetric(model, [variable.name for variable in variables])
        self._density = model.compile_fn(
            [model.logp(), model.dlogp(variables)],
            inputs=model.value_vars,
            on_unused_input="ignore",
            **compile_kwargs or {},
        )
        self._temperature, self._first_step_size = temperature, step_size
        self.setup_chain(get_random_generator(rng), 0, 0)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tune, self.step_size, self._tuned = True, self._first_step_size, 0

    def step(self, point: Arrays) -> tuple[Arrays, list[Arrays]]:
        flat = DictToArrayBijection.map({value.name: point[value.name] for value in self.vars})

        def evaluate(position: Floats) -> Evaluation[Arrays] | None:
            moved = DictToArrayBijection.rmap(RaveledVars(position, flat.point_map_info), start_point=point)
            log_density, gradient = self._density(moved)
            if not np.isfinite(log_density) or (geometry := self._metric(moved)) is None:
                return None
            return Evaluation(position, float(log_density), moved, gradient, *geometry)

        with np.errstate(all="ignore"):
            if (current := evaluate(flat.data)) is None:
                raise InputError("The density or the metric is not finite at the chain's point. Give initvals.")
            move = rmlmh(current, evaluate, self.step_size, self.rng, self._temperature)
        stats = {"acceptance_rate": move.acceptance, "step_size": self.step_size}
        if self.tune:
            self._tuned += 1
            self.step_size *= np.exp((move.acceptance - TARGET_ACCEPTANCE) / self._tuned**0.6)
        return move.end.payload, [stats]
