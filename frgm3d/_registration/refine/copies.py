"""Where the two sides hold the very same points, as a moved copy does, the pose is exact."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import dots, generators, lengths, move
from ..._transforms.warps import GaussianWarp
from ..candidate import Candidate, WarpCandidate
from ..problem import Problem
from .correspondences import PointPairs
from .loop import Scales, alternate
from .poses import Poses
from .uncertainty import with_standard_errors

RATIO = 0.25  # nearest over second nearest distance under which a point has a copy; chance gives a sixteenth
LEAST_SHARE = 0.15  # of the points near the target, that must have a copy
MAX_DISTANCE = 0.3  # radii within which a copy is sought
ASKED = 600  # source points
STEPS = 8
ROUNDING = 1e-5  # radii under which two points are the same
ISOTROPIC = 0.75  # most of the squared residuals that may lie along the normal; noise puts a third or a half there


class SamePoints:
    """Matches each source point to a target point that is far nearer than any other: the ratio test."""

    def __init__(self, problem: Problem) -> None:
        self._points, self._target = problem.source.raw()[:ASKED], problem.target
        self.pairs: PointPairs | None = None
        self.ratio = 1.0  # the median of the ratio test, among the last pairs

    def match(self, model: Poses, _: object) -> PointPairs | None:
        moved, target = move(model.matrices[0], self._points), self._target
        distances, nearest = target.raw_tree().several(moved, 2, MAX_DISTANCE * target.radius)
        is_near = np.isfinite(distances[:, 1])
        has_copy, self.pairs = is_near & (distances[:, 0] < RATIO * distances[:, 1]), None
        if has_copy.sum() >= max(LEAST_SHARE * is_near.sum(), min(len(moved), 12)):
            has_copy &= distances[:, 0] <= 3 * np.median(distances[has_copy, 0]) + 1e-12
            self.pairs = PointPairs(self._points[has_copy], target.raw()[nearest[has_copy, 0]])
            self.ratio = float(np.median(distances[has_copy, 0] / distances[has_copy, 1]))
        return self.pairs


def as_same_points(problem: Problem, pose: Array) -> Candidate | None:
    """The pose nearby that takes each point onto its own copy. None if there are no copies."""
    matcher, start = SamePoints(problem), Poses(pose[None], problem.pose_model, problem.lock)
    pose = alternate(start, matcher, Scales(range(STEPS), tolerance=1e-12)).matrices[0]
    if matcher.pairs is None or matcher.ratio > RATIO / 3:
        return None
    constraints = matcher.pairs.as_planes(problem.pose_model, pose)
    noise = float(np.sqrt(np.mean(constraints.distances**2))) + 1e-15
    if noise > ROUNDING and is_raster_on_raster(problem, matcher.pairs, pose):
        return None
    return replace(with_standard_errors(pose, constraints, noise, problem.lock), exact=True, variance_inflation=1.0)


def is_raster_on_raster(problem: Problem, pairs: PointPairs, pose: Array) -> bool:
    """Whether only the sampling patterns coincide: the pairs then agree along the surface, and differ across it."""
    if not problem.target.is_surface:
        return False
    surface, residuals = problem.target.surface(), pairs.images - move(pose, pairs.points)
    normals = surface.normals[surface.tree.nearest(pairs.images)[1]]
    return bool(np.sum(dots(residuals, normals) ** 2) > ISOTROPIC * np.sum(residuals**2))


def as_warp(pose: Array) -> GaussianWarp:
    """The `pose` as a warp that does not deform."""
    nothing = np.zeros((0, len(pose) - 1))
    return GaussianWarp(pose, nothing, nothing, 1.0)


def as_copy(problem: Problem, pose: Array) -> WarpCandidate | None:
    """The map with no deformation, if the source's own points are all in the target, near where `pose` puts them."""
    if (exact := as_same_points(problem, pose)) is None or exact.noise > ROUNDING:
        return None
    gaps = problem.target.raw_tree().nearest(move(exact.pose, problem.source.raw()), 1.0)[0]
    if problem.landmarks is not None:
        gaps = np.append(gaps, lengths(move(exact.pose, problem.landmarks[0]) - problem.landmarks[1]))
    if gaps.max() > ROUNDING or len(gaps) < 2 * len(generators("similarity", problem.source.dim)):
        return None
    return WarpCandidate(exact.pose, ROUNDING / 3, exact=True, warp=as_warp(exact.pose))
