"""What two depth views say against a deformation: a part that lies in plain sight of a camera that did not see it."""

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.cloud import Cloud
from ..._geometry.visibility.range_image import RangeImage
from ..._transforms.linear import dots, unit

FACING = 0.25  # cosine to a camera, from which it would have seen a surface
VISIBLE = 0.2  # share of a misplaced part that so gives it away; the rest is hidden, or lies on something else


def misplaced_share(moving: Cloud, fixed: Cloud, rows: Array, moved: Array, linear: Array) -> float:
    """Of both sides together. The moving surface's samples `rows` have gone to `moved`, with Jacobians `linear`."""
    own_camera, camera = moving.camera(), fixed.camera()
    if own_camera is None or camera is None:
        return 0.0
    own, other = moving.surface(), fixed.surface()
    points, others = own.points[rows], other.points[other.spaced_rows]
    normals = _towards(own_camera, points, own.normals[rows])
    other_normals = _towards(camera, others, other.normals[other.spaced_rows])

    is_alone = other.tree.nearest(moved)[0] > other.spacing
    ahead = is_alone & _is_visible(camera, moved, (linear @ normals[..., None])[..., 0])

    gaps, nearest = Tree(moved).nearest(others)
    undone = np.linalg.inv(linear + 1e-9 * np.eye(3))[nearest]
    returned = points[nearest] + (undone @ (others - moved[nearest])[..., None])[..., 0]
    back = (gaps > 1.5 * other.spacing) & _is_visible(own_camera, returned, (undone @ other_normals[..., None])[..., 0])
    return min(float(ahead.mean() + back.mean()) / VISIBLE, 1.0)


def _towards(camera: RangeImage, points: Array, normals: Array) -> Array:
    return normals * np.sign(dots(camera.viewpoint - points, normals))[:, None]


def _is_visible(camera: RangeImage, points: Array, normals: Array) -> Array:
    is_unseen = camera.classified(np.eye(4)[None], points)[1][0]
    return ~is_unseen & (dots(unit(camera.viewpoint - points), unit(normals)) > FACING)
