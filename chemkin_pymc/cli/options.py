"""The arguments and options that commands share."""

import math
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from chemkin_pymc.errors import InputError

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="The study's TOML file.")]
FitFolder = Annotated[Path, Argument(metavar="DIR", help="The folder of a saved fit.")]
Out = Annotated[Path, Option(metavar="DIR", help="The folder to save in.")]
Scenario = Annotated[str | None, Option(metavar="NAME", help="Put one of the study's [scenarios] in force.")]
Engine = Annotated[
    str | None,
    Option(metavar="NAME", help="The ODE engine: sunode, sundials or sunode-solver. Default: sunode if installed."),
]

Pins = Annotated[list[str] | None, Option("--pin", metavar="NAME=VALUE", help="Hold a factor at a value. Repeatable.")]
Noise = Annotated[
    bool, Option("--noise/--no-noise", help="Judge a batch's measured composition, or without noise its true one.")
]
Verbose = Annotated[
    bool, Option("--verbose", "-v", help="Also print the checks passed, the notes and the sampler's diagnostics.")
]
RangesLevel = Annotated[
    float | None,
    Option(metavar="P", help="The least probability within the ranges. Default: 0.9, or less if that is out of reach."),
]


def _count(help_text: str, default: int | None = None) -> tuple[Any, Any]:
    return Annotated[int | None, Option(metavar="N", help=help_text)], default


def _switch(flag: str, help_text: str) -> tuple[Any, Any]:
    return Annotated[bool, Option(flag, help=help_text)], False


_FIT_OPTIONS = {
    "seed": _count("One seed gives one answer. Default: a new one, which is saved."),
    "draws": _count("Draws a chain. Default: as many as convergence takes."),
    "max_draws": _count("Give up on convergence after this many draws a chain."),
    "chains": _count("The number of chains.", 4),
    "cores": _count("Processes to use; the draws do not depend on it. Default: all."),
    "sampler": (Annotated[str, Option(metavar="NAME", help="default, gibbs, gibbs-literal or nuts.")], "default"),
    "temperatures": _count("Hot chains above each exact one. Default: none, unless there are several modes."),
    "engine": (Engine, None),
    "resume": _switch("--resume", "Carry on from the checkpoint, or keep the finished fit, in DIR."),
    "force": _switch("--force", "Replace the fit in DIR."),
    "scheduler": (Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")], None),
}


def with_fit_options(command: Any) -> Any:
    """Shows Typer the sampling options in place of the command's `**fit_options`; two of them need an `out`."""
    own = [each for each in signature(command).parameters.values() if each.kind is not Parameter.VAR_KEYWORD]
    saves = any(each.name == "out" for each in own)
    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
        for name, (annotation, default) in _FIT_OPTIONS.items()
        if saves or name not in ("resume", "force")
    ]
    command.__signature__ = Signature([*own, *shared])
    command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
    return command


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
            if option == "--pin" and written[:1].isalpha():  # The value of a text setting.
                values[f"{name}={written}"] = 1.0
                del values[name]
                continue
        if not math.isfinite(values[name]):
            raise InputError(f"{option} {text}: '{written}' is not a finite number. Write one such as 0.5 or 1e-3.")
    return values
