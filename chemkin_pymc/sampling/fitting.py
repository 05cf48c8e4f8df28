"""`fit`: from a study, or any PyMC model of it, to a finished, saved fit."""

import os
import platform
import secrets
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from chemkin_pymc.errors import ConvergenceWarning, InputError
from chemkin_pymc.findings import Finding, note, warning
from chemkin_pymc.kinetics import Simulator
from chemkin_pymc.model.checks import prior_findings
from chemkin_pymc.model.terms import NoiseTerm
from chemkin_pymc.results.fit import OWN_MODEL, Fit
from chemkin_pymc.results.posterior_checks import posterior_findings
from chemkin_pymc.results.storage import Folder
from chemkin_pymc.sampling.compiling_ahead import compile_ahead
from chemkin_pymc.sampling.posterior.base import BasePosterior
from chemkin_pymc.sampling.posterior.posterior import Posterior
from chemkin_pymc.sampling.request import Request
from chemkin_pymc.sampling.resuming import earlier_work, work_to_resume
from chemkin_pymc.sampling.routes.choice import fused_posterior, route_for
from chemkin_pymc.sampling.routes.general import WARM_UP, GeneralRoute
from chemkin_pymc.sampling.routes.prior import prior_trace
from chemkin_pymc.sampling.runner.driver import Driver
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.sampling.runner.options import GIBBS_SAMPLERS, Options
from chemkin_pymc.sampling.runner.parallel import Shared, Workers
from chemkin_pymc.sampling.runner.progress import Progress, save_checkpoint
from chemkin_pymc.sampling.trace import build_trace
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import listed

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
    terms: Sequence[NoiseTerm] = (),
    model: pm.Model | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    force: bool = False,
    client: Any = None,
    progress: bool = True,
) -> Fit:
    """Samples the posterior: with a fused sampler if one knows every term, and otherwise with `pm.sample`.

    Args:
        study: The scheme, its priors and its data.
        seed: Fixes the draws, on any number of cores. By default one is chosen and saved.
        draws: The draws a chain. By default sampling goes on to convergence.
        max_draws: Where to give up on convergence, in draws a chain.
        chains: How many chains to run.
        cores: How many processes to use. By default all, up to one a chain.
        sampler: "default", "gibbs" (the paper's sweep, interwoven with the default's), "gibbs-literal" or "nuts".
        temperatures: Hot chains above each exact one. By default there are some only if there are several modes.
        engine: The ODE solver's engine. By default, the first that is installed.
        priors: Replaces priors by name, as in `build_model`.
        terms: A `NoiseTerm` of your own, in a list.
        model: Any PyMC model, such as one from `build_model` that you have changed. Predictions need its likelihood
            to be that of the study's terms; its priors, and whatever else it holds, are free.
        out: A folder in which the fit is checkpointed and saved.
        resume: Carries on from what `out` holds.
        force: Replaces what `out` holds.
        client: A Dask client, on whose workers the chains then run.
        progress: Shows progress and findings on standard error.

    Returns:
        The fit. One that has not converged is returned all the same, with a `ConvergenceWarning`.

    Example:
        >>> fit = ck.fit(ck.load_study("study.toml"), seed=1, out="results")
        >>> fit.summary()
    """
    folder = None if out is None else Folder(out)
    if resume and folder is None:
        raise InputError("resume needs out, the folder of the fit to carry on.")
    request = Request(study, priors, terms, model, engine)
    if folder is not None:
        folder.require_unused(force or resume)
    saved, earlier = earlier_work(folder) if folder is not None and resume else (None, None)
    if seed is None:
        seed = secrets.randbelow(2**32) if earlier is None else earlier["options"]["seed"]
    simulator = Simulator(request.terms.run_scheme, engine=request.engine)
    options = Options(seed, draws, max_draws, chains, sampler, temperatures, simulator.engine)
    identity = request.identity | {"options": asdict(options), "versions": {name: version(name) for name in PACKAGES}}
    if folder is not None and saved is not None and earlier is not None:
        saved = work_to_resume(folder, saved, earlier, identity)
    if isinstance(saved, Fit):
        return replace(saved, own_terms=request.terms.own)
    if options.sampler in GIBBS_SAMPLERS and (others := request.terms.beyond_kronecker()):
        raise InputError(f"The paper's sweep does not know {listed(others)}. Use the default sampler, or format = 1.")

    with ExitStack() as stack:
        messages = stack.enter_context(Messages(progress))
        workers = stack.enter_context(Workers(cores, client, most=options.chains))
        if folder is not None and folder.path.is_dir():
            stack.enter_context(folder.locked())  # Early, so that a second fit is refused at once.
        if client is None:
            compile_ahead(request.terms, workers, messages)
        if not request.terms.own:
            workers.prepare(_import_samplers)
        messages.status("Building the model")
        posterior, findings = _prepare(request, options, client is not None)
        for finding in findings:
            messages.say(f"{finding.severity.capitalize()}: {finding}")
        if folder is not None:
            stack.enter_context(folder.locked())
            folder.require_unused(force or earlier is not None)
        if not study.has_data:
            outcome = _Outcome(prior_trace(request, options, simulator), [], {"route": "prior"})
        elif posterior is None:
            outcome = _sample_with_pymc(request, options, cores, messages)
        else:
            outcome = _sample_fused(posterior, options, workers, messages, saved, folder, identity)
        provenance = (
            identity
            | outcome.provenance
            | {
                "python": platform.python_version(),
                "platform": f"{platform.system()} {platform.machine()}",
                "solver": simulator.engine_source,
            }
        )
        if request.terms.discrepancy is not None and request.terms.grows:
            provenance["reference_parameters"] = request.terms.discrepancy.reference
        result = Fit(request.terms.study, outcome.trace, tuple(outcome.problems), (), provenance, (), request.terms.own)
        closing = [*outcome.findings, *([] if request.unknown_likelihood else posterior_findings(result))]
        for finding in closing:
            messages.say(f"{finding.severity.capitalize()}: {finding}")
        findings = [*findings, *outcome.said, *closing]
        result = replace(result, notes=tuple(map(str, findings)), findings=tuple(findings))
        if folder is not None:
            folder.write(result.study, result.trace, result.problems, result.findings, provenance)
            if result.problems and outcome.progress is not None and options.draws is None:
                save_checkpoint(folder.unconverged_state, outcome.progress, identity)
    if result.problems:
        message = f"The fit has not converged; do not rely on it. Worst: {result.problems[0]}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class _Outcome:
    trace: xr.DataTree
    problems: list[str]
    provenance: dict[str, Any]
    findings: Sequence[Finding] = ()
    said: Sequence[Finding] = ()
    """Findings that were shown as they arose."""
    progress: Progress | None = None


