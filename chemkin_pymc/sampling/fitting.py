"""`fit`: from a study to a finished, saved fit."""

import os
import platform
import secrets
import time
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm

from chemkin_pymc.errors import ConvergenceWarning, InputError
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model import build_model, prior_checks
from chemkin_pymc.results.fit import OWN_MODEL, Fit, load_fit
from chemkin_pymc.results.storage import Folder
from chemkin_pymc.sampling import verdict
from chemkin_pymc.sampling.agreement import require_same_likelihood
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.runner.driver import Driver
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress, load_checkpoint, save_checkpoint
from chemkin_pymc.sampling.trace import build_trace
from chemkin_pymc.study import Study

PACKAGES = ("chemkin-pymc", "pymc", "pytensor", "arviz", "numpy", "scipy", "numba")


def fit(
    study: Study,
    *,
    seed: int | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    sampler: str = "default",
    temperatures: int | None = None,
    engine: str | None = None,
    priors: Mapping[str, Any] | None = None,
    model: pm.Model | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    client: Any = None,
    progress: bool = True,
) -> Fit:
    """Samples the posterior. A fit that has not converged is returned all the same, with a `ConvergenceWarning`.

    `draws` fixes the draws a chain. Without it sampling goes on to convergence, or to `max_draws`. `sampler` is
    "default", "gibbs" or "nuts". `temperatures` is the number of hot chains above each exact one: by default there
    are some only if the posterior has several modes. `priors` replaces priors by name; `model` is one from
    `build_model`, whose priors are then used. With `out`, the fit is checkpointed and saved in that folder;
    `resume` carries on from there, and `force` replaces what is there. `client` is a Dask client.
    """
    study = _study_to_fit(study, priors, model)
    engine = engine or getattr(model, "engine", None)
    folder = None if out is None else Folder(out)
    if resume and folder is None:
        raise InputError("resume needs out, the folder of the fit to carry on.")
    if folder is not None:
        folder.require_unused(force or resume)
    saved, earlier = _earlier_work(folder) if folder is not None and resume else (None, None)
    if seed is None:
        seed = secrets.randbelow(2**32) if earlier is None else earlier["options"]["seed"]
    options = Options(seed, draws, max_draws, chains, sampler, temperatures, Simulator(study, engine=engine).engine)
    identity = {"study": study.fingerprint, "options": asdict(options), "versions": {n: version(n) for n in PACKAGES}}
    if folder is not None and earlier is not None:
        _require_same(folder.path, earlier, identity, finished=isinstance(saved, Fit))
    if isinstance(saved, Fit):
        return saved

    with ExitStack() as stack:
        messages = stack.enter_context(Messages(progress))
        workers = stack.enter_context(Workers(cores, client, most=options.chains))
        workers.prepare(_import_samplers)
        messages.status("Compiling")
        if folder is not None and folder.path.is_dir():
            stack.enter_context(folder.locked())  # Early, so that a second fit is refused at once.
        posterior, notes = _prepare(study, model, options, messages)
        shared = Shared(posterior)
        workers.prepare(_load, shared)
        if folder is not None:
            stack.enter_context(folder.locked())
            folder.require_unused(force or saved is not None)
        driver = Driver(shared, options, workers, messages)
        done = _sample(driver, saved, None if folder is None else folder.checkpoint, identity)
        closing = verdict.notes(posterior, done)
        for note in closing:
            messages.say(note)
        provenance = identity | {
            "python": platform.python_version(),
            "platform": f"{platform.system()} {platform.machine()}",
            "solver": posterior.exact.simulator.engine_source,
            "iterations": {"warm_up": done.warmed, "sampling": done.sampled},
            "solves": {name: int(done.totals[name].sum()) for name in ("solves", "failed_solves")},
        }
        problems = tuple(verdict.problems(posterior, done, options.sampler))
        all_notes = (*notes, *done.notes, *closing)
        result = Fit(study, build_trace(posterior, done, options.seed), problems, all_notes, provenance)
        if folder is not None:
            folder.write(study, result.trace, result.problems, result.notes, provenance)
    if problems:
        warnings.warn(
            f"The fit has not converged; do not rely on it. Worst: {problems[0]}", ConvergenceWarning, stacklevel=2
        )
    return result


def _study_to_fit(study: Study, priors: Mapping[str, Any] | None, model: pm.Model | None) -> Study:
    if not isinstance(study, Study):
        raise InputError(f"fit needs a Study, not {type(study).__name__}. Read a study file with load_study.")
    if model is not None and priors:
        raise InputError("Give priors or model, not both: pass the priors to build_model.")
    priors = priors or getattr(model, "swapped_priors", None)
    return study.with_priors(priors) if priors else study


def _earlier_work(folder: Folder) -> tuple[Progress | Fit | None, dict[str, Any] | None]:
    if folder.checkpoint.exists():
        return load_checkpoint(folder.checkpoint)
    if folder.manifest.exists():
        finished = load_fit(folder.path)
        return finished, finished.provenance
    return None, None


def _require_same(path: Path, earlier: dict[str, Any], now: dict[str, Any], finished: bool) -> None:
    changes = ["the study or its data"] if earlier["study"] != now["study"] else []
    for group in ("options",) if finished else ("options", "versions"):
        changes += [
            f"{name} (it was {earlier[group].get(name)}, and is now {value})"
            for name, value in now[group].items()
            if earlier[group].get(name) != value
        ]
    if changes:
        raise InputError(
            f"Cannot resume the fit in {path}, as this has changed: {'; '.join(changes)}. Undo the change, or start "
            "again with --force in place of --resume."
        )


def _import_samplers() -> None:
    """Unpickling this function imports its module, which is the slow part of a worker's start."""


def _load(shared: Shared[Posterior]) -> None:
    posterior = shared.get()
    posterior.exact(posterior.prior_centre, posterior.priors.evaluate(posterior.prior_centre), 1)


def _prepare(study: Study, model: pm.Model | None, options: Options, messages: Messages) -> tuple[Posterior, list[str]]:
    built = build_model(study, engine=options.engine) if model is None else model
    posterior = Posterior(study, built, options.engine, options.seed)
    if not posterior.priors.size:
        raise InputError("Everything in this study is fixed, so there is nothing to fit. Use simulate.")
    drawn = np.array([posterior.priors.evaluate(position).parameters for position in posterior.prior_positions])
    notes = prior_checks(study, options.engine, drawn)
    if model is not None:
        with np.errstate(all="ignore"):
            require_same_likelihood(posterior)
        if (
            getattr(model, "study", None) is None
            or model.study.fingerprint != study.fingerprint
            or posterior.priors.coupled
        ):
            notes.append(OWN_MODEL)
    for note in notes:
        messages.say(note)
    return posterior, notes


def _sample(driver: Driver, saved: Progress | None, checkpoint: Path | None, identity: dict[str, Any]) -> Progress:
    """Checkpoints as often as costs a twentieth of the time, and on Ctrl-C."""
    began = time.monotonic() - (0.0 if saved is None else saved.seconds)
    latest, due = saved or driver.start(), 0.0

    def timed() -> Progress:
        return replace(latest, seconds=time.monotonic() - began)

    try:
        for latest in driver.advance(latest):  # noqa: B007, B020
            if checkpoint is not None and (started := time.monotonic()) >= due:
                save_checkpoint(checkpoint, timed(), identity)
                due = started + 20 * (time.monotonic() - started)
    except KeyboardInterrupt:
        if checkpoint is not None:
            save_checkpoint(checkpoint, timed(), identity)
        raise
    return timed()
