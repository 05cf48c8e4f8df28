"""The report: one HTML file that needs nothing else."""

import base64
import io
import os
import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from chemkin_pymc import __version__
from chemkin_pymc.errors import InputError
from chemkin_pymc.experiments.outlook import share
from chemkin_pymc.files import write_text
from chemkin_pymc.report import evidence, plots, wording
from chemkin_pymc.report.results import Results, work_out
from chemkin_pymc.report.summary import setting_rows
from chemkin_pymc.report.trust import MOST_PARETO_K, assess
from chemkin_pymc.results.convergence import LEAST_ESS, MOST_R_HAT
from chemkin_pymc.sampling import Fit
from chemkin_pymc.study import describe

TRACES_SHOWN = 8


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
    write_page(work_out(fit, probability, pinned, noise), Path(path))
    return Path(path)


def write_page(found: Results, path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "percent": wording.percent, "joined": wording.joined}
    environment.filters |= {"embedded": _embedded, "share": share}
    write_text(path, environment.get_template("report.html").render(_contents(found)))


def _embedded(figure: Figure) -> str:
    """As the address of an image, within which a browser runs and fetches nothing."""
    content = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "report"}), warnings.catch_warnings():
        # The browser draws the text, in fonts that may have what Matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(content, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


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
        "plots": plots,
        "points": assess(found),
        "settings": setting_rows(found),
        "quantities": evidence.quantities(fit),
        "correlated": len(evidence.varying_parameters(fit)) > 1,
        "tied": evidence.tied_pairs(fit),
        "priors": fit.terms.describe_priors(),
        "explanations": [text for term in fit.terms if (text := term.explain())],
        "chance": _chance(found),
        "summary": summary.assign(passes=(summary["r_hat"] <= MOST_R_HAT) & (least_ess >= LEAST_ESS)).to_dict("index"),
        "other_problems": [problem for problem in fit.problems if problem.partition(": R-hat")[0] not in summary.index],
        "wanted": {"r_hat": MOST_R_HAT, "ess": LEAST_ESS, "pareto_k": MOST_PARETO_K},
        "slowest": list(least_ess.sort_values(kind="stable").index[:TRACES_SHOWN]),
        "description": describe(study),
        "command": _command(found),
        "version": __version__,
    }


def _chance(found: Results) -> str:
    """The headline, which claims no more than the runs can show."""
    if found.optimum is None:
        return ""
    is_capped = found.optimum.probability > found.optimum.most_claimed
    return f">{found.optimum.most_claimed:.0%}" if is_capped else wording.percent(found.optimum.probability)


def _command(found: Results) -> str:
    words = ["chemkin-pymc", "run", "study.toml", "--out", "results"]
    for name, value in found.fit.provenance["options"].items():
        words += [] if value is None else [f"--{name.replace('_', '-')}", str(value)]
    if found.ranges is not None:
        words += ["--probability", str(found.ranges.probability)]
    for name, value in found.pinned.items():
        words += ["--pin", f"{name}={value}"]
    return shlex.join(words + (["--no-noise"] if found.optimum and not found.optimum.noise else []))
