"""A shape as a manifold: points with outward normals and boundaries, in a neighbour graph, at two resolutions."""

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.threads import cached_property
from .._transforms.linear import dots, lengths, unit
from .cloud import Cloud
from .intrinsic import meshes
from .intrinsic.neighbour_graph import NeighbourGraph
from .points import orientation
from .points.planes import fit_planes
from .points.sampling import cell_means, interpolate, poisson_disk, scatter_on
from .points.structure import NODES

SAMPLES = 2500  # that a deformation is fitted on
FOLDED_FACTOR = 2.3  # times as many for a shape with folds and inner walls, whose sheets a coarse sample confuses
CLOUD_POINTS = 11_000  # about how many of a dense cloud's points are kept
FILLING = 9000  # points scattered over a mesh, of which those on large triangles are kept
LINKS = 8  # neighbours that a cloud's point is joined to
BOUNDARY_NEIGHBOURS = 20  # that decide whether a cloud's point is on a boundary
HOLE = 0.08  # widths: a gap about this narrow is a hole in the surface, not its end
OPEN = 0.003  # share of samples on a boundary, from which a shape may have been cut
FLAT = 0.01  # sample spacings: lower heights are no relief
FACING = -0.2  # cosine under which two neighbours belong to surfaces that face each other


@dataclass(frozen=True)
class Layer:
    """One resolution of a manifold: its neighbour graph, and arrays (n, 3) with a row for each point."""

    network: NeighbourGraph
    normals: Array
    outward: Array  # the direction that leaves the surface; zero away from a boundary
    blur: float = 0.0  # depth over width of a cloud's usual neighbourhood: noise and double walls raise it

    @property
    def points(self) -> Array:
        return self.network.points


class Manifold:
    """A 3D surface for geodesic work, as a `dense` layer and a Poisson-disk sampling of it.

    `dense` has every vertex of a mesh; `samples` are its rows `rows`, `spacing` apart along the surface.
    """

    def __init__(self, cloud: Cloud) -> None:
        rng = np.random.default_rng(cloud.seed)
        self.seed, self.spacing = cloud.seed, cloud.spacing * np.sqrt(NODES[3] / SAMPLES)
        self.is_mesh = cloud.is_mesh
        self.dense = dense = _of_mesh(cloud, self.spacing, rng) if self.is_mesh else _of_cloud(cloud)
        for _ in range(2):  # folds and inner walls have more area than the cloud's spacing allows for
            self.rows, self.owners = dense.network.cells(self.spacing, rng)
            if len(self.rows) < 1.15 * FOLDED_FACTOR * SAMPLES:
                break
            self.spacing *= np.sqrt(len(self.rows) / (FOLDED_FACTOR * SAMPLES))
        else:
            self.rows, self.owners = dense.network.cells(self.spacing, rng)
        near_boundary = unit(cell_means(dense.outward, self.owners))
        self.samples = Layer(dense.network.of_cells(self.rows, self.owners), dense.normals[self.rows], near_boundary)

    @property
    def width(self) -> float:
        """The square root of the area, up to a constant: a size that no change of posture alters."""
        return self.spacing * float(np.sqrt(len(self.rows)))

    @property
    def openness(self) -> float:
        """The length of the mean normal: 0 for a closed surface, a half for a bowl, 1 for a flat sheet."""
        return float(np.linalg.norm(self.samples.normals.mean(0)))

    @cached_property
    def sample_tree(self) -> Tree:
        return Tree(self.samples.points)

    @cached_property
    def boundary_share(self) -> float:
        return float(self.samples.outward.any(1).mean())

    @property
    def is_cut(self) -> bool:
        """Whether it has boundaries enough to be only a part of its object."""
        return self.boundary_share > OPEN

    @cached_property
    def depths(self) -> Array:
        """For a cut shape, each sample's distance from the nearest boundary, along the surface."""
        return self.samples.network.nearest_of(np.flatnonzero(self.samples.outward.any(1)))[0]

    @cached_property
    def heights(self) -> Array:
        """(samples,) each sample's offset along its normal from the mean of its neighbours."""
        return dots(self.samples.points - self.smoothed(self.samples.points), self.samples.normals)

    @cached_property
    def relief(self) -> Array:
        """(samples,) the heights, standardised and squashed: from −1 in a hollow to 1 on a tip."""
        return np.tanh((self.heights - np.median(self.heights)) / (1.5 * self.heights.std() + FLAT * self.spacing))

    def smoothed(self, values: Array, times: int = 1) -> Array:
        """Laplacian smoothing of `values` (samples, ...): each becomes its neighbours' mean, `times` times."""
        links = self.paths.matrix()
        for _ in range(times):
            values = ((links @ values).T / np.maximum(np.diff(self.paths.starts), 1)).T
        return values

    @cached_property
    def paths(self) -> NeighbourGraph:
        """The samples' graph with two-ring edges, whose shortest paths approximate geodesics."""
        return self.samples.network.with_two_rings()

    def boundary(self, spacing: float) -> Array:
        """Rows of `dense` along its boundaries, about `spacing` apart."""
        rows = np.flatnonzero(self.dense.outward.any(1))
        # Set back from the edge, so that two boundaries that touch, like closed lips, both stay.
        return rows[poisson_disk(self.dense.points[rows] - spacing * self.dense.outward[rows], spacing)[0]]

    def borders_hole(self, rows: Array) -> Array:
        """For boundary rows of `dense`: whether the surface goes on across a gap, as at a mouth, or just ends."""
        step = HOLE * self.width
        beyond = self.dense.points[rows] + step * self.dense.outward[rows]
        return self.sample_tree.nearest(beyond)[0] < 0.7 * step


