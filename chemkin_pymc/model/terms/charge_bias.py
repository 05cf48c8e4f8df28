"""Charge bias: the part of a charge's error that repeats, so that a new batch shares it.

A reagent's assay can be off in every run, or a step that the scheme lacks can use some of it up, and more so when it
is hot. Without this, such a loss would pass for variation between batches.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from chemkin_pymc.arrays import Floats
from chemkin_pymc.study import Scheme, Study
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import evaluate
from chemkin_pymc.study.chemistry.reachability import known_settings
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN


def biased_scheme(study: Study, scheme: Scheme, charges: Sequence[str]) -> tuple[Scheme, list[str]]:
    """Each of the factors `charges` times exp(intercept + slopes . scaled settings), and those coefficients' names.

    Their exponentials join the scheme's parameters straight after the study's own. An intercept has its charge's name.
    """
    covariates = _covariates(study)
    names = [charge + suffix for charge in charges for suffix in covariates]
    biased = {
        symbols.parameter(charge): symbols.parameter(charge)
        * sympy.Mul(*(symbols.parameter(_label(charge + suffix)) ** each for suffix, each in covariates.items()))
        for charge in charges
    }

    def with_bias(amounts: dict[str, sympy.Expr]) -> dict[str, sympy.Expr]:
        return {species: amount.xreplace(biased) for species, amount in amounts.items()}

    own = len(study.scheme.parameters)
    return replace(
        scheme,
        parameters=(*scheme.parameters[:own], *map(_label, names), *scheme.parameters[own:]),
        initial=with_bias(dict(scheme.initial)),
        feeds=tuple(replace(feed, amounts=with_bias(dict(feed.amounts))) for feed in scheme.feeds),
    ), names


def covariates_by_run(study: Study) -> Floats:
    """(run, coefficient): what one charge's coefficients multiply in each of the study's runs."""
    observations = study.observations
    settings = observations.settings[np.unique(observations.run, return_index=True)[1]]
    known = known_settings(study.scheme, settings)
    return np.column_stack([evaluate(each, known, len(settings)) for each in _covariates(study).values()])


def _covariates(study: Study) -> dict[str, sympy.Expr]:
    return {"": sympy.Integer(1)} | {f" by {name}": scaled for name, scaled in _scaled_settings(study).items()}


def _label(name: str) -> str:
    return f"bias of {name}"


def _scaled_settings(study: Study) -> dict[str, sympy.Expr]:
    """Those that differ between runs, from -1 to 1 over the runs' range. Beyond it a trend is not carried on."""
    found, observations = {}, study.observations
    _, first_rows, run = np.unique(observations.run, return_index=True, return_inverse=True)
    for name, values in zip(study.scheme.settings, observations.settings.T, strict=True):
        is_of_runs = (values == values[first_rows[run]]).all()
        if name != LOGGED_RUN and is_of_runs and (half_range := float(np.ptp(values)) / 2) > 0:
            scaled = (symbols.setting(name) - float(values.min()) - half_range) / half_range
            found[name] = sympy.Max(-1, sympy.Min(1, scaled, evaluate=False), evaluate=False)
    return found
