"""Steps that update every variable of a model from `build_model`, in either of its forms."""

import copy
import warnings
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator
from threadpoolctl import threadpool_limits

from chemkin_pymc.arrays import Arrays, stack
from chemkin_pymc.errors import ChemkinWarning, InputError
from chemkin_pymc.sampling.kernels.evaluation import required
from chemkin_pymc.sampling.routes.choice import route_for
from chemkin_pymc.sampling.routes.fused import FusedRoute
from chemkin_pymc.sampling.runner.options import GIBBS_SAMPLERS
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.samplers.ladder import Ladder
from chemkin_pymc.sampling.samplers.protocol import Sweep
from chemkin_pymc.sampling.steps.binding import Binding

RETUNE_EVERY = 20
"""Twice as long as in `fit`, as each chain tunes by itself."""


class _Running(NamedTuple):
    """What is costly to rebuild, with the arrays that it was built from."""

    tuning: Arrays
    chain: Arrays
    sweep: Sweep[Any]
    state: Any


@dataclass_state
class SweepStepState(StepMethodState):
    tune: bool
    warm_up: int
    warmed: int
    tuning: Arrays
    history: list[Arrays]
    """Warm-up's statistics, until it ends."""
    chain: Arrays | None
    """The sweep's own point, which holds what PyMC's lacks: the hot chains, and the literal sweep's D*."""
    returned: Arrays | None
    """PyMC's point as this step left it, by which the step knows whether another has moved it."""


class _SweepStep(BlockedStep):
    """The search for modes runs when the step is made, and after `pm.set_data`. Each chain then tunes by itself."""

    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"failed_solves": (np.int64, [])}
    _state_class = SweepStepState

    def __init__(self, model: pm.Model, sampler: str, temperatures: int, rng: Any) -> None:
        self.vars, self._sampler, self._temperatures = model.value_vars, sampler, temperatures
        binding = Binding(model, any_terms=sampler == "default" and not temperatures)
        self._binding, self._search_rng = binding, get_random_generator(0 if rng is None else rng)
        self.setup_chain(self._search(), 0, 0)

    def _search(self) -> np.random.Generator:
        """Always on the same random numbers, so that every process finds the same. Returns what is left of them."""
        posterior, rng = self._binding.posterior, copy.deepcopy(self._search_rng)
        with Workers(1) as workers, np.errstate(all="ignore"):
            self._found = route_for(posterior).search(
                Shared(posterior), self._sampler, self._temperatures, workers, rng, _warn
            )
        return rng

    @property
    def _route(self) -> FusedRoute[Any]:
        return route_for(self._binding.posterior)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_running": None}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tune, self.warm_up, self.warmed, self.tuning = True, tune, 0, self._found.tuning
        self.history: list[Arrays] = []
        self.chain: Arrays | None = None
        self.returned: Arrays | None = None
        self._running: _Running | None = None

    def _follow_data(self) -> None:
        """A chain under way carries on from PyMC's point. Its tuning goes, as an outdated surrogate would stall it."""
        if self._binding.refresh():
            self._search()
            self.chain = self._running = None
            self.tuning, self.history = self._found.tuning, []

    def _resume(self) -> tuple[Sweep[Any], Any]:
        """The sweep and its state. They are rebuilt if `tuning` or `chain` was replaced, as by `sampling_state`."""
        running = self._running
        if running is not None and running.tuning is self.tuning and running.chain is self.chain:
            return running.sweep, running.state
        sweep = self._route.sweep(self._sampler, self.tuning)
        return sweep, None if self.chain is None else sweep.begin(self.chain)

    def step(self, point: Arrays) -> tuple[Arrays, list[Arrays]]:
        self._follow_data()
        simulator = self._binding.posterior.simulator
        failures, warming = simulator.failures, self.tune and self.warmed < self.warm_up
        with np.errstate(all="ignore"):
            sweep, state = self._resume()
            if state is None or any(not np.array_equal(point[k], v) for k, v in required(self.returned).items()):
                state = self._take_up(sweep, state, point, warming)
            state, stats = self._advance(sweep, state, warming)
            updated = point | self._route.to_point(sweep.collapsed(state), self.rng)
            self.chain, self.returned = sweep.point(state), {k: v for k, v in updated.items() if k != "discrepancy"}
            self._running = _Running(self.tuning, self.chain, sweep, state)
            if warming:
                self._learn(sweep, stats)
        stats = stats | {"failed_solves": simulator.failures - failures}
        return updated, [{name: stats[name] for name in self.stats_dtypes_shapes}]

    def _take_up(self, sweep: Sweep[Any], state: Any, point: Arrays, warming: bool) -> Any:
        """A chain that is tuning starts in a mode, as PyMC's initial point may lie in a negligible one."""
        if self.returned is None and warming:
            return self._start_in_mode(sweep)
        if (entered := self._route.from_point(point, sweep, self.rng)) is None:
            raise InputError("The density is zero at the chain's point. Give initvals, or let the step tune.")
        return sweep.begin(entered)

    def _start_in_mode(self, sweep: Sweep[Any]) -> Any:
        any_chain = int(self.rng.integers(2**16))
        return sweep.begin(self._route.starting_point(self._found, sweep, any_chain, self.rng))

    def _advance(self, sweep: Sweep[Any], state: Any, warming: bool) -> tuple[Any, Arrays]:
        return sweep.step(state, self.rng, warming)

    def _learn(self, sweep: Sweep[Any], stats: Arrays) -> None:
        self.history.append({name: np.asarray(value) for name, value in stats.items()})
        self.warmed += 1
        if self.warmed % RETUNE_EVERY == 0 or self.warmed == self.warm_up:
            with threadpool_limits(1):
                recent = self.warmed % RETUNE_EVERY or RETUNE_EVERY
                self.tuning = sweep.retune(stack([stack(self.history)]), recent, self.warmed / self.warm_up)
        if self.warmed == self.warm_up:
            self.history = []


