"""The report: one HTML file that needs nothing else."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from chemkin_pymc import __version__
from chemkin_pymc.design_space import Optimum
from chemkin_pymc.design_space.space.digits import as_shown
from chemkin_pymc.errors import InputError
from chemkin_pymc.experiments.outlook import share
from chemkin_pymc.files import write_text
from chemkin_pymc.report import evidence, wording
from chemkin_pymc.report.job import Job, carry_out
from chemkin_pymc.report.results import Results
from chemkin_pymc.report.summary import setting_rows
from chemkin_pymc.report.trust import MOST_PARETO_K, assess
from chemkin_pymc.results.convergence import LEAST_ESS, MOST_R_HAT
from chemkin_pymc.sampling import Fit
from chemkin_pymc.study import describe


def report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    probability: float | None = None,
    pinned: Mapping[str, float] | None = None,
    noise: bool = True,
) -> Path:
    """Writes the report, working out the optimum, ranges and maps afresh.

    Args:
        fit: What to report.
        path: The HTML file to write.
        probability: The least within the acceptable ranges. By default 0.9, or the highest of 0.8 to 0.5 within reach.
        pinned: Holds factors at these values.
        noise: Whether the specification applies to a batch as measured. If not, to its true composition.

    Returns:
        The path.

    Example:
        >>> ck.report(fit, "report.html", pinned={"temperature": 50})
    """
    if not isinstance(fit, Fit):
        raise InputError(f"report needs a Fit, not a {type(fit).__name__}. Open a saved one with load_fit.")
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name the file to write, such as {Path(path) / 'report.html'}.")
    write_page(carry_out(fit, probability, pinned, noise), Path(path))
    return Path(path)


def write_page(job: Job, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "percent": wording.percent, "joined": wording.joined}
    environment.filters |= {"share": share}
    page = environment.get_template("report.html")
    write_text(path, page.render(_contents(job.found), images=job.images, maps=job.maps))


def _contents(found: Results) -> dict[str, Any]:
    fit, study = found.fit, found.fit.study
    summary = fit.summary()
    least_ess = summary[["ess_bulk", "ess_tail"]].min(axis=1)
    return {
        "found": found,
        "fit": fit,
        "study": study,
        "optimum": found.optimum,
        "ranges": found.ranges,
        "worst": found.ranges and as_shown(found.ranges.ranges, found.ranges.worst_settings),
        "points": assess(found),
        "settings": setting_rows(found),
        "quantities": evidence.quantities(fit),
        "tied": evidence.tied_pairs(fit),
        "priors": fit.terms.describe_priors(),
        "explanations": [text for term in fit.terms if (text := term.explain())],
        "claimed": _claimed,
        "chance": _claimed(found.optimum, found.optimum.probability) if found.optimum else "",
        "summary": summary.assign(passes=(summary["r_hat"] <= MOST_R_HAT) & (least_ess >= LEAST_ESS)).to_dict("index"),
        "other_problems": [problem for problem in fit.problems if problem.partition(": R-hat")[0] not in summary.index],
        "wanted": {"r_hat": MOST_R_HAT, "ess": LEAST_ESS, "pareto_k": MOST_PARETO_K},
        "description": describe(study),
        "command": _command(found),
        "version": __version__,
    }


def _claimed(optimum: Optimum, probability: float) -> str:
    """No more than the runs can show."""
    return f">{optimum.most_claimed:.0%}" if probability > optimum.most_claimed else wording.percent(probability)


def _command(found: Results) -> str:
    words = ["chemkin-pymc", "run", "study.toml", "--out", "results"]
    for name, value in found.fit.provenance["options"].items():
        words += [] if value is None else [f"--{name.replace('_', '-')}", str(value)]
    if found.ranges is not None:
        words += ["--probability", str(found.ranges.probability)]
    for name, value in found.pinned.items():
        words += ["--pin", f"{name}={value}"]
    return shlex.join(words + (["--no-noise"] if found.optimum and not found.optimum.noise else []))
