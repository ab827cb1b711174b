"""The source or target of a registration, normalised, with a cache of everything that is measured on it."""

import copy
import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import cached_property
from .._transforms.linear import dots, lengths, move, pose_from, rotation_between, unit
from .detail.closest import Detail
from .detail.patches import Patches, without_clutter
from .detail.triangles import Triangles
from .points.density import Density
from .points.orientation import oriented
from .points.sampling import distinct_rows, farthest, interpolate, random_rows, scatter_on, triangle_normals
from .points.structure import FEWEST_FOR_SURFACE, SUBSET, Structure, structure_of
from .samples.surface import SAMPLES_PER_SPACING, Surface
from .shape import Shape
from .visibility.range_image import RangeImage
from .visibility.viewpoints import estimate_viewpoints

Kept = TypeVar("Kept")

POOL = 100_000  # points that the search uses; more add no information
RAW = 300_000  # points that a pose is refined on; more cost time, and gain less than a real scan's own distortion
MESH_POOL = 30_000  # points scattered on a mesh: they have no noise to average out
FEWEST_FOR_PLANES = 80  # points in 3D, under which no neighbourhood is flat enough for a normal
POINTS_PER_NODE = 32  # that a surface is made from, at least, if the shape has so many
MOST_TRIANGLES = 2_500_000  # beyond this a mesh is read as a cloud, which costs the same at any size
MOST_ORIENTED = 12_000  # samples: a larger surface is a scene, which has no outside
CLUTTERED = 0.12  # share of outliers from which they are removed from the raw points too
CLEANED = 20_000  # raw points that are then kept: more cost time, and gain no accuracy on a cluttered scan
ROUGH_PATCH = 10_000  # neighbouring vertices that a mesh's roughness is estimated from
WHITENING = 0.05  # an axis thinner than this share of the longest is stretched as if it were that thick
AHEAD = 0.5  # length of the mean unit ray, from which a scan lies in front of its viewpoint and not around it
HOLLOW = -0.2  # share of samples that are convex less those that are concave, under which a shape is seen from inside
FAR = 4.0  # times the upper quartile of the distances from the centre, beyond which a point is an outlier


