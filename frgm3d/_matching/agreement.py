"""Pairwise consistency of candidate correspondences: which two of them keep the edge between them."""

from collections.abc import Callable

import numpy as np

from .._base.aliases import Array
from .._base.jit import inlined, kernel
from .._base.threads import blocks, spread
from .sparse import Candidates, symmetrised

BLOCK = 256  # rows compared before they are packed to bits
MOST_SCALES = 8  # that are compared at once: each has a bit of one byte


def by_length(first: Array, second: Array, rows: Array, columns: Array, tolerance: float) -> Candidates:
    """The candidates `rows` ↔ `columns`, (k,) each, of which two agree if their edge changes by under `tolerance`.

    `first` (m, m) and `second` (n, n) are the edge attributes. Candidates that share a node never agree.
    """
    rows, columns = np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(columns, np.int64)
    edges, limit = (_edges_to(rows, first), _edges_to(columns, second)), np.float32(tolerance)
    return _packed(rows, columns, lambda start, out: _same_lengths(*edges, rows, columns, limit, start, out))[0]


def _edges_to(nodes: Array, edges: Array) -> Array:
    """(n, k): from every node to each of the `nodes`. From a node to itself it is NaN, which agrees with nothing."""
    edges = np.array(edges, np.float32)
    np.fill_diagonal(edges, np.nan)
    return edges.take(nodes, axis=1)


def by_length_and_angle(
    first: Array, second: Array, rows: Array, columns: Array, tolerances: tuple[float, float, float], scales: Array
) -> list[Candidates]:
    """For each of the first side's `scales`, the candidates `rows` ↔ `columns`, which agree by point-pair features.

    `first` and `second` are (k, 6): each candidate's position and normal on either side. `tolerances` are a length,
    a share of the edge's length on top of it, and a difference of cosines.
    """
    ends = np.ascontiguousarray(np.hstack([first, second]).T, np.float32)
    limits, scales = np.array(tolerances, np.float32), np.array(scales[:MOST_SCALES], np.float32)
    return _packed(rows, columns, lambda start, out: _same_features(ends, limits, scales, start, out), len(scales))


def by_frames(
    first: Array, second: Array, maps: Array, rows: Array, columns: Array, tolerances: tuple[float, float]
) -> Candidates:
    """The candidates `rows` ↔ `columns`, of which two agree if both their `maps` (k, 3, 3) keep their edge.

    `first` and `second` are (k, 3) positions. `tolerances` are a length, and a share of the edge's length on top of it.
    """
    ends = np.ascontiguousarray(np.hstack([first, second, maps.reshape(-1, 9)]).T, np.float32)
    limits = np.array(tolerances, np.float32)
    return _packed(rows, columns, lambda start, out: _same_frames(ends, limits, start, out))[0]