def _of_mesh(cloud: Cloud, spacing: float, rng: np.random.Generator) -> Layer:
    assert cloud.shape.triangles is not None
    points, triangles, _ = meshes.welded(cloud.normalised(cloud.shape.points), cloud.shape.triangles)
    used = np.bincount(triangles.ravel(), minlength=len(points)) > 0
    points, triangles = points[used], (np.cumsum(used) - 1)[triangles]
    face_normals, boundary = meshes.oriented_normals(points, triangles)
    normals = meshes.vertex_normals(len(points), triangles, face_normals)
    outward = meshes.boundary_directions(points, triangles, boundary)
    first, second = meshes.half_edges(triangles)

    faces, weights = scatter_on(lengths(face_normals), FILLING, rng)
    corners = points[triangles[faces]]
    large = lengths(corners - np.roll(corners, 1, axis=1)).max(1) > 0.8 * spacing
    faces, weights = faces[large], weights[large]
    everything = np.vstack([points, interpolate(points, triangles[faces], weights)])
    added = len(points) + np.arange(len(faces))
    if len(added):  # joined to their triangle's corners, and to near points whose triangle touches theirs
        anchors = np.vstack([np.repeat(np.arange(len(points))[:, None], 3, axis=1), triangles[faces]])
        near = Tree(everything).several(everything[added], LINKS + 1)[1][:, 1:]
        theirs, own = anchors.T[:, near], anchors.T[:, added, None]
        here, k = np.nonzero(np.logical_or.reduce([a == b for a in theirs for b in own]))
        first = np.concatenate([first, np.repeat(added, 3), added[here]])
        second = np.concatenate([second, triangles[faces].ravel(), near[here, k]])
    smooth = unit(interpolate(normals, triangles[faces], weights) + unit(face_normals[faces]))
    network = NeighbourGraph.joining(everything, first, second).connected()
    return Layer(network, np.vstack([normals, smooth]), np.vstack([outward, np.zeros_like(smooth)]))


def _of_cloud(cloud: Cloud) -> Layer:
    points = cloud.points
    if len(points) > CLOUD_POINTS:  # averaged, which also takes out noise
        points = cell_means(points, poisson_disk(points, 0.8 * cloud.spacing * np.sqrt(NODES[3] / CLOUD_POINTS))[1])
    planes = fit_planes(points)
    if (is_outlier := planes.outliers()).mean() > 0.005:
        points = points[~is_outlier]
        planes = fit_planes(points)
    normals = orientation.oriented(points, planes.normals, planes.neighbours, float(np.median(planes.distances[:, -1])))
    near = planes.neighbours[:, 1 : LINKS + 1]
    here, k = np.nonzero(dots(normals[near], normals[:, None]) > FACING)
    around = Tree(points).around_own(BOUNDARY_NEIGHBOURS + 1)[1]
    outward = orientation.outward(points, normals, around)
    outward *= (outward[around].any(2).sum(1) > 2)[:, None]  # a lone one is a gap in the sampling
    network = NeighbourGraph.joining(points, here, near[here, k]).connected()
    return Layer(network, normals, outward, float(np.median(planes.thickness)))
