"""The plane (in 2D, the line) that fits each point's neighbourhood, and the points that lie on none."""

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._base.kdtree import Tree

NEIGHBOURS = {2: 7, 3: 12}  # by dimension: two rings around a point
THICK = 0.25  # depth over width (standard deviations) above which a neighbourhood is no surface
SPARSE = 1.55  # reach over the dense quarter's reach above which a thick neighbourhood is clutter
LONE = 6.0  # and above which any neighbourhood is


@dataclass(frozen=True)
class Planes:
    normals: Array  # (n, d), of either sign
    spreads: Array  # (n, d) standard deviations of the neighbourhood, least first
    neighbours: Array  # (n, k), the point itself first
    distances: Array  # (n, k)

    @property
    def thickness(self) -> Array:
        return self.spreads[:, 0] / np.maximum(self.spreads[:, -1], 1e-30)

    def strays(self, weights: Array | None = None) -> Array:
        """True for points that are scattered in space rather than sampled from a surface."""
        reach = self.distances[:, -1]
        dense = np.quantile(reach, 0.25, weights=weights, method="inverted_cdf")
        return (reach > LONE * dense) | ((reach > SPARSE * dense) & (self.thickness > THICK))


def fit_planes(points: Array, weights: Array | None = None, tree: Tree | None = None) -> Planes:
    distances, neighbours = (tree or Tree(points)).around_own(NEIGHBOURS[points.shape[1]])
    normals, spreads = principal_axes(points, neighbours, weights)
    return Planes(normals, np.sort(spreads, axis=1), neighbours, distances)


def principal_axes(points: Array, neighbours: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """For each row of `neighbours`: the normal, and the standard deviations along the axes in no order."""
    weights = np.zeros(0) if weights is None else weights.astype(float)
    return _principal_axes(np.ascontiguousarray(points), weights, neighbours)


@kernel
def _principal_axes(points: Array, weights: Array, neighbours: Array) -> tuple[Array, Array]:
    count, dim = len(neighbours), points.shape[1]
    normals, spreads = np.empty((count, dim)), np.empty((count, dim))
    moments, axes, mean = np.empty((dim, dim)), np.empty((dim, dim)), np.empty(dim)
    for i in range(count):
        total, first = 0.0, neighbours[i, 0]
        for a in range(dim):
            mean[a] = 0.0
            for b in range(dim):
                moments[a, b], axes[a, b] = 0.0, a == b
        for j in neighbours[i]:
            weight = weights[j] if len(weights) else 1.0
            total += weight
            for a in range(dim):
                offset = weight * (points[j, a] - points[first, a])
                mean[a] += offset
                for b in range(dim):
                    moments[a, b] += offset * (points[j, b] - points[first, b])
        for a in range(dim):
            for b in range(dim):
                moments[a, b] = (moments[a, b] - mean[a] * mean[b] / total) / total
        _diagonalise(moments, axes)
        least = 0
        for a in range(dim):
            spreads[i, a] = np.sqrt(max(moments[a, a], 0.0))
            if moments[a, a] < moments[least, least]:
                least = a
        for a in range(dim):
            normals[i, a] = axes[a, least]
    return normals, spreads


@kernel
def _diagonalise(matrix: Array, axes: Array) -> None:
    """Jacobi rotations, in place; four sweeps reach machine precision on a 3 × 3."""
    dim = len(matrix)
    for _ in range(4):
        for p in range(dim):
            for q in range(p + 1, dim):
                if abs(matrix[p, q]) <= 1e-13 * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    continue
                half = (matrix[q, q] - matrix[p, p]) / (2 * matrix[p, q])
                tangent = (1.0 if half >= 0 else -1.0) / (abs(half) + np.sqrt(half * half + 1))
                c = 1 / np.sqrt(tangent * tangent + 1)
                s = tangent * c
                for k in range(dim):
                    matrix[k, p], matrix[k, q] = (
                        c * matrix[k, p] - s * matrix[k, q],
                        s * matrix[k, p] + c * matrix[k, q],
                    )
                    axes[k, p], axes[k, q] = c * axes[k, p] - s * axes[k, q], s * axes[k, p] + c * axes[k, q]
                for k in range(dim):
                    matrix[p, k], matrix[q, k] = (
                        c * matrix[p, k] - s * matrix[q, k],
                        s * matrix[p, k] + c * matrix[q, k],
                    )