def centre_and_radius(points: Array) -> tuple[Array, float]:
    """The centroid (d,) and RMS radius of `points` (n, d), ignoring far outliers and duplicates."""
    some = points
    if len(points) > SUBSET[3]:
        some = points[random_rows(len(points), SUBSET[3], np.random.default_rng(0))]
    some = some[distinct_rows(some)[0]]
    if len(some) < 3:
        some = points[distinct_rows(points)[0]]
    is_near, quartile = np.ones(len(some), bool), -(-3 * (len(some) - 1) // 4)
    for _ in range(4):
        centre = some[is_near].mean(0)
        distances = lengths(some - centre)
        was_near, is_near = is_near, distances <= FAR * np.partition(distances, quartile)[quartile]
        if (was_near == is_near).all():
            break
    return centre, float(np.sqrt(np.mean(distances[is_near] ** 2)))


class Cloud:
    """`shape` centred and divided by `unit`.

    Attributes:
        frame: the pose from the caller's coordinates to these.
        points: (n, d) a subsample in random order; for a mesh, scattered over its triangles.
    """

    def __init__(self, shape: Shape, seed: int, centre: Array, radius: float, unit: float) -> None:
        self.shape, self.seed, self.dim = shape, seed, shape.points.shape[1]
        self.centre, self.unit, self.radius = centre, unit, radius / unit
        self.frame = pose_from(np.eye(self.dim) / self.unit, -self.centre / self.unit)
        self._cache: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, Any] = {}
        self._fewest_for_surface = FEWEST_FOR_SURFACE[self.dim]
        self._faces = self._faces_with_area()
        self.has_area = self._faces is not None
        self.points, self.colors = self._pool(MESH_POOL if self.has_area else POOL)

    def normalised(self, points: Array) -> Array:
        """The caller's `points` (n, d) in this cloud's frame."""
        return (points - self.centre) * np.diag(self.frame)[:-1]

    def _faces_with_area(self) -> tuple[Array, Array] | None:
        """Some triangles and their areas."""
        if self.shape.triangles is None or self.dim != 3:
            return None
        rows = random_rows(len(self.shape.triangles), 4 * POOL, np.random.default_rng(self.seed))
        triangles = self.shape.triangles[rows]
        areas = lengths(triangle_normals(self.shape.points, triangles))
        return (triangles, areas) if areas.sum() > 1e-9 * (self.radius * self.unit) ** 2 else None

    def _pool(self, count: int) -> tuple[Array, Array | None]:
        """At most `count` points in random order, and their colours."""
        shape, rng = self.shape, np.random.default_rng(self.seed)
        if self._faces is not None:
            faces, weights = scatter_on(self._faces[1], count, rng)
            corners = self._faces[0][faces]
            colors = None if shape.colors is None else interpolate(shape.colors, corners, weights)
            return self.normalised(interpolate(shape.points, corners, weights)), colors
        return self._own_points(count)

    def _own_points(self, count: int) -> tuple[Array, Array | None]:
        rows = random_rows(len(self.shape.points), count, np.random.default_rng(self.seed))
        points = self.shape.points.take(rows, axis=0)
        distinct = distinct_rows(points)[0]
        if len(distinct) < len(rows):
            rows, points = rows[distinct], points.take(distinct, axis=0)
        return self.normalised(points), None if self.shape.colors is None else self.shape.colors[rows]

    def cached(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """The result of `make()`, cached under `key`: a template is measured once for any number of targets."""
        with self._locks.setdefault(key, threading.RLock()):
            if key not in self._cache:
                self._cache[key] = make()
            return self._cache[key]

    @property
    def structure(self) -> Structure:
        available = np.inf if self.has_area else len(self.points) * max(len(self.shape.points) / POOL, 1)
        return self.cached("structure", lambda: structure_of(self.points, available))

    @property
    def is_surface(self) -> bool:
        return self.has_area or (len(self.points) >= self._fewest_for_surface and self.structure.is_surface)

    def as_surface(self) -> "Cloud":
        """The same cloud, taken for a surface even if its points are so few that they may be things in themselves."""

        def make() -> Cloud:
            other = copy.copy(self)
            other._fewest_for_surface, other._cache, other._locks = FEWEST_FOR_PLANES, {}, {}
            return other

        is_sparse = self.dim == 3 and FEWEST_FOR_PLANES <= len(self.points) < self._fewest_for_surface
        return self.cached("as surface", make) if is_sparse else self

    @property
    def core(self) -> Array:
        return self.structure.core

    @property
    def spacing(self) -> float:
        return self.structure.spacing

    @property
    def finest_spacing(self) -> float:
        return self.structure.finest_spacing

    @property
    def is_mesh(self) -> bool:
        return self.has_area and self.shape.triangles is not None and len(self.shape.triangles) <= MOST_TRIANGLES

    def surface(self, spacing: float | None = None) -> Surface:
        """The cloud as Poisson-disk samples with normals, with graph nodes `spacing` apart."""
        spacing = spacing or self.spacing

        def make() -> Surface:
            wanted = int(POINTS_PER_NODE * self.structure.nodes_at(spacing))
            has_more = self.has_area or len(self.shape.points) > POOL
            if has_more and wanted > 1.5 * len(self.points):
                return Surface(*self._pool(min(wanted, RAW)), spacing)
            return Surface(self.points, self.colors, spacing)

        return self.cached(("surface", spacing), make)

    def roughness(self) -> float:
        """How far a mesh's vertices scatter about a smooth surface: a scan's noise, or a coarse model's facets."""

        def make() -> float:
            points = self.normalised(self.shape.points)
            nearest = np.argpartition(lengths(points - self.points[0]), min(ROUGH_PATCH, len(points) - 1))
            points = points[nearest[:ROUGH_PATCH]]
            points = points[distinct_rows(points)[0]]
            return Patches(points, Tree(points), 0.0, points).noise if len(points) >= FEWEST_FOR_SURFACE[3] else 0.0

        return self.cached("roughness", make)

    def raw(self) -> Array:
        """(n, d) the caller's own points, normalised and in random order. For a mesh, its vertices."""
        if not self.has_area and len(self.shape.points) <= POOL:
            return self.points
        return self.cached("raw", lambda: self._own_points(RAW)[0])

    def raw_tree(self) -> Tree:
        return self.cached("raw tree", lambda: Tree(self.raw()))

    def density(self) -> Density:
        """The local density of the raw points, taken as a point set and not as a surface."""
        return self.cached("density", lambda: Density(self.raw(), self.raw_tree()))

    def detail(self) -> Detail:
        """The surface at the caller's full resolution, for closest-point queries."""

        def make() -> Detail:
            if self.is_mesh and self.shape.triangles is not None:
                return Triangles(self.normalised(self.shape.points), self.shape.triangles)
            points, tree = self.raw(), self.raw_tree()
            if self.structure.clutter > CLUTTERED:
                points = without_clutter(points[:CLEANED])
                tree = Tree(points)
            return Patches(points, tree, self.spacing / SAMPLES_PER_SPACING, self.structure.even, self._rounding())

        return self.cached("detail", make)

    def noise(self) -> float:
        """The noise level of `detail()`. It is 0 for a mesh, whose hierarchy is then not built."""
        return 0.0 if self.is_mesh else self.detail().noise

    def _rounding(self) -> float:
        """The noise of coordinates that were written with few digits. A rounded wall looks perfectly flat."""
        steps = np.diff(np.sort(self.points[: SUBSET[3]], axis=0), axis=0)
        return float(steps[steps > 0].min()) / np.sqrt(12)

    def range_images(self, surface: Surface, doubtful_too: bool = False) -> list[RangeImage]:
        """A range image of `surface` from each likely viewpoint. Empty in 2D, and for a mesh, taken as a model."""
        if self.has_area or self.dim != 3:
            return []
        likely, doubtful = self.cached("viewpoints", lambda: estimate_viewpoints(self.surface(), self.frame[:3, 3]))
        viewpoints = likely + doubtful if doubtful_too else likely
        return [
            self.cached(("range image", surface.spacing, k), partial(RangeImage, surface, viewpoint))
            for k, viewpoint in enumerate(viewpoints)
        ]

    def camera(self) -> RangeImage | None:
        """The range image from the likeliest viewpoint, or None if there is none.

        A shell looks much the same from behind, so the side from which it is more convex is taken. A hollow object
        can be seen whole from its inside or through an opening, but is no depth view.
        """

        def make() -> RangeImage | None:
            surface = self.surface()
            bulges = dots(surface.points - surface.points[surface.neighbours].mean(1), surface.normals)

            def convexity(image: RangeImage) -> float:
                return float(np.sign(bulges * dots(image.viewpoint - surface.points, surface.normals)).mean())

            def is_ahead(image: RangeImage) -> bool:
                return bool(lengths(unit(surface.points - image.viewpoint).mean(0)) > AHEAD)

            best = max(filter(is_ahead, self.range_images(surface, doubtful_too=True)), key=convexity, default=None)
            return None if best is None or convexity(best) < HOLLOW else best

        return None if self.has_area else self.cached("camera", make)

    def outward(self, surface: Surface) -> Array | None:
        """(samples,) the sign that turns each normal to the scanner, or out of a solid; None if that is ambiguous."""

        def make() -> Array | None:
            if range_images := self.range_images(surface):
                return (
                    np.sign(dots(range_images[0].viewpoint - surface.points, surface.normals))
                    if len(range_images) == 1
                    else None
                )
            if self.dim != 3 or len(surface.points) > MOST_ORIENTED:
                return None
            normals = oriented(
                surface.points, surface.normals, surface.neighbours, float(np.median(surface.plane_radii))
            )
            return np.sign(dots(normals, surface.normals))

        return self.cached(("outward", surface.spacing), make)

    def outward_ways(self, surface: Surface) -> list[Array]:
        """Signs (samples,) that orient the normals, as from `outward`: one array for each likely viewpoint."""
        if range_images := self.range_images(surface):
            return [np.sign(dots(image.viewpoint - surface.points, surface.normals)) for image in range_images]
        return [signs] if (signs := self.outward(surface)) is not None else []

    @property
    def spread_points(self) -> Array:
        """(k, d) up to 400 points, by farthest-point sampling."""
        return self.cached("spread", lambda: self.points[farthest(self.points[:5000], 400)])

    @cached_property
    def _spreads(self) -> Array:
        """(d,) standard deviations along the principal axes, least first, in radii."""
        some = self.points[: SUBSET[3]] - self.points[: SUBSET[3]].mean(0)
        return np.sqrt(np.maximum(np.linalg.eigvalsh(some.T @ some / len(some)), 0)) / self.radius

    @property
    def thickness(self) -> float:
        """The standard deviation across the best-fit plane, in radii."""
        return float(self._spreads[0])

    @property
    def breadth(self) -> float:
        """The larger standard deviation across the best-fit line, in radii."""
        return float(self._spreads[-2])

    def in_unit(self, unit: float) -> "Cloud":
        """The same shape, divided by another `unit`."""

        def make() -> Cloud:
            other = Cloud(self.shape, self.seed, self.centre, self.radius * self.unit, unit)
            other._fewest_for_surface = self._fewest_for_surface
            return other

        return self if unit == self.unit else self.cached(("in unit", unit), make)

    def mirrored(self) -> tuple["Cloud", Array]:
        """The cloud's mirror image, and the reflection that makes it."""

        def make() -> tuple[Cloud, Array]:
            other, mirror = copy.copy(self), np.diag([-1.0] + [1.0] * self.dim)
            other.points, other.frame = move(mirror, self.points), mirror @ self.frame
            other._cache, other._locks = {}, {}
            return other, mirror

        return self.cached("mirrored", make)

    def flattened(self) -> tuple["Cloud", Array]:
        """The 2D cloud in its best-fit plane, and the least rotation (4, 4) that lays that plane on x and y."""

        def make() -> tuple[Cloud, Array]:
            normal = np.linalg.eigh(np.cov(self.points.T))[1][:, 0]
            turn = rotation_between(normal * np.sign(normal[np.abs(normal).argmax()]), np.array([0, 0, 1.0]))
            flat = Shape(self.shape.points @ turn[:2].T)
            cloud = Cloud(flat, self.seed, turn[:2] @ self.centre, self.radius * self.unit, self.unit)
            return cloud, pose_from(turn, np.zeros(3))

        return self.cached("flattened", make)

    def whitened(self) -> tuple["Cloud", Array]:
        """The cloud with an isotropic covariance, and the pose that makes it. Affine copies differ by a rotation."""

        def make() -> tuple[Cloud, Array]:
            distances = lengths(self.points - self.core.mean(0))
            points = self.points[distances <= 1.3 * lengths(self.core - self.core.mean(0)).max()]
            variances, axes = np.linalg.eigh(np.cov(points.T))
            stretch = axes / np.sqrt(np.maximum(variances, WHITENING**2 * variances[-1])) @ axes.T
            pose = pose_from(stretch, np.zeros(self.dim))
            stretched = move(pose, self.points)
            centre, radius = centre_and_radius(stretched)
            cloud = Cloud(Shape(stretched), self.seed, centre, radius, radius)
            return cloud, cloud.frame @ pose

        return self.cached("whitened", make)
