"""Point-to-plane residuals and ICP normal equations against a surface's samples, for a stack of poses at once.

Residuals are along the mean of the two normals, which cancels curvature (symmetric ICP, Rusinkiewicz 2019).
"""

import functools
from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import inlined, kernel
from ..._transforms.linear import generators, poses_in_3d
from .lookup import COLOR_WEIGHT, Lookup
from .queries import QueryPoints
from .surface import Surface

ALIKE_NORMALS = 0.7  # cosine below which two points are not the same piece of surface
NOISE_WIDTHS = 2.5  # a query point within this many noise levels lies on the surface
LEAST_TOLERANCE = 0.08  # node spacings: what curvature leaves between noiseless samples
OFF_COLOR = 0.6  # node spacings of colour residual that count as one tolerance
MOST_STEPS = 8  # of a walk to the nearest sample
NO_VIEWPOINTS = np.zeros((0, 3))


def tolerance(moving: Surface, fixed: Surface, scale: float | Array) -> Array:
    """The inlier distance between the `moving` surface, enlarged by `scale`, and the `fixed` one."""
    noise = np.hypot(scale * moving.noise, fixed.noise)
    return np.maximum(NOISE_WIDTHS * noise, LEAST_TOLERANCE * np.maximum(scale * moving.spacing, fixed.spacing))


@dataclass(frozen=True)
class SampleResiduals:
    """Each query point's correspondence and residual, under each pose. Arrays are (poses, query points)."""

    nearest: Array  # sample of the fixed surface
    residuals: Array  # unsigned, less the thickness; infinite off the sample's disc or beyond the maximum distance
    is_alike: Array  # whether the two normals are compatible
    color_residuals: Array  # the difference in colour, in tolerances


def residuals_under(poses: Array, queries: QueryPoints, surface: Surface, max_distances: Array) -> SampleResiduals:
    """The residuals of the `queries` to `surface` under `poses` (p, d + 1, d + 1), within `max_distances` (p,)."""
    color_scale = np.float32(COLOR_WEIGHT * surface.spacing)
    max_distances = np.ascontiguousarray(max_distances, np.float32)
    nearest, residuals, is_alike, color_residuals = _residuals_under(
        poses_in_3d(poses), queries.packed, surface.lookup, max_distances, color_scale
    )
    return SampleResiduals(nearest, residuals, is_alike, color_residuals / np.float32(OFF_COLOR * surface.spacing))


def plane_equations(
    poses: Array,
    queries: QueryPoints,
    surface: Surface,
    widths: Array,
    pivots: Array,
    backwards: bool,
    viewpoints: Array = NO_VIEWPOINTS,
) -> tuple[Array, Array]:
    """The normal equations of one robust point-to-plane step of each pose, for any small affine motion about its pivot.

    With `backwards`, the query points are the target's and the surface is the source's. Either way the motion is the
    source's, in the target's frame. `widths` are Tukey's, in the surface's frame. With `viewpoints`, one for each
    pose in the query points' frame, only the query points whose normals face the viewpoint count.

    Returns:
        (poses, 13, 13): the products of the motion's twelve entries and the residual.
        (poses, 4, 4): the weighted moments of the inliers, about the pivot.
    """
    padded = np.zeros((len(pivots), 3), np.float32)
    padded[:, : pivots.shape[1]] = pivots
    color_scale, widths = np.float32(COLOR_WEIGHT * surface.spacing), np.ascontiguousarray(widths, np.float32)
    viewpoints = np.ascontiguousarray(viewpoints, np.float32)
    return _plane_equations(
        poses_in_3d(poses), queries.packed, surface.lookup, widths, padded, color_scale, backwards, viewpoints
    )


@functools.cache
def padded_generators(model: str, dim: int) -> Array:
    """(freedoms, 12): the model's small motions, in the entries of `plane_equations`."""
    basis = generators(model, dim)
    padded = np.zeros((len(basis), 3, 4))
    padded[:, :dim, :dim], padded[:, :dim, 3] = basis[:, :, :dim], basis[:, :, dim]
    return padded.reshape(-1, 12)


