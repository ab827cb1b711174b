"""Shapes as things that one cannot see through: a mesh as it is, and a cloud as small discs (Pfister et al. 2000)."""

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._geometry.intrinsic.meshes import oriented_normals, vertex_normals
from .._geometry.points.planes import fit_planes
from .._geometry.shape import Shape, in_3d
from .._transforms.linear import dots, unit

FEW = 1500  # points up to which a cloud is drawn as dots, not as a surface
DISC = 0.78  # of the radius of a point's twelve neighbours: the radius at which discs close up
CORNERS = 6  # of a disc
FLAT_SHADED = 20_000  # triangles up to which each has a shade of its own, so that a part's edges stay sharp
AMBIENT = 0.45  # of a colour, where no light falls


def is_surface(shape: Shape) -> bool:
    """Whether a shape is drawn shaded, and not as dots."""
    return shape.points.shape[1] == 3 and (shape.triangles is not None or len(shape.points) > FEW)


def discs(points: Array) -> tuple[Array, Array, Array]:
    """Middles, normals and radii. They are flattened, or noise that stands out would hide what lies in."""
    planes = fit_planes(points)
    radii, normals = planes.distances[:, -1], planes.normals
    flattened = points + dots(points[planes.neighbours].mean(1) - points, normals)[:, None] * normals
    return flattened, normals, DISC * np.minimum(radii, 2 * np.median(radii))


def shades(normals: Array, view: Array) -> Array:
    """Factors on a colour, for a light over the left shoulder of someone who looks along `view`."""
    return AMBIENT + (1 - AMBIENT) * np.abs(normals @ unit(np.array([-0.25, 0.7, 0.67]) @ view))


@dataclass(frozen=True)
class Solid:
    """Vertex k stands at `offsets[k]` from the shape's point `rows[k]`. No triangles: the points are drawn as dots."""

    rows: Array
    offsets: Array
    normals: Array
    triangles: Array | None

    @classmethod
    def of(cls, shape: Shape) -> "Solid":
        points, triangles, rows = in_3d(shape.points), shape.triangles, np.arange(len(shape.points))
        if not is_surface(shape):
            return cls(rows, np.zeros_like(points), np.zeros_like(points), None)
        if triangles is not None:
            normals = oriented_normals(points, triangles)[0]
            if len(triangles) > FLAT_SHADED:
                return cls(rows, np.zeros_like(points), vertex_normals(len(points), triangles, normals), triangles)
            corners = np.arange(triangles.size).reshape(-1, 3)
            return cls(triangles.ravel(), np.zeros((triangles.size, 3)), np.repeat(unit(normals), 3, axis=0), corners)

        middles, normals, radii = discs(points)
        first = unit(np.cross(normals, [0.53, 0.29, 0.79])) * radii[:, None]
        angles = np.arange(CORNERS)[:, None] * 2 * np.pi / CORNERS
        circles = np.cos(angles) * first[:, None] + np.sin(angles) * np.cross(normals, first)[:, None]
        fan = np.array([(0, corner, corner + 1) for corner in range(1, CORNERS - 1)])
        triangles = (CORNERS * rows[:, None, None] + fan).reshape(-1, 3)
        offsets = ((middles - points)[:, None] + circles).reshape(-1, 3)
        return cls(np.repeat(rows, CORNERS), offsets, np.repeat(normals, CORNERS, axis=0), triangles)
