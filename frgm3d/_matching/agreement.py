"""Which candidate pairs keep the edge between them."""

from collections.abc import Callable

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._base.threads import blocks, spread
from .sparse import Candidates

BLOCK = 512  # rows compared before they are packed to bits


def by_length(first: Array, second: Array, rows: Array, columns: Array, tolerance: float) -> Candidates:
    """Candidates that agree when the edge attributes `first` (m, m) and `second` (n, n) are within `tolerance`."""
    first, second = np.ascontiguousarray(first, np.float32), np.ascontiguousarray(second, np.float32)
    rows, columns = np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(columns, np.int64)
    return _packed(rows, columns, lambda start, out: _lengths(first, second, rows, columns, tolerance, start, out))


def by_length_and_angle(
    first: Array, second: Array, rows: Array, columns: Array, tolerances: tuple[float, float, float]
) -> Candidates:
    """Candidates that agree in edge length, and in the angles of the edge and its two normals.

    `first` and `second` are (k, 6): each candidate's position and normal on either side. `tolerances` are a length,
    a share of the edge's length on top of it, and a difference of cosines.
    """
    ends = np.ascontiguousarray(np.hstack([first, second]).T, np.float32)
    limits = np.array(tolerances, np.float32)
    return _packed(rows, columns, lambda start, out: _oriented(ends, limits, start, out))


def by_frames(
    first: Array, second: Array, turns: Array, rows: Array, columns: Array, tolerances: tuple[float, float]
) -> Candidates:
    """Candidates that each bring a linear map, (k, 3, 3), and agree when both maps keep the edge between them.

    `first` and `second` are (k, 3) positions. `tolerances` are a length, and a share of the edge's length on top of it.
    """
    ends = np.ascontiguousarray(np.hstack([first, second, turns.reshape(-1, 9)]).T, np.float32)
    limits = np.array(tolerances, np.float32)
    return _packed(rows, columns, lambda start, out: _framed(ends, limits, start, out))


def _packed(rows: Array, columns: Array, fill: Callable[[int, Array], None]) -> Candidates:
    def pack(block: slice) -> Array:
        flags = np.zeros((block.stop - block.start, -(-len(rows) // 64) * 64), np.uint8)
        fill(block.start, flags)
        return np.packbits(flags, axis=1, bitorder="little").view(np.uint64)

    return Candidates(rows, columns, np.concatenate(spread(pack, blocks(len(rows), BLOCK) or [slice(0, 0)])))


@kernel
def _lengths(first: Array, second: Array, rows: Array, columns: Array, limit: float, start: int, out: Array) -> None:
    for c in range(len(out)):
        i, j = rows[start + c], columns[start + c]
        for e in range(len(rows)):
            out[c, e] = (abs(first[i, rows[e]] - second[j, columns[e]]) < limit) & (rows[e] != i) & (columns[e] != j)


@kernel
def _framed(ends: Array, limits: Array, start: int, out: Array) -> None:
    for k in range(len(out)):
        c, row = start + k, out[k]
        for e in range(ends.shape[1]):
            x, y, z = ends[0, e] - ends[0, c], ends[1, e] - ends[1, c], ends[2, e] - ends[2, c]
            own = other = np.float32(0)
            for a in range(3):
                image = ends[3 + a, e] - ends[3 + a, c]
                own += (ends[6 + 3 * a, c] * x + ends[7 + 3 * a, c] * y + ends[8 + 3 * a, c] * z - image) ** 2
                other += (ends[6 + 3 * a, e] * x + ends[7 + 3 * a, e] * y + ends[8 + 3 * a, e] * z - image) ** 2
            squared = x * x + y * y + z * z
            row[e] = (max(own, other) < limits[0] ** 2 + limits[1] ** 2 * squared) & (squared > 2 * limits[0] ** 2)


@kernel
def _edge(ends: Array, side: int, c: int, e: int) -> tuple[float, float, float, float, float]:
    """Length, the two normals' slopes along the edge, their cosine, and their twist (which a mirror reverses)."""
    x, y, z = (
        ends[side, e] - ends[side, c],
        ends[side + 1, e] - ends[side + 1, c],
        ends[side + 2, e] - ends[side + 2, c],
    )
    ax, ay, az = ends[side + 3, c], ends[side + 4, c], ends[side + 5, c]
    bx, by, bz = ends[side + 3, e], ends[side + 4, e], ends[side + 5, e]
    length = np.sqrt(x * x + y * y + z * z)
    twist = x * (ay * bz - az * by) + y * (az * bx - ax * bz) + z * (ax * by - ay * bx)
    return length, x * ax + y * ay + z * az, x * bx + y * by + z * bz, ax * bx + ay * by + az * bz, twist


@kernel
def _oriented(ends: Array, limits: Array, start: int, out: Array) -> None:
    gap, share, angle = limits[0], limits[1], limits[2]
    for c in range(len(out)):
        row = out[c]
        for e in range(ends.shape[1]):
            a, b = _edge(ends, 0, start + c, e), _edge(ends, 6, start + c, e)
            shorter = min(a[0], b[0])
            slack = angle * shorter
            row[e] = (
                (abs(a[0] - b[0]) < gap + share * shorter)
                & (shorter > gap + gap)  # shorter edges agree with anything
                & (abs(a[1] - b[1]) < slack)
                & (abs(a[2] - b[2]) < slack)
                & (abs(a[3] - b[3]) < angle)
                & (abs(a[4] - b[4]) < slack)
            )
