"""`explore`, and the page that it makes."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
from plotly.offline import get_plotlyjs

from chemkin_pymc import __version__
from chemkin_pymc.design_space import Predictor
from chemkin_pymc.errors import InputError
from chemkin_pymc.explorer.accuracy import TOLERANCE, Accuracy
from chemkin_pymc.explorer.contents import Contents, contents_of, label
from chemkin_pymc.files import write_text
from chemkin_pymc.findings import Finding, Severity
from chemkin_pymc.report import wording
from chemkin_pymc.report.results import Results, time_window, work_out
from chemkin_pymc.sampling import Fit

NOTEBOOK_HEIGHT = 900


@dataclass(frozen=True, repr=False)
class Explorer:
    """The page that `explore` makes. A notebook shows it.

    Attributes:
        html: The whole page.
        accuracy: How its probabilities compared with exact ones.
    """

    html: str
    accuracy: Accuracy

    def __repr__(self) -> str:
        return f"<Explorer: {len(self.html) / 1e6:.1f} MB of HTML>"

    def _repr_html_(self) -> str:
        """In a frame that keeps its script and styles apart from the notebook's."""
        style = f"width: 100%; height: {NOTEBOOK_HEIGHT}px; border: 0"
        source = html.escape(self.html, quote=False).replace('"', "&quot;")
        return f'<iframe title="Explorer" sandbox="allow-scripts" style="{style}" srcdoc="{source}"></iframe>'


def explore(
    fit: Fit | Results,
    path: str | os.PathLike[str] | None = None,
    *,
    pinned: Mapping[str, float] | None = None,
    noise: bool | None = None,
) -> Explorer:
    """Makes one offline page on which the settings and the limits can be changed.

    Args:
        fit: A `Fit`, or what `run` returned, which saves working out the optimum and the cautions again.
        path: An HTML file to write the page to.
        pinned: Holds factors at these values.
        noise: Whether limits apply to a batch as measured, or else to its true composition. By default, as `run` was
            told, or as measured.

    Returns:
        The page, which a notebook shows, with its `html` and its `accuracy`.

    Example:
        >>> ck.explore(fit, "explore.html")
    """
    if not isinstance(fit, Fit | Results):
        raise InputError(f"explore needs a Fit, not a {type(fit).__name__}. Open a saved one with load_fit.")
    if path is not None and Path(path).is_dir():
        raise InputError(f"{path} is a folder. Name the file to write, such as {Path(path) / 'explore.html'}.")
    was_measured = not isinstance(fit, Results) or fit.optimum is None or fit.optimum.noise
    noise = was_measured if noise is None else noise
    pinned = pinned if pinned is not None else fit.pinned if isinstance(fit, Results) else {}
    if isinstance(fit, Results) and (fit.optimum is None or (pinned == fit.pinned and noise == was_measured)):
        found = fit
    else:
        sampled = fit.fit if isinstance(fit, Results) else fit
        # With no specification there is no optimum to pin, but the page can still hold a setting.
        found = work_out(sampled, None, pinned if sampled.study.specification else None, noise)
    page = explorer_of(found, None, pinned, noise)
    if path is not None:
        write_text(path, page.html)
    return page


def explorer_of(found: Results, predictor: Predictor | None, pinned: Mapping[str, float], noise: bool) -> Explorer:
    """A `predictor` of the fit saves work, and changes nothing."""
    best, fit = found.optimum, found.fit if predictor is None else predictor.fit
    contents = contents_of(fit, pinned, None if best is None else best.settings, noise, predictor)
    log_time = best is not None and time_window(fit.study, best) is not None
    return Explorer(render(contents, found.findings, noise, best is not None, log_time), contents.accuracy)


def render(contents: Contents, findings: Sequence[Finding], noise: bool, has_optimum: bool, log_time: bool) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("chemkin_pymc.explorer"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    study, space = contents.study, contents.space
    held = [
        name.replace("=", " = ") if is_text else f"{label(study, name)} = {wording.number(low, 6)}"
        for name, low, high in zip(space.names, space.low, space.high, strict=True)
        if low == high and not ((is_text := name.partition("=")[0] in study.text_settings) and low == 0)
        if name not in study.laboratory_settings
    ]
    return environment.get_template("explore.html").render(
        study=study,
        data=contents.to_json(),
        held=held,
        notes=contents.notes,
        varying={name: factor.sd for name, factor in study.factors.items() if factor.sd},
        errors=[str(each) for each in findings if each.severity == Severity.ERROR],
        cautions=[str(each).partition(". ") for each in findings if each.severity == Severity.WARNING],
        accuracy=contents.accuracy,
        tolerance=TOLERANCE,
        noise=noise,
        has_optimum=has_optimum,
        log_time=log_time,
        version=__version__,
        plotly=get_plotlyjs(),
    )
