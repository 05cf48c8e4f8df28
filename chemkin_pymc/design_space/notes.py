"""What every result must say about itself: extrapolation, failed solves and factors held imperfectly."""

import numpy as np
from numpy.typing import NDArray

from chemkin_pymc.design_space.space.space import Array, point_names, sampled_points
from chemkin_pymc.study import Study


def covered(study: Study) -> tuple[Array, Array]:
    """The range of each setting over the runs, and of time from the charge to the last sample."""
    sampled = sampled_points(study)
    return np.append(sampled[:, :-1].min(axis=0), 0.0), sampled.max(axis=0)


def outside_runs(study: Study, points: Array) -> NDArray[np.bool_]:
    """For each coordinate of each point, whether it lies beyond what the runs covered."""
    low, high = covered(study)
    rounding = 1e-9 * np.maximum(np.abs(low), np.abs(high))
    return (points < low - rounding) | (points > high + rounding)


def extrapolated(study: Study, points: Array) -> tuple[str, ...]:
    outside = outside_runs(study, points).any(axis=0)
    return tuple(name for name, flag in zip(point_names(study), outside, strict=True) if flag)


def cautions(study: Study, points: Array, failed: Array, factor_sd: bool = True) -> list[str]:
    notes = []
    if names := extrapolated(study, points):
        ends = dict(zip(point_names(study), zip(*covered(study), strict=True), strict=True))
        spans = ", ".join(f"{name} {ends[name][0]:g} to {ends[name][1]:g}" for name in names)
        notes.append(f"Extrapolation: the runs covered only {spans}. Beyond that, results rest on the model alone.")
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
