"""One side of a registration, normalised, with everything measured on it kept for reuse."""

import copy
import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.lazy_scipy import Rotation
from .._transforms.linear import dots, lengths, move, pose_from
from .density import Density
from .feet import Detail
from .orientation import oriented
from .patches import Patches, without_clutter
from .planes import fit_planes
from .sampling import distinct_rows, farthest, interpolate, random_rows, scatter_on, thin, triangle_normals
from .shape import Shape
from .sight import Sight, sights_of
from .surface import SAMPLES_PER_SPACING, Surface
from .triangles import Triangles

Kept = TypeVar("Kept")

POOL = 100_000  # points that the search looks at; more only repeat what these say
RAW = 300_000  # points that a pose is refined on; more cost time, and buy less than a real scan's own distortion
MOST_TRIANGLES = 2_500_000  # beyond this a mesh is read as a cloud, which costs the same at any size
MOST_ORIENTED = 12_000  # samples: a larger surface is a scene, which has no outside
CLUTTERED = 0.12  # share of strays from which they are sought among the raw points too
ROUGH_PATCH = 10_000  # neighbouring vertices that tell a mesh's roughness
MESH_POOL = 30_000  # points scattered on a mesh: they have no noise to average out
PROBE = {2: 400, 3: 2400}  # points, by dimension, that tell the shape's kind and size
NODES = {2: 100, 3: 900}  # graph nodes, by dimension, that one shape gets
FEWEST_FOR_SURFACE = {2: 300, 3: 500}  # points, by dimension, below which normals mean little
# Depth over width that the flatter third of a surface's neighbourhoods stay under. A skull reaches 0.35, a solid 0.46.
SURFACE_THICKNESS = {2: 0.33, 3: 0.39}
CURVE_WIDTH = 0.33  # width over length under which a neighbourhood lies along a curve in space
WHITENING = 0.05  # an axis thinner than this share of the longest is stretched as if it were that thick


def centre_and_radius(points: Array) -> tuple[Array, float]:
    """The mean and RMS radius, without far strays and with a pile of equal points counted once."""
    some = points[random_rows(len(points), PROBE[3], np.random.default_rng(0))]
    if (some == some[0]).all():
        some = points
    some = some[distinct_rows(some)[0]]
    near = np.ones(len(some), bool)
    for _ in range(4):
        centre = some[near].mean(0)
        reach = lengths(some - centre)
        before, near = near, reach <= 4 * np.quantile(reach, 0.75, method="higher")
        if (before == near).all():
            break
    return centre, float(np.sqrt(np.mean(reach[near] ** 2)))


