"""What there is to see of a result, as plain arrays. The window, the picture and the report all draw this."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import cached_property
from .._geometry.shape import Shape

SOURCE_COLOR = (0.95, 0.55, 0.1)  # orange and blue: told apart with every kind of colour vision
TARGET_COLOR = (0.15, 0.45, 0.85)
UNMEASURED_COLOR = (0.45, 0.45, 0.45)
SHOWN = 0.98  # share of the values that a colour scale covers
ROUND_LIMITS = np.array([1, 1.5, 2, 3, 4, 5, 6, 8, 10])
LINES = 200  # correspondences drawn


@dataclass(frozen=True)
class HeatMap:
    title: str
    values: Array  # of each source point in the scene; NaN where there is none
    low: float
    high: float
    palette: str

    def colors(self) -> Array:
        from matplotlib import colormaps

        shares = np.clip((np.nan_to_num(self.values) - self.low) / (self.high - self.low), 0, 1)
        return np.where(np.isnan(self.values)[:, None], UNMEASURED_COLOR, colormaps[self.palette](shares)[:, :3])

    def mappable(self) -> Any:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        return ScalarMappable(Normalize(self.low, self.high), self.palette)


@dataclass(frozen=True)
class Scene:
    source: Shape
    target: Shape
    moved: Array
    residuals: Array
    deviations: Array
    confidence: Array
    inlier_distance: float
    caption: str

    @cached_property
    def heat(self) -> HeatMap:
        """The signed deviations; or the residuals, where the target has no surface."""
        if np.isnan(self.deviations).all():
            return HeatMap("distance to the nearest point", self.residuals, 0, _round_limit(self.residuals), "viridis")
        limit = _round_limit(self.deviations)
        return HeatMap("signed deviation", self.deviations, -limit, limit, "coolwarm")

    @property
    def sureness(self) -> HeatMap:
        return HeatMap("confidence", self.confidence, 0, 1, "viridis")

    def lines(self) -> tuple[Array, Array]:
        """Some inliers of the source, and the target point that each lands on."""
        rows = np.random.default_rng(0).permutation(np.flatnonzero(self.residuals < self.inlier_distance))[:LINES]
        return rows, Tree(self.target.points).nearest(self.moved[rows])[1]


def _round_limit(values: Array) -> float:
    most = max(float(np.nanquantile(np.abs(values), SHOWN)), 1e-30)
    decade = 10 ** np.floor(np.log10(most))
    return float(decade * ROUND_LIMITS[min(np.searchsorted(ROUND_LIMITS, most / decade), len(ROUND_LIMITS) - 1)])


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
    for axis in np.eye(3)[:0:-1]:  # what stands upright in its file stays so
        if abs(axis @ toward) < 0.5:
            right = np.cross(axis, toward) / np.sqrt(1 - (axis @ toward) ** 2)
            return np.array([right, np.cross(toward, right), toward])
    return np.array([right, up, toward])
