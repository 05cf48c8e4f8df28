"""RMLMH as a PyMC step."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.sampling.kernels.evaluation import Evaluation
from chemkin_pymc.sampling.kernels.rmlmh import BEST_ACCEPTANCE, rmlmh
from chemkin_pymc.sampling.steps.appendix_metrics import AppendixMetric

GAIN_DECAY = 0.6
"""The exponent by which tuning slows. Above a half the step size settles; near it a poor start is soon forgotten."""

type Metric = Callable[[Arrays], tuple[Floats, Floats | None] | None]


@dataclass_state
class RMLMHState(StepMethodState):
    tune: bool
    step_size: float
    tuned_steps: int


class RMLMH(BlockedStep):
    """Riemann manifold Langevin Metropolis-Hastings, with the full drift (Appendix B of the paper).

    The step leaves the conditional density of `vars`, raised to 1 / `temperature`, invariant. It follows
    `pm.set_data`, and `sampling_state` holds its tuning.

    Args:
        vars: The variables to update. Without `metric` they are some of the kinetic parameters (by default all), or
            `rho` and `white_share`, or the discrepancy's two `psi` parameters. With it, the default is every variable.
        metric: A function from PyMC's point to the pair (G, dG), for the d unconstrained values of `vars`, flattened.
            G has shape (d, d). dG has shape (d, d, d) with dG[k] = dG / dx_k, or is None to leave its drift out. The
            function may return None to reject a point. By default, the metric of the paper's Appendix C, which
            needs a model from `build_model`.
        temperature: Above 1, the density is flattened.
        step_size: Where tuning starts from, in the metric's standard deviations.
        model: By default, the model in context.
        rng: A seed or a NumPy generator. `pm.sample` replaces it with each chain's own.
        compile_kwargs: Passed to `model.compile_fn`, for the log density and its gradient.

    Raises:
        InputError: If there is no metric for `vars`, or `temperature` or `step_size` is not positive.

    Example:
        >>> import numpy as np, pymc as pm, chemkin_pymc as ck
        >>> with pm.Model():
        ...     x = pm.Normal("x", sigma=2.0)
        ...     step = ck.RMLMH([x], metric=lambda point: (np.array([[0.25]]), None))
        ...     trace = pm.sample(100, tune=100, step=step, chains=1, random_seed=1, progressbar=False)
        >>> trace["posterior"]["x"].shape
        (1, 100)
    """

    name = "rmlmh"
    default_blocked = True
    _state_class = RMLMHState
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
        self.tune, self.step_size, self.tuned_steps = True, self._first_step_size, 0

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
            self.tuned_steps += 1
            self.step_size *= np.exp((move.acceptance - BEST_ACCEPTANCE) / self.tuned_steps**GAIN_DECAY)
        return move.end.payload, [stats]
