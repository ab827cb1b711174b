"""What a matcher hands to a pose: pairs of points, point-to-plane constraints, or their normal equations."""

from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._base.threads import cached_property, spread
from ..._transforms.linear import generators, homogeneous, motion_rows, move, squared_motion
from .robust import biweights


@dataclass(frozen=True)
class NormalEquations:
    """Of one Gauss-Newton step for each of k poses, in the f `generators` of their family about the `pivots`."""

    hessian: Array  # (k, f, f)
    gradient: Array  # (k, f)
    moments: Array  # (k, d + 1, d + 1): the weighted second moments of the matched points (x − pivot, 1)
    pivots: Array  # (k, d), in the target's frame
    noise: float = 0.0  # of the residuals, where the matcher has measured it
    longest_step: float = np.inf  # beyond which these correspondences say nothing

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        """With one more term, about the same pivots."""
        return replace(self, hessian=self.hessian + other.hessian, gradient=self.gradient + other.gradient)


@dataclass(frozen=True)
class PointPairs:
    """The source's `points` (m, d) should go to `images`: (m, d), or (k, m, d) for a stack of k poses."""

    points: Array
    images: Array
    weights: Array | None = None  # (m,) or (k, m)
    laplacian: Array | None = None  # (m, m): the paper's edge term, by which neighbours should have like residuals
    noise: float = 0.0

    def match(self, model: Any, scale: object) -> NormalEquations:
        """As a matcher whose correspondences are known. The residuals are measured in the target's frame."""
        return self.equations(model.family, model.matrices, move(model.matrices, self.points).mean(1))

    def equations(self, family: str, poses: Array, pivots: Array) -> NormalEquations:
        moved = move(poses, self.points)
        lifted = homogeneous(moved - pivots[:, None])
        weighted = lifted if self.weights is None else self.weights[..., None] * lifted
        moments = weighted.mT @ lifted
        gradient = np.tensordot((self.images - moved).mT @ weighted, generators(family, moved.shape[-1]), ((1, 2),) * 2)
        return NormalEquations(squared_motion(family, moments), gradient, moments, pivots)

    def as_planes(self, family: str, pose: Array) -> "PlaneConstraints":
        """One constraint along each axis for each pair."""
        (count, dim), moved = self.points.shape, move(pose, self.points)
        axes, residuals = np.tile(np.eye(dim), (count, 1)), (self.images - moved).ravel()
        return PlaneConstraints(family, pose, np.repeat(moved, dim, axis=0), axes, residuals, np.ones(count * dim))


@dataclass(frozen=True, eq=False)
class PlaneConstraints:
    """Point-to-plane constraints, linearised at `pose`. Arrays have a row for each, and lie in the target's frame.

    From where `pose` puts it, `points[i]` should move by `distances[i]` along `normals[i]`. That distance is
    `scales[i]` times as noisy as most.
    """

    family: str
    pose: Array
    points: Array
    normals: Array
    distances: Array
    scales: Array

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array | slice) -> "PlaneConstraints":
        columns = self.points, self.normals, self.distances, self.scales
        return PlaneConstraints(self.family, self.pose, *(column[rows] for column in columns))

    def __add__(self, other: "PlaneConstraints") -> "PlaneConstraints":
        columns = zip(*((each.points, each.normals, each.distances, each.scales) for each in (self, other)))
        return PlaneConstraints(self.family, self.pose, *map(np.concatenate, columns))

    @cached_property
    def pivot(self) -> Array:
        return self.points.mean(0)

    @cached_property
    def moments(self) -> Array:
        lifted = homogeneous(self.points - self.pivot)
        return lifted.T @ lifted / len(self)

    @cached_property
    def metric(self) -> Array:
        """(f, f): the mean squared distance by which a small motion moves the points."""
        return squared_motion(self.family, self.moments)

    @cached_property
    def jacobian(self) -> Array:
        return motion_rows(self.family, self.points - self.pivot, self.normals) / self.scales[:, None]

    @cached_property
    def _from_pivot(self) -> Array:
        """Takes an offset from the pivot back into the source's frame."""
        shift = np.eye(len(self.pose))
        shift[:-1, -1] = self.pivot
        return np.linalg.solve(self.pose, shift)

    def motions_to(self, poses: Array) -> Array:
        """(..., f): the small motions that lead from `pose` to `poses`."""
        rates = ((poses - self.pose) @ self._from_pivot)[..., :-1, :]
        basis = generators(self.family, len(self.pivot))
        return rates.reshape(*poses.shape[:-2], -1) @ basis.reshape(len(basis), -1).T

    def distance_to(self, pose: Array) -> float:
        """How far the points move from `self.pose` to `pose`, RMS."""
        motion = self.motions_to(pose)
        return float(np.sqrt(max(motion @ self.metric @ motion, 0)))

    def residuals(self, poses: Array) -> Array:
        """(..., n): what is left under `poses`, over the `scales`."""
        return self.distances / self.scales - self.motions_to(poses) @ self.jacobian.T

    def equations(self, residuals: Array, weights: Array) -> NormalEquations:
        """For k poses with these `residuals` and `weights`, both (k, n)."""
        weighted = self.jacobian.T * weights[:, None]
        moments = weights.sum(1)[:, None, None] * self.moments
        gradient = (weights * residuals) @ self.jacobian
        return NormalEquations(weighted @ self.jacobian, gradient, moments, np.tile(self.pivot, (len(weights), 1)))

    def match(self, model: Any, width: float | Array) -> NormalEquations:
        """As a matcher that only weighs these constraints anew, by Tukey's kernel."""
        residuals = self.residuals(model.matrices)
        return self.equations(residuals, biweights(residuals, width))


@kernel
def summed_constraints(
    rows: Array, wanted: Array, normals: Array, weights: Array, sliding: float, count: int
) -> tuple[Array, Array]:
    """For each of `count` points, the sums of its pairs' metrics (count, 3, 3) and of metric @ `wanted` (count, 3).

    Pair k belongs to the point `rows[k]`. It counts fully along its normal, and by `sliding` in every direction.
    """
    metrics, forces = np.zeros((count, 3, 3)), np.zeros((count, 3))
    for k, row in enumerate(rows):
        for a in range(3):
            for b in range(3):
                entry = weights[k] * (normals[k, a] * normals[k, b] + sliding * (a == b))
                metrics[row, a, b] += entry
                forces[row, a] += entry * wanted[k, b]
    return metrics, forces


def directed_products(columns: Array, metrics: Array) -> Array:
    """(d, f, d, f): the Hessian Σ metric ⊗ column columnᵀ, where each axis moves by the same `columns` (n, f)."""
    dim, count = metrics.shape[1], columns.shape[1]
    products = np.empty((dim, count, dim, count))

    def fill(axes: tuple[int, int]) -> None:
        """Along the sum of two axes a metric is never negative, and BLAS takes AᵀA in half the time of AᵀB."""
        a, b = axes
        scaled = columns * np.sqrt(np.abs(metrics[:, a, a] + 2 * metrics[:, a, b] + metrics[:, b, b]) / 4)[:, None]
        products[a, :, b] = scaled.T @ scaled

    spread(fill, combinations_with_replacement(range(dim), 2))
    for a, b in combinations(range(dim), 2):
        products[a, :, b] = products[b, :, a] = 2 * products[a, :, b] - (products[a, :, a] + products[b, :, b]) / 2
    return products
