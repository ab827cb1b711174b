"""Classifying a point set as a surface or not, and choosing its node spacing, by local PCA on a small sample."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from .planes import THICK, fit_planes
from .sampling import poisson_disk

SUBSET = {2: 400, 3: 2400}  # points, by dimension, that the shape is classified on
COUNTED = 8  # times as many points that its size is estimated from
NODES = {2: 100, 3: 900}  # graph nodes, by dimension, that one shape gets
LEAST_PER_NODE = 3  # points; a node with fewer may be an outlier
FEWEST_FOR_SURFACE = {2: 300, 3: 500}  # points, by dimension, below which normals mean little
# Depth over width that the flatter third of a surface's neighbourhoods stay under. A skull reaches 0.35, a solid 0.46.
SURFACE_THICKNESS = {2: 0.33, 3: 0.39}
LINE_SAMPLES = (300, 120)  # sizes of the Poisson-disk samples that test whether curves make up a surface
CURVE_WIDTH = 0.33  # width over length under which a neighbourhood lies along a curve in space


@dataclass(frozen=True)
class Structure:
    """Whether a point set is a surface, how cluttered it is, and the node spacing that suits it."""

    is_surface: bool  # and not a curve in space, or a volume; in 2D, a curve
    clutter: float  # share of the points that are outliers
    core: Array  # (k, d) a small random sample, without outliers
    even: Array  # (j, d) a sample that is spread evenly over the shape, whatever the density
    spacing: float  # that gives NODES nodes, if there are points enough
    finest_spacing: float  # that leaves LEAST_PER_NODE points to a node
    extent: float  # the spacing that would give a single node

    def nodes_at(self, spacing: float) -> float:
        """The expected number of nodes at this `spacing`."""
        return (self.extent / spacing) ** (self.core.shape[1] - 1)


def structure_of(points: Array, available: float) -> Structure:
    """The structure of a shape with `available` points, from a sample `points` (n, d) in random order."""
    dim = points.shape[1]
    planes = fit_planes(points[: SUBSET[dim]])
    is_inlier = ~planes.outliers()
    core = points[: SUBSET[dim]][is_inlier]
    is_thin = np.quantile(planes.thickness[is_inlier], 1 / 3) < SURFACE_THICKNESS[dim]
    is_wide = np.median(planes.width[is_inlier]) > CURVE_WIDTH or _are_lines_on_a_surface(core)

    extent = _extent(core, float(np.median(planes.distances[is_inlier, -1])))
    # Where a scan is far denser near the sensor, the small sample has missed the rest.
    some, spacing = points[: COUNTED * SUBSET[dim]], extent / NODES[dim] ** (1 / (dim - 1))
    rows, owners = poisson_disk(some, spacing)
    rows = rows[np.bincount(owners) >= LEAST_PER_NODE]
    if len(rows) > NODES[dim]:
        extent = spacing * len(rows) ** (1 / (dim - 1))
    even = some[rows] if len(rows) > NODES[dim] / 3 else core

    clutter = float(np.mean(~is_inlier & (planes.thickness > THICK)))  # far from a scanner, surfaces are sparse too
    most_nodes = max(is_inlier.mean() * min(available, 1e7) / LEAST_PER_NODE, 1)
    finest_spacing = extent / most_nodes ** (1 / (dim - 1))
    spacing = max(extent / NODES[dim] ** (1 / (dim - 1)), finest_spacing)
    return Structure(bool(is_thin and is_wide), clutter, core, even, spacing, finest_spacing, extent)


def _are_lines_on_a_surface(points: Array) -> bool:
    """Scan lines and contours look like curves from close by, and like a sheet from farther away."""
    for count in LINE_SAMPLES:
        spacing = float(np.sqrt(points.var(0).sum())) / 10
        for _ in range(3):
            spacing *= (len(poisson_disk(points, spacing)[0]) / count) ** 0.8
        planes = fit_planes(points[poisson_disk(points, spacing)[0]])
        if np.mean((planes.width > 1.5 * CURVE_WIDTH) & (planes.thickness < THICK / 1.5)) > 1 / 3:
            return True
    return False


def _extent(points: Array, spacing: float) -> float:
    """The spacing that would give one node, from a guess of the `spacing` that keeps an eighth of the points.

    A Poisson-disk sample that sparse is saturated, so its size measures the area.
    """
    wanted, power = max(2, len(points) // 8), 1 / (points.shape[1] - 1)
    for _ in range(2):
        spacing *= (len(poisson_disk(points, spacing)[0]) / wanted) ** power
    return spacing * wanted**power
