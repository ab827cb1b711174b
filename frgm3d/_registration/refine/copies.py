"""Where the two sides hold the very same points, as a moved copy does, the pose is exact."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._matching.pairs import chances_of_pairs
from ..._transforms.linear import dots, generators, lengths, move, unit
from ..._transforms.warps import GaussianWarp
from ..candidate import Candidate, WarpCandidate
from ..problem import Problem
from .correspondences import NormalEquations, PointPairs
from .loop import Scales, alternate
from .poses import Poses
from .uncertainty import with_standard_errors

RATIO = 0.25  # nearest over second nearest distance under which a point has a copy; chance gives a sixteenth
LEAST_SHARE = 0.15  # of the points near the target, that must have a copy
MAX_DISTANCE = 0.3  # radii within which a copy is sought
ASKED = 600  # source points
STEPS = 8
ROUNDING = 1e-5  # radii under which two points are the same
PAIRED_POINTS = 30_000  # source points that a noisy copy is fitted on
CHOICES, SOFT_STEPS = 5, 4  # nearest target points that a point chooses among, and how often
UNMATCHED = 4.0  # noise levels at which a correspondence is worth as much as none
NOISE_GAP = 4.0  # noise levels: the median distance to a noisy copy is under it
CHANCE_GAP = 0.7  # and under this share of the distance that another sampling of the surface would have
AGREEING = 2.5  # standard errors by which the pairs may move a pose
CURVATURE_BIAS = 0.2  # noise levels more: planes that are fitted to a curved surface lie a little inside it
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


class NoisyCopies:
    """FRGM's soft assignment among each point's few nearest neighbours under `pose`. As in CPD, it learns the noise."""

    def __init__(self, problem: Problem, pose: Array, noise: float) -> None:
        self._points, target, self._variance = problem.source.raw()[:PAIRED_POINTS], problem.target, noise**2
        self._nearest = target.raw_tree().several(move(pose, self._points), CHOICES)[1]
        self._choices = target.raw()[self._nearest]

    def match(self, model: Poses, _: object) -> NormalEquations:
        offsets = self._choices - move(model.matrices[0], self._points)[:, None]
        squares = dots(offsets, offsets)
        chances = chances_of_pairs(np.exp((UNMATCHED**2 - squares / self._variance) / 2), self._nearest)
        masses = chances.sum(1) + 1e-12
        self._variance = float(np.vdot(chances, squares) / masses.sum()) / offsets.shape[-1] + 1e-30
        images = np.einsum("nk,nkd->nd", chances, self._choices) / masses[:, None]
        return PointPairs(self._points, images, masses).match(model, None)


def as_same_points(problem: Problem, pose: Array) -> Candidate | None:
    """The pose nearby that takes each point onto its own copy. None if there are no copies."""
    matcher, start = SamePoints(problem), Poses(pose[None], problem.pose_model, problem.lock)
    pose = alternate(start, matcher, Scales(range(STEPS), tolerance=1e-12)).matrices[0]
    if matcher.pairs is None or matcher.ratio > RATIO / 3:
        return None
    constraints = matcher.pairs.as_planes(problem.pose_model, pose)
    noise = float(np.sqrt(np.mean(constraints.distances**2))) + 1e-15
    if noise > ROUNDING and _is_raster_on_raster(problem, matcher.pairs, pose):
        return None
    return replace(with_standard_errors(pose, constraints, noise, problem.lock), exact=True, variance_inflation=1.0)


def as_noisy_copy(problem: Problem, fitted: Candidate) -> Candidate | None:
    """A pose between two surfaces, refitted point to point. None unless each point has a noisy copy.

    Such pairs also tell the offset along the surface, which halves the error. It has to agree with the first fit.
    """
    if fitted.sigma_poses is None or fitted.noise < ROUNDING or any(cloud.has_area for cloud in problem.clouds):
        return None
    some = problem.source.raw()[:ASKED]
    moved = move(fitted.pose, some)
    gaps, nearest = problem.target.raw_tree().nearest(moved)
    gap = float(np.median(gaps))
    if gap > NOISE_GAP * fitted.noise or gap > CHANCE_GAP * _gap_by_chance(problem, fitted.pose, moved, gap):
        return None
    is_paired = gaps <= 3 * gap
    if _is_raster_on_raster(
        problem, PointPairs(some[is_paired], problem.target.raw()[nearest[is_paired]]), fitted.pose
    ):
        return None

    start = Poses(fitted.pose[None], problem.pose_model, problem.lock)
    pose = alternate(start, NoisyCopies(problem, fitted.pose, gap), Scales(range(SOFT_STEPS))).matrices[0]
    standard_error = np.sqrt(np.sum(move(fitted.sigma_poses - fitted.pose, some) ** 2))
    allowed = AGREEING * standard_error + CURVATURE_BIAS * fitted.noise * np.sqrt(len(some))
    if np.linalg.norm(move(pose - fitted.pose, some)) > allowed:
        return None
    return replace(fitted, pose=pose, sigma_poses=fitted.sigma_poses + pose - fitted.pose)


def _gap_by_chance(problem: Problem, pose: Array, moved: Array, gap: float) -> float:
    """The median distance to the target's points, once each point has slid along the surface by twice that `gap`."""
    surface = problem.surfaces_for(pose)[1]
    normals = surface.normals[surface.tree.nearest(moved)[1]]
    directions = np.random.default_rng(0).normal(size=moved.shape)
    tangents = unit(directions - dots(directions, normals)[:, None] * normals)
    return float(np.median(problem.target.raw_tree().nearest(moved + 2 * gap * tangents)[0]))


def _is_raster_on_raster(problem: Problem, pairs: PointPairs, pose: Array) -> bool:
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
