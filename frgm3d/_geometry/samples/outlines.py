"""Verifying an object's pose in a scene by its occluding contour, as Vidal et al. (2018) do.

Around a true object, the scan jumps to the background or folds onto the ground. Around a false one, it just goes on.
"""

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._transforms.linear import dots, lengths
from .lookup import Lookup
from .point_to_plane import invert_into, moved_point, nearest_sample
from .surface import Surface

SMOOTH_TURN = 0.94  # cosine between the normals of two samples of one smooth surface: 20°
SMOOTH_STEP = 0.3  # point-to-plane residual between two such samples, as a share of their distance
HOPS = 3  # from sample to sample, that the scene is followed past the object


def smooth_links(surface: Surface) -> Array:
    """(samples, k): the neighbours that no edge or jump parts from a sample; itself in place of the others."""
    around, normals = surface.neighbours[:, 1:9], surface.normals[:, None]
    offsets = surface.points[around] - surface.points[:, None]
    is_smooth = np.abs(dots(normals, surface.normals[around])) > SMOOTH_TURN
    is_smooth &= np.abs(dots(offsets, normals)) < SMOOTH_STEP * lengths(offsets)
    return np.ascontiguousarray(np.where(is_smooth, around, surface.neighbours[:, :1]), np.int32)


def shares_past_outline(
    poses: Array, touched: Array, links: Array, scene: Surface, part: Surface, slack: float
) -> Array:
    """(poses,) the share of the scene's smooth surface around the posed part that lies more than `slack` off it.

    `touched` is (poses, query points): the scene's samples that the part lies on, and −1 for the other query points.
    `links` come from `smooth_links(scene)`.
    """
    poses, touched = np.ascontiguousarray(poses), np.ascontiguousarray(touched, np.int32)
    return _shares_past_outline(poses, touched, links, scene.lookup.samples, part.lookup, np.float32(slack))


@kernel
def _shares_past_outline(
    poses: Array, touched: Array, links: Array, samples: Array, part: Lookup, slack: float
) -> Array:
    shares, visited, queue = np.zeros(len(poses)), np.zeros(len(samples), np.int32), np.empty(len(samples), np.int32)
    forth, back = np.empty((3, 4), np.float32), np.empty((3, 4), np.float32)
    for pose in range(len(poses)):
        invert_into(poses[pose], forth, back)
        count = 0
        for row in touched[pose]:
            if row >= 0 and visited[row] <= pose:
                visited[row], queue[count] = pose + 1, row
                count += 1
        start = 0
        for _ in range(HOPS):
            end = count
            for k in range(start, end):
                for row in links[queue[k]]:
                    if visited[row] <= pose:
                        visited[row], queue[count] = pose + 1, row
                        count += 1
            start = end
        for k in range(count):
            x, y, z = moved_point(back, samples[queue[k], 0], samples[queue[k], 1], samples[queue[k], 2])
            row, gap = nearest_sample(part, x, y, z, slack)
            own = part.samples[row]
            residual = (x - own[0]) * own[3] + (y - own[1]) * own[4] + (z - own[2]) * own[5]
            shares[pose] += (abs(residual) > slack or gap > own[6] + slack * slack) / count
    return shares
