"""The surface through a cloud's own points: a small quadric around each place that is asked about."""

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._base.kdtree import Tree
from .feet import Feet
from .planes import fit_planes, principal_axes
from .sampling import cell_means, thin

NEIGHBOURS = {2: 8, 3: 14}  # by dimension: over twice a quadric's coefficients, so that its residuals measure noise
ASKED = 200  # neighbourhoods that tell whether the points are fit for patches
THICK = 0.25  # depth over width, beyond which the noise hides a neighbourhood's plane
NARROW = 0.35  # width over length, under which a neighbourhood is one scan line
RIM = 1.3  # of a neighbourhood's RMS radius: a point farther from its middle is past the rim
STANDING_OFF = 5.0  # times the median height over the neighbours' surface, from which a point is clutter
TILT = 0.25  # sideways offset allowed for each unit of height, since the normal is not exact


class Patches:
    """Points that are denser than their noise, or lie in scan lines, are averaged in cells of at most `coarsest`."""

    def __init__(self, points: Array, tree: Tree, coarsest: float) -> None:
        raw, self._count = points, min(NEIGHBOURS[points.shape[1]], len(points))
        cell = 0.0
        while True:
            distances, near = tree.several(points[:: 1 + len(points) // ASKED], self._count)
            spreads = np.sort(principal_axes(points, near)[1], axis=1)
            shapes = spreads / np.maximum(spreads[:, -1:], 1e-300)
            if cell >= coarsest or (np.median(shapes[:, 0]) < THICK and np.quantile(shapes[:, 1], 0.25) > NARROW):
                break
            cell = min(max(2 * cell, float(np.median(distances[:, -1])), coarsest / 8), coarsest)
            points = cell_means(raw, thin(raw, cell)[1])
            tree, self._count = Tree(points), min(self._count, len(points))
        self.points, self.tree, self.radius = points, tree, float(np.median(distances[:, -1]))
        own = self.feet(raw[-ASKED:], np.inf)
        self.noise = float(np.median(own.roughness) if cell == 0 else 1.48 * np.median(np.abs(own.heights)))

    def feet(self, points: Array, reach: float) -> Feet:
        distances, near = self.tree.several(points, self._count, reach + 4 * self.radius)
        found = np.isfinite(distances[:, -1])
        normals = principal_axes(self.points, near)[0]
        heights, aside, radii, roughness = _quadrics(self.points, near, normals, np.ascontiguousarray(points)).T
        over = found & (aside < RIM * radii + TILT * np.abs(heights)) & (np.abs(heights) < reach)
        return Feet(np.where(found, heights, 0.0), normals, over, roughness)


def without_clutter(points: Array, tree: Tree) -> Array:
    """Drops the points that lie on no surface, then those that stand off their neighbours' surface."""
    planes = fit_planes(points, tree=tree)
    points = points[~(planes.strays() & (planes.thickness > THICK))]  # far from a scanner, surfaces are sparse too
    for _ in range(3):
        near = Tree(points).around_own(NEIGHBOURS[points.shape[1]] + 1)[1][:, 1:].copy()
        heights, _, radii, _ = np.abs(_quadrics(points, near, principal_axes(points, near)[0], points)).T
        heights /= np.maximum(radii / np.median(radii), 1)
        points = points[heights <= STANDING_OFF * np.median(heights)]
    return points


@kernel
def _quadrics(points: Array, neighbours: Array, normals: Array, queries: Array) -> Array:
    """For each query: the fitted surface's height, the offset from the patch's middle, its radius, its roughness."""
    (count, size), deep = neighbours.shape, points.shape[1] == 3
    found, terms, gram = np.empty((count, 4)), np.empty((7, size + 1)), np.empty((7, 7))
    for q in range(count):
        nx, ny, nz = normals[q, 0], normals[q, 1], normals[q, 2] if deep else 0.0
        ux, uy, uz = (-ny, nx, 0.0) if abs(nz) < 0.7 else (0.0, -nz, ny)
        length = np.sqrt(ux * ux + uy * uy + uz * uz)
        ux, uy, uz = ux / length, uy / length, uz / length
        vx, vy, vz = ny * uz - nz * uy, nz * ux - nx * uz, nx * uy - ny * ux
        mean_u = mean_v = squared = 0.0
        for k in range(size):
            j = neighbours[q, k]
            x, y = points[j, 0] - queries[q, 0], points[j, 1] - queries[q, 1]
            z = points[j, 2] - queries[q, 2] if deep else 0.0
            u, v = x * ux + y * uy + z * uz, x * vx + y * vy + z * vz
            terms[1, k], terms[2, k], terms[6, k] = u, v, x * nx + y * ny + z * nz
            mean_u, mean_v, squared = mean_u + u / size, mean_v + v / size, squared + (u * u + v * v) / size
        radius = np.sqrt(max(squared - mean_u * mean_u - mean_v * mean_v, 1e-60))
        aside = np.sqrt(mean_u * mean_u + mean_v * mean_v)
        terms[1, size] = terms[2, size] = terms[6, size] = 0.0  # the query itself
        for k in range(size + 1):
            shrink = 1 / (radius if k < size else max(radius, aside / RIM))  # no curve is followed far outside
            u, v = (terms[1, k] - mean_u) * shrink, (terms[2, k] - mean_v) * shrink
            terms[0, k], terms[1, k], terms[2, k], terms[3, k], terms[4, k], terms[5, k] = (
                1.0,
                u,
                v,
                u * u,
                u * v,
                v * v,
            )
        for a in range(7):
            for b in range(a, 7):
                total = 1e-3 if a == b and 0 < a < 6 else 0.0
                for k in range(size):
                    total += terms[a, k] * terms[b, k]
                gram[a, b] = total
        # Elimination leaves the residual's square in the last corner, and minus the height in the query's last term.
        for a in range(6):
            for b in range(a + 1, 7):
                factor = gram[a, b] / gram[a, a]
                terms[b, size] -= factor * terms[a, size]
                for c in range(b, 7):
                    gram[b, c] -= factor * gram[a, c]
        found[q, 0], found[q, 1], found[q, 2] = -terms[6, size], aside, radius
        found[q, 3] = np.sqrt(max(gram[6, 6], 0.0) / max(size - (6 if deep else 3), 1))
    return found
