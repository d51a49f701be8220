"""The small rigid motions of points ``(dim, n)``."""

import numpy as np

from ._types import Floats


def rigid_motions(points: Floats) -> Floats:
    """``(k, dim, n)``: a shift along each axis, and then a turn about each that there is."""
    shifts = np.eye(len(points))[..., None] + 0 * points
    if len(points) == 2:
        return np.concatenate([shifts, [[-points[1], points[0]]]])
    return np.concatenate([shifts, np.cross(shifts, points[None], axis=1)])


def arms_of(points: Floats) -> Floats:
    """From their middle and by their extent, so that a turn moves them as far as a shift."""
    return (points - points.mean(axis=1, keepdims=True)) / np.ptp(points, axis=1).max()
