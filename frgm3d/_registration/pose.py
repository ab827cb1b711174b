"""The pose for the linear models: which search suits which two shapes."""

from dataclasses import replace

import numpy as np

from . import contour_search, point_search, surface_search
from .problem import NO_FIT, Fit, Problem


def find_pose(problem: Problem) -> Fit:
    source, target = problem.source, problem.target
    if source.is_surface and target.is_surface:
        return surface_search.search(problem)
    if source.is_surface:
        fit = find_pose(problem.reversed())
        return replace(fit, pose=np.linalg.inv(fit.pose))
    if not target.is_surface:
        return point_search.search(problem)
    on_surface = contour_search.search(problem)
    if NO_FIT not in on_surface.doubts:
        return on_surface
    as_points = point_search.search(problem)  # a noisy or cluttered set may still be the surface's likeness
    return on_surface if as_points.doubts else as_points
