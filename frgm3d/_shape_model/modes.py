"""A shape model's pose and modes as a model for the loop, and its matcher: ICP with a point distribution model."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.aliases import Array
from .._base.threads import cached_property
from .._geometry.cloud import Cloud
from .._transforms.linear import generators, lengths, motion_rows, move, small_motion
from .procrustes import radius_of

INDEPENDENT = 150  # residuals that a whole scan counts as: neighbours share the model's own error
LEAST_NOISE = 1e-4  # radii
MAX_DISTANCE = 0.2  # radii within which a closest point is sought
KERNEL = 2.5  # noise levels: the width of the Geman-McClure kernel
PAIRED_STEPS = 3  # towards the correspondences that `register` found, before the vertices may slide


@dataclass(frozen=True)
class VertexConstraints:
    """The vertices `rows` (m,) should move by `residuals` (m,) along `directions` (m, d), with `precisions` (m,)."""

    rows: Array
    directions: Array
    residuals: Array
    precisions: Array


@dataclass(frozen=True, eq=False)
class PosedModes:
    """The `mean` (n, d), plus `amounts` (k,) of the `modes` (k, n, d), under a `pose` of the `family`."""

    mean: Array
    modes: Array
    family: str
    pose: Array
    amounts: Array

    @cached_property
    def moved(self) -> Array:
        return move(self.pose, self.mean + np.tensordot(self.amounts, self.modes, 1))

    def fitted_to(self, found: VertexConstraints) -> tuple["PosedModes", Array]:
        """One Gauss-Newton step. The amounts have a prior of unit variance."""
        pivot, freedoms = self.moved.mean(0), len(generators(self.family, self.mean.shape[1]))
        of_pose = motion_rows(self.family, self.moved[found.rows] - pivot, found.directions)
        of_modes = np.einsum("knd,nd->nk", self.modes[:, found.rows], found.directions @ self.pose[:-1, :-1])
        jacobian = np.hstack([of_pose, of_modes])
        prior = np.append(np.full(freedoms, radius_of(self.moved) ** -2.0), np.ones(len(self.modes)))
        hessian = (jacobian.T * found.precisions) @ jacobian + np.diag(prior)
        gradient = jacobian.T @ (found.precisions * found.residuals) - np.append(np.zeros(freedoms), self.amounts)
        motion, change = np.split(np.linalg.solve(hessian, gradient), [freedoms])
        fitted = replace(self, pose=small_motion(self.family, motion, pivot) @ self.pose, amounts=self.amounts + change)
        return fitted, lengths(fitted.moved - self.moved).mean()


@dataclass(frozen=True)
class OnScan:
    """First the vertices' `images` (n, d), each by its `confidence` (n,); then their closest points on the `scan`."""

    scan: Cloud
    images: Array
    confidence: Array

    def match(self, model: PosedModes, step: int) -> VertexConstraints | None:
        (count, dim), radius = model.moved.shape, float(radius_of(model.moved))
        if step < PAIRED_STEPS or not self.scan.is_surface:
            rows, directions = np.repeat(np.arange(count), dim), np.tile(np.eye(dim), (count, 1))
            residuals, weights = (self.images - model.moved).ravel(), self.confidence[rows]
        else:
            closest = self.scan.detail().closest_points(model.moved, MAX_DISTANCE * radius)
            rows = np.flatnonzero(closest.is_valid)
            directions, residuals, weights = closest.normals[rows], closest.residuals[rows], np.ones(len(rows))
        if len(rows) < len(generators(model.family, dim)):
            return None
        median = float(np.quantile(np.abs(residuals), 0.5, weights=weights, method="inverted_cdf"))
        noise = max(1.5 * median, LEAST_NOISE * radius)
        weights = weights / (1 + (residuals / (KERNEL * noise)) ** 2) ** 2
        return VertexConstraints(rows, directions, residuals, weights * INDEPENDENT / count / noise**2)
