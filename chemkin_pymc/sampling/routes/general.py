"""The route for any PyMC model, through `pm.sample`."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from chemkin_pymc.arrays import Arrays, pool, stack
from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.declaration import declare_model
from chemkin_pymc.model.emulated import EMULATED, MOST_ERROR, TEST_DRAWS, relative_error
from chemkin_pymc.model.likelihood import Likelihood
from chemkin_pymc.model.priors import is_improper
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.results.convergence import Diagnostics, diagnose, divergence_problems, scalar_series
from chemkin_pymc.results.draws import Draws
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.initialisation.modes import distinct_curve_fits
from chemkin_pymc.sampling.posterior.base import PRIOR_DRAWS
from chemkin_pymc.sampling.posterior.priors import log_densities
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.tape.fallback import repeatable_compilation
from chemkin_pymc.sampling.trace import Samples, evaluate_by_draw, labelled

WARM_UP, FIRST_DRAWS, MOST_DRAWS = 400, 2000, 4000
"""Iterations a chain, draws over all chains at the first try, and draws a chain at which to give up."""
GROWTH = 4
TARGET_ACCEPTANCE = 0.9
"""Above PyMC's default, since the posterior of a variance ends at a wall."""
_HIDDEN = ("curve", EMULATED, "variation_score", "charge_bias_score", "discrepancy_score")


