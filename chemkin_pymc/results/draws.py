"""Posterior draws as plain arrays, with fixed quantities filled in."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, Integers, pool
from chemkin_pymc.errors import InputError
from chemkin_pymc.model.terms import Terms


@dataclass(frozen=True)
class Draws:
    """Draws along the first axis, chain after chain, in sampling order within each chain."""

    chain: Integers
    index: Integers
    """Each draw's place among all the fit's draws."""
    parameters: Floats
    """(draw, parameter): the terms' `shared_parameters`, on the natural scale."""
    values: Arrays
    """The terms' other parameters and their latents, by name."""

    @classmethod
    def of(cls, terms: Terms, drawn: Mapping[str, Floats]) -> Self:
        """From arrays (chain, draw, ...) by name."""
        chains, length = next(iter(drawn.values())).shape[:2]
        fixed = {name: value for term in terms for name, value in term.once_fixed.items()} | terms.fixed()
        count, values = chains * length, {}
        for name in [*terms.kinetics.parameters, *terms.statistical_parameters, *terms.latents]:
            if name not in drawn and name not in fixed:
                raise InputError(f"This fit's trace has lost {name!r}. Open the saved fit again, or fit afresh.")
            values[name] = pool(drawn[name]) if name in drawn else np.full((count, *terms.shape(name)), fixed[name])
        others = {name: each for name, each in values.items() if name not in terms.kinetics.parameters}
        parameters = terms.shared_parameters(terms.kinetics.vectors(values, count), values)
        return cls(np.repeat(np.arange(chains), length), np.arange(count), parameters, others)

    def __len__(self) -> int:
        return len(self.chain)

    def __getitem__(self, name: str) -> Floats:
        return self.values[name]

    def one(self, index: int) -> Arrays:
        """The values of a single draw."""
        return {name: each[index] for name, each in self.values.items()}

    def take(self, index: Integers | slice) -> Self:
        values = {name: each[index] for name, each in self.values.items()}
        return type(self)(self.chain[index], self.index[index], self.parameters[index], values)

    def thin(self, count: int) -> Self:
        """At most `count` draws, evenly spaced."""
        return self.take(np.linspace(0, len(self) - 1, min(count, len(self))).round().astype(np.int64))

    def with_values(self, **changes: Floats) -> Self:
        return replace(self, values=self.values | changes)
