"""Where a scan was taken from, and so where it saw that nothing is.

Files rarely say. But from the scanner's place no point of a scan hides another, and from anywhere else some do.
"""

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._base.kdtree import Tree
from .._transforms.linear import dots, lengths, unit
from .surface import Surface

ASKED = 1200  # nodes that a viewpoint is tried on
DISTANCES = (0.4, 1.2, 2.2, 4.0, 12.0)  # radii from the middle at which viewpoints are tried
DIRECTIONS = 36  # at each distance
POLISH = (0.3, 0.2, 0.12, 0.07, 0.04, 0.02)  # of a viewpoint's distance: the steps of the local search
MOST_HIDDEN = 0.1  # share of its own nodes that a scan may hide; a closed surface hides half
AS_GOOD = (1.6, 0.004)  # a viewpoint behind the scan that hides under this factor of the best, plus this, is possible
CLEARANCE = 1.5  # node spacings in front of what was seen, from which a point is in empty space
BEHIND = 0.5  # node spacings behind what was seen, from which a point was hidden
RAYS = 5  # around a point's direction, all of which must have passed it


class Sight:
    """The scan as seen from one viewpoint."""

    def __init__(self, surface: Surface, eye: Array) -> None:
        self.eye, self._surface = eye, surface
        self._depths, rays = lengths(surface.points - eye), unit(surface.points - eye)
        self._rays = Tree(rays)

    def sorted(self, points: Array) -> tuple[Array, Array]:
        """Which of (..., 3) points lie where the scanner saw nothing, and which it could not have seen."""
        offsets, spacing = points - self.eye, self._surface.spacing
        angles, near = self._rays.several(unit(offsets), RAYS, 2 * spacing / np.quantile(self._depths, 0.2))
        depths, behind = lengths(offsets), self._depths[near]
        looked = angles[..., -1] * behind.min(-1) < spacing
        in_void = looked & (depths < behind.min(-1) - CLEARANCE * spacing)
        return in_void, ~looked | (depths > behind[..., 0] + BEHIND * spacing)


def sights_of(surface: Surface) -> list[Sight]:
    """No sight for a shape that is not one scan; two where the data leave open which side of it was seen."""
    if surface.points.shape[1] != 3:
        return []
    rows, spacing = surface.even_rows(ASKED)
    points, normals, middle = surface.points[rows], surface.normals[rows], surface.points[rows].mean(0)
    radius, rng = float(np.sqrt(points.var(0).sum())), np.random.default_rng(0)

    def hidden(eyes: Array) -> Array:
        return _hidden_shares(points, normals, eyes, unit(middle - eyes), spacing)

    def polished(eye: Array) -> tuple[float, Array]:
        for step in POLISH:
            eyes = eye + step * max(float(lengths(eye - middle)), radius) * unit(rng.normal(size=(14, 3)))
            eyes[0] = eye
            eye = eyes[(shares := hidden(eyes)).argmin()]
        return float(shares.min()), eye

    eyes = np.vstack([middle + distance * radius * _spiral(DIRECTIONS, distance) for distance in DISTANCES])
    shares = hidden(eyes)
    least, front = polished(eyes[shares.argmin()])
    facing = np.sign(dots(front - points, normals))
    behind = np.sign(dots(eyes[:, None] - points, normals)) @ facing < 0
    found = [(least, front)] + ([polished(eyes[behind][shares[behind].argmin()])] if behind.any() else [])
    least = min(share for share, _ in found)
    if least > MOST_HIDDEN:
        return []
    return [Sight(surface, eye) for share, eye in found if share < AS_GOOD[0] * least + AS_GOOD[1]]


def _spiral(count: int, phase: float) -> Array:
    """Directions spread evenly over the sphere."""
    heights, angles = 1 - 2 * (np.arange(count) + 0.5) / count, phase + np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack(
        [np.sqrt(1 - heights**2) * np.cos(angles), np.sqrt(1 - heights**2) * np.sin(angles), heights]
    )


@kernel
def _hidden_shares(points: Array, normals: Array, eyes: Array, aims: Array, spacing: float) -> Array:
    """For each eye, the share of points behind another or seen edge on; in an equal-area map of all directions."""
    count, size = len(points), 256
    shares, places = np.zeros(len(eyes)), np.empty((count, 3))
    image = np.empty((size, size), np.int32)
    for e in range(len(eyes)):
        ax, ay, az = aims[e, 0], aims[e, 1], aims[e, 2]
        ux, uy, uz = (-ay, ax, 0.0) if abs(az) < 0.7 else (0.0, -az, ay)
        length = np.sqrt(ux * ux + uy * uy + uz * uz)
        ux, uy, uz = ux / length, uy / length, uz / length
        vx, vy, vz = ay * uz - az * uy, az * ux - ax * uz, ax * uy - ay * ux
        widest = mean = 0.0
        for i in range(count):
            x, y, z = points[i, 0] - eyes[e, 0], points[i, 1] - eyes[e, 1], points[i, 2] - eyes[e, 2]
            depth = np.sqrt(x * x + y * y + z * z) + 1e-12
            scale = np.sqrt(2 / (1.001 + (x * ax + y * ay + z * az) / depth)) / depth
            places[i, 0], places[i, 1] = (x * ux + y * uy + z * uz) * scale, (x * vx + y * vy + z * vz) * scale
            places[i, 2], mean = depth, mean + depth / count
            widest = max(widest, abs(places[i, 0]), abs(places[i, 1]))
            shares[e] += max(0.0, 1 - abs(x * normals[i, 0] + y * normals[i, 1] + z * normals[i, 2]) / (0.2 * depth))
        pixel = max(0.3 * spacing / mean, 2.01 * widest / size)
        used = int(2 * widest / pixel) + 1
        for row in range(used):
            for column in range(used):
                image[row, column] = -1
        for i in range(count):
            u, v, arm = (places[i, 0] + widest) / pixel, (places[i, 1] + widest) / pixel, 0.4 * spacing / places[i, 2]
            arm = min(arm / pixel, 12.0)
            for row in range(max(int(u - arm + 0.5), 0), min(int(u + arm + 0.5), used)):
                for column in range(max(int(v - arm + 0.5), 0), min(int(v + arm + 0.5), used)):
                    if image[row, column] < 0 or places[i, 2] < places[image[row, column], 2]:
                        image[row, column] = i
        for i in range(count):
            j = image[int((places[i, 0] + widest) / pixel), int((places[i, 1] + widest) / pixel)]
            shares[e] += j >= 0 and places[i, 2] - places[j, 2] > 1.5 * spacing
        shares[e] /= count
    return shares
