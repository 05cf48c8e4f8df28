"""The command that writes the explorer."""

import chemkin_pymc as ck
from chemkin_pymc.cli import options
from chemkin_pymc.cli.streams import emit, remark


def explore(folder: options.FitFolder, pins: options.Pins = None, noise: options.Noise = True) -> None:
    """Write DIR/explore.html, on which settings and limits can be changed."""
    fit, path = ck.load_fit(folder), folder / "explore.html"
    ck.explore(fit, path, pinned=options.assignments("--pin", pins), noise=noise)
    emit(str(path))
    if not fit.converged:
        remark(cautions=["The fit did not converge, and the page says so. Do not rely on it."])
