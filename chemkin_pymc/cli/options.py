"""The arguments and options that commands share."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from chemkin_pymc.errors import InputError

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study's TOML file.")]
FitFolder = Annotated[Path, Argument(metavar="DIR", help="The folder of a saved fit.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to save in.")]
Scenario = Annotated[str | None, Option(metavar="NAME", help="Put one of the study's [scenarios] in force.")]
Engine = Annotated[
    str | None, Option(metavar="NAME", help="The ODE engine: sunode or sundials. Default: sunode if installed.")
]

Seed = Annotated[int | None, Option(metavar="N", help="One seed gives one answer. Default: a new one, which is saved.")]
Draws = Annotated[int | None, Option(metavar="N", help="Draws a chain. Default: as many as convergence takes.")]
MaxDraws = Annotated[int | None, Option(metavar="N", help="Give up on convergence after this many draws a chain.")]
Chains = Annotated[int, Option(metavar="N", help="The number of chains.")]
Cores = Annotated[
    int | None, Option(metavar="N", help="Processes to use; the draws do not depend on it. Default: all.")
]
Sampler = Annotated[str, Option(metavar="NAME", help="default, gibbs or nuts.")]
Temperatures = Annotated[
    int | None,
    Option(metavar="N", help="Hot chains above each exact one. Default: none, unless there are several modes."),
]
Resume = Annotated[bool, Option("--resume", help="Carry on from the checkpoint, or keep the finished fit, in DIR.")]
Force = Annotated[bool, Option("--force", help="Replace the fit in DIR.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")]

Pins = Annotated[list[str] | None, Option("--pin", metavar="NAME=VALUE", help="Hold a factor at a value. Repeatable.")]
Noise = Annotated[
    bool, Option("--noise/--no-noise", help="Judge a batch's measured composition, or without noise its true one.")
]
RangesLevel = Annotated[
    float | None,
    Option(metavar="P", help="The least probability within the ranges. Default: 0.9, or less if that is out of reach."),
]


def assignments(option: str, texts: list[str] | None) -> dict[str, float]:
    """The values of an option that is given as NAME=VALUE."""
    values: dict[str, float] = {}
    for text in texts or []:
        name, _, written = (part.strip() for part in text.rpartition("="))
        if not name:
            raise InputError(f"{option} takes NAME=VALUE, with no space about the sign; got '{text}'.")
        if name in values:
            raise InputError(f"{option} gives {name} twice. Keep one.")
        try:
            values[name] = float(written)
        except ValueError:
            values[name] = math.nan
        if not math.isfinite(values[name]):
            raise InputError(f"{option} {text}: '{written}' is not a finite number. Write one such as 0.5 or 1e-3.")
    return values
