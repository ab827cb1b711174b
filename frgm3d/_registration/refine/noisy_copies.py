"""Where each point of one cloud has a noisy copy in the other, the pairs also tell the offset along the surface.

That is CPD's model of the data. It halves the error of a pose, and keeps a deformation from sliding.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.cloud import Cloud
from ..._geometry.samples.surface import Surface
from ..._matching.pairs import soft_assignment_among
from ..._transforms.linear import dots, fit_pose, lengths, move, unit
from ..candidate import Candidate
from ..problem import Problem
from .copies import ASKED, ROUNDING, is_raster_on_raster
from .correspondences import NormalEquations, PointPairs
from .loop import Scales, UntilConverged, alternate
from .poses import Poses
from .smooth_matchers import LinearConstraints, SurfacePair
from .smooth_model import SmoothModel

MOST_POINTS = 30_000  # that a pose is fitted on. Between denser clouds, a deformation is too rough to find copies
DEFORMED_POINTS = 5000  # that a deformation is fitted on
CHOICES = 20  # nearest points that a point chooses among, at most
UNMATCHED = 4.0  # noise levels at which a correspondence is worth as much as none
STEPS, CONVERGED = 30, 0.004  # at most; and the noise levels of motion under which a step is the last
ROUGHLY_CONVERGED = 0.05  # the same for a deformation, whose amplitudes are learnt next
LEARNING_STEPS = 10
AMPLITUDES = np.array([0.08, 0.05, 0.025, 0.01])  # radii: of a deformation's components, before they are learnt
MODES = 150  # for each axis
BY_CHANCE = 100.0  # squared noise levels, summed over the points, that a learnt deformation of a rigid copy stays under
TESTED = 2000  # points that are asked whether they have copies
SLIDE = 3.0  # kernel widths along the surface, after which a point has left its copy behind
SURPLUS_SCATTER = 1.5  # neighbours: over the root of the number of points, the standard error of the median surplus
HINTED, SIGNIFICANT = 1.0, 4.0  # standard errors from which copies are worth a closer look, and are taken for real
OVERFITTED = 6.0  # the same after a deformation has been fitted to them
NOISE_GAP = 4.0  # noise levels: under a pose, the median distance to a noisy copy is less
AGREEING = 2.5  # standard errors by which the pairs may move a pose
CURVATURE_BIAS = 0.2  # noise levels more: planes that are fitted to a curved surface lie a little inside it


class NoisyCopies:
    """FRGM's soft assignment among each point's nearest neighbours in `fixed`. As in CPD, it learns the `noise`."""

    def __init__(self, fixed: Cloud, noise: float) -> None:
        self._fixed, self.noise, self._prices = fixed, noise, np.ones(len(fixed.raw()))
        self._asked_at: Array | None = None

    def offsets(self, moved: Array) -> tuple[Array, Array]:
        """From each of the `moved` points to its soft image (n, d), and the chance (n,) that it has one."""
        offsets = self._choices(moved) - moved[:, None]
        squares = dots(offsets, offsets)
        odds = np.exp((UNMATCHED**2 - squares / self.noise**2) / 2)
        chances = soft_assignment_among(odds, self._nearest, self._prices)
        masses = chances.sum(1) + 1e-12
        self.noise = max(float(np.sqrt(np.vdot(chances, squares) / masses.sum() / moved.shape[1])), ROUNDING)
        return np.einsum("nk,nkd->nd", chances, offsets) / masses[:, None], masses

    def _choices(self, moved: Array) -> Array:
        """(n, k, d): as many neighbours as are usually in reach. They are sought anew once the points have moved."""
        if self._asked_at is None or lengths(moved - self._asked_at).mean() > self.noise / 2:
            tree = self._fixed.raw_tree()
            in_reach = np.isfinite(tree.several(moved[:ASKED], CHOICES, (UNMATCHED + 1) * self.noise)[0]).sum(1)
            self._asked_at, self._nearest = moved, tree.several(moved, max(int(np.quantile(in_reach, 0.9)), 2))[1]
        return self._fixed.raw().take(self._nearest, axis=0)


@dataclass(frozen=True)
class _ForPose:
    """The copies as a matcher for `Poses`."""

    copies: NoisyCopies
    points: Array

    def match(self, model: Poses, _: object) -> NormalEquations:
        moved = move(model.matrices[0], self.points)
        offsets, masses = self.copies.offsets(moved)
        return replace(PointPairs(self.points, moved + offsets, masses).match(model, None), noise=self.copies.noise)


@dataclass(frozen=True)
class _ForDeformation:
    """The same for a `SmoothModel`."""

    copies: NoisyCopies

    def match(self, model: SmoothModel, _: object) -> LinearConstraints:
        offsets, masses = self.copies.offsets(model.queries)
        return LinearConstraints.by(offsets, self.copies.noise**-2).scaled(masses)


def gap_to_copies(fixed: Cloud, surface: Surface, moved: Array, noise: float, significance: float) -> float | None:
    """The usual distance from the `moved` points to their copies in `fixed`, at least `noise`. None if they have none.

    A point with a copy has one close neighbour more than it has after a slide along the surface. Only distances along
    `surface` count, since a slide also lifts a point off a curved one.
    """
    gaps = fixed.raw_tree().nearest(moved)[0]
    gap = max(float(np.median(gaps)), noise)

    def normals_at(points: Array) -> Array:
        return surface.normals[surface.tree.nearest(points)[1]]

    def close_neighbours(points: Array, normals: Array) -> Array:
        distances, nearest = fixed.raw_tree().several(points, CHOICES)
        across = dots(fixed.raw().take(nearest, axis=0) - points[:, None], normals[:, None])
        return np.exp((across**2 - distances**2) / (2 * gap**2)).sum(1)

    directions = moved - moved[Tree(moved).around_own(2)[1][:, 1]]  # along its own scan line, if it lies on one
    normals = normals_at(moved)
    tangents = unit(directions - dots(directions, normals)[:, None] * normals)
    counts, slid = close_neighbours(moved, normals), moved + SLIDE * gap * tangents
    surplus = np.median(counts - close_neighbours(slid, normals_at(slid)))
    by_chance = significance * SURPLUS_SCATTER / np.sqrt(len(moved))
    by_boundaries = counts.mean() * np.mean(gaps > SLIDE * gap)  # a slide may also leave the overlap
    return gap if by_chance + by_boundaries < surplus < 1 else None  # no point has more than one copy


def as_noisy_copy(problem: Problem, fitted: Candidate) -> Candidate | None:
    """A pose between two surfaces, refitted point to point. None unless there are copies, and the two fits agree."""
    if fitted.sigma_poses is None or fitted.noise < ROUNDING or any(cloud.has_area for cloud in problem.clouds):
        return None
    points, target = problem.source.raw()[:MOST_POINTS], problem.target
    some, moved = points[:ASKED], move(fitted.pose, points[:TESTED])
    gaps, nearest = target.raw_tree().nearest(moved[:ASKED])
    if np.median(gaps) > NOISE_GAP * fitted.noise:
        return None
    gap_at = partial(gap_to_copies, target, problem.surfaces_for(fitted.pose)[1], noise=fitted.noise)
    gap = gap_at(moved[:ASKED], significance=HINTED) and gap_at(moved, significance=SIGNIFICANT)
    if gap is None:
        return None
    is_paired = gaps <= 3 * np.median(gaps)
    pairs = PointPairs(some[is_paired], target.raw()[nearest[is_paired]])
    if is_raster_on_raster(problem, pairs, fitted.pose):
        return None

    start = Poses(fitted.pose[None], problem.pose_model, problem.lock)
    pose = alternate(start, _ForPose(NoisyCopies(target, gap), points), UntilConverged(STEPS, CONVERGED)).matrices[0]
    standard_error = np.sqrt(np.sum(move(fitted.sigma_poses - fitted.pose, some) ** 2))
    allowed = AGREEING * standard_error + CURVATURE_BIAS * fitted.noise * np.sqrt(len(some))
    if np.linalg.norm(move(pose - fitted.pose, some)) > allowed:
        return None
    return replace(fitted, pose=pose, sigma_poses=fitted.sigma_poses + pose - fitted.pose)


def onto_noisy_copies(model: SmoothModel, pair: SurfacePair) -> tuple[SmoothModel, LinearConstraints] | None:
    """A deformation between two surfaces, refitted point to point, and its last correspondences.

    None unless there are copies, and a pose does not explain them.
    """
    moving, fixed = pair.clouds
    if moving.has_area or fixed.has_area or len(moving.points) > MOST_POINTS:
        return None
    points = moving.raw()[:DEFORMED_POINTS]
    gap_at = partial(gap_to_copies, fixed, pair.fixed, noise=pair.sensor_noise)
    if (gap := gap_at(model.smooth_map(points[:TESTED]), significance=HINTED)) is None:
        return None
    copies = NoisyCopies(fixed, gap)
    matcher = _ForDeformation(copies)
    model = model.on_points(points).with_prior(AMPLITUDES * model.unit, MODES)
    model = alternate(model, matcher, Scales(range(STEPS), ROUGHLY_CONVERGED * gap))
    if gap_at(model.queries[:TESTED], significance=OVERFITTED) is None:
        return None
    # Soft pairs overstate what they know, so learning for long would switch the finer components off.
    model = alternate(replace(model, learns=True), matcher, Scales(range(LEARNING_STEPS)))
    deformation = model.queries - move(fit_pose(model.family, points, model.queries), points)
    is_deformed = np.vdot(deformation, deformation) > BY_CHANCE * copies.noise**2
    return (model, matcher.match(model, None)) if is_deformed else None
