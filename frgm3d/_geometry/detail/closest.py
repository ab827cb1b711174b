"""Closest-point queries: the interface that meshes and point clouds share."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread

BLOCK = 1024  # points in one thread's piece of work


@dataclass(frozen=True)
class ClosestPoints:
    """The closest surface points of n query points: query k's is at `query + residuals[k] * normals[k]`."""

    residuals: Array  # (n,) signed point-to-plane residuals
    normals: Array  # (n, d) of the surface at the closest points
    is_valid: Array  # (n,) False where the query lies past the surface's boundary, or beyond the maximum distance
    roughness: Array  # (n,) scatter of the surface's own points about it; 0 on triangles

    def __getitem__(self, rows: Array) -> "ClosestPoints":
        return ClosestPoints(self.residuals[rows], self.normals[rows], self.is_valid[rows], self.roughness[rows])


class Detail(Protocol):
    """A surface at the full resolution of the caller's data."""

    noise: float
    is_resolved: bool  # whether it is sampled densely enough to follow its shape
    radius: float  # of a local patch; 0 on triangles

    def closest_points(self, points: Array, max_distance: float) -> ClosestPoints: ...


def closest_points_on(detail: Detail, points: Array, max_distance: float = np.inf) -> ClosestPoints:
    """The closest points on `detail` of the `points` (n, d), within `max_distance`. Runs on all cores."""
    size = max(BLOCK // 2, min(16 * BLOCK, -(-len(points) // 4)))
    parts = spread(lambda block: detail.closest_points(points[block], max_distance), blocks(max(len(points), 1), size))
    return ClosestPoints(*(np.concatenate(column) for column in zip(*(vars(part).values() for part in parts))))
