"""A pandas data frame as a shape, by a text table's rules for column names. pandas itself is never imported."""

from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._geometry.shape import Shape
from .formats.axes import axes_named
from .formats.columns import NORMALS
from .formats.table import shape_of
from .metadata import Mover, in_stated_space
from .tables import Table


def from_data_frame(frame: Any) -> Shape:
    return shape_of(*_as_table(frame))


def moved_data_frame(frame: Any, mover: Mover) -> Any:
    """A copy with its index and other columns."""
    table, names = _as_table(frame)
    shape, moved = shape_of(table, names), frame.copy()
    points, normals = mover(shape.points, shape.normals)
    shape = in_stated_space(Shape(points, normals=normals, metadata=shape.metadata))
    replaced = dict(zip("xyz", shape.points.T))
    if shape.normals is not None:
        for spelling in NORMALS:
            replaced |= zip(spelling, shape.normals.T)
    for place, name in enumerate(names):
        if name.lower() in replaced:
            moved.isetitem(place, replaced[name.lower()])
    return moved


def _as_table(frame: Any) -> tuple[Table, list[str]]:
    header = [str(name).strip() for name in frame.columns]
    columns = [_values(frame.iloc[:, place]) for place in range(len(header))]
    table = Table(header, columns, list(range(len(frame))), [False] * len(header), {}, [])
    is_plain = len(header) in (2, 3) and all(values.dtype.kind == "f" for values in columns)
    try:
        names = axes_named(table, header)
    except InputError:
        if not is_plain:
            raise
        names = None
    if names is None and not is_plain:
        raise InputError(f"cannot tell which of its columns ({', '.join(header)[:80]}) are the axes; name them x, y, z")
    return table, names or list("xyz")[: len(header)]


def _values(column: Any) -> Array:
    if getattr(column.dtype, "kind", "O") in "biuf":
        return column.to_numpy(float, na_value=np.nan)
    return np.array([str(cell) for cell in column.tolist()], str)