class GeneralRoute:
    name = "pymc"

    def __init__(self, terms: Terms, model: pm.Model, options: Options, is_of_terms: bool) -> None:
        """`is_of_terms` says that the terms describe the model's data, so that they can complete its trace."""
        if not model.free_RVs:
            raise InputError("Everything in this model is fixed, so there is nothing to fit. Use simulate.")
        self.terms, self.model, self.options, self.is_of_terms = terms, model, options, is_of_terms
        self.simulator = Simulator(terms.run_scheme, engine=options.engine)
        apart = {*_HIDDEN, *terms.latents} if is_of_terms else set()
        self._matrices = {name for name, dims in terms.statistical_parameters.items() if len(dims) > 1}
        shown = [*model.free_RVs, *(each for each in model.deterministics if each.name not in self._matrices)]
        self._shown = [each.name for each in shown if each.name not in apart]

    def sample(self, cores: int | None, messages: Messages) -> tuple[xr.DataTree, Diagnostics]:
        """Again with more draws, until the chains agree. `pm.sample` cannot carry a chain on."""
        options, began = self.options, time.monotonic()
        most = options.draws or options.max_draws or MOST_DRAWS
        draws, starts = options.draws or min(FIRST_DRAWS // options.chains + 1, most), self._starts()
        while True:
            messages.status(f"Sampling with PyMC: {draws} draws a chain")
            with _quiet_pymc(), repeatable_compilation():
                trace = pm.sample(
                    draws,
                    tune=WARM_UP,
                    chains=options.chains,
                    cores=cores,
                    blas_cores=cores or "auto",
                    model=self.model,
                    random_seed=options.seed,
                    initvals=starts,
                    nuts_sampler="pymc",
                    quiet=True,
                    compute_convergence_checks=False,
                    **self._steps(),
                )
            free = [each.name for each in self.model.free_RVs if each.dtype.startswith("float")]
            found = diagnose(*scalar_series(trace["posterior"].to_dataset()[self._shown], estimated=free))
            if draws >= most or not found.problems():
                trace["posterior"].attrs["sampling_time"] = time.monotonic() - began
                return trace, found
            draws = min(GROWTH * draws, most)

    def _steps(self) -> Arrays:
        if not self.model.continuous_value_vars:
            return {}
        if self.model.discrete_value_vars:
            return {"nuts": {"target_accept": TARGET_ACCEPTANCE}}
        # Kinetic parameters are strongly correlated, and a small model can afford to learn how.
        is_small = sum(value.size for value in self.model.initial_point(0).values()) <= WARM_UP // 10
        return {"init": "adapt_full" if is_small else "adapt_diag", "target_accept": TARGET_ACCEPTANCE}

    def _starts(self) -> list[Arrays] | None:
        """The chains take the distinct least-squares fits in turn, since NUTS stays in the basin that it starts in."""
        study, model = self.terms.study, self.model
        if not self.is_of_terms or not (names := [n for n in study.scheme.parameters if model[n] in model.free_RVs]):
            return None
        with Workers(1) as workers, np.errstate(all="ignore"):
            plain = declare_model(Terms(study), engine=self.options.engine)
            posterior = HierarchicalPosterior(plain.terms, plain, self.options.engine, self.options.seed)
            fits = distinct_curve_fits(Shared(posterior), workers, a_cell=0.0)
        rest = posterior.prior_centre[posterior.covariance]
        found = [posterior.priors.evaluate(np.append(each, rest)).parameters for each in fits]
        starts = [{n: v for n, v in zip(study.scheme.parameters, each, strict=True) if n in names} for each in found]
        starts = [each for each in starts if self._has_density(each)]
        return [starts[chain % len(starts)] for chain in range(self.options.chains)] if starts else None

    def _has_density(self, start: Arrays) -> bool:
        """Whether the model's own priors allow it."""
        with np.errstate(all="ignore"):
            point = pm.initial_point.make_initial_point_fn(model=self.model, overrides=start, jitter_rvs=set())(0)
        return all(np.isfinite(value).all() for value in point.values())

    def problems(self, trace: xr.DataTree, found: Diagnostics) -> list[str]:
        diverging = trace["sample_stats"].dataset.get("diverging", np.zeros(1))
        remedy = "Narrow the priors, or call pm.sample yourself with a higher target_accept."
        return [*found.problems(), *divergence_problems(int(np.sum(diverging)), np.size(diverging), remedy)]

    def findings(self, drawn: xr.DataTree, trace: xr.DataTree) -> Iterator[Finding]:
        """An emulator is checked where the chains went, which need not be where it was trained."""
        if EMULATED not in self.model.named_vars:
            return
        draws = Draws.of(
            self.terms, {str(n): v.values for g in ("posterior", "latent") for n, v in trace[g].dataset.items()}
        )
        curves, some = StudyCurves(self.terms, self.simulator), draws.thin(TEST_DRAWS)
        emulated = curves.scale.apply(pool(drawn["posterior"].dataset[EMULATED].values)[some.index])
        misses = emulated - curves.solve_draws(some.parameters, some.values)
        error = relative_error(misses, self.terms.noise.typical_sd(draws.values))
        text = f"The curves were emulated. At the draws, their error is {error:.2g} of the noise."
        if error <= MOST_ERROR:
            yield note("emulated", text)
        else:
            yield warning("emulated", text, remedy="That may move the posterior. Train the emulator about this fit.")

    def own_trace(self, trace: xr.DataTree) -> xr.DataTree:
        """For a likelihood that the terms do not describe: what PyMC itself can tell of it."""
        if self.model.observed_RVs:
            with _quiet_pymc():
                pm.compute_log_likelihood(trace, model=self.model, progressbar=False)
        trace["log_prior"] = labelled(self.model, self._log_prior(_arrays(trace)), by_name=False)
        return trace

    def _log_prior(self, drawn: Arrays) -> Arrays:
        free = [each for each in self.model.free_RVs if each.name in self._shown]
        natural = pm.model.transform.conditioning.remove_value_transforms(self.model)
        outputs = log_densities(natural, [natural[each.name] for each in free], jacobian=False)
        found = evaluate_by_draw(outputs, {value: drawn[value.name] for value in natural.value_vars})
        return {each.name: values for each, values in zip(free, found, strict=True)}

    def samples(self, trace: xr.DataTree) -> Samples:
        terms, drawn, rng = self.terms, _arrays(trace), np.random.default_rng((self.options.seed, 0, 2))
        shape = trace["posterior"].sizes["chain"], trace["posterior"].sizes["draw"]
        drawn = self._completed(drawn, shape)
        variables = {name: drawn[name] for name in dict.fromkeys([*terms.study.scheme.parameters, *self._shown])}
        values = {name: drawn[name] for name in [*terms.statistical_parameters, *terms.latents] if name in drawn}
        records = self._records({name: pool(each) for name, each in (variables | values).items()}, rng)
        records = {name: each.reshape(*shape, *each.shape[1:]) for name, each in records.items()}
        stats = {name: each.values for name, each in trace["sample_stats"].dataset.items() if each.ndim == 2}
        return Samples(
            variables,
            values | {name: records[name] for name in terms.latents if name not in values},
            {str(name): each for name, each in stats.items() if each.dtype != object}
            | {"measured_log_likelihood": records["stats/measured_log_likelihood"]},
            self._log_prior(drawn),
            records["log_likelihood"],
            records["replicate"],
            self._prior(list(variables), rng),
            trace["posterior"].attrs["sampling_time"],
            WARM_UP,
        )

    def _completed(self, drawn: Arrays, shape: tuple[int, ...]) -> Arrays:
        """With the terms' parameters that the study or the model holds fixed."""
        terms, fixed, found = self.terms, self.terms.fixed(), dict(drawn)
        for name in {*terms.study.scheme.parameters, *terms.statistical_parameters} - drawn.keys():
            value = fixed[name] if name in fixed else self.model[name].eval(mode="FAST_COMPILE")
            found[name] = np.broadcast_to(np.asarray(value, dtype=float), (*shape, *terms.shape(name))).copy()
        return found | ({"outlier": found["outlier"].astype(bool)} if "outlier" in found else {})

    def _records(self, drawn: Arrays, rng: np.random.Generator) -> Arrays:
        terms, cells, count = self.terms, self.terms.cells, len(next(iter(drawn.values())))
        shared = terms.shared_parameters(terms.kinetics.vectors(drawn, count), drawn)
        curves = StudyCurves(terms, self.simulator).solve_draws(shared, drawn)
        if isinstance(noise := terms.noise, CustomNoise):
            true = terms.true_values(drawn, curves)
            by_cell = noise.log_likelihood(drawn, true)
            return {
                "stats/measured_log_likelihood": by_cell[:, cells.measured].sum(axis=1),
                "log_likelihood": by_cell[:, cells.present],
                "replicate": noise.draw(drawn, true, rng)[:, cells.present],
            }
        likelihood, records = Likelihood(terms, self.simulator), []
        for index in range(count):
            values, curve = {name: each[index] for name, each in drawn.items()}, curves[index]
            if (factor := likelihood.factor(values, curve)) is None:
                raise InputError("The cells' covariance is singular at a draw. Raise white_share, or estimate it.")
            records.append(likelihood.record(values, curve, cells.table(values.get("censored", 0.0)), factor, rng))
        return stack(records)

    def _prior(self, names: list[str], rng: np.random.Generator) -> tuple[Arrays, Arrays] | None:
        """Forward draws, unless they would miss a part of the prior."""
        model, terms = self.model, self.terms
        others = {each.name for each in model.observed_RVs} - {"y", "y_below", "y_above"}
        if model.potentials or others or any(map(is_improper, model.free_RVs)):
            return None
        wanted = [name for name in dict.fromkeys([*names, *terms.statistical_parameters]) if name in model.named_vars]
        drawn = pm.draw([model[name] for name in wanted], PRIOR_DRAWS, random_seed=rng, mode="FAST_COMPILE")
        found = self._completed(dict(zip(wanted, drawn, strict=True)), (PRIOR_DRAWS,))
        return {name: found[name] for name in names}, {name: found[name] for name in terms.statistical_parameters}


def _arrays(trace: xr.DataTree) -> Arrays:
    return {str(name): each.values for name, each in trace["posterior"].dataset.items()}


@contextmanager
def _quiet_pymc() -> Iterator[Any]:
    """The fit gives its own verdict."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental feature")
            yield
    finally:
        logger.setLevel(level)
