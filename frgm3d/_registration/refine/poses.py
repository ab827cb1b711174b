"""The model for rigid, similarity and affine maps."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import dots, fit_pose, generators, is_sound, move, small_motion, squared_motion
from ..._transforms.locks import Lock
from .correspondences import NormalEquations, PointPairs
from .loop import Scales, alternate

DAMPING = 1e-4  # share of a motion's squared length that counts as a residual, so that degenerate directions stay put
RIDGE = 1e-7  # keeps the equations of a pose with no correspondences solvable
WILDEST = 0.5  # radians, or relative stretch, from which a Gauss-Newton step is not taken
PAIRED_STEPS = 3  # of Gauss-Newton, from the closed form to the least-squares pose


@dataclass(frozen=True, eq=False)
class Poses:
    """A stack of k poses from the source to the target, as `matrices` (k, d + 1, d + 1).

    Their steps are motions of the `family`, which the caller's `lock` allows. A rigid step keeps a pose's scale.
    """

    matrices: Array
    family: str
    lock: Lock | None = None
    directions: Array | None = None  # (f, j): the only small motions to make, if there are such

    def fitted_to(self, correspondences: PointPairs | NormalEquations) -> tuple["Poses", Array]:
        if isinstance(correspondences, NormalEquations):
            return self._by_gauss_newton(correspondences)
        if self.lock is None:
            return self._in_closed_form(correspondences)
        return self._by_gauss_newton(correspondences.match(self, None))

    def free_motions(self, pivots: Array) -> Array:
        """(k, f, j) or (f, j): as columns, the small motions about the `pivots` that are allowed."""
        if self.directions is not None:
            return self.directions
        if self.lock is not None:
            return self.lock.motions(self.family, self.matrices, pivots)
        return np.eye(len(generators(self.family, pivots.shape[-1])))

    def _in_closed_form(self, pairs: PointPairs) -> tuple["Poses", Array]:
        moved = move(self.matrices, pairs.points)
        updates = fit_pose(self.family, moved, pairs.images, pairs.weights, pairs.laplacian)
        offsets = move(updates, moved) - moved
        stepped = updates @ self.matrices
        return self._where(is_sound(stepped), stepped, np.sqrt(dots(offsets, offsets).mean(-1)))

    def _by_gauss_newton(self, equations: NormalEquations) -> tuple["Poses", Array]:
        metric, free = squared_motion(self.family, equations.moments), self.free_motions(equations.pivots)
        hessian = free.mT @ (equations.hessian + DAMPING * metric) @ free + RIDGE * np.eye(free.shape[-1])
        motions = free @ np.linalg.solve(hessian, free.mT @ equations.gradient[..., None])
        squared_steps = (motions.mT @ metric @ motions)[:, 0, 0] / (equations.moments[:, -1, -1] + RIDGE)
        steps = np.sqrt(np.maximum(squared_steps, 0))
        shortening = np.minimum(1, equations.longest_step / (steps + 1e-100))
        motions = shortening[:, None] * motions[..., 0]

        dim = equations.pivots.shape[1]
        stepped = small_motion(self.family, motions, equations.pivots) @ self.matrices
        if self.lock is not None:
            stepped = self.lock.nearest(self.family, stepped, np.zeros(dim))
        linear_parts = generators(self.family, dim)[:, :, :dim].reshape(-1, dim * dim)
        is_sane = np.abs(motions @ linear_parts).max(1) < WILDEST
        if self.family == "affine":
            is_sane &= is_sound(stepped)
        return self._where(is_sane, stepped, shortening * steps)

    def _where(self, is_taken: Array, stepped: Array, steps: Array) -> tuple["Poses", Array]:
        matrices = np.where(is_taken[:, None, None], stepped, self.matrices)
        return replace(self, matrices=matrices), np.where(is_taken, steps, 0.0)


def fit_pairs(family: str, points: Array, images: Array, lock: Lock | None) -> Array:
    """The least-squares pose between paired points (m, d), among those that the `lock` allows.

    The closed form is only its start: that measures residuals in the source's frame, so noisy images enlarge it.
    """
    poses = fit_pose(family, points, images)[None]
    start = Poses(poses if lock is None else lock.nearest(family, poses, points.mean(0)), family, lock)
    return alternate(start, PointPairs(points, images), Scales(range(PAIRED_STEPS))).matrices[0]
