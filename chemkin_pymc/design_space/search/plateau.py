"""Where many settings are as good as the best, the middle of them is the safest to choose."""

import numpy as np

from chemkin_pymc.design_space.search.default import Objective, reach
from chemkin_pymc.design_space.space.space import Array, Space

PLATEAU_DEPTH = 1e-3
"""A plateau is where the probability is within this share of its peak."""
PLATEAU_LOSS = 2e-4
"""The share of the probability that may be given up to stand in the middle of it."""
WIDE = 0.03
"""A plateau that takes this share of a range is worth its whole depth, to get away from the range's end."""


def centre_on_plateau(objective: Objective, space: Space, start: Array) -> tuple[Array, list[int]]:
    """Move to the middle of the plateau along each axis in turn, where that costs next to nothing.

    Returns the point and the axes along which it is flat.
    """
    point, peak, flat = start.copy(), float(objective(start[None])[0]), set()
    for _ in range(4):
        moved = False
        for axis in range(len(point)):
            ends = np.tile(point, (2, 1))
            ends[:, axis] = reach(objective, point, axis, peak - PLATEAU_DEPTH)
            low, high = space.to_points(ends)
            # The middle and the quarters. Near a rounded peak, the quarters lose a quarter of the depth.
            inside = np.tile(point, (3, 1))
            inside[:, axis] = space.to_unit(low + np.outer([0.5, 0.25, 0.75], high - low))[:, axis]
            values = objective(inside)
            peak = max(peak, values.max())
            is_level = values >= peak - PLATEAU_LOSS
            width = ends[1, axis] - ends[0, axis]
            leaves_an_edge = point[axis] in (0.0, 1.0) and width > WIDE and values[0] >= peak - PLATEAU_DEPTH
            if (is_level[0] or leaves_an_edge) and width > 1e-3:
                moved |= abs(inside[0, axis] - point[axis]) > 0.1 * width
                point = inside[0]
                if is_level.all():
                    flat.add(axis)
        if not moved:
            break
    return point, sorted(flat)
