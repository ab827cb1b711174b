"""Named columns to and from a `Shape`: what PLY, PCD, LAS and text tables have in common."""

import re
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..attributes import Key, as_stored, stored_points

NORMALS = (("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z"), ("normalx", "normaly", "normalz"))
COLORS = (("red", "green", "blue"), ("r", "g", "b"), ("diffuse_red", "diffuse_green", "diffuse_blue"))


def take(columns: dict[str, Array], *choices: tuple[str, ...]) -> Array | None:
    """Remove and stack the first set of names that is all there, in any case."""
    names = _found(columns, choices)
    return np.column_stack([columns.pop(name) for name in names]) if names else None


def _found(columns: dict[str, Array], choices: tuple[tuple[str, ...], ...]) -> list[str]:
    names = {name.lower(): name for name, values in reversed(columns.items()) if values.dtype.kind in "iuf"}
    return next(([names[name] for name in choice] for choice in choices if set(choice) <= set(names)), [])


def shape_from(columns: dict[str, Array]) -> Shape:
    """The shape that the columns hold, with their names, order and types in its metadata."""
    if not (axes := _found(columns, (("x", "y", "z"), ("x", "y")))):
        raise InputError(f"has no x and y among its columns ({', '.join(columns)[:80]})")
    normals = _found(columns, tuple(names[: len(axes)] for names in NORMALS))
    found = {"points": axes, "normals": normals, "colors": _found(columns, COLORS)}
    parts = {part: np.column_stack([columns[name] for name in names]) for part, names in found.items() if names}
    keys = {name: (part, k) for part, names in found.items() for k, name in enumerate(names)}
    metadata: dict[str, Any] = {
        "column_names": {keys.get(name, name): name for name in columns},
        "number_types": {part: values.dtype.str[1:] for part, values in parts.items()},
    }
    if "colors" in parts:
        metadata["color_top"] = color_top(parts["colors"])
        parts["colors"] = parts["colors"] / float(metadata["color_top"])
    fields = {name: v.astype(v.dtype.newbyteorder("=")) for name, v in columns.items() if name not in keys}
    return Shape(**parts, fields=fields, metadata=metadata)


def color_top(colors: Array) -> int:
    """Files hold colours as 0 to 1, 0 to 255 or 0 to 65535."""
    top = np.nanmax(colors, initial=0)
    return 65535 if top > 255 else 255 if top > 1 or colors.dtype.kind in "iu" else 1


def unit_colors(colors: Array) -> Array:
    """Colours (n, 3) as stored, scaled to the range from 0 to 1."""
    return colors / float(color_top(colors))


def byte_colors(colors: Array, top: int = 255) -> Array:
    """Colours (n, 3) from 0 to 1, as integers up to `top`."""
    return np.rint(np.clip(np.nan_to_num(colors), 0, 1) * top).astype(np.min_scalar_type(top))


def stored_colors(shape: Shape) -> Array:
    """On the scale and in the type that they came in; bytes if the shape is from another format."""
    assert shape.colors is not None
    if "color_top" not in shape.metadata:
        return byte_colors(shape.colors)
    top, kind = shape.metadata["color_top"], np.dtype(shape.metadata["number_types"]["colors"])
    if kind.kind == "f" and top == 1:
        return shape.colors.astype(kind)
    return byte_colors(shape.colors, top).astype(kind if kind.kind != "f" or kind.itemsize < 8 else "i4")


def columns_of(
    shape: Shape, dropped: list[str], normals: tuple[str, ...] = NORMALS[0], any_name: bool = False
) -> dict[str, Array]:
    """One column for each number of a point, under the name, in the place and of the type that it came with.

    Names are made distinct, and unless `any_name`, safe for a header. What that changes is added to `dropped`.
    """
    found: dict[Key, tuple[str, Array]] = {}
    parts: list[tuple[str, tuple[str, ...], Array]] = [("points", ("x", "y", "z"), stored_points(shape))]
    if shape.normals is not None:
        parts.append(("normals", normals, as_stored(shape, "normals")))
    if shape.colors is not None:
        parts.append(("colors", COLORS[0], stored_colors(shape)))
    for part, names, values in parts:
        found |= {(part, k): column for k, column in enumerate(zip(names, values.T))}
    for name, values in shape.fields.items():
        components = values.reshape(len(values), -1).T
        if len(components) == 1:
            found[name] = name, components[0]
        else:
            found |= {(f"field {name}", k): (f"{name}_{k}", column) for k, column in enumerate(components)}
            dropped.append(f"the field {name!r} as one array (it is {len(components)} columns now)")

    own_names, named = shape.metadata.get("column_names", {}), dict[Key, str]()
    for key, (name, _) in found.items():
        safe = own_names.get(key)
        if safe is None:
            safe = (name if any_name else re.sub(r"[^\w.:-]", "_", name)) or "field"
        while safe in named.values():
            safe += "_"
        if safe != own_names.get(key, name):
            dropped.append(f"the name of {name!r} (its values are in {safe!r})")
        named[key] = safe
    order = [key for key in {**own_names, **found} if key in found]
    return {named[key]: widely_known(found[key][1]) for key in order}


def widely_known(values: Array) -> Array:
    """No format has booleans or half precision."""
    return values.astype({"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype), copy=False)


def records(columns: dict[str, Array]) -> Array:
    """Packed little-endian rows."""
    layout = [(name, values.dtype.newbyteorder("<"), values.shape[1:]) for name, values in columns.items()]
    table = np.empty(len(next(iter(columns.values()))), layout)
    for name, values in columns.items():
        table[name] = values
    return table


def labels_of(shape: Shape) -> list[str]:
    """The field that names the points; their numbers from 1 if there is none."""
    name = label_field(shape)
    labels = shape.fields[name].tolist() if name else range(1, len(shape.points) + 1)
    return [repr(label).removesuffix(".0") if isinstance(label, float) else str(label) for label in labels]


def other_fields(shape: Shape, *kept: str) -> list[str]:
    """What a format of labelled points has to drop."""
    label = label_field(shape)
    return [f"the field {name!r}" for name in shape.fields if name not in (label, *kept)]


def label_field(shape: Shape) -> str | None:
    """The name of the field that names the points."""
    names = (name for name, values in shape.fields.items() if name.lower() in ("label", "name") and values.ndim == 1)
    return next(names, None)


def vertex_uv(shape: Shape) -> Array | None:
    """Texture coordinates by vertex; None if there are none, or a seam gives some vertex two."""
    if shape.uv is None or shape.triangles is None:
        return None
    uv = np.zeros((len(shape.points), 2), shape.uv.dtype)
    uv[shape.triangles] = shape.uv
    return uv if np.array_equal(uv[shape.triangles], shape.uv) else None