def _prepare(request: Request, options: Options, on_cluster: bool) -> tuple[BasePosterior[Any] | None, list[Finding]]:
    """The fused posterior if there is one, and what the user should know before sampling starts."""
    terms, findings = request.terms, request.terms.findings()
    if not terms.study.has_data:
        return None, [*findings, *prior_findings(terms.study, options.engine)]
    if reason := request.unknown_likelihood:
        found: BasePosterior[Any] | str = f"Its likelihood is its own: {reason}."
        findings = [
            warning("own-likelihood", "This fit cannot predict.", remedy="Write the likelihood as a NoiseTerm.")
        ]
    elif options.sampler == "nuts" and terms.beyond_kronecker():
        found = "NUTS was asked for."
    else:
        found = fused_posterior(terms, request.model, options.engine, options.seed, request.is_changed)
    if request.is_changed:
        findings.append(
            warning(OWN_MODEL, "The priors are those of the model that was passed, and may differ from the study's.")
        )
    if options.temperatures and not isinstance(found, Posterior):
        findings.append(
            warning("not-tempered", "Only the format 1 model can be tempered, so temperatures was not used.")
        )
    if isinstance(found, str):
        if options.sampler in GIBBS_SAMPLERS:
            raise InputError(f"The paper's sweep cannot sample this model. {found} Use the default sampler.")
        if on_cluster:
            raise InputError(
                f"This model is sampled by pm.sample, which runs on this machine. {found} Leave out client."
            )
        return None, [note("pymc-route", f"The model is sampled by pm.sample. {found}"), *findings]
    if not found.priors.size and not terms.variation:
        raise InputError("Everything in this study is fixed, so there is nothing to fit. Use simulate.")
    drawn = np.array([found.priors.evaluate(position).parameters for position in found.prior_positions])
    return found, [*findings, *prior_findings(terms.study, options.engine, drawn)]


def _sample_with_pymc(request: Request, options: Options, cores: int | None, messages: Messages) -> _Outcome:
    route = GeneralRoute(request.terms, request.model, options, not request.unknown_likelihood)
    drawn, diagnostics = route.sample(cores, messages)
    problems = route.problems(drawn, diagnostics)
    provenance = {"route": route.name, "iterations": {"warm_up": WARM_UP, "sampling": drawn["posterior"].sizes["draw"]}}
    if request.unknown_likelihood:
        return _Outcome(
            route.own_trace(drawn), problems, provenance | {"unknown_likelihood": request.unknown_likelihood}
        )
    trace = build_trace(request.terms, request.model, route.simulator, route.samples(drawn), options.seed)
    return _Outcome(trace, problems, provenance, list(route.findings(drawn, trace)))


def _import_samplers() -> None:
    """Unpickling this function imports its module, which is the slow part of a worker's start."""


def _load(shared: Shared[BasePosterior[Any]]) -> None:
    posterior = shared.get()
    posterior.median_curve(posterior.prior_centre, posterior.priors.evaluate(posterior.prior_centre), 1)


def _sample_fused(
    posterior: BasePosterior[Any],
    options: Options,
    workers: Workers,
    messages: Messages,
    saved: Progress | None,
    folder: Folder | None,
    identity: dict[str, Any],
) -> _Outcome:
    shared, route = Shared(posterior), route_for(posterior)
    workers.prepare(_load, shared)
    done = _sample(Driver(shared, options, workers, messages), saved, folder.checkpoint if folder else None, identity)
    provenance = {
        "route": route.name,
        "iterations": {"warm_up": done.warmed, "sampling": done.sampled},
        "solves": {name: int(done.totals[name].sum()) for name in ("solves", "failed_solves")},
    }
    trace = build_trace(posterior.terms, posterior.model, posterior.simulator, route.samples(done), options.seed)
    said = [note("sampler", text) for text in done.notes]
    return _Outcome(trace, route.problems(done, options.sampler), provenance, list(route.findings(done)), said, done)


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
