"""What there is to see of a result. The window and the picture both draw this."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._geometry.shape import Shape
from .._tree import Tree
from .._types import Array

if TYPE_CHECKING:
    from .._result.result import Result

SOURCE_COLOR = (0.95, 0.55, 0.1)  # orange and blue: told apart with every kind of colour vision
TARGET_COLOR = (0.15, 0.45, 0.85)
HEAT_MAP = "viridis"
HOTTEST = 2.0  # inlier distances at which the heat map ends
LINES = 200  # correspondences drawn


@dataclass(frozen=True)
class Scene:
    source: Shape
    target: Shape
    moved: Array
    residuals: Array
    hottest: float

    @classmethod
    def of(cls, result: "Result") -> "Scene":
        fit = result._evaluation
        moved = result.apply(fit.source.points)
        return cls(fit.source, fit.target, moved, fit.residuals[fit.source_rows], HOTTEST * fit.inlier_distance)

    def heat(self) -> Array:
        from matplotlib import colormaps

        return colormaps[HEAT_MAP](np.clip(self.residuals / self.hottest, 0, 1))[:, :3]

    def lines(self) -> tuple[Array, Array]:
        """Some inliers of the source, and the target point that each lands on."""
        rows = np.flatnonzero(self.residuals < self.hottest / HOTTEST)
        rows = np.random.default_rng(0).permutation(rows)[:LINES]
        return rows, Tree(self.target.points).nearest(self.moved[rows])[1]


def facing(points: Array) -> Array:
    """Rows right, up and towards the eye, for a view of the points' broadest side, from where they bulge."""
    if points.shape[1] == 2:
        return np.eye(2)
    centred = points - points.mean(0)
    right, up, _ = np.linalg.eigh(centred.T @ centred)[1].T[::-1]
    toward = np.cross(right, up)
    across = centred - np.outer(centred @ toward, toward)
    if (centred @ toward) @ (across**2).sum(1) > 0:
        right, toward = -right, -toward
    return np.array([right, up, toward])
