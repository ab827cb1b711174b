"""Closest points on a point cloud, by a least-squares quadric patch through each query point's nearest neighbours."""

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..._base.kdtree import Tree
from ..._transforms.linear import dots
from ..points.planes import fit_planes, principal_axes
from ..points.sampling import cell_means, poisson_disk
from .closest import ClosestPoints

NEIGHBOURS = {2: 8, 3: 14}  # by dimension: over twice a quadric's coefficients, so that its residuals measure noise
TEST_POINTS = 200  # whose neighbourhoods decide whether patches can be fitted
THICK = 0.25  # depth over width, beyond which the noise hides a neighbourhood's plane
NARROW = 0.3  # width over length, under which a neighbourhood is one scan line
CONTINUATION = 1.6  # times a neighbourhood's radius, across it, at which the surface should go on
LEAST_USABLE = 0.55  # share of the area whose neighbourhoods have to be usable
BETTER = 0.1  # further share that has to become usable, for coarser cells to be worth their blur
SMOOTHEST = 2.0  # times the roughness of the smoothest tenth of the patches, that the noise is at most
ROUGH = 2.5  # times the usual roughness, from which a patch spans an edge or two faces
UNRESOLVED_NOISE = 0.03  # of a patch's radius: the most noise assumed where too few patches are usable to measure it
NOISE_GROWTH = 1.3  # of the roughness on twice the points: noise gives 1.1 to 1.2, and a shape's detail 1.4 or more
EVEN = 0.65  # of the median roughness, that the smoothest tenth of the patches has: noise gives 0.8
ONE_LAYER = 0.72  # median residual over their RMS: Gaussian noise gives 0.65, and two layers 0.8
NORMAL_ERROR = 0.25  # radians between the surface at a point of a rough patch and the patch's plane
WITHIN_PATCH = 1.3  # of a neighbourhood's RMS radius: a point farther from its middle is past the boundary
OUTLIER_RESIDUAL = 5.0  # times the median residual to the neighbours' surface, from which a point is clutter
TILT = 0.25  # sideways offset allowed for each unit of residual, since the normal is not exact


