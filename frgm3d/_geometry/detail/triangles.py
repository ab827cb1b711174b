"""Closest points and signed distances on a triangle mesh, by a bounding-volume hierarchy."""

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._base.kdtree import Tree
from ..._base.threads import cached_property
from ..._transforms.linear import dots, lengths, unit
from ..intrinsic import meshes
from ..points.sampling import triangle_normals
from .closest import ClosestPoints

LEAF = 4  # triangles in a leaf of the hierarchy
PAST_EDGE = 0.5  # tangential over normal offset, from which a point is beside an edge and not over the triangle
PAST_BOUNDARY = 0.05  # likewise at a boundary, where no neighbour takes over


class Triangles:
    """A bounding-volume hierarchy: the k-d tree of the triangles' middles, with boxes grown to hold them whole."""

    noise = radius = 0.0
    is_resolved = True

    def __init__(self, points: Array, triangles: Array) -> None:
        normals = triangle_normals(points, triangles)
        solid = np.flatnonzero(dots(normals, normals) > 0)
        first, second, third = (points.take(corner, axis=0) for corner in triangles[solid].T)
        tree = Tree(first + second + third, LEAF)
        rows = solid[tree.order]
        self._points, self._triangles, self._tree = points, triangles.take(rows, axis=0), tree
        self._corners, self._normals = points.take(self._triangles, axis=0), unit(normals.take(rows, axis=0))
        self._boxes = _boxes_around(self._corners, tree.links)

    def closest_points(self, points: Array, max_distance: float) -> ClosestPoints:
        """The closest points of the `points` (n, 3), within `max_distance`."""
        rows, offsets, _ = self._closest(points, max_distance)
        normals = self._normals[rows]
        residuals = dots(offsets, normals)
        is_valid = (rows >= 0) & (dots(offsets, offsets) <= (1 + PAST_EDGE**2) * residuals**2 + 1e-24)
        return ClosestPoints(residuals, normals, is_valid, np.zeros(len(points)))

    def signed_distances(self, points: Array) -> tuple[Array, Array]:
        """The signed distances (n,) of `points` (n, 3), and the offsets (n, 3) to their closest points.

        A distance is positive outside, and NaN beside a boundary.
        """
        rows, offsets, features = self._closest(points, np.inf)
        outward, on_boundary = self._sides
        residuals, distances = -dots(offsets, self._normals[rows]) * outward[rows], lengths(offsets)
        beside = on_boundary[rows, features] & (distances**2 > (1 + PAST_BOUNDARY**2) * residuals**2 + 1e-18)
        return np.where(beside, np.nan, np.copysign(distances, residuals)), offsets

    def _closest(self, points: Array, max_distance: float) -> tuple[Array, Array, Array]:
        tree, points = self._tree, np.ascontiguousarray(points)
        return _closest(self._corners, self._normals, tree.links, self._boxes, tree.depth, points, float(max_distance))

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """−1 for each triangle that faces inwards; and which of its edges, corners and inside are on a boundary."""
        points, _, renumber = meshes.welded(self._points, self._triangles)
        triangles = renumber[self._triangles]
        normals, boundary = meshes.oriented_normals(points, triangles)
        outward = np.sign(dots(normals, self._normals))
        if len(boundary) and meshes.is_wound_alike(triangles):  # an open sheet has no outside but the one it was given
            outward = np.ones(len(triangles))
        edges, corners = np.zeros(triangles.size, bool), np.zeros(len(points), bool)
        edges[boundary] = True
        for ends in meshes.half_edges(triangles):
            corners[ends[boundary]] = True
        return outward, np.column_stack([edges.reshape(-1, 3), corners[triangles], np.zeros(len(triangles), bool)])


