"""The specification as a rectangle on the modelled scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from chemkin_pymc.design_space.space.space import Array
from chemkin_pymc.errors import InputError
from chemkin_pymc.study import Study


def limit_texts(study: Study) -> dict[str, str]:
    """Each specified response's limits, in words."""
    texts = {}
    for name, limits in study.specification.items():
        if limits.max is None:
            texts[name] = f"any {name}" if limits.min is None else f"{name} >= {limits.min:g}"
        else:
            texts[name] = ("" if limits.min is None else f"{limits.min:g} <= ") + f"{name} <= {limits.max:g}"
    return texts


@dataclass(frozen=True, eq=False)
class Specification:
    """Bounds on some of the study's responses, infinite where there is no limit."""

    names: tuple[str, ...]
    columns: list[int]
    lower: Array
    upper: Array

    @classmethod
    def of(cls, study: Study, names: Sequence[str]) -> Self:
        columns = [[response.name for response in study.outcomes].index(name) for name in names]
        lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
        for position, column in enumerate(columns):
            response = study.outcomes[column]
            limits = study.specification.get(response.name)
            if limits is not None and limits.min is not None:
                lower[position] = response.to_model_scale(limits.min)
            if limits is not None and limits.max is not None:
                upper[position] = response.to_model_scale(limits.max)
        return cls(tuple(names), columns, lower, upper)

    @classmethod
    def of_every_outcome(cls, study: Study) -> Self:
        """The specified ones come first, in their order, so that `predict` and `optimize` agree at one point."""
        return cls.of(study, list(dict.fromkeys([*study.specification, *(each.name for each in study.outcomes)])))

    @classmethod
    def required(cls, study: Study) -> Self:
        if not study.specification:
            raise InputError(
                "The study has no specification, so there is no probability of meeting it. "
                f"Add limits under [specification], such as {study.responses[0].name} = {{ min = 1 }}, and fit again."
            )
        return cls.of(study, list(study.specification))

    def keeping(self, names: Sequence[str]) -> Self:
        """With the other responses' limits lifted."""
        kept = np.array([name in names for name in self.names])
        return type(self)(
            self.names, self.columns, np.where(kept, self.lower, -np.inf), np.where(kept, self.upper, np.inf)
        )
