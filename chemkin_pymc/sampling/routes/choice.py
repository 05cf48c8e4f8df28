"""Which sampler can stand for a model."""

from typing import Any

import pymc as pm

from chemkin_pymc.errors import InputError
from chemkin_pymc.model.emulated import EMULATED
from chemkin_pymc.model.identity import dependants
from chemkin_pymc.model.terms import Terms
from chemkin_pymc.sampling.agreement import fuse
from chemkin_pymc.sampling.hierarchical.packing import NamedPacking
from chemkin_pymc.sampling.hierarchical.posterior import HierarchicalPosterior
from chemkin_pymc.sampling.posterior.base import BasePosterior
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.routes.fused import FusedRoute
from chemkin_pymc.sampling.routes.hierarchical import HierarchicalRoute
from chemkin_pymc.sampling.routes.kronecker import KroneckerRoute


def route_for(posterior: BasePosterior[Any]) -> FusedRoute[Any]:
    return KroneckerRoute(posterior) if isinstance(posterior, Posterior) else HierarchicalRoute(posterior)  # type: ignore[arg-type]


def fused_posterior(
    terms: Terms, model: pm.Model, engine: str | None, seed: int, is_changed: bool
) -> BasePosterior[Any] | str:
    """Or else why no fused sampler can stand for the model, whose data the terms describe.

    `is_changed` says that it is not simply the study's own.
    """
    if terms.own:
        return "It has a noise term of your own."
    if EMULATED in model.named_vars:
        return "Its curves are emulated."
    if not terms.beyond_kronecker():
        build = fuse if is_changed else Posterior
        return build(terms.study, model, engine, seed)
    if is_changed and (others := dependants(model, [name for name in NamedPacking.fused if name in model.named_vars])):
        return f"{others[0]!r} depends on the data or on a latent variable."
    try:
        return HierarchicalPosterior(terms, model, engine, seed)
    except InputError as error:
        if not is_changed:
            raise
        return str(error)
