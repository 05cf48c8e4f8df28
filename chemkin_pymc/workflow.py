"""`run`: the main job, from a study to its report."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from chemkin_pymc import sampling
from chemkin_pymc.checking import as_study
from chemkin_pymc.explorer.page import explorer_of
from chemkin_pymc.files import write_text
from chemkin_pymc.report.job import carry_out
from chemkin_pymc.report.outputs import save_map, save_optimum, save_ranges
from chemkin_pymc.report.page import write_page
from chemkin_pymc.report.results import Results, obstacle
from chemkin_pymc.results.storage import Folder
from chemkin_pymc.sampling.runner.messages import Messages
from chemkin_pymc.study import Study
from chemkin_pymc.study.keys.wording import counted


def run(
    study: Study | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    probability: float | None = None,
    pinned: Mapping[str, float] | None = None,
    noise: bool = True,
    progress: bool = True,
    **fit_options: Any,
) -> Results:
    """Fits the study, finds the optimum, acceptable ranges and maps, and saves them with the report and explorer.

    Args:
        study: A `Study`, or the path of a study file.
        out: The folder to save in.
        probability: The least within the acceptable ranges. By default 0.9, or the highest of 0.8 to 0.5 within reach.
        pinned: Holds factors at these values.
        noise: Whether the specification applies to a batch as measured. If not, to its true composition.
        progress: Shows progress on standard error, and then how many cautions there are.
        **fit_options: Any keyword of `fit`, such as `seed`, `resume` or `terms`.

    Returns:
        The `fit`, `optimum`, `ranges` and `maps`, with the report's `findings` and `cautions`. Printing it gives
        the answer, the cautions and the constants.

    Example:
        >>> results = ck.run("study.toml", "results", seed=1)
        >>> results.optimum.settings, results.cautions
    """
    study, folder = as_study(study), Path(out)
    messages = Messages(progress)
    no_optimum = obstacle(study, probability, pinned)
    for note in study.notes:
        messages.say(f"Note: {note}")
    for warning in (*study.warnings, *([no_optimum] if no_optimum and study.specification else [])):
        messages.say(f"Warning: {warning}")

    fit = sampling.fit(study, out=folder, progress=progress, **fit_options)
    with messages:
        explorer = partial(explorer_of, pinned=pinned or {}, noise=noise)
        job = carry_out(fit, probability, pinned, noise, fit_options.get("cores"), messages.status, explorer, pngs=True)
        found = job.found
        Folder(folder).remove_derived()  # They may be for other pins.
        if found.optimum is not None:
            save_optimum(fit, found.optimum, folder)
        if found.ranges is not None:
            save_ranges(fit, found.ranges, folder)
        for each in job.maps:
            save_map(fit, each.grid, folder, each.png)
        write_page(job, folder / "report.html")
        write_text(folder / "explore.html", job.extra.html)
    if found.cautions:
        messages.say(f"The results have {counted(len(found.cautions), 'caution')} to weigh.")
    return found
