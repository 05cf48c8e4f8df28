"""The scheme that a new batch follows: the process's own, with the factors by which the fit lets runs differ."""

from collections.abc import Mapping
from dataclasses import replace

import sympy
from sympy import Expr

from chemkin_pymc.model.terms import Terms
from chemkin_pymc.study import Scheme
from chemkin_pymc.study.chemistry import symbols


def batch_scheme(terms: Terms, in_plant: bool) -> Scheme:
    """It takes the parameters of `terms.scheme`, and gives every one of the study's outcomes."""
    study, fitted = terms.study, terms.scheme
    if not in_plant or study.plant is None:
        computed = study.laboratory
        return replace(fitted, responses=computed.responses, peaks=computed.peaks)
    stated, plant = study.scheme, study.plant
    # A factor's trend with a setting that the plant lacks is taken at the middle of the runs.
    middles = {
        symbols.setting(name): sympy.Float((values.min() + values.max()) / 2)
        for name, values in zip(stated.settings, study.observations.settings.T, strict=True)
        if name in study.laboratory_settings
    }

    def factors(varied: Mapping, plain: Mapping) -> dict:
        return {key: (varied[key] / value).xreplace(middles) for key, value in plain.items() if not value.is_zero}

    def times(amounts: Mapping[str, Expr], *by_species: Mapping[str, Expr]) -> dict[str, Expr]:
        """A species that enters in another way than in the laboratory keeps the factor that it had there."""
        found = {name: next((each[name] for each in by_species if name in each), 1) for name in amounts}
        return {name: amount * found[name] for name, amount in amounts.items()}

    charged = factors(fitted.initial, stated.initial)
    fed = [factors(varied.amounts, plain.amounts) for varied, plain in zip(fitted.feeds, stated.feeds, strict=True)]
    rates = factors(*(dict(enumerate(step.rate_factor for step in each.steps)) for each in (fitted, stated)))
    return replace(
        plant,
        parameters=fitted.parameters,
        steps=tuple(
            replace(step, rate_factor=rates.get(i, 1) * step.rate_factor) for i, step in enumerate(plant.steps)
        ),
        initial=times(plant.initial, charged, *fed),
        feeds=tuple(
            replace(feed, amounts=times(feed.amounts, *fed[i : i + 1], *fed, charged))
            for i, feed in enumerate(plant.feeds)
        ),
    )
