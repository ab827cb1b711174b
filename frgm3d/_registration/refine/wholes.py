"""A pose between two samplings of one whole, where noise or sparsity leaves neither planes nor pairs to rely on."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.intrinsic.meshes import summed_at
from ..._transforms.linear import dots, homogeneous, move
from ..fit import Fit
from ..problem import Problem
from .copies import ASKED, PAIRED_POINTS, UNMATCHED
from .correspondences import NormalEquations, PointPairs
from .loop import Scales, alternate
from .poses import Poses

# A gap is the median distance from a moved source point to the nearest target point.
CHOICES = 20  # neighbours that a target point chooses among
STEPS, CONVERGED = 20, 0.003  # at most; and the gaps of motion under which a step is the last
COVERED, NEAR = 0.97, 3.0  # between wholes, this share of either side lies within so many gaps of the other
RESOLVED = 0.5  # of the distance to the second nearest point: with a smaller gap, the pairs are beyond doubt


class SoftNeighbours:
    """FRGM's soft assignment from each target point to its `nearest` source rows (n, k). It learns the noise.

    A source point may take any share of the target, since two samplings are not equally dense everywhere.
    """

    def __init__(self, source: Array, target: Array, nearest: Array, noise: float) -> None:
        self._source, self._target, self._nearest, self._variance = source, target, nearest, noise**2

    def match(self, model: Poses, _: object) -> NormalEquations:
        offsets = move(model.matrices[0], self._source).take(self._nearest, axis=0) - self._target[:, None]
        squares, dim = dots(offsets, offsets), offsets.shape[-1]
        odds = np.exp((UNMATCHED**2 - squares / self._variance) / 2)
        chances = odds / (1 + odds.sum(1, keepdims=True))
        self._variance = float(np.vdot(chances, squares) / (chances.sum() + 1e-12)) / dim + 1e-30

        weighted = chances[..., None] * homogeneous(self._target)[:, None]
        sums = summed_at(self._nearest.ravel(), weighted.reshape(-1, dim + 1), len(self._source))
        masses = sums[:, -1] + 1e-12
        return PointPairs(self._source, sums[:, :-1] / masses[:, None], masses).match(model, None)


def between_wholes(problem: Problem, fit: Fit) -> Fit:
    """The `fit` with its pose refitted by the soft assignment, if each side covers the other.

    It stays as it is where the gap exceeds its inlier residual, since planes then fit better than points can.
    """
    if fit.warp is not None or any(cloud.has_area or len(cloud.points) > PAIRED_POINTS for cloud in problem.clouds):
        return fit
    source, target = problem.source.raw(), problem.target.raw()
    moved = move(fit.pose, source)
    to_target = problem.target.raw_tree().several(moved[:ASKED], 2)[0]
    gap, second_gap = np.median(to_target, axis=0)
    if not RESOLVED * second_gap < gap < fit.inlier_residual:
        return fit
    to_source, nearest = Tree(moved).several(target, min(CHOICES, len(source)))
    if any(np.mean(distances[:ASKED, 0] < NEAR * gap) < COVERED for distances in (to_target, to_source)):
        return fit
    start, matcher = Poses(fit.pose[None], problem.pose_model), SoftNeighbours(source, target, nearest, gap)
    pose = alternate(start, matcher, Scales(range(STEPS), CONVERGED * gap)).matrices[0]
    return replace(fit, pose=pose, sigma_poses=None if fit.sigma_poses is None else fit.sigma_poses + pose - fit.pose)