def _warn(text: str) -> None:
    warnings.warn(text, ChemkinWarning, stacklevel=2)


class CollapsedStep(_SweepStep):
    """Updates every variable by the sweep of `fit`'s default sampler, with the discrepancy integrated out.

    In the explicit form the sweep ends with an exact draw of the discrepancy. A chain that tunes starts in one of the
    modes that the step has found, whatever PyMC's initial point is. The step follows `pm.set_data`, and
    `sampling_state` holds its tuning and its chain.

    Args:
        model: A model from `build_model`, in either form; by default, the model in context. It may have other
            priors, added variables and potentials.
        rng: A seed or a NumPy generator, for the search for modes. `pm.sample` gives each chain its own.

    Raises:
        InputError: If the model's likelihood is not its study's, or one of its terms depends on `discrepancy` or on
            `censored`. `pm.sample`'s own steps can sample such a model.

    Example:
        >>> import pymc as pm, chemkin_pymc as ck
        >>> with ck.build_model(ck.load_study(ck.example("consecutive"))):
        ...     step = ck.CollapsedStep()
        ...     trace = pm.sample(50, tune=100, step=step, chains=1, random_seed=1, progressbar=False)
        >>> trace["posterior"]["noise_sd"].dims
        ('chain', 'draw', 'response')
    """

    name = "chemkin_collapsed"

    def __init__(self, *, model: pm.Model | None = None, rng: Any = None, **_: Any) -> None:
        super().__init__(pm.modelcontext(model), "default", 0, rng)


