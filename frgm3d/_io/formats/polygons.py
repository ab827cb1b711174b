"""Polygons as triangles, and back. A fan serves where it stays inside; the others have their ears clipped."""

from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape, in_3d
from ..._transforms.linear import dots

MOST_CLIPPED = 2000  # corners of a polygon: clipping takes their square


def fan(sizes: Array) -> Array:
    """(t, 3) positions in the polygons' joined corners: each polygon as a fan from its first corner."""
    if (sizes < 3).any():
        raise InputError(f"face {int((sizes < 3).argmax())} has fewer than three corners")
    if (sizes == 3).all():
        return np.arange(3 * len(sizes)).reshape(-1, 3)
    first = np.repeat(np.cumsum(sizes) - sizes, sizes - 2)
    turn = np.arange(len(first)) - np.repeat(np.cumsum(sizes - 2) - (sizes - 2), sizes - 2)
    return np.column_stack([first, first + turn + 1, first + turn + 2])


def triangulated(sizes: Array, vertices: Array, points: Array) -> Array:
    """As `fan`, with no triangle outside its polygon. `vertices` are the joined corners' rows of `points`."""
    positions = fan(sizes)
    if (sizes == 3).all() or not len(points):
        return positions
    places = in_3d(points[:, :3]).take(vertices.astype(np.int64), axis=0, mode="clip")  # a bad row is refused later
    first, second, third = places[positions.T]
    own_normals, starts = np.cross(second - first, third - first), np.cumsum(sizes - 2) - (sizes - 2)
    normals = np.add.reduceat(own_normals, starts)
    is_folded = np.minimum.reduceat(dots(own_normals, np.repeat(normals, sizes - 2, axis=0)), starts) < 0
    for face in np.flatnonzero(is_folded & (sizes <= MOST_CLIPPED)):
        start, axis = positions[starts[face], 0], int(np.abs(normals[face]).argmax())
        ring = places[start : start + sizes[face]] - places[start]
        flat = ring[:, (axis + 1) % 3] + 1j * np.sign(normals[face, axis]) * ring[:, (axis + 2) % 3]
        positions[starts[face] : starts[face] + sizes[face] - 2] = start + _ears(flat)
    return positions


def _ears(corners: Array) -> Array:
    """Ear clipping (Meisters 1975) of a ring of complex numbers that runs anticlockwise."""

    def turns(start: complex, end: complex, points: Any) -> Any:
        return (np.conj(end - start) * (points - start)).imag

    ring, triangles = list(range(len(corners))), list[tuple[int, ...]]()
    at = tried = 0
    while len(ring) > 3:
        ear = ring[at - 1], ring[at], ring[(at + 1) % len(ring)]
        a, b, c = corners[list(ear)]
        others = corners[ring]
        others = others[(others != a) & (others != b) & (others != c)]
        is_inside = (turns(a, b, others) >= 0) & (turns(b, c, others) >= 0) & (turns(c, a, others) >= 0)
        if tried > len(ring):  # a ring that crosses itself has no ear
            return np.array(triangles + [(ring[0], *pair) for pair in zip(ring[1:], ring[2:])])
        if turns(a, b, c) > 0 and not is_inside.any():
            triangles.append(ear)
            del ring[at]
            at, tried = at % len(ring), 0
        else:
            at, tried = (at + 1) % len(ring), tried + 1
    return np.array([*triangles, ring])


def remembered(sizes: Array, positions: Array, face_fields: dict[str, Array] | None = None) -> dict[str, Any]:
    """The metadata from which `polygons_of` and `face_fields_of` restore the faces."""
    metadata: dict[str, Any] = {"face_fields": face_fields} if face_fields else {}
    if (sizes != 3).any():
        metadata["polygons"] = sizes
        if not np.array_equal(positions, fan(sizes)):
            metadata["triangulation"] = positions
    return metadata


def polygons_of(shape: Shape) -> tuple[Array, Array]:
    """Each face's number of corners, and the corners' positions in the flattened triangles.

    The file's own polygons, if the triangles are still theirs, wound either way; or else the triangles.
    """
    triangles = np.zeros((0, 3), int) if shape.triangles is None else shape.triangles
    sizes, positions = shape.metadata.get("polygons"), np.arange(triangles.size).reshape(-1, 3)
    if sizes is not None and (sizes - 2).sum() == len(triangles):
        fans, corners = shape.metadata.get("triangulation", fan(sizes)), np.empty(sizes.sum(), np.int64)
        for way in (1, -1):
            corners[fans] = positions[:, ::way]
            if np.array_equal(triangles.ravel()[corners[fans]], triangles[:, ::way]):
                backwards = np.repeat(2 * np.cumsum(sizes) - sizes - 1, sizes) - np.arange(len(corners))
                return sizes, corners if way == 1 else corners[backwards]
    return np.full(len(triangles), 3), positions.ravel()


def face_fields_of(shape: Shape, count: int) -> dict[str, Array]:
    return {name: values for name, values in shape.metadata.get("face_fields", {}).items() if len(values) == count}


def runs_of(sizes: Array, breaks: list[int] | None = None) -> list[tuple[slice, slice, int]]:
    """Stretches of faces of one size, also cut at `breaks`: their faces, their corners, and that size."""
    cuts = np.union1d(np.flatnonzero(np.diff(sizes)) + 1, [0, *(breaks or []), len(sizes)]).astype(int)
    starts = np.append(0, np.cumsum(sizes))
    return [(slice(a, b), slice(starts[a], starts[b]), int(sizes[a])) for a, b in zip(cuts, cuts[1:]) if a < len(sizes)]


def counted(sizes: Array, corners: Array) -> Array:
    """Each face's size, followed by its corners."""
    return np.insert(corners, np.cumsum(sizes) - sizes, sizes)
