"""The two faces of a thin wall. The even samples merge them, so a rough pose may lie on either, or between.

Where the fixed side has both faces, they are found before the fit. Where the moving side has them, or each side saw
another, the face that was missed shows after the fit, as a layer of near outliers with one residual.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.detail.closest import Detail
from ..._geometry.points.orientation import oriented
from ..._geometry.shape import in_3d
from ..._transforms.linear import dots

THICKEST = 0.8  # node spacings: the thickest wall whose two faces the even samples confuse
THINNEST = 0.05  # node spacings
WALLED = 0.5  # share of the points with a second face beside them, from which each face is tried
ASKED = 120  # points that tell whether it is so
NEIGHBOURS = 12  # through which the side of a wall is passed on
PARALLEL = 0.9  # cosine between two faces of one wall
ON, OFF = 2.5, 5.0  # noise levels within which a point lies on a face, and from which it is clear of it
LAYER = 0.12  # points of a layer for each that lies on the surface, at least
ONE_LAYER = 0.5  # and its share of all near outliers: a warp or clutter gives every residual
TRIED = 32  # near outliers whose own offset is tried as the layer's


@dataclass(frozen=True)
class Wall:
    points: Array
    normals: Array  # turned alike all the way round, however the wall bends
    faces: list[Array]  # the points' residuals to the surface, as met from above and from below
    is_double: Array  # where those are two faces


def wall_faces(detail: Detail, points: Array, spacing: float, least_gap: float) -> Wall | None:
    """None unless the `points` lie along a wall whose faces are at least `least_gap` apart."""
    least_gap = max(least_gap, THINNEST * spacing)
    some = points[:: 1 + len(points) // ASKED]
    closest = detail.closest_points(some, spacing)
    if closest.is_valid.sum() < NEIGHBOURS:
        return None
    sampled = _faces(detail, some[closest.is_valid], closest.normals[closest.is_valid], spacing, least_gap)
    if sampled.is_double.mean() < WALLED:
        return None
    closest = detail.closest_points(points, spacing)
    points, normals = points[closest.is_valid], closest.normals[closest.is_valid]
    distances, neighbours = Tree(points).around_own(NEIGHBOURS)
    turned = oriented(in_3d(points), in_3d(normals), neighbours, float(np.median(distances[:, -1])))
    return _faces(detail, points, turned[:, : points.shape[1]], spacing, least_gap)


def _faces(detail: Detail, points: Array, normals: Array, spacing: float, least_gap: float) -> Wall:
    faces, is_found, lift = [], np.ones(len(normals), bool), THICKEST * spacing
    for side in (lift, -lift):
        closest = detail.closest_points(points + side * normals, 2 * lift)
        cosines = dots(closest.normals, normals)
        faces.append(side + closest.residuals * cosines)
        is_found &= closest.is_valid & (np.abs(cosines) > PARALLEL)
    return Wall(points, normals, faces, is_found & (faces[0] - faces[1] > least_gap))


def shift_to_layer(residuals: Array, normals: Array, noise: float, spacing: float) -> Array | None:
    """The shift that lays a layer of near outliers onto the surface. `residuals` (n,) are along `normals` (n, d)."""
    is_near_outlier = (np.abs(residuals) > OFF * noise) & (np.abs(residuals) < THICKEST * spacing)
    least = max(LAYER * np.sum(np.abs(residuals) < ON * noise), ONE_LAYER * is_near_outlier.sum(), NEIGHBOURS)
    if is_near_outlier.sum() < least:
        return None
    residuals, normals = residuals[is_near_outlier], normals[is_near_outlier]
    shifts = (residuals[:, None] * normals)[:: 1 + len(residuals) // TRIED]
    landed = np.sum(np.abs(residuals - shifts @ normals.T) < ON * noise, axis=1)
    return shifts[landed.argmax()] if landed.max() >= least else None
