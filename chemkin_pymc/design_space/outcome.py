"""What `optimize` returns."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from chemkin_pymc.design_space.predictive.emulation import EmulatorReport
from chemkin_pymc.design_space.space.digits import decimals_for, with_error
from chemkin_pymc.display import Points, Table, as_html


@dataclass(frozen=True)
class Achievement:
    """How an objective came out."""

    expression: str
    maximize: bool
    probability: float
    """With which the settings had to pass."""
    value: float | None
    """None if no settings pass with that probability."""

    def __str__(self) -> str:
        sense = "Greatest" if self.maximize else "Least"
        value = "none" if self.value is None else f"{float(f'{self.value:.4g}'):g}"
        return f"{sense} {self.expression} that passes with probability {self.probability:g}: {value}"


@dataclass(frozen=True)
class Optimum:
    """The probabilities are from exact solves, on draws that the search did not use."""

    settings: dict[str, float]
    probability: float
    probability_se: float
    limits: dict[str, str]
    limit_probabilities: dict[str, float]
    meets_specification: bool
    """Whether a batch is at least as likely to pass as to fail."""
    conflict: tuple[str, ...]
    """If not, the responses whose limits cannot be met together."""
    flat: tuple[str, ...]
    """Factors that hardly matter here, set to the middle of their plateau."""
    pinned: tuple[str, ...]
    extrapolation: tuple[str, ...]
    failed_solves: float
    method: str
    noise: bool
    draws: int
    emulator: EmulatorReport
    notes: tuple[str, ...]
    most_claimed: float = 1.0
    """Where the variation between batches rests on its prior, a probability above this is shown only as above it."""
    objective: Achievement | None = None
    """If there is one. Where no settings reach its probability, these are the settings most likely to pass."""
    unused: tuple[str, ...] = ()
    """Settings of the laboratory alone, on which the prediction does not depend."""

    def to_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps(asdict(self)))

    def _claimed(self, probability: float, text: str) -> str:
        return f"above {self.most_claimed:g}" if probability > self.most_claimed else text

    def headline(self) -> str:
        """The objective, if any, and the probability of every limit together and of each alone."""
        chance = self._claimed(self.probability, with_error(self.probability, self.probability_se))
        decimals = decimals_for(self.probability_se)
        lines = [
            *([str(self.objective)] if self.objective else []),
            f"Probability of meeting the specification: {chance}"
            + ("" if self.noise else " (without measurement noise)"),
            *(
                f"  {self.limits[name]}: " + self._claimed(value, f"{value:.{decimals}f}")
                for name, value in self.limit_probabilities.items()
            ),
        ]
        return "\n".join(lines)

    def _rows(self) -> list[tuple[str, str, str]]:
        marks = {"pinned": self.pinned, "flat": self.flat, "extrapolation": self.extrapolation}
        return [
            (name, f"{value:.10g}", ", ".join(label for label, names in marks.items() if name in names))
            for name, value in self.settings.items()
            if name not in self.unused
        ]

    def __str__(self) -> str:
        settings = (f"  {name} = {value}" + (f" ({labels})" if labels else "") for name, value, labels in self._rows())
        return "\n".join([self.headline(), "Settings:", *settings, *self.notes])

    def _repr_html_(self) -> str:
        return as_html([self.headline(), Table([("Setting", "Best", ""), *self._rows()]), Points("Notes", self.notes)])
