"""One fit among several, as a task for `Workers`."""

import secrets
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chemkin_pymc import sampling
from chemkin_pymc.errors import ConvergenceWarning, InputError
from chemkin_pymc.sampling import Fit
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.study import Study

_DEFAULTS = {"draws": None, "max_draws": None, "chains": 4, "sampler": "default", "temperatures": None, "engine": None}
# Neither PyTensor's compiler nor the warning filters are safe across the threads of a Dask worker.
_one_at_a_time = threading.Lock()


def fit_options(given: Mapping[str, Any], seed: int | None, resume: bool = False) -> dict[str, Any]:
    """Checked before any work starts. Every fit gets the same seed, unless it is resumed with its own."""
    for name in given.keys() - _DEFAULTS.keys():
        raise InputError(f"There is no option {name!r}. The fits take {', '.join(_DEFAULTS)}.")
    settled: dict[str, Any] = {**_DEFAULTS, **given, "seed": secrets.randbelow(2**32) if seed is None else seed}
    Options(**settled)
    return {**given, "seed": seed if resume else settled["seed"]}


def fit_named(name: str, study: Study, options: Mapping[str, Any], out: Path | None, progress: bool) -> Fit:
    """The caller reports convergence, for all its fits together."""
    Messages(progress).say(f"Fitting {name}")
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            return sampling.fit(study, cores=1, out=out, progress=False, **options)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def fit_notes(fits: Mapping[str, Fit]) -> list[str]:
    notes = [
        f"{name} has not converged; do not rely on its figures. Worst: {fit.problems[0]}"
        for name, fit in fits.items()
        if not fit.converged
    ]
    return notes + [f"{name}: {note}" for name, fit in fits.items() for note in fit.notes]
