"""OBJ. Our own, because the libraries reorder, split or drop vertices, and users' landmarks are indices."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._errors import InputError
from ..._geometry.shape import Shape
from ..._transforms.linear import unit
from ..._types import Array
from ..text import decoded, write_rows
from .columns import fan, unit_colors

_NONE = -(2**62)  # stands for an index that a corner leaves out
_LISTS = ("v", "vt", "vn")
_IGNORED = {"o", "g", "s", "mg", "usemap", "maplib"}
_UNREAD = {"l", "p", "vp", "curv", "curv2", "surf", "cstype", "deg", "parm", "trim", "hole", "end", "bmat", "step"}


def read(path: Path) -> Shape:
    lists: dict[str, list[list[str]]] = {name: [] for name in _LISTS}
    corners, sizes, materials, unread = [], [], [], set()
    for number, line in enumerate(decoded(path.read_bytes()).replace("\\\n", " ").split("\n"), 1):
        key, *words = line.partition("#")[0].split() or ["g"]
        if key in lists:
            if len(words) < (1 if key == "vt" else 3):
                raise InputError(f"line {number} is cut off: {line[:60]!r}")
            lists[key].append(words)
        elif key == "f":
            sizes.append(len(words))
            for word in words:  # counted from 1, or back from the latest; 0 is no index, and so out of range
                indices = [int(part) if part else None for part in (word + "//").split("/")[:3]]
                corners.append(
                    [_NONE if i is None else i - 1 if i >= 0 else len(lists[k]) + i for i, k in zip(indices, _LISTS)]
                )
        elif key in ("mtllib", "usemtl"):
            materials.append((len(corners) - 2 * len(sizes), line.strip()))
        elif key in _UNREAD:
            unread.add("the OBJ file's lines and curves")
        elif key not in _IGNORED:
            raise InputError(f"line {number} is not OBJ: {line[:60]!r}")
    if not lists["v"]:
        raise InputError("is empty: it has no points")
    points = np.array([words[:3] for words in lists["v"]], float)
    colored = [len(words) >= 6 for words in lists["v"]]
    colors = unit_colors(np.array([words[3:6] for words in lists["v"]], float)) if all(colored) else None
    unread |= {"the colours that only some vertices have"} if any(colored) and colors is None else set()
    listed = np.array([words[:3] for words in lists["vn"]], float)
    normals, triangles, uv = listed if len(listed) == len(points) else None, None, None
    if sizes:
        triangles, at_uv, at_normals = np.array(corners)[fan(np.array(sizes))].transpose(2, 0, 1)
        uv = _looked_up(np.array([[*words, "0"][:2] for words in lists["vt"]], float), at_uv, "texture coordinate")
        at_corners = _looked_up(listed, at_normals, "normal")
        if at_corners is not None and not np.array_equal(at_normals, triangles) and _within(triangles, len(points)):
            normals = np.zeros_like(points)
            np.add.at(normals, triangles, at_corners)
            normals = unit(normals)
    return Shape(
        points, triangles, normals, colors, uv, metadata={"obj_materials": materials, "unread": sorted(unread)}
    )


def _within(indices: Array, count: int) -> bool:
    return bool(indices.min() >= 0 and indices.max() < count)


def _looked_up(values: Array, indices: Array, what: str) -> Array | None:
    """The value at each corner; zero where a corner has none."""
    given = indices != _NONE
    if not given.any() or not len(values):
        return None
    if not _within(indices[given], len(values)):
        raise InputError(f"a face's {what} index is out of range: there are {len(values)}")
    return values[np.where(given, indices, 0)] * given[..., None]


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    columns = [*shape.points.T, *(() if shape.colors is None else shape.colors.T)]
    write_rows(file, columns, "v" + " %r" * len(columns) + "\n")
    if shape.normals is not None:
        write_rows(file, list(shape.normals.T), "vn %r %r %r\n")
    if shape.triangles is None:
        return []
    indices, corner = [shape.triangles + 1], " %d"
    if shape.uv is not None:
        distinct, rows = np.unique(shape.uv.reshape(-1, 2), axis=0, return_inverse=True)
        write_rows(file, list(distinct.T), "vt %r %r\n")
        indices, corner = [*indices, rows.reshape(-1, 3) + 1], corner + "/%d"
    if shape.normals is not None:
        indices, corner = [*indices, indices[0]], corner + ("//%d" if shape.uv is None else "/%d")
    faces, start = np.stack(indices, axis=2).reshape(len(shape.triangles), -1), 0
    for stop, line in [*shape.metadata.get("obj_materials", []), (len(faces), "")]:
        write_rows(file, list(faces[start:stop].T), "f" + corner * 3 + "\n")
        file.write(f"{line}\n".encode() if line else b"")
        start = stop
    return []
