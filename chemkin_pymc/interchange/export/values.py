"""The numbers that an exported model starts with: the parameters' medians, and one run's settings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from sympy import Expr

from chemkin_pymc.errors import InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.study import Scheme, Study
from chemkin_pymc.study.assembly import Assembly
from chemkin_pymc.study.chemistry import symbols
from chemkin_pymc.study.chemistry.arithmetic import number
from chemkin_pymc.study.chemistry.scheme import LOGGED_RUN
from chemkin_pymc.study.keys.wording import listed, suggestion
from chemkin_pymc.study.statistics.priors import prior_quantiles

if TYPE_CHECKING:
    from chemkin_pymc.results.fit import Fit


class Values:
    def __init__(
        self, study: Study, fit: "Fit | None", given: Mapping[str, float], run: str | None, plant: bool
    ) -> None:
        if plant and study.plant is None:
            raise InputError("The study has no [plant]. Add one, or export its own reactor.")
        self._in_plant = plant
        self._study, self._fit, self._given = study, fit, study.numeric_settings(given)
        known = [*study.priors, *study.fixed, *study.scheme.settings]
        for name, value in self._given.items():
            if name not in known:
                raise InputError(f"The study has no parameter or setting '{name}'.{suggestion(name, known)}")
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"The value of {name} is {value!r}. Give it a finite number.")
        self._run, own = _run_settings(study, run)
        self.settings = {name: float(self._given.get(name, value)) for name, value in own.items()}
        if self.settings.get(LOGGED_RUN) and not plant:
            raise InputError(
                f"Run {self._run} follows a log of {listed(log.setting for log in study.scheme.logs)}, and logs are "
                f'not written as SBML. To export the batch as it is planned, add --set "{LOGGED_RUN}=0".'
            )
        self.parameters = {name: float(self._parameter(name)) for name in (*study.priors, *study.fixed)}

    def _parameter(self, name: str) -> float:
        if name in self._given or name in self._study.fixed:
            return {**self._study.fixed, **self._given}[name]
        if self._fit is not None:
            return float(np.median(self._fit.trace["posterior"][name]))
        if not math.isfinite(median := prior_quantiles(self._study.priors[name])[1]):
            raise InputError(f"The prior of {name} has no median that can be worked out. Give it a value.")
        return median

    def reactor_of(self, source: Study | Assembly) -> Scheme:
        return source.plant if self._in_plant and source.plant else source.laboratory

    def with_biases(self, scheme: Scheme) -> Scheme:
        """With each charge and feed as a fit found it in the median run, which may not be as the study states it."""
        if self._fit is None or not self._study.variation.enabled:
            return scheme
        from chemkin_pymc.model.process.scheme import batch_scheme

        terms, stated = self._fit.terms, self.reactor_of(self._study)
        fitted = batch_scheme(terms, self._in_plant)
        medians = terms.median_run(np.median(self._fit.draws().parameters, axis=0))
        known = {symbols.parameter(name): number(x) for name, x in zip(terms.scheme.parameters, medians, strict=True)}

        def scaled(amounts: Mapping[str, Expr], found: Mapping[str, Expr], own: Mapping[str, Expr]) -> dict[str, Expr]:
            return {
                name: amount if own[name].is_zero else amount * (found[name] / own[name]).xreplace(known)
                for name, amount in amounts.items()
            }

        feeds = zip(scheme.feeds, fitted.feeds, stated.feeds, strict=True)
        return replace(
            scheme,
            initial=scaled(scheme.initial, fitted.initial, stated.initial),
            feeds=tuple(replace(feed, amounts=scaled(feed.amounts, a.amounts, b.amounts)) for feed, a, b in feeds),
        )

    def findings(self) -> Iterator[Finding]:
        study, fit = self._study, self._fit
        if estimated := [name for name in study.priors if name not in self._given]:
            if fit is None:
                text = f"These are at their priors' medians, not fitted: {listed(estimated)}."
                yield warning("prior-medians", text, remedy="Export a fit's folder, or give their values.")
            else:
                yield note("posterior-medians", f"These are at their posterior medians: {listed(estimated)}.")
        if fit is not None and not fit.converged:
            yield warning("not-converged", "The fit did not converge, so its medians cannot be relied on.")
        if taken := [f"{name} = {value:g}" for name, value in self.settings.items() if name not in self._given]:
            source = f"those of run {self._run}" if study.has_data else "the middle of the factors' ranges"
            yield note("run-settings", f"The settings are {source}: {listed(taken, len(taken))}.")
        if study.plant is not None and not self._in_plant:
            yield note("laboratory", "This is the reactor of the runs.", remedy="For the plant's, add --plant.")
        yield note("curves-only", "SBML holds the scheme's curves. It has no data, uncertainty, noise or discrepancy.")


def _run_settings(study: Study, run: str | None) -> tuple[str, dict[str, float]]:
    observations, names = study.observations, list(study.observations.run_names)
    chosen = names[0] if run is None else str(run)
    if chosen not in names:
        raise InputError(f"The study has no run '{chosen}'.{suggestion(chosen, names)}")
    row = int(np.argmax(observations.run == names.index(chosen)))
    return chosen, dict(zip(study.scheme.settings, observations.settings[row].tolist(), strict=True))
