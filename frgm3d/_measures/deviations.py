"""Signed distances to a shape's surface."""

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._geometry.cloud import Cloud, centre_and_radius
from .._geometry.detail.patches import Patches
from .._geometry.detail.triangles import Triangles
from .._geometry.intrinsic.meshes import boundary_edges, edge_groups, welded
from .._geometry.points import orientation
from .._geometry.points.planes import fit_planes
from .._geometry.points.sampling import cell_means, poisson_disk, triangle_normals
from .._geometry.samples.surface import SAMPLES_PER_SPACING
from .._geometry.shape import Shape, finite_rows, in_3d, subset
from .._transforms.linear import dots, lengths

COMPASS = 4.0  # points along a node spacing, of the sample whose normals say which side is outside
LEVEL = 0.7  # upward part of the mean normal, from which an open surface is ground, and up is outside
DEEP = 0.1  # radii behind an open surface, from which a point may be of the object's other side
TAKEN = 0.25  # of that depth: a place is taken if another point of the source lies so near it
COARSER = 4.0  # ratio of the areas of their triangles, from which one mesh is clearly coarser than another
MOST_ASKED = 50_000  # points of each side that tell it


class Reference:
    """A shape's surface, to measure other points against."""

    def __init__(self, shape: Shape) -> None:
        rows = finite_rows(shape.points)
        finite = subset(shape, rows)
        normals = shape.normals if shape.normals is None or rows is None else shape.normals[rows]
        centre, self._radius = centre_and_radius(finite.points)
        self._cloud = cloud = Cloud(finite, 0, centre, self._radius, self._radius)
        points = cloud.normalised(finite.points)
        self._triangles, self._patches = None, None
        if cloud.has_area and finite.triangles is not None:
            self._triangles = Triangles(points, finite.triangles)
        elif cloud.is_surface:
            self._patches = Patches(points, Tree(points), cloud.spacing / SAMPLES_PER_SPACING, cloud.structure.even)
            self._places, self._outward = _outward_normals(cloud, points, normals)

    def closest_points(self, points: Array) -> tuple[Array, Array]:
        """The signed distances, and the offsets to the closest points.

        A distance is NaN where the shape has nothing opposite; and everywhere, if its points form no surface.
        """
        points = self._cloud.normalised(points)
        if self._triangles is not None:
            distances, offsets = self._triangles.signed_distances(points)
        elif self._patches is not None:
            distances, offsets = self._closest_on(self._patches, points)
        else:
            distances, offsets = np.full(len(points), np.nan), np.zeros(points.shape)
        return self._radius * distances, self._radius * offsets

    def _closest_on(self, patches: Patches, points: Array) -> tuple[Array, Array]:
        closest = patches.closest_points(points, np.inf)
        offsets, is_valid = closest.residuals[:, None] * closest.normals, closest.is_valid.copy()
        landings = points + offsets
        far = np.flatnonzero(is_valid & (np.abs(closest.residuals) > patches.radius))
        # From afar, a boundary passes for the surface.
        is_valid[far] = patches.closest_points(landings[far], np.inf).is_valid
        side = dots(closest.normals, self._outward[self._places.nearest(landings)[1]])
        return np.where(is_valid, -closest.residuals * np.copysign(1, side), np.nan), offsets

    def gaps(self, points: Array) -> Array:
        """The distances of points that have nothing opposite. A cloud's surface ends a little past its last points."""
        if self._patches is None:
            return lengths(self.closest_points(points)[1])
        distances = self._patches.tree.nearest(self._cloud.normalised(points))[0]
        return self._radius * np.maximum(distances - self._patches.radius, 0)


def is_model_of(shape: Shape, other: Shape) -> bool:
    """Whether `shape` is clearly the model, and `other` a scan of it: a mesh beside a cloud, or beside a finer mesh."""
    if shape.triangles is None or other.triangles is None:
        return shape.triangles is not None
    own = np.nanmean(lengths(triangle_normals(shape.points, shape.triangles)))
    others = np.nanmean(lengths(triangle_normals(other.points, other.triangles)))
    if not own > others / COARSER:
        return False
    is_closed, is_other_closed = _is_closed(shape), _is_closed(other)
    return is_closed if is_closed != is_other_closed else bool(own > COARSER * others)


def far_side(deviations: Array, source: Array, target: Shape) -> Array:
    """Rows deep behind a scan, where nearer rows already lie on it: the object's other side, and no deviation."""
    target = subset(target, finite_rows(target.points))
    rows = np.flatnonzero(deviations < -DEEP * centre_and_radius(target.points)[1])
    near = np.flatnonzero(np.abs(deviations) < TAKEN * -deviations[rows].max()) if len(rows) else rows
    if not len(near) or _is_closed(target):
        return rows[:0]
    places = target.points[:: 1 + len(target.points) // MOST_ASKED]
    closest = places[Tree(places).nearest(source[rows])[1]]
    return rows[Tree(source[near[:: 1 + len(near) // MOST_ASKED]]).nearest(closest)[0] < TAKEN * -deviations[rows]]


def _is_closed(shape: Shape) -> bool:
    return shape.triangles is not None and not len(
        boundary_edges(*edge_groups(welded(shape.points, shape.triangles)[1]))
    )


def _outward_normals(cloud: Cloud, points: Array, given: Array | None) -> tuple[Tree, Array]:
    """The cloud's own if it has them; otherwise out of a closed shape, up from the ground, or the way it bulges."""
    if given is not None and (known := np.abs(np.nan_to_num(given)).sum(1) > 0).mean() > 0.5:
        return Tree(points[known]), np.nan_to_num(given[known])
    samples = cell_means(cloud.points, poisson_disk(cloud.points, cloud.spacing / COMPASS)[1])
    planes = fit_planes(samples)
    radius = float(np.median(planes.distances[:, -1]))
    normals = orientation.oriented(in_3d(samples), in_3d(planes.normals), planes.neighbours, radius)[:, : cloud.dim]
    return Tree(samples), -normals if normals.mean(0)[-1] < -LEVEL else normals
