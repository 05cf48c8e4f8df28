"""Measurement noise of the user's own."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.terms.base import Term, Values
from chemkin_pymc.model.terms.cells import Cells
from chemkin_pymc.study.responses import ModelScale

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer


class NoiseTerm(ABC):
    """The distribution of a measurement about its true value, in place of the study's `[noise]`.

    Subclass it, and pass an instance as `terms=[...]` to `fit`, `run`, `build_model` and `load_fit`. Measurements are
    independent given their true values. The run effects, the discrepancy and the censoring stay as the study has them.

    Example:
        >>> class GammaNoise(ck.NoiseTerm):
        ...     def priors(self):
        ...         return {"noise_cv": pm.LogNormal.dist(np.log(0.05), 1)}
        ...     def distribution(self, true, noise_cv):
        ...         return pm.Gamma.dist(alpha=noise_cv**-2, beta=noise_cv**-2 / pm.math.maximum(true, 1e-9))
        >>> fit = ck.fit(study, terms=[GammaNoise()])
    """

    @abstractmethod
    def priors(self) -> Mapping[str, Any]:
        """The term's variables, of which each response gets its own.

        Returns:
            For each name, an unregistered PyMC distribution, of shape () or (response,).
        """

    @abstractmethod
    def distribution(self, true: Any, *args: Any, **variables: Any) -> Any:
        """The distribution of measurements, in the data's own units.

        Args:
            true: The true values, a PyTensor vector: the curve with its discrepancy, in the data's own units.
            *args: None are passed, so that a subclass can name its variables as ordinary arguments.
            **variables: Each of `priors` by name, as a vector with the value for each measurement's response.

        Returns:
            An unregistered, continuous PyMC distribution of the shape of `true`, with a density and a `logcdf`.
        """

    def describe(self) -> str:
        """One line for the report. By default, the first line of the class's docstring, or else its name."""
        return (type(self).__dict__.get("__doc__") or type(self).__name__).strip().splitlines()[0]


class CustomNoise(Term):
    """A `NoiseTerm` at work in a study. Its functions take values on the modelled scale, with responses last."""

    def __init__(self, given: NoiseTerm, cells: Cells) -> None:
        self.given, self._cells, self._responses = given, cells, cells.study.responses
        self.parameters = dict.fromkeys(given.priors(), ("response",))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_compiled"}

    def priors(self) -> dict[str, object]:
        from chemkin_pymc.study.statistics.distributions import in_words

        return {name: in_words(prior) for name, prior in self.given.priors().items()}

    def declare(self, declarer: "Declarer") -> Arrays:
        return {name: declarer.expression(name, prior, "response") for name, prior in self.given.priors().items()}

    def explain(self) -> str:
        return f"The noise is a term of the user's own, in place of the study's: {self.given.describe().rstrip('.')}."

    def declare_observations(self, values: Values, true: Any) -> None:
        """`y`, and `y_below` and `y_above` for the censored cells, in the data's own units."""
        import pymc as pm

        cells, scale = self._cells, ModelScale(self._responses)
        natural, seen = scale.undo(true), scale.undo(cells.at_limits)

        def at(mask: Any) -> Any:
            rows, columns = np.nonzero(mask)
            return self._distribution(natural[rows, columns], {name: values[name][columns] for name in self.parameters})

        pm.modelcontext(None).register_rv(at(cells.measured), "y", observed=seen[cells.measured], dims=("cell",))
        for name, side, bound in (("y_below", -1, "lower"), ("y_above", 1, "upper")):
            if (mask := cells.censored & (cells.side == side)).any():
                pm.Censored(name, at(mask), **{"lower": None, "upper": None, bound: seen[mask]}, observed=seen[mask])

    def _distribution(self, true: Any, variables: Values) -> Any:
        from chemkin_pymc.study.statistics.distributions import is_random

        found = self.given.distribution(true, **variables)
        if not (hasattr(found, "owner") and is_random(found) and found.ndim == 1 and found.dtype.startswith("float")):
            raise InputError(
                f"{type(self.given).__name__}.distribution must return a continuous PyMC distribution with one element "
                "for each true value, such as pm.Normal.dist(true, 0.1)."
            )
        return found

    @cached_property
    def _compiled(self) -> dict[str, Callable[..., Floats]]:
        return {}

    def _function(self, kind: str) -> Callable[..., Floats]:
        if kind not in self._compiled:
            import pymc as pm
            import pytensor.tensor as pt

            value, true, *variables = (pt.dvector() for _ in range(2 + len(self.parameters)))
            distribution = self._distribution(true, dict(zip(self.parameters, variables, strict=True)))
            try:
                output = getattr(pm, kind)(distribution, value)
            except NotImplementedError:
                raise InputError(
                    f"PyMC has no {kind} for the distribution of {type(self.given).__name__}, and probabilities of "
                    "meeting limits need it. Choose another distribution, or give one to pm.CustomDist."
                ) from None
            self._compiled[kind] = pm.compile([value, true, *variables], output, on_unused_input="ignore")
        return self._compiled[kind]

    def _evaluate(self, kind: str, values: Values, true: Floats, at: Floats, columns: Any) -> Floats:
        scale = ModelScale(np.array(self._responses)[columns])
        variables = [values[name][..., None, columns] for name in self.parameters]
        inputs = np.broadcast_arrays(scale.undo(at), scale.undo(true), *variables)
        solved = ~np.isnan(inputs[1])
        found = np.full(solved.shape, np.nan)
        found[solved] = self._function(kind)(*(each[solved] for each in inputs))
        return found

    def cdf(self, values: Values, true: Floats, at: Floats, columns: Any = slice(None)) -> Floats:
        """P(measurement <= `at`), for true values (..., point, column). `at` must be finite."""
        return np.exp(self._evaluate("logcdf", values, true, at, columns))

    def log_likelihood(self, values: Values, true: Floats) -> Floats:
        """Of each cell, (..., row, response), on the modelled scale."""
        cells, logged = self._cells, ModelScale(self._responses).logged
        found = self._evaluate("logp", values, true, cells.at_limits, slice(None)) + logged * cells.at_limits
        if cells.censored.any():
            below = self.cdf(values, true, cells.at_limits)
            with np.errstate(divide="ignore"):
                found = np.where(cells.censored, np.log(np.where(cells.side < 0, below, 1 - below)), found)
        return found

    def typical_sd(self, values: Values) -> Floats:
        """For each response, over draws: the s.d. of a measurement in the middle of the data."""
        count = len(values[next(iter(self.parameters))]) if self.parameters else 200
        return np.sqrt(self.new_variance(values, np.tile(self._cells.spread[0], (count, 1, 1))))

    def new_variance(self, values: Values, true: Floats) -> Floats:
        """Of a measurement of each response, over draws of its true value (draw, 1, response)."""
        return np.nanvar(self.draw(values, true, np.random.default_rng(0)) - true, axis=(0, 1))

    def draw(self, values: Values, true: Floats, rng: np.random.Generator) -> Floats:
        """Measurements of true values (..., point, response)."""
        import pymc as pm
        import pytensor.tensor as pt

        scale = ModelScale(self._responses)
        variables = [values[name][..., None, :] for name in self.parameters]
        solved, drawn = ~np.isnan(true), np.full(true.shape, np.nan)
        flat, *spread = (pt.as_tensor(each[solved]) for each in np.broadcast_arrays(scale.undo(true), *variables))
        distribution = self._distribution(flat, dict(zip(self.parameters, spread, strict=True)))
        drawn[solved] = pm.draw(distribution, random_seed=rng, mode="FAST_COMPILE")
        return scale.apply(drawn)