class Patches:
    """A point cloud as a surface of local quadrics.

    Points that are denser than their noise, or lie in scan lines, are averaged in cells of at most `coarsest`.
    The noise is estimated at `even_points` (k, d), an even subsample, so that it does not depend on the density.
    """

    def __init__(
        self, points: Array, tree: Tree, coarsest: float, even_points: Array, least_noise: float = 0.0
    ) -> None:
        even_points, self._count = even_points[:: 1 + len(even_points) // TEST_POINTS], NEIGHBOURS[points.shape[1]]
        self.points, self.tree, usable_share = _averaged_if_better(points, tree, coarsest, even_points, self._count)
        self._count = min(self._count, len(self.points))
        neighbour_radii = self.tree.several(even_points, self._count)[0][:, -1]
        self.radius = float(np.median(neighbour_radii))
        self._widest = max(4 * self.radius, float(np.quantile(neighbour_radii, 0.9)))
        self.noise = self._roughness = np.inf  # until it is known, every patch is taken for smooth
        own = self.closest_points(even_points, np.inf)
        own = own[own.is_valid] if own.is_valid.any() else own
        # Edges and thin walls only add to the roughness, so the smoother patches tell the noise.
        self._roughness = min(float(np.median(own.roughness)), SMOOTHEST * float(np.quantile(own.roughness, 0.1)))
        self._roughness = max(self._roughness, float(np.median(own.roughness)) / ROUGH, least_noise)
        is_smooth = own.roughness <= ROUGH * self._roughness
        scatter = 1.48 * float(np.median(np.abs(own.residuals[is_smooth]))) if self.points is not points else 0.0
        self.noise = max(scatter, self._roughness)
        self.is_resolved = usable_share > LEAST_USABLE
        if not self.is_resolved and not _is_rough_by_noise(points, tree, even_points, self._count):
            # What was measured is the shape's own detail, which its points are too few to follow.
            self.noise = self._roughness = min(self.noise, UNRESOLVED_NOISE * self.radius)

    def closest_points(self, points: Array, max_distance: float) -> ClosestPoints:
        """The closest points of the `points` (n, d), within `max_distance`."""
        distances, near = self.tree.several(points, self._count, max_distance + self._widest)
        normals, spreads = principal_axes(self.points, near)
        residuals, lateral, radii, roughness = _quadrics(self.points, near, normals, np.ascontiguousarray(points)).T
        found = np.isfinite(distances[:, -1])

        # No quadric follows both faces of a thin wall. The nearest point is on the right one.
        rows = np.flatnonzero(found & (roughness > ROUGH * self._roughness))
        direct = dots(self.points[near[rows, 0]] - points[rows], normals[rows])
        sideways = np.sqrt(np.maximum(distances[rows, 0] ** 2 - direct**2, 0))
        errors = np.hypot(self.noise, NORMAL_ERROR * sideways)
        residuals[rows], roughness[rows] = direct, np.minimum(errors, roughness[rows])

        is_valid = (
            found & (lateral < WITHIN_PATCH * radii + TILT * np.abs(residuals)) & (np.abs(residuals) < max_distance)
        )
        return ClosestPoints(np.where(found, residuals, 0.0), normals, is_valid & _are_wide(spreads), roughness)


def _averaged_if_better(
    points: Array, tree: Tree, coarsest: float, even_points: Array, count: int
) -> tuple[Array, Tree, float]:
    """The points or their cells' means, whichever have clearly more usable neighbourhoods; their tree; that share."""
    best, cell, tried = (points, tree, -np.inf), 0.0, points
    while True:
        distances, near = tree.several(even_points, min(count, len(tried)))
        share = _are_usable(tried, tree, near, distances[:, -1]).mean()
        if share > best[2] + BETTER:
            best = tried, tree, float(share)
        if cell >= coarsest or share > LEAST_USABLE:
            return best
        cell = min(max(2 * cell, 0.7 * float(np.median(distances[:, -1])), coarsest / 8), coarsest)
        tried = cell_means(points, poisson_disk(points, cell)[1])
        tree = Tree(tried)


def _is_rough_by_noise(points: Array, tree: Tree, even_points: Array, count: int) -> bool:
    """Whether the residuals to patches of `count` points are those of Gaussian noise.

    Noise is alike everywhere, and at every size of patch. So is a thin wall, but it leaves few small residuals.
    """
    wide = tree.several(even_points, min(2 * count, len(points)))[1]
    narrow, normals = wide[:, :count].copy(), principal_axes(points, wide)[0]
    narrow_roughness = _quadrics(points, narrow, principal_axes(points, narrow)[0], even_points)[:, 3]
    fits = np.array([_quadrics(points, wide, normals, points[members]) for members in wide.T[::4]])
    residuals, roughness = np.abs(fits[..., 0]), fits[0, :, 3]
    least, usual = np.quantile(roughness, (0.1, 0.5))
    is_steady = least > EVEN * usual and usual < NOISE_GROWTH * np.median(narrow_roughness)
    return bool(is_steady and np.mean(residuals < ONE_LAYER * roughness) > 0.5)


def _are_wide(spreads: Array) -> Array:
    return spreads[:, 1] > NARROW / 2 * spreads[:, -1]


def _are_usable(points: Array, tree: Tree, near: Array, radii: Array) -> Array:
    """Whether each neighbourhood is a piece of the surface: thin, wide, and continued on one side at least.

    Noise along the rays widens a scan line to a ribbon, which is thin and wide, but ends at once.
    """
    middles = points[near].mean(1)
    offsets = points[near] - middles[:, None]
    variances, axes = np.linalg.eigh(offsets.mT @ offsets)
    is_thin = variances[:, 0] < THICK**2 * variances[:, -1]
    is_wide = variances[:, 1] > NARROW**2 * variances[:, -1]
    across = CONTINUATION * radii[:, None] * axes[:, :, 1]
    gaps = tree.nearest(np.stack([middles + across, middles - across]))[0].min(0)
    return is_thin & is_wide & (gaps < 0.5 * radii)


def without_clutter(points: Array) -> Array:
    """The `points` (n, d) without outliers: those on no surface, and those far off their neighbours' quadric."""
    planes = fit_planes(points)
    points = points[~(planes.outliers() & (planes.thickness > THICK))]  # far from a scanner, surfaces are sparse too
    for _ in range(2):
        near = Tree(points).around_own(NEIGHBOURS[points.shape[1]] + 1)[1][:, 1:].copy()
        residuals, _, radii, _ = np.abs(_quadrics(points, near, principal_axes(points, near)[0], points)).T
        residuals /= np.maximum(radii / np.median(radii), 1)
        # A scan line lies in a plane of its own, so the median alone may be zero.
        usual = max(np.median(residuals), UNRESOLVED_NOISE * np.median(radii))
        points = points[residuals <= OUTLIER_RESIDUAL * usual]
    return points


@kernel
def _quadrics(points: Array, neighbours: Array, normals: Array, queries: Array) -> Array:
    """(queries, 4): the residual to the quadric, the lateral offset from the patch's middle, its radius and RMS."""
    (count, size), is_3d = neighbours.shape, points.shape[1] == 3
    found, terms, gram = np.empty((count, 4)), np.empty((7, size + 1)), np.empty((7, 7))
    for q in range(count):
        nx, ny, nz = normals[q, 0], normals[q, 1], normals[q, 2] if is_3d else 0.0
        ux, uy, uz = (-ny, nx, 0.0) if abs(nz) < 0.7 else (0.0, -nz, ny)
        length = np.sqrt(ux * ux + uy * uy + uz * uz)
        ux, uy, uz = ux / length, uy / length, uz / length
        vx, vy, vz = ny * uz - nz * uy, nz * ux - nx * uz, nx * uy - ny * ux
        mean_u = mean_v = squared = 0.0
        for k in range(size):
            j = neighbours[q, k]
            x, y = points[j, 0] - queries[q, 0], points[j, 1] - queries[q, 1]
            z = points[j, 2] - queries[q, 2] if is_3d else 0.0
            u, v = x * ux + y * uy + z * uz, x * vx + y * vy + z * vz
            terms[1, k], terms[2, k], terms[6, k] = u, v, x * nx + y * ny + z * nz
            mean_u, mean_v, squared = mean_u + u / size, mean_v + v / size, squared + (u * u + v * v) / size
        radius = np.sqrt(max(squared - mean_u * mean_u - mean_v * mean_v, 1e-60))
        lateral = np.sqrt(mean_u * mean_u + mean_v * mean_v)
        terms[1, size] = terms[2, size] = terms[6, size] = 0.0  # the query itself
        for k in range(size + 1):
            shrink = 1 / (
                radius if k < size else max(radius, lateral / WITHIN_PATCH)
            )  # no curve is followed far outside
            u, v = (terms[1, k] - mean_u) * shrink, (terms[2, k] - mean_v) * shrink
            terms[0, k], terms[1, k], terms[2, k] = 1.0, u, v
            terms[3, k], terms[4, k], terms[5, k] = u * u, u * v, v * v
        for a in range(7):
            for b in range(a, 7):
                total = 1e-3 if a == b and 0 < a < 6 else 0.0
                for k in range(size):
                    total += terms[a, k] * terms[b, k]
                gram[a, b] = total
        # Elimination leaves the fit's sum of squares in the last corner, and minus the query's residual in its terms.
        for a in range(6):
            for b in range(a + 1, 7):
                factor = gram[a, b] / gram[a, a]
                terms[b, size] -= factor * terms[a, size]
                for c in range(b, 7):
                    gram[b, c] -= factor * gram[a, c]
        found[q, 0], found[q, 1], found[q, 2] = -terms[6, size], lateral, radius
        found[q, 3] = np.sqrt(max(gram[6, 6], 0.0) / max(size - (6 if is_3d else 3), 1))
    return found