@kernel
def _boxes_around(corners: Array, links: Array) -> Array:
    """For each node of the tree, the lowest and highest corner of its triangles. Children come after their parent."""
    boxes = np.empty((len(links), 2, 3))
    for node in range(len(links) - 1, -1, -1):
        left = links[node, 2]
        for axis in range(3):
            low, high = np.inf, -np.inf
            if left > 0:
                low = min(boxes[left, 0, axis], boxes[left + 1, 0, axis])
                high = max(boxes[left, 1, axis], boxes[left + 1, 1, axis])
            else:
                for t in range(links[node, 0], links[node, 1]):
                    for k in range(3):
                        low, high = min(low, corners[t, k, axis]), max(high, corners[t, k, axis])
            boxes[node, 0, axis], boxes[node, 1, axis] = low, high
    return boxes


@kernel
def _closest(
    corners: Array, normals: Array, links: Array, boxes: Array, depth: int, points: Array, max_distance: float
) -> tuple[Array, Array, Array]:
    """For each point: its triangle or −1, the offset to it, and the closest feature (edge 0-2, corner 3-5, face 6)."""
    count = len(points)
    rows, offsets, features = np.empty(count, np.int64), np.empty((count, 3)), np.empty(count, np.int64)
    stack, gaps = np.empty(depth + 2, np.int64), np.empty(depth + 2)
    for q in range(count):
        x, y, z, best = points[q, 0], points[q, 1], points[q, 2], max_distance * max_distance
        rows[q], features[q], offsets[q, 0], offsets[q, 1], offsets[q, 2] = -1, 6, 0.0, 0.0, 0.0
        stack[0], gaps[0], top = 0, 0.0, 1
        while top > 0:
            top -= 1
            node, left = stack[top], links[stack[top], 2]
            if gaps[top] > 1.00001 * best:
                continue
            if left > 0:
                near = far = 0.0
                for a in range(3):
                    near += max(boxes[left, 0, a] - points[q, a], points[q, a] - boxes[left, 1, a], 0.0) ** 2
                    far += max(boxes[left + 1, 0, a] - points[q, a], points[q, a] - boxes[left + 1, 1, a], 0.0) ** 2
                right = far < near
                stack[top], gaps[top] = left + 1 - right, max(near, far)
                stack[top + 1], gaps[top + 1] = left + right, min(near, far)
                top += 2
                continue
            for t in range(links[node, 0], links[node, 1]):
                nx, ny, nz = normals[t, 0], normals[t, 1], normals[t, 2]
                residual = (corners[t, 0, 0] - x) * nx + (corners[t, 0, 1] - y) * ny + (corners[t, 0, 2] - z) * nz
                if residual * residual > 1.00001 * best:
                    continue
                feature, squared, ox, oy, oz = 6, residual * residual, residual * nx, residual * ny, residual * nz
                for k in range(3):
                    ax, ay, az, n = corners[t, k, 0] - x, corners[t, k, 1] - y, corners[t, k, 2] - z, (k + 1) % 3
                    ex, ey, ez = corners[t, n, 0] - x - ax, corners[t, n, 1] - y - ay, corners[t, n, 2] - z - az
                    if nx * (ay * ez - az * ey) + ny * (az * ex - ax * ez) + nz * (ax * ey - ay * ex) >= 0:
                        continue
                    along = min(max(-(ax * ex + ay * ey + az * ez) / (ex * ex + ey * ey + ez * ez), 0.0), 1.0)
                    ax, ay, az = ax + along * ex, ay + along * ey, az + along * ez
                    if feature == 6 or ax * ax + ay * ay + az * az < squared:
                        feature = 3 + k if along == 0 else 3 + n if along == 1 else k
                        squared, ox, oy, oz = ax * ax + ay * ay + az * az, ax, ay, az
                # Of the triangles that share an edge, the one that faces the point gives the right sign.
                squared -= 1e-6 * residual * residual
                if squared < best:
                    best, rows[q], features[q], offsets[q, 0], offsets[q, 1], offsets[q, 2] = (
                        squared,
                        t,
                        feature,
                        ox,
                        oy,
                        oz,
                    )
    return rows, offsets, features
