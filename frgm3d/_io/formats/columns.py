"""Named columns to and from a `Shape`: what PLY, PCD, LAS and text tables have in common."""

import re

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape

NORMALS = (("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z"), ("normalx", "normaly", "normalz"))
COLORS = (("red", "green", "blue"), ("r", "g", "b"), ("diffuse_red", "diffuse_green", "diffuse_blue"))


def take(columns: dict[str, Array], *choices: tuple[str, ...]) -> Array | None:
    """Remove and stack the first set of names that is all there, in any case."""
    names = {name.lower(): name for name, values in reversed(columns.items()) if values.dtype.kind in "iuf"}
    for choice in choices:
        if all(name in names for name in choice):
            return np.column_stack([columns.pop(names[name]) for name in choice])
    return None


def shape_from(columns: dict[str, Array]) -> Shape:
    columns = dict(columns)
    points = take(columns, ("x", "y", "z"), ("x", "y"))
    if points is None:
        raise InputError(f"has no x and y among its columns ({', '.join(columns)[:80]})")
    normals = take(columns, *(names[: points.shape[1]] for names in NORMALS))
    colors = take(columns, *COLORS)
    fields = {name: values.astype(values.dtype.newbyteorder("=")) for name, values in columns.items()}
    return Shape(points, None, normals, None if colors is None else unit_colors(colors), fields=fields)


def unit_colors(colors: Array) -> Array:
    """Files hold colours as 0 to 1, 0 to 255 or 0 to 65535."""
    top = np.nanmax(colors, initial=0)
    return colors / (65535.0 if top > 255 else 255.0 if top > 1 or colors.dtype.kind in "iu" else 1.0)


def byte_colors(colors: Array, top: int = 255) -> Array:
    return np.rint(np.clip(np.nan_to_num(colors), 0, 1) * top).astype(np.min_scalar_type(top))


def columns_of(shape: Shape, normals: tuple[str, ...] = NORMALS[0], spaces: bool = False) -> dict[str, Array]:
    """One column for each number of a point. Names are made safe for a header, and distinct."""
    columns = dict(zip("xyz", shape.points.T))
    if shape.normals is not None:
        columns |= zip(normals, shape.normals.T)
    if shape.colors is not None:
        columns |= zip(COLORS[0], byte_colors(shape.colors).T)
    for name, values in shape.fields.items():
        parts = values.reshape(len(values), -1).T
        for k, part in enumerate(parts):
            safe = (name if spaces else re.sub(r"[^\w.:-]", "_", name)) + (f"_{k}" if len(parts) > 1 else "") or "field"
            while safe in columns:
                safe += "_"
            columns[safe] = part.astype({"b1": "u1", "f2": "f4"}.get(part.dtype.str[1:], part.dtype))
    return columns


def records(columns: dict[str, Array]) -> Array:
    """Packed little-endian rows."""
    layout = [(name, values.dtype.newbyteorder("<"), values.shape[1:]) for name, values in columns.items()]
    table = np.empty(len(next(iter(columns.values()))), layout)
    for name, values in columns.items():
        table[name] = values
    return table


def labels_of(shape: Shape) -> list[str]:
    """The field that names the points; their numbers from 1 if there is none."""
    found = [v for name, v in shape.fields.items() if name.lower() in ("label", "name") and v.ndim == 1]
    return [
        f"{label:g}" if isinstance(label, float) else str(label)
        for label in (found[0].tolist() if found else range(1, len(shape.points) + 1))
    ]


def other_fields(shape: Shape, *kept: str) -> list[str]:
    """What a format of labelled points has to drop."""
    return [f"the field {name!r}" for name in shape.fields if name.lower() not in (*kept, "name")]


def vertex_uv(shape: Shape) -> Array | None:
    """Texture coordinates by vertex; None if there are none, or a seam gives some vertex two."""
    if shape.uv is None or shape.triangles is None:
        return None
    uv = np.zeros((len(shape.points), 2))
    uv[shape.triangles] = shape.uv
    return uv if np.array_equal(uv[shape.triangles], shape.uv) else None