class Cloud:
    """`shape` centred and divided by `unit`. `points` is a pool in random order."""

    def __init__(self, shape: Shape, seed: int, centre: Array, radius: float, unit: float) -> None:
        self.shape, self.seed, self.dim = shape, seed, shape.points.shape[1]
        self.centre, self.unit, self.radius = centre, unit, radius / unit
        self.frame = pose_from(np.eye(self.dim) / self.unit, -self.centre / self.unit)
        self.has_area = False
        self.points, self.colors = self._pool(np.random.default_rng(seed))
        self._kept: dict[Hashable, Any] = {}
        self._lock = threading.RLock()
        probe = self.points[: PROBE[self.dim]]
        planes = fit_planes(probe)
        solid = ~planes.strays()
        self.clutter = 1 - float(solid.mean())
        self.core = probe[solid]  # a small fair sample, without clutter
        self.is_surface = self.has_area or bool(
            len(self.points) >= FEWEST_FOR_SURFACE[self.dim]
            and np.quantile(planes.thickness[solid], 1 / 3) < SURFACE_THICKNESS[self.dim]
            and np.median(planes.spreads[solid, 1] / planes.spreads[solid, -1]) > CURVE_WIDTH
        )
        measured, counted = self._measure_spacing(float(np.median(planes.distances[solid, -1])))
        # Node spacings: the one that leaves three points to a node, and the one that gives NODES of them.
        self.finest_spacing = measured * (3 * counted / (solid.mean() * len(self.points))) ** (1 / (self.dim - 1))
        self.spacing = max(measured * (counted / NODES[self.dim]) ** (1 / (self.dim - 1)), self.finest_spacing)

    def normalised(self, points: Array) -> Array:
        return (points - self.centre) * np.diag(self.frame)[:-1]

    def _pool(self, rng: np.random.Generator) -> tuple[Array, Array | None]:
        shape = self.shape
        if shape.triangles is not None and self.dim == 3:
            triangles = shape.triangles[random_rows(len(shape.triangles), 4 * POOL, rng)]
            areas = lengths(triangle_normals(shape.points, triangles))
            if areas.sum() > 1e-9 * self.unit**2:
                self.has_area = True
                faces, weights = scatter_on(areas, MESH_POOL, rng)
                colors = None if shape.colors is None else interpolate(shape.colors, triangles[faces], weights)
                return self.normalised(interpolate(shape.points, triangles[faces], weights)), colors
        rows = random_rows(len(shape.points), POOL, rng)
        points = shape.points.take(rows, axis=0)
        distinct = distinct_rows(points)[0]
        colors = None if shape.colors is None else shape.colors[rows[distinct]]
        return self.normalised(points.take(distinct, axis=0)), colors

    def _measure_spacing(self, guess: float) -> tuple[float, int]:
        """A spacing, and the number of nodes that it gives."""
        counted = max(2, len(self.core) // 8)  # few enough that the probe fills the gaps between them
        for _ in range(2):
            guess *= (len(thin(self.core, guess)[0]) / counted) ** (1 / (self.dim - 1))
        return guess, counted

    def kept(self, key: Hashable, make: Callable[[], Kept]) -> Kept:
        """`make()`, once for each key: a template is measured once, however many targets it meets."""
        with self._lock:
            if key not in self._kept:
                self._kept[key] = make()
            return self._kept[key]

    def surface(self, spacing: float | None = None) -> Surface:
        spacing = spacing or self.spacing
        return self.kept(("surface", spacing), lambda: Surface(self.points, self.colors, spacing))

    @property
    def is_mesh(self) -> bool:
        return self.has_area and self.shape.triangles is not None and len(self.shape.triangles) <= MOST_TRIANGLES

    def roughness(self) -> float:
        """How far a mesh's vertices scatter about a smooth surface: a scan's noise, or a coarse model's facets."""

        def make() -> float:
            points = self.normalised(self.shape.points)
            nearest = np.argpartition(lengths(points - self.points[0]), min(ROUGH_PATCH, len(points) - 1))
            points = points[nearest[:ROUGH_PATCH]]
            points = points[distinct_rows(points)[0]]
            return Patches(points, Tree(points), 0.0).noise if len(points) >= FEWEST_FOR_SURFACE[3] else 0.0

        return self.kept("roughness", make)

    def raw(self) -> Array:
        """The caller's own points, not a mesh's scattered ones, in random order."""

        def make() -> Array:
            if self.shape.triangles is None and len(self.shape.points) <= POOL:
                return self.points
            rows = random_rows(len(self.shape.points), RAW, np.random.default_rng(self.seed))
            points = self.normalised(self.shape.points.take(rows, axis=0))
            return points.take(distinct_rows(points)[0], axis=0)

        return self.kept("raw", make)

    def raw_tree(self) -> Tree:
        return self.kept("raw tree", lambda: Tree(self.raw()))

    def density(self) -> Density:
        """Of the raw points, taken as things in themselves."""
        return self.kept("density", lambda: Density(self.raw(), self.raw_tree()))

    def detail(self) -> Detail:
        """The surface as finely as the caller gave it."""

        def make() -> Detail:
            if self.is_mesh and self.shape.triangles is not None:
                return Triangles(self.normalised(self.shape.points), self.shape.triangles)
            points, tree = self.raw(), self.raw_tree()
            if self.clutter > CLUTTERED:
                tree = Tree(points := without_clutter(points, tree))
            return Patches(points, tree, self.spacing / SAMPLES_PER_SPACING)

        return self.kept("detail", make)

    def sights(self, surface: Surface) -> list[Sight]:
        """What the scanner may have seen, at the resolution of `surface`. A mesh is taken for a model, not a scan."""
        return [] if self.has_area else self.kept(("sights", surface.spacing), lambda: sights_of(surface))

    def outward(self, surface: Surface) -> Array | None:
        """For each sample, the sign that turns its normal to the scanner, or out of a solid; None if that is open."""

        def make() -> Array | None:
            if sights := self.sights(surface):
                return np.sign(dots(sights[0].eye - surface.points, surface.normals)) if len(sights) == 1 else None
            if self.dim != 3 or len(surface.points) > MOST_ORIENTED:
                return None
            normals = oriented(
                surface.points, surface.normals, surface.planes.neighbours, float(np.median(surface.reach))
            )
            return np.sign(dots(normals, surface.normals))

        return self.kept(("outward", surface.spacing), make)

    @property
    def spread_points(self) -> Array:
        """Some points, each as far as can be from those before it."""
        return self.kept("spread", lambda: self.points[farthest(self.points[:5000], 400)])

    def mirrored(self) -> tuple["Cloud", Array]:
        """The cloud's mirror image, and the reflection that makes it."""

        def make() -> tuple[Cloud, Array]:
            other, mirror = copy.copy(self), np.diag([-1.0] + [1.0] * self.dim)
            other.points, other.core, other.frame = (
                move(mirror, self.points),
                move(mirror, self.core),
                mirror @ self.frame,
            )
            other._kept, other._lock = {}, threading.RLock()
            return other, mirror

        return self.kept("mirrored", make)

    @property
    def thickness(self) -> float:
        """The spread across the best plane, over the radius."""
        return float(np.sqrt(max(np.linalg.eigvalsh(np.cov(self.points[: PROBE[3]].T))[0], 0))) / self.radius

    def flattened(self) -> tuple["Cloud", Array]:
        """The cloud in its best plane, and the least turn that lays that plane on x and y."""

        def make() -> tuple[Cloud, Array]:
            normal = np.linalg.eigh(np.cov(self.points.T))[1][:, 0]
            normal *= np.sign(normal[np.abs(normal).argmax()])
            turn = Rotation.align_vectors([[0, 0, 1]], [normal])[0].as_matrix()
            flat = Shape(self.shape.points @ turn[:2].T)
            cloud = Cloud(flat, self.seed, turn[:2] @ self.centre, self.radius * self.unit, self.unit)
            return cloud, pose_from(turn, np.zeros(3))

        return self.kept("flattened", make)

    def whitened(self) -> tuple["Cloud", Array]:
        """The cloud stretched to be round, and the pose that does it. Affine copies then differ by a rotation."""

        def make() -> tuple[Cloud, Array]:
            reach = lengths(self.points - self.core.mean(0))
            points = self.points[reach <= 1.3 * lengths(self.core - self.core.mean(0)).max()]
            variances, axes = np.linalg.eigh(np.cov(points.T))
            stretch = axes / np.sqrt(np.maximum(variances, WHITENING**2 * variances[-1])) @ axes.T
            pose = pose_from(stretch, np.zeros(self.dim))
            stretched = move(pose, self.points)
            centre, radius = centre_and_radius(stretched)
            cloud = Cloud(Shape(stretched), self.seed, centre, radius, radius)
            return cloud, cloud.frame @ pose

        return self.kept("whitened", make)
