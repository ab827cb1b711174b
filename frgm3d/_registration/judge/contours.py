"""The evidence for poses of a contour on a surface."""

import numpy as np

from ..._geometry.samples.point_to_plane import residuals_under
from ..._geometry.samples.queries import QueryPoints
from ..._transforms.linear import scale_of
from ..candidate import Candidate, Evidence, poses_of
from ..problem import Problem
from .calibration import log_score

LEAST_NOISE = 0.02  # node spacings: what curvature leaves between noiseless samples
EXACT = 0.1  # the misfit of a contour whose points are the surface's own


def on_surface(problem: Problem, candidates: list[Candidate], queries: int) -> list[Evidence]:
    """By the typical residual over the surface; in the contour's frame, so that shrinking it gains nothing.

    Support is the number of points, and excess the residual in noise levels.
    """
    poses, surface, points = poses_of(candidates), problem.target.surface(), problem.source.spread_points[:queries]
    floor = max(surface.noise, LEAST_NOISE * surface.spacing)
    residuals = residuals_under(poses, QueryPoints(points), surface, np.full(len(poses), surface.spacing)).residuals
    misfits = np.hypot(np.minimum(residuals, surface.spacing).mean(1) / floor, 1)
    found = []
    for candidate, scale, misfit, on in zip(candidates, scale_of(poses), misfits, problem.respects_landmarks(poses)):
        support, misfit = (np.inf, EXACT) if candidate.exact else (len(points), float(misfit))
        found.append(Evidence(log_score(scale / misfit), support=support, excess=misfit, on_landmarks=on))
    return found