def _packed(rows: Array, columns: Array, fill: Callable[[int, Array], None], tables: int = 1) -> list[Candidates]:
    """`fill` gives a block of rows a byte for each candidate, with a bit for each table.

    Agreement is symmetric, so it only compares each candidate with those before it.
    """
    words = -(-len(rows) // 64)
    agree = np.zeros((tables, len(rows), words), np.uint64)

    def pack(block: slice) -> None:
        used = -(-block.stop // 64)
        flags = np.zeros((block.stop - block.start, 64 * used), np.uint8)
        fill(block.start, flags)
        for table in range(tables):
            own = flags if tables == 1 else flags & np.uint8(1 << table)
            agree[table, block, :used] = np.packbits(own, axis=1, bitorder="little").view(np.uint64)

    spread(pack, blocks(len(rows), BLOCK)[::-1])
    return [Candidates(rows, columns, symmetrised(table)) for table in agree]


@kernel
def _same_lengths(
    first: Array, second: Array, rows: Array, columns: Array, limit: float, start: int, out: Array
) -> None:
    for own in range(len(out)):
        here, there, flags = first[rows[start + own]], second[columns[start + own]], out[own]
        for other in range(start + own):
            flags[other] = abs(here[other] - there[other]) < limit


@inlined
def _dot(first: tuple[float, float, float], second: tuple[float, float, float]) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@inlined
def _vector(ends: Array, first_row: int, candidate: int) -> tuple[float, float, float]:
    return ends[first_row, candidate], ends[first_row + 1, candidate], ends[first_row + 2, candidate]


@inlined
def _between(start: tuple[float, float, float], end: tuple[float, float, float]) -> tuple[float, float, float]:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@kernel
def _same_frames(ends: Array, limits: Array, start: int, out: Array) -> None:
    least, share = limits[0] ** 2, limits[1] ** 2
    for k in range(len(out)):
        own, flags = start + k, out[k]
        here, there = _vector(ends, 0, own), _vector(ends, 3, own)
        first, second, third = _vector(ends, 6, own), _vector(ends, 9, own), _vector(ends, 12, own)
        for other in range(own):
            edge, image = _between(here, _vector(ends, 0, other)), _between(there, _vector(ends, 3, other))
            by_own = _between(image, (_dot(first, edge), _dot(second, edge), _dot(third, edge)))
            rows = _vector(ends, 6, other), _vector(ends, 9, other), _vector(ends, 12, other)
            by_other = _between(image, (_dot(rows[0], edge), _dot(rows[1], edge), _dot(rows[2], edge)))
            squared = _dot(edge, edge)
            limit = least + share * squared
            flags[other] = (
                (_dot(by_own, by_own) < limit) & (_dot(by_other, by_other) < limit) & (squared > least + least)
            )


@inlined
def _features(
    edge: tuple[float, float, float], near: tuple[float, float, float], far: tuple[float, float, float]
) -> tuple[float, float, float, float, float]:
    """An edge's point-pair feature: its length, three products with its normals, and the cosine between those.

    The products are the edge with either normal, and the triple product, whose sign a mirror reverses.
    """
    across = (
        near[1] * far[2] - near[2] * far[1],
        near[2] * far[0] - near[0] * far[2],
        near[0] * far[1] - near[1] * far[0],
    )
    return np.sqrt(_dot(edge, edge)), _dot(edge, near), _dot(edge, far), _dot(edge, across), _dot(near, far)


@kernel
def _same_features(ends: Array, limits: Array, scales: Array, start: int, out: Array) -> None:
    gap, share, angle, count = limits[0], limits[1], limits[2], ends.shape[1]
    ours, theirs = np.empty(count, np.float32), np.empty(count, np.float32)
    for k in range(len(out)):
        own, flags = start + k, out[k]
        here, here_normal = _vector(ends, 0, own), _vector(ends, 3, own)
        there, there_normal = _vector(ends, 6, own), _vector(ends, 9, own)
        for other in range(own):
            a = _features(_between(here, _vector(ends, 0, other)), here_normal, _vector(ends, 3, other))
            b = _features(_between(there, _vector(ends, 6, other)), there_normal, _vector(ends, 9, other))
            slack = angle * a[0] * b[0]
            are_alike = (
                (abs(a[1] * b[0] - b[1] * a[0]) < slack)
                & (abs(a[2] * b[0] - b[2] * a[0]) < slack)
                & (abs(a[3] * b[0] - b[3] * a[0]) < slack)
                & (abs(a[4] - b[4]) < angle)
                & (b[0] > gap + gap)  # shorter edges agree with anything
            )
            ours[other], theirs[other] = a[0], b[0] if are_alike else np.float32(-1e9)
        for bit in range(len(scales)):
            scale, flag = scales[bit], np.uint8(1 << bit)
            for other in range(own):
                is_kept = abs(scale * ours[other] - theirs[other]) < gap + share * theirs[other]
                flags[other] |= flag if is_kept else np.uint8(0)
