"""Signed distances to a shape's surface."""

from collections.abc import Callable

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._geometry import orientation
from .._geometry.cloud import Cloud, centre_and_radius
from .._geometry.meshes import edge_groups, rim_edges, welded
from .._geometry.patches import Patches
from .._geometry.planes import fit_planes
from .._geometry.sampling import cell_means, thin
from .._geometry.shape import Shape, finite_rows, in_3d, subset
from .._geometry.surface import SAMPLES_PER_SPACING
from .._geometry.triangles import Triangles
from .._transforms.linear import dots

COMPASS = 4.0  # points along a node spacing, of the sample whose normals say which side is outside
LEVEL = 0.7  # upward part of the mean normal, from which an open surface is ground, and up is outside
DEEP = 0.1  # radii behind an open surface, from which a point may be of the object's other side
TAKEN = 0.25  # of that depth: a place is taken if another point of the source lies so near it
MOST_ASKED = 50_000  # points of each side that tell it


def signed_distance_to(shape: Shape) -> Callable[[Array], Array]:
    """Gives NaN where the shape has nothing opposite; and everywhere, if its points form no surface."""
    rows = finite_rows(shape.points)
    finite, normals = (
        subset(shape, rows),
        shape.normals if shape.normals is None or rows is None else shape.normals[rows],
    )
    centre, radius = centre_and_radius(finite.points)
    cloud = Cloud(finite, 0, centre, radius, radius)
    points = cloud.normalised(finite.points)
    if cloud.has_area and finite.triangles is not None:
        triangles = Triangles(points, finite.triangles)
        return lambda asked: radius * triangles.signed_distances(cloud.normalised(asked))
    if not cloud.is_surface:
        return lambda asked: np.full(len(asked), np.nan)
    patches = Patches(points, Tree(points), cloud.spacing / SAMPLES_PER_SPACING, cloud.structure.even)
    places, outward = _outward_normals(cloud, points, normals)

    def distances(asked: Array) -> Array:
        asked = cloud.normalised(asked)
        feet = patches.feet(asked, np.inf)
        landings, over = asked + feet.heights[:, None] * feet.normals, feet.over.copy()
        far = np.flatnonzero(over & (np.abs(feet.heights) > patches.radius))
        over[far] = patches.feet(landings[far], np.inf).over  # from afar, a rim passes for the surface
        side = dots(feet.normals, outward[places.nearest(landings)[1]])
        return np.where(over, -radius * feet.heights * np.copysign(1, side), np.nan)

    return distances


def far_side(deviations: Array, source: Array, mover: Callable[[Array], Array], target: Shape) -> Array:
    """Rows deep behind a scan, where nearer rows already lie on it: the object's other side, and no deviation."""
    target = subset(target, finite_rows(target.points))
    rows = np.flatnonzero(deviations < -DEEP * centre_and_radius(target.points)[1])
    near = np.flatnonzero(np.abs(deviations) < TAKEN * -deviations[rows].max()) if len(rows) else rows
    if not len(near) or _is_closed(target):
        return rows[:0]
    places = target.points[:: 1 + len(target.points) // MOST_ASKED]
    feet = places[Tree(places).nearest(mover(source[rows]))[1]]
    return rows[Tree(mover(source[near[:: 1 + len(near) // MOST_ASKED]])).nearest(feet)[0] < TAKEN * -deviations[rows]]


def _is_closed(shape: Shape) -> bool:
    return shape.triangles is not None and not len(rim_edges(*edge_groups(welded(shape.points, shape.triangles)[1])))


def _outward_normals(cloud: Cloud, points: Array, given: Array | None) -> tuple[Tree, Array]:
    """The cloud's own if it has them; otherwise out of a closed shape, up from the ground, or the way it bulges."""
    if given is not None and (known := np.abs(np.nan_to_num(given)).sum(1) > 0).mean() > 0.5:
        return Tree(points[known]), np.nan_to_num(given[known])
    samples = cell_means(cloud.points, thin(cloud.points, cloud.spacing / COMPASS)[1])
    planes = fit_planes(samples)
    reach = float(np.median(planes.distances[:, -1]))
    normals = orientation.oriented(in_3d(samples), in_3d(planes.normals), planes.neighbours, reach)[:, : cloud.dim]
    return Tree(samples), -normals if normals.mean(0)[-1] < -LEVEL else normals
