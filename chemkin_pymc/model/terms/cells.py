"""Which cells of the data the likelihood holds, and the censored ones among them."""

import copy
from collections.abc import Iterator
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from chemkin_pymc.arrays import Arrays, Floats, Mask
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.model.defaults import response_scales
from chemkin_pymc.model.terms.base import Term
from chemkin_pymc.model.terms.closure import Closure, find_closure
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import listed

if TYPE_CHECKING:
    from chemkin_pymc.model.priors import Declarer

TYPED_SHARE = 0.75
"""Of the runs that have a value at time 0, the share that must agree to the last digit for it to count as typed in."""


class Cells(Term):
    """Masks have the shape (row, response). Format 2 leaves out values that cannot be measurements."""

    latents = MappingProxyType({"censored": ("censored_cell",)})

    def __init__(self, study: Study, may_be_closed: bool = True) -> None:
        self.study, observations = study, study.observations
        self.typed = _typed_at_start(study) if study.format >= 2 else np.zeros_like(observations.measured)
        self.closure: Closure | None = None
        if study.format >= 2 and may_be_closed:
            self.closure = find_closure(study, observations.measured & ~self.typed)
        self.measured = observations.measured & ~self.typed
        if self.closure is not None:
            self.measured &= ~self.closure.redundant
        self.censored = observations.censored
        self.present = self.measured | self.censored
        self.lower, self.upper = observations.lower, observations.upper
        self.side = np.where(np.isfinite(self.upper), -1.0, 1.0)
        """-1 where a censored cell lies below its limit, and 1 where it lies above."""

    @property
    def is_whole(self) -> bool:
        """Whether every measured cell counts."""
        return bool((self.measured == self.study.observations.measured).all())

    @cached_property
    def at_limits(self) -> Floats:
        """The data, with each censored cell at its limit and 0 in the cells that do not count."""
        limit = np.where(self.side < 0, self.upper, self.lower)
        return np.where(self.measured, self.study.observations.values, np.where(self.censored, limit, 0.0))

    @cached_property
    def spread(self) -> tuple[Floats, Floats]:
        """The middle of each response's values, and how far from there a value could lie without surprise."""
        columns = [values[present] for values, present in zip(self.at_limits.T, self.present.T, strict=True)]
        low, centre, high = np.array([np.quantile(each if len(each) else 0, [0.1, 0.5, 0.9]) for each in columns]).T
        shares = [1.0 if response.log else 0.5 for response in self.study.responses]
        return centre, np.maximum(response_scales(self.study) * shares, (high - low) / 2)

    def without_run(self, run: int) -> "Cells":
        """With that run's cells empty. What was worked out from the data as a whole stays."""
        other, kept = copy.copy(self), (self.study.observations.run != run)[:, None]
        other.spread, other.at_limits = self.spread, self.at_limits
        other.measured, other.censored, other.present = self.measured & kept, self.censored & kept, self.present & kept
        return other

    def table(self, censored: Floats) -> Floats:
        """The data, with these values in the censored cells."""
        table = self.at_limits.copy()
        table[self.censored] = censored
        return table

    def room(self, mean: Floats) -> Floats:
        """How far `mean` lies beyond each censored cell's limit."""
        return self.side * (mean - self.at_limits)

    @property
    def coords(self) -> dict[str, Any]:
        return {"cell": np.flatnonzero(self.measured[self.present]), "censored_cell": np.arange(self.censored.sum())}

    def priors(self) -> dict[str, object]:
        return {}

    def declare(self, declarer: "Declarer") -> Arrays:
        """The cells' distribution is the noise's to declare."""
        return {}

    def findings(self) -> Iterator[Finding]:
        study, names = self.study, np.array([response.name for response in self.study.responses])
        if self.typed.any():
            yield note(
                "typed-start",
                f"The values of {listed(names[self.typed.any(axis=0)])} at time 0 are the nominal ones, to the last "
                "digit, run after run. They are taken as typed in, and are not fitted.",
            )
        if self.closure is not None:
            yield note(
                "closed-data",
                f"{listed(names[self.closure.members])} add up to a constant, as area % do. The noise is modelled as "
                "closed in the same way, and the largest value of each row, which the others imply, is not fitted.",
            )
        elif study.format == 1 and (closure := find_closure(study, self.measured)) is not None:
            yield warning(
                "closed-data",
                f"{listed(names[closure.members])} add up to a constant, as area % do, so one of them repeats the "
                "others. The fit may not converge.",
                remedy="Set format = 2, which allows for it.",
            )


def _typed_at_start(study: Study) -> Mask:
    """Time-0 values that are one number, or one setting, in nearly every run. They would make the noise look nil."""
    observations = study.observations
    typed = np.zeros_like(observations.measured)
    for column, response in enumerate(study.responses):
        rows = np.flatnonzero(observations.measured[:, column] & (observations.time == 0))
        if len(np.unique(observations.run[rows])) < 2:
            continue
        values = response.from_model_scale(observations.values[rows, column])
        distinct, counts = np.unique(values, return_counts=True)
        for nominal in (distinct[counts.argmax()], *observations.settings[rows].T):
            same = np.isclose(values, nominal, rtol=1e-9, atol=1e-12 * response.offset)
            if same.mean() >= TYPED_SHARE:
                typed[rows[same], column] = True
    # A response with no other value would be left with no data at all.
    return typed & ((observations.measured & ~typed) | observations.censored).any(axis=0)
