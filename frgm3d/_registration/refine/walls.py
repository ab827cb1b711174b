"""The two faces of a thin wall. The even samples merge them, so a rough pose may lie on either, or between."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.feet import Detail
from ..._geometry.orientation import oriented
from ..._geometry.shape import in_3d
from ..._transforms.linear import dots

THICKEST = 0.8  # node spacings: the thickest wall whose two faces the even samples confuse
THINNEST = 0.05  # node spacings
WALLED = 0.5  # share of the points with a second face beside them, from which each face is tried
ASKED = 120  # points that tell whether it is so
NEIGHBOURS = 12  # through which the side of a wall is passed on
PARALLEL = 0.9  # cosine between two faces of one wall


@dataclass(frozen=True)
class Wall:
    points: Array
    normals: Array  # turned alike all the way round, however the wall bends
    faces: list[Array]  # the points' heights to the surface, as met from above and from below
    is_double: Array  # where those are two faces


def wall_faces(detail: Detail, points: Array, spacing: float, least_gap: float) -> Wall | None:
    """None unless the `points` lie along a wall whose faces are at least `least_gap` apart."""
    least_gap = max(least_gap, THINNEST * spacing)
    some = points[:: 1 + len(points) // ASKED]
    feet = detail.feet(some, spacing)
    if feet.over.sum() < NEIGHBOURS:
        return None
    if _faces(detail, some[feet.over], feet.normals[feet.over], spacing, least_gap).is_double.mean() < WALLED:
        return None
    feet = detail.feet(points, spacing)
    points, normals = points[feet.over], feet.normals[feet.over]
    distances, neighbours = Tree(points).around_own(NEIGHBOURS)
    turned = oriented(in_3d(points), in_3d(normals), neighbours, float(np.median(distances[:, -1])))
    return _faces(detail, points, turned[:, : points.shape[1]], spacing, least_gap)


def _faces(detail: Detail, points: Array, normals: Array, spacing: float, least_gap: float) -> Wall:
    faces, is_found, lift = [], np.ones(len(normals), bool), THICKEST * spacing
    for side in (lift, -lift):
        feet = detail.feet(points + side * normals, 2 * lift)
        cosines = dots(feet.normals, normals)
        faces.append(side + feet.heights * cosines)
        is_found &= feet.over & (np.abs(cosines) > PARALLEL)
    return Wall(points, normals, faces, is_found & (faces[0] - faces[1] > least_gap))
