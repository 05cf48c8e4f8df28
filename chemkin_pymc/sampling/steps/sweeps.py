"""Steps that update every variable of a model from `build_model`, in either of its forms."""

import warnings
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from threadpoolctl import threadpool_limits

from chemkin_pymc.arrays import Arrays, stack
from chemkin_pymc.errors import ChemkinWarning, InputError
from chemkin_pymc.sampling.initialisation.first_tuning import first_tuning
from chemkin_pymc.sampling.initialisation.modes import find_modes, starting_point
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.samplers.choice import make_sweep
from chemkin_pymc.sampling.samplers.ladder import Ladder
from chemkin_pymc.sampling.samplers.protocol import Sweep
from chemkin_pymc.sampling.steps.binding import posterior_of

RETUNE_EVERY = 20


class _SweepStep(BlockedStep):
    """The search for modes runs once, when the step is made. Each chain then tunes by itself."""

    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"failed_solves": (np.int64, [])}

    def __init__(self, model: pm.Model, sampler: str, temperatures: int, rng: Any) -> None:
        self.vars, self._sampler = model.value_vars, sampler
        self._posterior = posterior_of(model)
        self.rng = get_random_generator(0 if rng is None else rng)
        with Workers(1) as workers, np.errstate(all="ignore"):
            self._modes = find_modes(Shared(self._posterior), workers, self.rng)
            self._first_tuning, _ = first_tuning(self._posterior, self._modes, sampler, temperatures, self.rng, _warn)
        self.setup_chain(self.rng, 0, 0)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_sweep": None, "_state": None, "_returned": None}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tune, self._warm_up, self._tuning = True, tune, self._first_tuning
        self._history: list[Arrays] = []
        self._sweep: Sweep[Any] | None = None
        self._state: Any = None
        self._returned: Arrays | None = None

    def step(self, point: Arrays) -> tuple[Arrays, list[Arrays]]:
        posterior, simulator = self._posterior, self._posterior.exact.simulator
        if self._sweep is None:
            self._sweep = make_sweep(self._sampler, posterior, self._tuning)
        sweep, failures = self._sweep, simulator.failures
        warming = self.tune and len(self._history) < self._warm_up
        with np.errstate(all="ignore"):
            if self._returned is None or any(not np.array_equal(point[k], v) for k, v in self._returned.items()):
                self._state = self._take_up(sweep, point, warming)
            self._state, stats = self._advance(sweep, warming)
            state = sweep.collapsed(self._state)
            self._returned = posterior.to_point(state.position, state.cells)
            updated = point | self._returned
            if "discrepancy" in point:
                updated["discrepancy"] = posterior.errors.discrepancy_given(
                    state.factor, posterior.residuals(state), self.rng
                )
            if warming:
                self._learn(sweep, stats)
        stats = stats | {"failed_solves": simulator.failures - failures}
        return updated, [{name: stats[name] for name in self.stats_dtypes_shapes}]

    def _take_up(self, sweep: Sweep[Any], point: Arrays, warming: bool) -> Any:
        """A chain that is tuning starts in a mode, as PyMC's initial point may lie in a negligible one."""
        if self._state is None and warming:
            chain = int(self.rng.integers(2**16))
            return sweep.begin(starting_point(self._posterior, self._modes, sweep, chain, self.rng))
        if (entered := sweep.enter(*self._posterior.from_point(point), self.rng)) is None:
            raise InputError("The density is zero at the chain's point. Give initvals, or let the step tune.")
        return sweep.begin(entered)

    def _advance(self, sweep: Sweep[Any], warming: bool) -> tuple[Any, Arrays]:
        return sweep.step(self._state, self.rng, warming)

    def _learn(self, sweep: Sweep[Any], stats: Arrays) -> None:
        self._history.append(stats)
        done = len(self._history)
        if done % RETUNE_EVERY == 0 or done == self._warm_up:
            with threadpool_limits(1):
                recent = done % RETUNE_EVERY or RETUNE_EVERY
                self._tuning = sweep.retune(stack([stack(self._history)]), recent, done / self._warm_up)
            self._sweep = make_sweep(self._sampler, self._posterior, self._tuning)
            self._state = self._sweep.begin(sweep.point(self._state))


def _warn(text: str) -> None:
    warnings.warn(text, ChemkinWarning, stacklevel=2)


class CollapsedStep(_SweepStep):
    """The default sampler's sweep. In the explicit form it ends with an exact draw of the discrepancy."""

    name = "chemkin_collapsed"

    def __init__(self, *, model: pm.Model | None = None, rng: Any = None, **_: Any) -> None:
        super().__init__(pm.modelcontext(model), "default", 0, rng)


class GibbsStep(_SweepStep):
    """The paper's sweep, with hierarchical centring."""

    name = "chemkin_gibbs"

    def __init__(self, *, model: pm.Model | None = None, rng: Any = None, **_: Any) -> None:
        super().__init__(pm.modelcontext(model), "gibbs", 0, rng)


class TemperedSwap(_SweepStep):
    """Keeps `temperatures` hot chains above PyMC's own, advances them, and swaps between neighbours.

    It does not move PyMC's chain otherwise, so list it after a step that does. The hot chains run the "default" or
    the "gibbs" `sampler`, on an emulator if one validates and on exact solves if not.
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
        if sampler not in ("default", "gibbs") or not isinstance(temperatures, int) or temperatures < 1:
            raise InputError("TemperedSwap needs at least 1 temperature, and the sampler 'default' or 'gibbs'.")
        super().__init__(pm.modelcontext(model), sampler, temperatures, rng)

    def _take_up(self, sweep: Sweep[Any], point: Arrays, warming: bool) -> Any:
        """Only the exact chain follows PyMC's point."""
        assert isinstance(sweep, Ladder)
        ladder = self._state or super()._take_up(sweep, point, True)
        if (entered := sweep.rungs[0].enter(*self._posterior.from_point(point), self.rng)) is None:
            raise InputError(
                "The density is zero at the chain's point. List TemperedSwap after the step that moves it."
            )
        return sweep.with_exact(ladder, sweep.rungs[0].begin(entered))

    def _advance(self, sweep: Sweep[Any], warming: bool) -> tuple[Any, Arrays]:
        assert isinstance(sweep, Ladder)
        state, stats = sweep.step(self._state, self.rng, warming, first=1)
        return state, stats | {"exact_swap_acceptance": stats["swap_acceptance"][0]}
