"""What every result must say about itself: extrapolation, failed solves and factors held imperfectly."""

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.design_space.space.coverage import Coverage
from chemkin_pymc.design_space.space.space import Array, point_names
from chemkin_pymc.study import Study


def outside_runs(study: Study, points: Array) -> NDArray[np.bool_]:
    """For each coordinate of each point, whether it lies beyond the runs, alone or in combination with others."""
    return Coverage(study).outside(points)


def extrapolated(study: Study, points: Array) -> tuple[str, ...]:
    return _named(study, outside_runs(study, points))


def _named(study: Study, flags: NDArray[np.bool_]) -> tuple[str, ...]:
    return tuple(name for name, flag in zip(point_names(study), flags.any(axis=0), strict=True) if flag)


def cautions(
    study: Study, points: Array, failed: Array, factor_sd: bool = True, outside: NDArray[np.bool_] | None = None
) -> list[str]:
    """`outside` is `outside_runs` of the points, if that is at hand."""
    notes, coverage = [], Coverage(study)
    beyond = coverage.beyond_spans(points)
    if names := _named(study, beyond):
        ends = dict(zip(point_names(study), zip(coverage.low, coverage.high, strict=True), strict=True))
        spans = ", ".join(f"{name} {ends[name][0]:g} to {ends[name][1]:g}" for name in names)
        notes.append(f"Extrapolation: the runs covered only {spans}. Beyond that, results rest on the model alone.")
    if names := _named(study, coverage.untried(points) if outside is None else outside & ~beyond):
        notes.append(
            f"Extrapolation: each value of {', '.join(names)} is within the span of the runs, but no runs surround "
            "this combination of settings. There, results rest on the model alone."
        )
    if failed.any():
        where = "" if len(failed) == 1 else f" at worst, at {np.count_nonzero(failed)} of {len(failed)} points"
        notes.append(
            f"The ODE solve failed for {100 * failed.max():.3g}% of the draws{where}. "
            "A failed solve counts as missing the specification."
        )
    varying = [f"{name} (s.d. {factor.sd:g})" for name, factor in study.factors.items() if factor.sd]
    if varying and factor_sd:
        notes.append(f"Averaged over the variation of {', '.join(varying)} about the stated settings.")
    return notes
