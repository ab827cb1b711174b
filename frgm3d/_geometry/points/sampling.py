"""Poisson-disk, farthest-point and area-weighted sampling. None uses a voxel grid, so none depends on the pose."""

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._transforms.linear import lengths
from ..shape import Shape, finite_rows, in_3d, subset

# Any three numbers with no simple ratio: equal rows project equally, and others all but never.
_PROJECTION = np.array([0.7548776662466927, 0.5698402909980532, 0.3247179572447461])


def distinct_rows(points: Array) -> tuple[Array, Array]:
    """The first row (m,) of each distinct one of `points` (n, d), in order; and (n,) each row's index among those."""
    offsets = points - points[0]
    key = sum(offsets[:, axis] * _PROJECTION[axis] for axis in range(points.shape[1]))
    ordered = np.sort(key)
    if (ordered[1:] != ordered[:-1]).all():
        return np.arange(len(points)), np.arange(len(points))
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    leader = first[group]
    collided = (points[leader] != points).any(1)
    leader[collided] = np.flatnonzero(collided)
    leads = leader == np.arange(len(points))
    return np.flatnonzero(leads), (np.cumsum(leads) - 1)[leader]


def random_rows(count: int, most: int, rng: np.random.Generator) -> Array:
    """At most `most` distinct indices below `count`, in random order, in time that does not grow with `count`."""
    return rng.permutation(count)[:most] if count < 4 * most else rng.choice(count, most, replace=False)


def triangle_normals(points: Array, triangles: Array) -> Array:
    """(t, 3) normals of the `triangles` (t, 3), each as long as its triangle's area."""
    return _area_normals(np.array(in_3d(points), float, order="C"), np.array(triangles, np.int64, order="C"))


@kernel
def _area_normals(points: Array, triangles: Array) -> Array:
    normals = np.empty((len(triangles), 3))
    for t in range(len(triangles)):
        a, b, c = points[triangles[t, 0]], points[triangles[t, 1]], points[triangles[t, 2]]
        for axis in range(3):
            u, v = (axis + 1) % 3, (axis + 2) % 3
            # Rounded before the difference, so that a triangle with two equal corners has no area at all.
            ahead, behind = (b[u] - a[u]) * (c[v] - a[v]), (b[v] - a[v]) * (c[u] - a[u])
            normals[t, axis] = 0.0 if ahead == behind else 0.5 * (ahead - behind)
    return normals


def scatter_on(areas: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The triangles (count,) and barycentric weights (count, 3) of points drawn by the `areas`, in random order."""
    total = np.cumsum(areas)
    faces = np.searchsorted(total, (np.arange(count) + rng.random(count)) * (total[-1] / count))
    return rng.permutation(np.minimum(faces, len(areas) - 1)), rng.dirichlet(np.ones(3), count)


def interpolate(values: Array, corners: Array, weights: Array) -> Array:
    """(n, k): the vertices' `values` at points with these `corners` (n, 3) and barycentric `weights` (n, 3)."""
    return np.einsum("nk,nkd->nd", weights, values[corners])


def spread_over(shape: Shape, count: int) -> Array:
    """`count` finite points (count, d), sampled by area from a mesh; or at most that many of a cloud's own."""
    rng, shape = np.random.default_rng(0), subset(shape, finite_rows(shape.points))
    areas = np.zeros(1) if shape.triangles is None else lengths(triangle_normals(shape.points, shape.triangles))
    if shape.triangles is None or not areas.sum() > 0:
        return shape.points[random_rows(len(shape.points), count, rng)]
    faces, weights = scatter_on(areas, count, rng)
    return interpolate(shape.points, shape.triangles[faces], weights)


def farthest(points: Array, count: int) -> Array:
    """Farthest-point sampling: up to `count` rows of `points` (n, d), starting at the one farthest from the mean."""
    if not len(points):
        return np.zeros(0, np.int64)
    first = int(lengths(points - points.mean(0)).argmax())
    return _farthest(np.array(points.T, float, order="C"), first, min(count, len(points)))


@kernel
def _farthest(axes: Array, first: int, count: int) -> Array:
    chosen, gaps, squares = np.empty(count, np.int64), np.full(axes.shape[1], np.inf), np.empty(axes.shape[1])
    for k in range(count):
        chosen[k] = first if k == 0 else gaps.argmax()
        squares[:] = 0
        for axis in axes:
            at = axis[chosen[k]]
            for i in range(len(gaps)):
                squares[i] += (axis[i] - at) ** 2
        for i in range(len(gaps)):
            gaps[i] = min(gaps[i], squares[i])
    return chosen


def poisson_disk(points: Array, spacing: float) -> tuple[Array, Array]:
    """Poisson-disk sampling of `points` (n, d), which prefers earlier rows.

    Returns the rows (m,), no two of which are within `spacing`; and (n,) which of those each point is that near to.
    """
    return _poisson_disk(np.ascontiguousarray(in_3d(points)), float(spacing))


def cell_means(values: Array, owners: Array) -> Array:
    """(cells, k): the mean of the `values` (n, k) in each cell, given each point's cell in `owners` (n,)."""
    counts = np.bincount(owners)
    return np.column_stack([np.bincount(owners, column) / counts for column in values.T])


@kernel
def _slot(x: int, y: int, z: int, mask: int) -> int:
    return (x * 73856093 + y * 19349663 + z * 83492791) & mask


@kernel
def _poisson_disk(points: Array, spacing: float) -> tuple[Array, Array]:
    """Hashed cells of twice the spacing: a ball then touches eight of them."""
    count, mask = len(points), 1023
    while mask < count:
        mask = 2 * mask + 1
    head, following = np.full(mask + 1, -1, np.int32), np.empty(count, np.int32)
    kept, owners, positions = np.empty(count, np.int64), np.empty(count, np.int64), np.empty((count, 3))
    found, scale = 0, 0.5 / spacing
    for i in range(count):
        x, y, z = points[i, 0] * scale, points[i, 1] * scale, points[i, 2] * scale
        cx, cy, cz = int(np.floor(x - 0.5)), int(np.floor(y - 0.5)), int(np.floor(z - 0.5))
        best, owner = 0.25, -1
        for corner in range(8):
            k = head[_slot(cx + (corner & 1), cy + (corner >> 1 & 1), cz + (corner >> 2), mask)]
            while k >= 0:
                gap = (positions[k, 0] - x) ** 2 + (positions[k, 1] - y) ** 2 + (positions[k, 2] - z) ** 2
                if gap < best:
                    best, owner = gap, k
                k = following[k]
        if owner < 0:
            slot = _slot(int(np.floor(x)), int(np.floor(y)), int(np.floor(z)), mask)
            kept[found], following[found], head[slot] = i, head[slot], found
            positions[found, 0], positions[found, 1], positions[found, 2] = x, y, z
            owner, found = found, found + 1
        owners[i] = owner
    return kept[:found], owners