@inlined
def moved_point(pose: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """One point under a (3, 4) `pose`, inside a compiled loop."""
    return (
        pose[0, 0] * x + pose[0, 1] * y + pose[0, 2] * z + pose[0, 3],
        pose[1, 0] * x + pose[1, 1] * y + pose[1, 2] * z + pose[1, 3],
        pose[2, 0] * x + pose[2, 1] * y + pose[2, 2] * z + pose[2, 3],
    )


@inlined
def turned_normal(back: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A normal under the pose whose inverse is `back`; not of unit length."""
    return (
        back[0, 0] * x + back[1, 0] * y + back[2, 0] * z,
        back[0, 1] * x + back[1, 1] * y + back[2, 1] * z,
        back[0, 2] * x + back[1, 2] * y + back[2, 2] * z,
    )


@kernel
def invert_into(pose: Array, own: Array, back: Array) -> None:
    """Fills `own` with the pose and `back` with its inverse, in single precision."""
    volume = 0.0
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        volume += pose[0, a] * (pose[1, b] * pose[2, c] - pose[1, c] * pose[2, b])
    for a in range(3):
        shift = 0.0
        for b in range(3):
            b1, b2, a1, a2 = (b + 1) % 3, (b + 2) % 3, (a + 1) % 3, (a + 2) % 3
            entry = (pose[b1, a1] * pose[b2, a2] - pose[b1, a2] * pose[b2, a1]) / volume
            own[a, b], back[a, b] = pose[a, b], entry
            shift -= entry * pose[b, 3]
        own[a, 3], back[a, 3] = pose[a, 3], shift


@inlined
def _squared_gap(samples: Array, row: int, x: float, y: float, z: float) -> float:
    return (samples[row, 0] - x) ** 2 + (samples[row, 1] - y) ** 2 + (samples[row, 2] - z) ** 2


@inlined
def _cell(position: float, count: int) -> int:
    """The nearest cell, even for a position that is not a number."""
    return np.uint32(min(position, np.float32(count - 1)) if position > 0 else np.float32(0))  # type: ignore


@inlined
def nearest_sample(lookup: Lookup, x: float, y: float, z: float, max_distance: float) -> tuple[int, float]:
    """The nearest sample and its squared distance; or any sample and infinity, if none is within `max_distance`."""
    samples, cells = lookup.samples, lookup.cells
    u, v, w = moved_point(lookup.to_cell, x, y, z)
    row = np.uint32(cells[_cell(u, cells.shape[0]), _cell(v, cells.shape[1]), _cell(w, cells.shape[2])])
    least = _squared_gap(samples, row, x, y, z)
    if not least < 2 * ((max_distance + np.float32(lookup.slack)) ** 2 + samples[row, 6]):
        return row, np.float32(np.inf)  # type: ignore[return-value]
    for _ in range(MOST_STEPS):
        start = row
        for k in range(lookup.links.shape[1]):
            other = np.uint32(lookup.links[start, k])
            gap = _squared_gap(samples, other, x, y, z)
            row, least = (other, gap) if gap < least else (row, least)
        if row == start:
            break
    return row, least  # type: ignore[return-value]


@inlined
def _shared_normal(
    samples: Array, row: int, queries: Array, query: int, back: Array
) -> tuple[float, float, float, bool]:
    """The mean of the sample's normal and the query point's, if they are alike; else the sample's."""
    nx, ny, nz = samples[row, 3], samples[row, 4], samples[row, 5]
    mx, my, mz = turned_normal(back, queries[query, 3], queries[query, 4], queries[query, 5])
    length = np.sqrt(mx * mx + my * my + mz * mz)
    cosine = nx * mx + ny * my + nz * mz
    if not abs(cosine) > np.float32(ALIKE_NORMALS) * length:
        return nx, ny, nz, length == 0
    share = np.copysign(np.float32(1) / length, cosine)
    shrink = np.float32(1) / np.sqrt(np.float32(2) + np.float32(2) * cosine * share)
    return (nx + share * mx) * shrink, (ny + share * my) * shrink, (nz + share * mz) * shrink, True


@inlined
def _color_residual(colors: Array, row: int, channel: int, own: float, x: float, y: float, z: float) -> float:
    """By how much the colour `own` exceeds the surface's, at the offset (x, y, z) back from the sample."""
    slope = 3 + 3 * channel
    beside = colors[row, slope] * x + colors[row, slope + 1] * y + colors[row, slope + 2] * z
    return own - colors[row, channel] + beside


@kernel
def _residuals_under(
    poses: Array, queries: Array, lookup: Lookup, max_distances: Array, color_scale: float
) -> tuple[Array, Array, Array, Array]:
    size, samples = (len(poses), len(queries)), lookup.samples
    nearest, is_alike = np.empty(size, np.int32), np.empty(size, np.bool_)
    residuals, color_residuals = np.empty(size, np.float32), np.empty(size, np.float32)
    forth, back = np.empty((3, 4), np.float32), np.empty((3, 4), np.float32)
    is_colored = queries.shape[1] > 8 and len(lookup.colors) > 0
    for pose in range(len(poses)):
        invert_into(poses[pose], forth, back)
        scale = np.sqrt(forth[0, 0] ** 2 + forth[1, 0] ** 2 + forth[2, 0] ** 2)
        for query in range(len(queries)):
            x, y, z = moved_point(forth, queries[query, 0], queries[query, 1], queries[query, 2])
            row, gap = nearest_sample(lookup, x, y, z, max_distances[pose])
            nearest[pose, query], residuals[pose, query] = row, np.inf
            is_alike[pose, query], color_residuals[pose, query] = False, 0
            if gap == np.inf:
                continue
            x, y, z = samples[row, 0] - x, samples[row, 1] - y, samples[row, 2] - z
            nx, ny, nz, is_alike[pose, query] = _shared_normal(samples, row, queries, query, back)
            residual = abs(x * nx + y * ny + z * nz)
            if gap - residual * residual < samples[row, 6] and residual < max_distances[pose]:
                residuals[pose, query] = max(residual - max(samples[row, 8], scale * queries[query, 7]), 0)
            if is_colored:
                squared = np.float32(0)
                for channel in range(3):
                    squared += (
                        _color_residual(lookup.colors, row, channel, color_scale * queries[query, 8 + channel], x, y, z)
                        ** 2
                    )
                color_residuals[pose, query] = np.sqrt(squared)
    return nearest, residuals, is_alike, color_residuals


@kernel
def _plane_equations(
    poses: Array,
    queries: Array,
    lookup: Lookup,
    widths: Array,
    pivots: Array,
    color_scale: float,
    backwards: bool,
    viewpoints: Array,
) -> tuple[Array, Array]:
    samples, colors = lookup.samples, lookup.colors
    channels = 3 if queries.shape[1] > 8 and len(colors) > 0 else 0
    products, moments = np.empty((len(poses), 13, 13)), np.empty((len(poses), 4, 4))
    terms = np.empty((8, (1 + channels) * len(queries)), np.float32)  # point, direction, residual, root of the weight
    work = np.empty((17, terms.shape[1]), np.float32)
    forth, inverse = np.empty((3, 4), np.float32), np.empty((3, 4), np.float32)
    to_surface, back = (inverse, forth) if backwards else (forth, inverse)
    for pose in range(len(poses)):
        invert_into(poses[pose], forth, inverse)
        width, count = widths[pose], 0
        for query in range(len(queries)):
            px, py, pz = queries[query, 0], queries[query, 1], queries[query, 2]
            if len(viewpoints):
                x, y, z = viewpoints[pose, 0] - px, viewpoints[pose, 1] - py, viewpoints[pose, 2] - pz
                if x * queries[query, 3] + y * queries[query, 4] + z * queries[query, 5] < 0:
                    continue
            x, y, z = moved_point(to_surface, px, py, pz)
            row, gap = nearest_sample(lookup, x, y, z, width)
            if gap == np.inf:
                continue
            if not backwards:
                px, py, pz = x, y, z
            x, y, z = samples[row, 0] - x, samples[row, 1] - y, samples[row, 2] - z
            nx, ny, nz, is_alike = _shared_normal(samples, row, queries, query, back)
            residual = x * nx + y * ny + z * nz
            if not (is_alike and abs(residual) < width and gap - residual * residual < samples[row, 6]):
                continue
            root = (np.float32(1) - (residual / width) ** 2) * np.sqrt(queries[query, 6] * samples[row, 7])
            enlarged = np.float32(1)
            for channel in range(-1, channels):
                if channel >= 0:
                    slope = 3 + 3 * channel
                    nx, ny, nz = colors[row, slope], colors[row, slope + 1], colors[row, slope + 2]
                    residual = _color_residual(colors, row, channel, color_scale * queries[query, 8 + channel], x, y, z)
                if backwards:  # the source's plane should come to the query point
                    nx, ny, nz = turned_normal(inverse, nx, ny, nz)
                    if channel < 0:
                        enlarged = np.float32(1) / np.sqrt(nx * nx + ny * ny + nz * nz)
                    nx, ny, nz, residual = nx * enlarged, ny * enlarged, nz * enlarged, -residual * enlarged
                terms[0, count], terms[1, count] = px - pivots[pose, 0], py - pivots[pose, 1]
                terms[2, count], terms[6, count], terms[7, count] = pz - pivots[pose, 2], residual, root
                terms[3, count], terms[4, count], terms[5, count] = nx, ny, nz
                count += 1
        _summed_products(terms, count, work, products[pose], moments[pose])
    return products, moments


@kernel
def _summed_products(terms: Array, count: int, work: Array, products: Array, moments: Array) -> None:
    """Every loop here runs along the correspondences, so that it vectorises."""
    for a in range(4):
        for k in range(count):
            work[13 + a, k] = terms[7, k] * (terms[a, k] if a < 3 else np.float32(1))
    for entry in range(12):
        direction, position = terms[3 + entry // 4], work[13 + entry % 4]
        for k in range(count):
            work[entry, k] = direction[k] * position[k]
    for k in range(count):
        work[12, k] = terms[6, k] * terms[7, k]
    for sums, first in ((products, 0), (moments, 13)):
        for a in range(len(sums)):
            for b in range(a + 1):
                left, right, total = work[first + a], work[first + b], np.float32(0)
                for k in range(count):
                    total += left[k] * right[k]
                sums[a, b] = sums[b, a] = total