class GibbsStep(_SweepStep):
    """Updates every variable by the paper's centred sweep, interwoven with the moves of `CollapsedStep`.

    It starts, follows `pm.set_data` and keeps its `sampling_state` as `CollapsedStep` does.

    Args:
        literal: Makes the paper's centred updates alone. They mix badly where the discrepancy is smooth.
        model: A model from `build_model`, in either form; by default, the model in context. It may have other
            priors, if they are independent.
        rng: A seed or a NumPy generator, for the search for modes. `pm.sample` gives each chain its own.

    Raises:
        InputError: If the model's likelihood is not that of format 1, or it has added variables, potentials or
            dependent priors. `pm.sample`'s own steps can sample such a model.

    Example:
        >>> import pymc as pm, chemkin_pymc as ck
        >>> with ck.build_model(ck.load_study(ck.example("api_synthesis"))):
        ...     step = ck.GibbsStep()
        ...     trace = pm.sample(50, tune=100, step=step, chains=1, random_seed=1, progressbar=False)
        >>> trace["posterior"]["noise_sd"].dims
        ('chain', 'draw', 'response')
    """

    name = "chemkin_gibbs"

    def __init__(self, *, literal: bool = False, model: pm.Model | None = None, rng: Any = None, **_: Any) -> None:
        super().__init__(pm.modelcontext(model), "gibbs-literal" if literal else "gibbs", 0, rng)


class TemperedSwap(_SweepStep):
    """Keeps `temperatures` hot chains above PyMC's own, advances them, and swaps between neighbours.

    It does not move PyMC's chain otherwise, so list it after a step that does. The hot chains run on an emulator if
    one validates, and on exact solves if not. The step follows `pm.set_data`, and `sampling_state` holds the hot
    chains and their tuning.

    Args:
        temperatures: The number of hot chains, at least 1.
        sampler: The sweep that the hot chains run: "default", "gibbs" or "gibbs-literal".
        model: A model from `build_model`, in either form; by default, the model in context. It may have other
            priors, added variables and potentials.
        rng: A seed or a NumPy generator, for the search for modes. `pm.sample` gives each chain its own.

    Raises:
        InputError: If the model's likelihood is not that of format 1, or a term depends on `discrepancy` or on
            `censored`. `pm.sample`'s own steps can sample such a model.

    Example:
        >>> import pymc as pm, chemkin_pymc as ck
        >>> with ck.build_model(ck.load_study(ck.example("api_synthesis"))):
        ...     step = [ck.CollapsedStep(), ck.TemperedSwap(temperatures=2)]
        ...     trace = pm.sample(50, tune=100, step=step, chains=1, random_seed=1, progressbar=False)
        >>> trace["sample_stats"]["exact_swap_acceptance"].shape
        (1, 50)
    """

    name = "chemkin_tempered_swap"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = _SweepStep.stats_dtypes_shapes | {
        "exact_swap_acceptance": (np.float64, []),
        "round_trips": (np.int64, []),
    }

    def __init__(
        self,
        *,
        temperatures: int = 5,
        sampler: str = "default",
        model: pm.Model | None = None,
        rng: Any = None,
        **_: Any,
    ) -> None:
        if sampler not in ("default", *GIBBS_SAMPLERS) or not isinstance(temperatures, int) or temperatures < 1:
            raise InputError(
                "TemperedSwap needs at least 1 temperature, and the sampler 'default', 'gibbs' or 'gibbs-literal'."
            )
        super().__init__(pm.modelcontext(model), sampler, temperatures, rng)

    def _take_up(self, sweep: Sweep[Any], state: Any, point: Arrays, warming: bool) -> Any:
        """Only the exact chain follows PyMC's point."""
        assert isinstance(sweep, Ladder)
        ladder = state or self._start_in_mode(sweep)
        if (entered := self._route.from_point(point, sweep.rungs[0], self.rng)) is None:
            raise InputError(
                "The density is zero at the chain's point. List TemperedSwap after the step that moves it."
            )
        return sweep.with_exact(ladder, sweep.rungs[0].begin(entered))

    def _advance(self, sweep: Sweep[Any], state: Any, warming: bool) -> tuple[Any, Arrays]:
        assert isinstance(sweep, Ladder)
        state, stats = sweep.step(state, self.rng, warming, first=1)
        return state, stats | {"exact_swap_acceptance": stats["swap_acceptance"][0]}
