"""Shaded pictures of surfaces, with a depth buffer of our own: no display or graphics driver is needed."""

from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._geometry.intrinsic.meshes import oriented_normals, vertex_normals
from .._geometry.points.sampling import interpolate, scatter_on, triangle_normals
from .._geometry.shape import Shape
from .._transforms.linear import dots, lengths, unit
from .solids import discs, shades

PIXELS = 700  # along the picture's longer side
SMOOTH = 0.85  # cosine between a vertex's normal and its triangle's, under which the triangle is shaded flat
MOST_RADIUS = 7  # pixels
DOME = 0.3  # slope by which a disc falls off from its centre, so that the nearest centre wins a pixel
SPOTS = 1_500_000  # scattered over a mesh: a few for each pixel

Layer = tuple[Shape, Any]  # and its colour, or one for each point


def rendered(layers: list[Layer], view: Array) -> Array:
    """An RGBA image of 3D shapes seen along `view`, whose rows are right, up and towards the eye."""
    middle = layers[-1][0].points.mean(0)
    seen = [(shape.points - middle) @ view.T for shape, _ in layers]
    low, high = np.quantile(np.vstack(seen)[:, :2], [0.0005, 0.9995], axis=0)
    pixel = 1.06 * max((high - low).max(), 1e-300) / PIXELS
    width, height = np.ceil((high - low) / pixel + 0.06 * PIXELS).astype(int)
    depths, image = np.full((height, width), -np.inf), np.zeros((height, width, 4))
    for points, (shape, color) in zip(seen, layers):
        points = (points - [*low, 0]) / pixel + [0.03 * PIXELS, 0.03 * PIXELS, 0]
        colors = np.broadcast_to(color, (len(points), 3))
        points, normals, colors, radii = _discs(points, shape.triangles, colors)
        lit = colors * shades(normals, np.eye(3))[:, None]
        slopes = -normals[:, :2] / np.copysign(np.maximum(np.abs(normals[:, 2:]), 0.3), normals[:, 2:])
        _splat(*(np.array(each, float, order="C") for each in (points, radii, slopes, lit)), depths, image)
    return image[::-1]


@kernel
def _splat(points: Array, radii: Array, slopes: Array, colors: Array, depths: Array, image: Array) -> None:
    """Paint each tilted disc where it is in front. Row 0 of the buffers is the bottom of the picture."""
    height, width = depths.shape
    for k in range(len(points)):
        if not (
            -MOST_RADIUS < points[k, 0] < width + MOST_RADIUS and -MOST_RADIUS < points[k, 1] < height + MOST_RADIUS
        ):
            continue
        column, row, radius = int(np.floor(points[k, 0])), int(np.floor(points[k, 1])), int(radii[k])
        for y in range(max(row - radius, 0), min(row + radius + 1, height)):
            for x in range(max(column - radius, 0), min(column + radius + 1, width)):
                right, up = x - column, y - row
                distance = np.sqrt(right * right + up * up)
                depth = points[k, 2] + slopes[k, 0] * right + slopes[k, 1] * up - DOME * distance
                if distance <= radii[k] and depth >= depths[y, x]:
                    depths[y, x], image[y, x, 3] = depth, 1.0
                    for channel in range(3):
                        image[y, x, channel] = colors[k, channel]


def _discs(points: Array, triangles: Array | None, colors: Array) -> tuple[Array, Array, Array, Array]:
    """Places, normals, colours and radii that cover a shape, in pixels."""
    areas = np.zeros(1) if triangles is None else lengths(triangle_normals(points, triangles))
    if triangles is None or not areas.sum() > 0:
        points, normals, radii = discs(points)
        return points, normals, colors, np.clip(radii, 1, MOST_RADIUS)
    faces, weights = scatter_on(areas, int(min(SPOTS, 1.5 * areas.sum())) + 1, np.random.default_rng(0))
    flat, corners = oriented_normals(points, triangles)[0], triangles[faces]
    smooth = vertex_normals(len(points), triangles, flat)
    sharp = dots(smooth[triangles], unit(flat)[:, None]).min(1) < SMOOTH
    normals = unit(np.where(sharp[faces, None], flat[faces], interpolate(smooth, corners, weights)))
    return interpolate(points, corners, weights), normals, interpolate(colors, corners, weights), np.ones(len(faces))
