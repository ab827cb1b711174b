"""Normal estimation by local PCA: the plane (in 2D, the line) of each point's neighbourhood, and the outliers."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import inlined, kernel
from ..._base.kdtree import Tree

NEIGHBOURS = {2: 7, 3: 12}  # by dimension: two rings around a point
THICK = 0.25  # depth over width (standard deviations) above which a neighbourhood is no surface
SPARSE = 1.55  # times the lower quartile of the radii, above which a thick neighbourhood is clutter
LONE = 6.0  # and above which any neighbourhood is


@dataclass(frozen=True)
class Planes:
    """Principal components of each point's neighbourhood. Arrays have a row for each point."""

    normals: Array  # (n, d), of either sign
    spreads: Array  # (n, d) standard deviations of the neighbourhood, least first
    neighbours: Array  # (n, k), the point itself first
    distances: Array  # (n, k)

    @property
    def thickness(self) -> Array:
        """(n,) the least standard deviation over the greatest: small on a surface."""
        return self.spreads[:, 0] / np.maximum(self.spreads[:, -1], 1e-30)

    @property
    def width(self) -> Array:
        """(n,) the second least standard deviation over the greatest: small along a curve in space."""
        return self.spreads[:, 1] / np.maximum(self.spreads[:, -1], 1e-30)

    def outliers(self, weights: Array | None = None) -> Array:
        """(n,) True for outliers: points that are scattered in space rather than sampled from a surface."""
        radius = self.distances[:, -1]
        dense = np.quantile(radius, 0.25, weights=weights, method="inverted_cdf")
        return (radius > LONE * dense) | ((radius > SPARSE * dense) & (self.thickness > THICK))


def fit_planes(points: Array, weights: Array | None = None, tree: Tree | None = None) -> Planes:
    """The plane through the nearest neighbours of each of the `points` (n, d), which count by `weights` (n,)."""
    distances, neighbours = (tree or Tree(points)).around_own(NEIGHBOURS[points.shape[1]])
    normals, spreads = principal_axes(points, neighbours, weights)
    return Planes(normals, spreads, neighbours, distances)


def principal_axes(points: Array, neighbours: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """PCA of each row of `neighbours` (m, k): the normals (m, d), and the standard deviations (m, d), least first."""
    weights = np.zeros(0) if weights is None else weights.astype(float)
    return _principal_axes(np.ascontiguousarray(points), weights, neighbours)


@kernel
def _principal_axes(points: Array, weights: Array, neighbours: Array) -> tuple[Array, Array]:
    count, dim = len(neighbours), points.shape[1]
    normals, spreads = np.empty((count, dim)), np.empty((count, dim))
    for row in range(count):
        xx, yy, zz, xy, xz, yz = _covariance(points, weights, neighbours, row)
        if dim == 2:
            middle, half_gap = (xx + yy) / 2, np.sqrt(((xx - yy) / 2) ** 2 + xy * xy)
            angle = 0.5 * np.arctan2(2 * xy, xx - yy)
            normals[row, 0], normals[row, 1] = -np.sin(angle), np.cos(angle)
            spreads[row, 0], spreads[row, 1] = np.sqrt(max(middle - half_gap, 0.0)), np.sqrt(middle + half_gap)
            continue
        total = xx + yy + zz + 1e-300
        xx, yy, zz, xy, xz, yz = xx / total, yy / total, zz / total, xy / total, xz / total, yz / total
        least, middle, greatest = _eigenvalues(xx, yy, zz, xy, xz, yz)
        normals[row, 0], normals[row, 1], normals[row, 2] = _null_vector(xx - least, yy - least, zz - least, xy, xz, yz)
        for axis, variance in enumerate((least, middle, greatest)):
            spreads[row, axis] = np.sqrt(max(variance * total, 0.0))
    return normals, spreads


@inlined
def _covariance(points: Array, weights: Array, neighbours: Array, row: int) -> tuple[float, ...]:
    first, is_3d = np.uint64(neighbours[row, 0]), points.shape[1] == 3
    total = sx = sy = sz = xx = yy = zz = xy = xz = yz = 0.0
    for k in range(neighbours.shape[1]):
        other = np.uint64(neighbours[row, k])
        weight = weights[other] if len(weights) else 1.0
        x, y = points[other, 0] - points[first, 0], points[other, 1] - points[first, 1]
        z = points[other, 2] - points[first, 2] if is_3d else 0.0
        total, sx, sy, sz = total + weight, sx + weight * x, sy + weight * y, sz + weight * z
        xx, yy, zz = xx + weight * x * x, yy + weight * y * y, zz + weight * z * z
        xy, xz, yz = xy + weight * x * y, xz + weight * x * z, yz + weight * y * z
    sx, sy, sz = sx / total, sy / total, sz / total
    xx, yy, zz = xx / total - sx * sx, yy / total - sy * sy, zz / total - sz * sz
    return xx, yy, zz, xy / total - sx * sy, xz / total - sx * sz, yz / total - sy * sz


@inlined
def _eigenvalues(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> tuple[float, float, float]:
    """The eigenvalues of a covariance with trace 1, least first. The least is found by Newton's method from zero."""
    minors = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    least = 0.0
    for _ in range(20):
        step = (determinant - least * (minors - least * (1 - least))) / (minors - least * (2 - 3 * least) + 1e-30)
        if not 1e-5 * least + 1e-18 < step < 1 / 3 - least:
            break
        least += step
    half_sum = (1 - least) / 2
    half_gap = np.sqrt(max(half_sum * half_sum - minors + 2 * least * half_sum, 0.0))
    return least, max(half_sum - half_gap, least), half_sum + half_gap


@inlined
def _null_vector(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> tuple[float, float, float]:
    """The unit null vector of a symmetric matrix, from its adjugate's largest column. At rank 1, any null vector."""
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    if max(a, b, c) < 1e-14:
        x, y, z = (-xy, xx + 1e-30, 0.0) if xx >= max(yy, zz) else (0.0, -yz, yy) if yy >= zz else (0.0, zz, -yz)
    elif a >= max(b, c):
        x, y, z = a, xz * yz - xy * zz, xy * yz - xz * yy
    elif b >= c:
        x, y, z = xz * yz - xy * zz, b, xy * xz - yz * xx
    else:
        x, y, z = xy * yz - xz * yy, xy * xz - yz * xx, c
    length = np.sqrt(x * x + y * y + z * z)
    return x / length, y / length, z / length
