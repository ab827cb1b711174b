"""Approximate nearest-neighbour search among a surface's samples, by a grid, packed for compiled loops.

The grid is a feature transform: each cell takes the nearest of its neighbours' samples, axis by axis. A short walk
from sample to sample then finds the nearest one, in a third of a k-d tree's time.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..._base.aliases import Array
from ..._base.jit import kernel
from ..shape import in_3d

CELL = 2.0  # sample steps along a cell's side
MOST_CELLS = 600_000  # a larger scene gets larger cells, and longer walks
LINKS = 7  # neighbours that a walk may step to
DISC_RADIUS = 0.5  # of a sample's plane radius: the greatest tangential offset of a point that corresponds to it
COLOR_WEIGHT = 1.0  # node spacings that one standard deviation of colour counts as


class Lookup(NamedTuple):
    """What the compiled nearest-neighbour search reads. All arrays are contiguous, in single precision."""

    samples: Array  # (n, 9): position, normal, the squared radius of the sample's disc, its weight and its thickness
    colors: Array  # (n, 12): three channels and their gradients, as lengths; no rows without colours
    links: Array  # (n, LINKS)
    cells: Array  # a sample for each cell
    to_cell: Array  # (3, 4) from a position to its cell
    slack: float  # by which a cell's sample may be farther than the nearest


class Sampled(Protocol):
    """The members of a `Surface` that are packed. That class documents them."""

    spacing: float
    step: float
    points: Array
    normals: Array
    colors: Array | None
    neighbours: Array
    plane_radii: Array

    @property
    def inner(self) -> Array: ...
    @property
    def thickness(self) -> Array: ...
    @property
    def color_slopes(self) -> Array: ...


def lookup_of(surface: Sampled) -> Lookup:
    """Pack the samples of a `surface`, and build the grid over them."""
    points, count = in_3d(surface.points), len(surface.points)
    columns = [
        points,
        in_3d(surface.normals),
        (DISC_RADIUS * surface.plane_radii) ** 2,
        surface.inner,
        surface.thickness,
    ]
    links = surface.neighbours[:, np.arange(1, LINKS + 1) % surface.neighbours.shape[1]]

    centred = points - points.mean(0)
    axes = np.linalg.eigh(centred.T @ centred)[1].T  # in the shape's own axes, its box is small
    turned = points @ axes.T
    low, sides = turned.min(0), np.ptp(turned, axis=0)
    cell = CELL * surface.step
    while np.prod(sides / cell + 3) > MOST_CELLS:
        cell *= 1.2
    to_cell = np.column_stack([axes / cell, 1 - low / cell])
    positions = (turned - low) / cell + 1
    cells = _nearest_samples(positions.astype(np.float32), *(sides / cell + 3).astype(np.int64))

    colors = np.zeros((0, 12))
    if surface.colors is not None:
        slopes = in_3d(surface.color_slopes.reshape(3 * count, -1)).reshape(count, 9)
        colors = COLOR_WEIGHT * surface.spacing * np.hstack([surface.colors, slopes])
    return Lookup(
        np.ascontiguousarray(np.column_stack(columns), np.float32),
        np.ascontiguousarray(colors, np.float32),
        np.ascontiguousarray(links, np.int32),
        cells,
        np.ascontiguousarray(to_cell, np.float32),
        float(cell),
    )


@kernel
def _nearest_samples(positions: Array, width: int, depth: int, height: int) -> Array:
    """`positions` are in cells. Each cell holds its offset to the best sample so far, and offers it to the next."""
    size = width * depth * height
    rows, offsets = np.zeros(size, np.int32), np.empty((3, size), np.float32)
    for axis in range(3):
        for cell in range(size):
            offsets[axis, cell] = 1e6
    for sample in range(len(positions)):
        i, j, k = int(positions[sample, 0]), int(positions[sample, 1]), int(positions[sample, 2])
        cell = (i * depth + j) * height + k
        x, y, z = positions[sample, 0] - i - 0.5, positions[sample, 1] - j - 0.5, positions[sample, 2] - k - 0.5
        if x * x + y * y + z * z < offsets[0, cell] ** 2 + offsets[1, cell] ** 2 + offsets[2, cell] ** 2:
            rows[cell], offsets[0, cell], offsets[1, cell], offsets[2, cell] = sample, x, y, z
    _sweep(rows, offsets[0], offsets[1], offsets[2], 1, width, depth * height)
    _sweep(rows, offsets[1], offsets[0], offsets[2], width, depth, height)
    _sweep(rows, offsets[2], offsets[0], offsets[1], width * depth, height, 1)
    return rows.reshape(width, depth, height)


@kernel
def _sweep(rows: Array, along: Array, first: Array, second: Array, blocks: int, length: int, stride: int) -> None:
    """Passes samples forth and back along one axis, whose cells lie `stride` apart."""
    for block in range(blocks):
        for turn in range(2 * (length - 1)):
            is_forth = turn < length - 1
            index, sign = (turn + 1, -1) if is_forth else (2 * length - 3 - turn, 1)
            start = (block * length + index) * stride
            for lane in range(stride):
                cell, other = np.uint64(start + lane), np.uint64(start + lane + sign * stride)
                offered = along[other] + np.float32(sign)
                own = along[cell] ** 2 + first[cell] ** 2 + second[cell] ** 2
                if offered**2 + first[other] ** 2 + second[other] ** 2 < own:
                    rows[cell], along[cell] = rows[other], offered
                    first[cell], second[cell] = first[other], second[other]
