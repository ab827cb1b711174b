"""Values that have a direction, and so move with their shape: vectors, the faces' normals, and Gaussian splats.

This is the one list of them. A reader only notes, in `metadata["vectors"]`, which arrays its file calls vectors.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.aliases import Array
from .._geometry.shape import Shape
from .._transforms.linear import unit
from .splats import is_splat, moved_splat

# Takes points and their normals (or None), and returns both moved.
Mover = Callable[[Array, Array | None], tuple[Array, Array | None]]

STEP = 1e-3  # of a shape's size, over which a map's derivative is taken
_NORMAL_COLUMNS = ("nx", "ny", "nz")


def step_for(points: Array) -> float:
    some = points[:: 1 + len(points) // 1000]
    some = some[np.isfinite(some).all(1)]
    size = float(some.std(0).max()) if len(some) else 0.0
    return STEP * size if size > 0 else 1.0


def jacobians(mover: Mover, points: Array, step: float) -> Array:
    """(n, 3, 3): what the map does to a small arrow at each point. The identity at one that is not finite."""
    images = mover(points, None)[0]
    columns = [(mover(points + step * axis, None)[0] - images) / step for axis in np.eye(3)]
    linear = np.stack(columns, axis=2)
    return np.where(np.isfinite(linear).all((1, 2), keepdims=True), linear, np.eye(3))


def with_directions_moved(shape: Shape, mover: Mover) -> Shape:
    """The points stay where they are."""
    if shape.points.shape[1] != 3 or not len(shape.points):
        return shape
    vectors, step = shape.metadata.get("vectors", ()), step_for(shape.points)
    fields, metadata = _moved_arrays(shape.fields, vectors, lambda: shape.points, mover, step), dict(shape.metadata)
    if is_splat(fields):
        fields |= moved_splat(fields, jacobians(mover, shape.points, step))
    if "face_fields" in metadata and shape.triangles is not None:
        metadata["face_fields"] = _moved_arrays(
            metadata["face_fields"], vectors, lambda: _face_centres(shape), mover, step
        )
    return replace(shape, fields=fields, metadata=metadata)


def _face_centres(shape: Shape) -> Array:
    """Of a polygon's first triangle."""
    assert shape.triangles is not None
    counts = shape.metadata.get("polygons", np.full(len(shape.triangles), 3)) - 2
    firsts = np.cumsum(counts) - counts if counts.sum() == len(shape.triangles) else slice(None)
    return shape.points[shape.triangles[firsts]].mean(1)


def _moved_arrays(
    arrays: dict[str, Array], vectors: tuple[str, ...], places: Callable[[], Array], mover: Mover, step: float
) -> dict[str, Array]:
    triples = {name: values for name, values in arrays.items() if values.shape[1:] == (3,) and values.dtype.kind == "f"}
    triples = {name: values for name, values in triples.items() if name in vectors or "normal" in name.lower()}
    has_columns = all(name in arrays and arrays[name].ndim == 1 for name in _NORMAL_COLUMNS)
    if not triples and not has_columns:
        return dict(arrays)
    linear, moved = jacobians(mover, places(), step), dict(arrays)

    def as_normals(values: Array) -> Array:
        return unit((values[:, None] @ np.linalg.pinv(linear))[:, 0]).astype(values.dtype)

    for name, values in triples.items():
        if len(values) == len(linear):
            is_normal = "normal" in name.lower()
            moved[name] = as_normals(values) if is_normal else (linear @ values[..., None])[..., 0].astype(values.dtype)
    if has_columns and len(arrays["nx"]) == len(linear):
        moved |= zip(_NORMAL_COLUMNS, as_normals(np.column_stack([arrays[name] * 1.0 for name in _NORMAL_COLUMNS])).T)
    return moved
