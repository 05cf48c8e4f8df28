"""The choices that decide a fit's draws."""

from dataclasses import dataclass
from numbers import Integral

from chemkin_pymc.errors import InputError

GIBBS_SAMPLERS = ("gibbs", "gibbs-literal")
SAMPLERS = ("default", *GIBBS_SAMPLERS, "nuts")


@dataclass(frozen=True)
class Options:
    seed: int
    draws: int | None
    max_draws: int | None
    chains: int
    sampler: str
    temperatures: int | None
    engine: str

    def __post_init__(self) -> None:
        bounds = {
            "seed": (0, 2**63 - 1),
            "draws": (1, 10**6),
            "max_draws": (1, 10**8),
            "chains": (1, 1000),
            "temperatures": (0, 100),
        }
        for name, (least, most) in bounds.items():
            value = getattr(self, name)
            if value is None and name != "chains":
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
                raise InputError(f"{name} is {value!r}; it must be a whole number from {least} to {most:,}.")
            object.__setattr__(self, name, int(value))
        if self.sampler not in SAMPLERS:
            raise InputError(f"There is no sampler {self.sampler!r}. Choose from {', '.join(SAMPLERS)}.")
        if self.sampler == "nuts" and self.temperatures:
            raise InputError("The nuts sampler cannot be tempered. Leave out temperatures, or use the default sampler.")
        if self.draws is not None and self.max_draws is not None:
            raise InputError("draws fixes the length of the chains and max_draws caps it. Give only one of them.")
