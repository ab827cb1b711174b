"""Mesh topology that tolerates real files: welding, half-edges, consistent orientation, boundaries."""

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._transforms.linear import dots, lengths, unit
from ..points.sampling import distinct_rows, triangle_normals
from .neighbour_graph import pieces_of


def welded(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """Merge duplicate vertices: the points, the triangles that keep three corners, and each old vertex's new row."""
    rows, renumber = distinct_rows(points)
    triangles = renumber[triangles]
    a, b, c = triangles.T
    return points[rows], triangles[(a != b) & (b != c) & (c != a)], renumber


def half_edges(triangles: Array) -> tuple[Array, Array]:
    """The tail and head vertices (3 t,) of all half-edges. Half-edge 3 t + k starts at corner k of triangle t."""
    return triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()


def edge_groups(triangles: Array) -> tuple[Array, Array]:
    """Half-edges sorted so that those of one edge are together, and where each edge's run starts (with the end)."""
    tails, heads = half_edges(triangles)
    keys = np.minimum(tails, heads) * (int(triangles.max()) + 1) + np.maximum(tails, heads)
    order = np.argsort(keys)
    return order, np.flatnonzero(np.diff(keys[order], prepend=-1, append=-2))


def boundary_edges(order: Array, runs: Array) -> Array:
    """The half-edges that have no twin, given the `order` and `runs` from `edge_groups`."""
    return order[runs[:-1][np.diff(runs) == 1]]


def oriented_normals(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Area-weighted face normals (t, 3) that point outwards whatever the winding, and the boundary half-edges."""
    count, tails = len(triangles), triangles.ravel()
    order, runs = edge_groups(triangles)
    paired = runs[:-1][np.diff(runs) == 2]
    first, second = order[paired], order[paired + 1]
    # Triangle t is node t as wound and node t + count reversed; neighbours are joined in the states that agree.
    clash = count * (tails[first] == tails[second])
    states = np.append(first // 3, first // 3 + count), np.append(second // 3 + clash, second // 3 + count - clash)
    labels = pieces_of(2 * count, *states).reshape(2, count)
    normals = triangle_normals(points, triangles) * np.where(labels[0] <= labels[1], 1, -1)[:, None]
    middles, areas = sum(points.take(corner, axis=0) for corner in triangles.T) / 3, lengths(normals)
    outward = np.bincount(labels.min(0), dots(normals, middles - areas @ middles / max(areas.sum(), 1e-300)))
    return normals * np.copysign(1, outward)[labels.min(0), None], boundary_edges(order, runs)


def is_wound_alike(triangles: Array) -> bool:
    """Whether the winding of the `triangles` (t, 3) is consistent, but for a few flaws."""
    order, runs = edge_groups(triangles)
    paired, tails = runs[:-1][np.diff(runs) == 2], triangles.ravel()
    return bool(np.sum(tails[order[paired]] == tails[order[paired + 1]]) <= 0.001 * len(paired))


def summed_at(rows: Array, vectors: Array, count: int) -> Array:
    """(count, k): the sum of the `vectors` (n, k) that `rows` (n,) sends to each row."""
    return _summed_at(np.array(rows, np.int64), np.array(vectors, float, order="C"), count)


@kernel
def _summed_at(rows: Array, vectors: Array, count: int) -> Array:
    sums = np.zeros((count, vectors.shape[1]))
    for k, row in enumerate(rows):
        for column in range(vectors.shape[1]):
            sums[row, column] += vectors[k, column]
    return sums


def vertex_normals(count: int, triangles: Array, normals: Array) -> Array:
    """(count, 3) unit normals of the vertices, from the area `normals` (t, 3) of the `triangles` (t, 3)."""
    return unit(np.sum([summed_at(corners, normals, count) for corners in triangles.T], axis=0))


def boundary_directions(points: Array, triangles: Array, boundary: Array) -> Array:
    """(n, 3): the outward unit tangent at each vertex of the half-edges `boundary`; zero elsewhere."""
    tails, heads, apexes = (triangles[boundary // 3, (boundary + k) % 3] for k in range(3))
    along, away = unit(points[heads] - points[tails]), points[tails] - points[apexes]
    away = unit(away - dots(away, along)[:, None] * along)
    return unit(summed_at(tails, away, len(points)) + summed_at(heads, away, len(points)))
