"""Polygons as fans of triangles, and back."""

from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape


def fan(sizes: Array) -> Array:
    """(t, 3) positions in the polygons' joined corners: each polygon as a fan from its first corner."""
    if (sizes < 3).any():
        raise InputError(f"face {int((sizes < 3).argmax())} has fewer than three corners")
    if (sizes == 3).all():
        return np.arange(3 * len(sizes)).reshape(-1, 3)
    first = np.repeat(np.cumsum(sizes) - sizes, sizes - 2)
    turn = np.arange(len(first)) - np.repeat(np.cumsum(sizes - 2) - (sizes - 2), sizes - 2)
    return np.column_stack([first, first + turn + 1, first + turn + 2])


def remembered(sizes: Array, face_fields: dict[str, Array] | None = None) -> dict[str, Any]:
    """The metadata from which `polygons_of` and `face_fields_of` restore the faces."""
    return ({"polygons": sizes} if (sizes != 3).any() else {}) | ({"face_fields": face_fields} if face_fields else {})


def polygons_of(shape: Shape) -> tuple[Array, Array]:
    """Each face's number of corners, and the corners' positions in the flattened triangles.

    The file's own polygons, if the triangles are still their fans, wound either way; or else the triangles.
    """
    triangles = np.zeros((0, 3), int) if shape.triangles is None else shape.triangles
    sizes, positions = shape.metadata.get("polygons"), np.arange(triangles.size).reshape(-1, 3)
    if sizes is not None and (sizes - 2).sum() == len(triangles):
        fans, corners = fan(sizes), np.empty(sizes.sum(), np.int64)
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
