"""The statistical model as a PyMC model, declared term by term."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from chemkin_pymc.errors import InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.kinetics.op import solve_responses
from chemkin_pymc.model.curves import StudyCurves
from chemkin_pymc.model.emulated import EMULATED, emulated_responses
from chemkin_pymc.model.normal.distribution import declare_cells
from chemkin_pymc.model.priors import Declarer
from chemkin_pymc.model.terms import NoiseTerm, Terms
from chemkin_pymc.model.terms.custom_noise import CustomNoise
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import suggestion
from chemkin_pymc.study.statistics.distributions import is_plain_prior
from chemkin_pymc.study.statistics.sections import PRIOR_KEYS


def build_model(
    study: Study,
    priors: Mapping[str, Any] | None = None,
    *,
    form: Literal["collapsed", "explicit"] = "collapsed",
    engine: str | None = None,
    terms: Sequence[NoiseTerm] = (),
    emulator: Any = None,
) -> pm.Model:
    """The study as a plain PyMC model, for `pm.sample` or for `fit(study, model=...)`.

    Args:
        study: The scheme, its priors and its data.
        priors: Replaces priors by name, as `Study.with_priors` does. A prior here may also be hierarchical, a vector
            of shape (response,), or any expression of PyMC variables, which then join the model.
        form: "collapsed" integrates the discrepancy out. In the "explicit" form it is the variable `discrepancy`, of
            shape (point, response). With a noise term of your own it is always a variable.
        engine: The ODE solver's engine. By default, the first that is installed.
        terms: A `NoiseTerm` of your own, in a list.
        emulator: Puts the emulator's op where the solver's stands. It is trained about a `Fit` of the study, about
            parameter values of shape (draw, parameter), or with True over the priors, and refused if it is inaccurate.

    Returns:
        A model with the parameters by name, `curve`, the observed `y` of shape (cell,), and `censored`.

    Example:
        >>> shared = pm.Normal.dist(-3, 1)
        >>> model = ck.build_model(study, {name: pm.LogNormal.dist(shared, 0.5) for name in ("k1", "k2")})
        >>> trace = pm.sample(model=model)
    """
    if not isinstance(study, Study):
        raise InputError(f"build_model needs a Study, not {type(study).__name__}. Read a study file with load_study.")
    if form not in ("collapsed", "explicit"):
        raise InputError(f"form is {form!r}; it must be 'collapsed' or 'explicit'.")
    plain, expressions = split_priors(priors or {})
    chosen = Terms(study.with_priors(plain) if plain else study, terms)
    model = declare_model(chosen, expressions, form, engine, emulator, pm.Model.get_context(error_if_none=False))
    model.swapped_priors = plain
    return model


def declare_model(
    terms: Terms,
    expressions: Mapping[str, Any] | None = None,
    form: str = "collapsed",
    engine: str | None = None,
    emulator: Any = None,
    parent: pm.Model | None = None,
) -> pm.Model:
    """`build_model`, for terms that are already made. Without a `parent` it stays apart from any model that is open."""
    with pm.Model(coords=terms.coords, model=parent) as model:
        declarer = Declarer(terms.study, expressions)
        values = {name: value for term in terms for name, value in term.declare(declarer).items()}
        for name in declarer.unused:
            raise InputError(f"priors: the model estimates no '{name}'.{suggestion(name, list(values))}")
        curves = StudyCurves(terms, Simulator(terms.run_scheme, engine=engine))
        model.responses = _declare_data(terms, values, curves, form, emulator)
    # `fit` and the step methods find the study through the model that they are given.
    model.study, model.engine, model.terms = terms.study, engine, terms
    return model


def split_priors(priors: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that a study can hold, and those that only a model can, by their names in the posterior."""
    names = {f"{section}.{key}": name for section, keys in PRIOR_KEYS.items() for key, name in keys.items()}
    is_plain = {name: not isinstance(each, pt.TensorVariable) or is_plain_prior(each) for name, each in priors.items()}
    expressions = {names.get(name, name): prior for name, prior in priors.items() if not is_plain[name]}
    return {name: prior for name, prior in priors.items() if is_plain[name]}, expressions


def _declare_data(terms: Terms, values: dict[str, Any], curves: StudyCurves, form: str, emulator: Any) -> Any:
    """Returns the output of the solver's op, or of the emulator's."""
    names = terms.study.scheme.parameters
    kinetic = pt.stack([values[name] for name in names]) if names else pt.zeros(0)
    parameters = terms.run_parameters(terms.shared_parameters(kinetic, values), values)
    if emulator is None or emulator is False:
        responses = solve_responses(curves.simulator, curves.schedule, parameters)
    else:
        responses = pm.Deterministic(EMULATED, emulated_responses(curves, parameters, emulator))
    curve = curves.scale.apply(responses)
    if terms.variation:
        curve = pm.Deterministic("curve", curve, dims=("row", "response"))
    else:
        first_rows = np.unique(terms.layout.row_point, return_index=True)[1]
        curve = pm.Deterministic("curve", curve[first_rows], dims=("point", "response"))[terms.layout.row_point]
    mean, noise, parts = curve, terms.noise, terms.normal
    if terms.discrepancy and (form == "explicit" or isinstance(noise, CustomNoise)):
        values["discrepancy"] = terms.discrepancy.declare_latent(values, centred=form == "explicit")
        mean, parts = terms.true_values(values, curve), [term for term in parts if term is not terms.discrepancy]
    if isinstance(noise, CustomNoise):
        noise.declare_observations(values, mean)
    else:
        declare_cells(terms, parts, values, curve, mean)
    return responses
