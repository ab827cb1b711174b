"""VTK's polygonal data to and from a `Shape`: what its legacy and XML files have in common."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..metadata import in_lps
from .columns import byte_colors, unit_colors, vertex_uv
from .polygons import face_fields_of, polygons_of, remembered, triangulated

CELLS = ("vertices", "lines", "polygons", "strips")  # in the order of a file's cell data
Cells = tuple[Array, Array]  # each cell's number of points, and the points joined


@dataclass
class PolyData:
    """Arrays are (rows, components). `roles` names the arrays that are the "normals", "colors" and "uv"."""

    points: Array
    cells: dict[str, Cells] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    roles: dict[str, str] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    vectors: list[str] = field(default_factory=list)  # the arrays that have a direction

    def as_shape(self, statement: str) -> Shape:
        for sizes, ends in self.cells.values():
            if (sizes < 0).any() or sizes.sum() != len(ends):
                raise InputError("is damaged: its cells' sizes and points do not agree")
            if len(ends) and not 0 <= ends.min() <= ends.max() < len(self.points):
                raise InputError(f"a cell is out of range: there are {len(self.points)} points")
        data, cells = dict(self.point_data), {kind: each for kind, each in self.cells.items() if len(each[0])}
        normals, colors, uv = (self._taken(data, role) for role in ("normals", "colors", "uv"))
        sizes, corners = cells.get("polygons", (np.zeros(0, int),) * 2)
        positions = triangulated(sizes, corners, self.points)
        triangles, face_fields, unread = corners[positions], {}, list(self.unread)
        if "strips" in cells:
            triangles = np.vstack([triangles, _unstripped(*cells["strips"])])
            added = len(triangles) - len(positions)
            positions = np.vstack([positions, sizes.sum() + np.arange(3 * added).reshape(-1, 3)])
            sizes = np.append(sizes, np.full(added, 3))
        if set(cells) == {"polygons"}:
            face_fields = {name: _plain(values) for name, values in self.cell_data.items() if values.dtype.kind != "U"}
        unread += [f"the cells' {name!r}" for name in self.cell_data if name not in face_fields]
        metadata: dict[str, Any] = {"unread": unread, **remembered(sizes, positions, face_fields)}
        if self.vectors:
            metadata["vectors"] = tuple(self.vectors)
        metadata |= {"lines": cells["lines"]} if "lines" in cells else {}
        fields = {name: _plain(values) for name, values in data.items()}
        colors, uv = None if colors is None else unit_colors(colors[:, :3]), None if uv is None else uv[triangles, :2]
        return in_lps(Shape(self.points, triangles, normals, colors, uv, fields, metadata), statement)

    def _taken(self, data: dict[str, Array], role: str) -> Array | None:
        usual = {"normals": ("normals",), "colors": ("rgb", "rgba", "colors"), "uv": ()}[role]
        widths = {"normals": (3,), "colors": (3, 4), "uv": (2, 3)}[role]
        for name, values in data.items():
            if (name == self.roles.get(role) or name.lower() in usual) and values.shape[1] in widths:
                return data.pop(name)
        return None

    @classmethod
    def of(cls, shape: Shape) -> "PolyData":
        made, count, uv = cls(shape.points), len(shape.points), vertex_uv(shape)
        if "lines" in shape.metadata:
            made.cells["lines"] = shape.metadata["lines"]
        if shape.triangles is not None:
            sizes, corners = polygons_of(shape)
            made.cells["polygons"] = sizes, shape.triangles.ravel()[corners]
            if "lines" not in made.cells:
                made.cell_data = {name: _columns(values) for name, values in face_fields_of(shape, len(sizes)).items()}
        if not made.cells:  # points in no cell are not drawn
            made.cells["vertices"] = np.ones(count, int), np.arange(count)
        made.point_data = {name: _columns(values) for name, values in shape.fields.items()}
        colors = None if shape.colors is None else byte_colors(shape.colors)
        for role, name, values in (("normals", "Normals", shape.normals), ("colors", "RGB", colors), ("uv", "UV", uv)):
            if values is not None:
                while name in made.point_data:
                    name += "_"
                made.roles[role], made.point_data[name] = name, values
        if shape.uv is not None and uv is None:
            made.unread.append("texture coordinates (they have seams)")
        if "lines" in made.cells and shape.metadata.get("face_fields"):
            made.unread.append("the faces' own values")
        return made


def _plain(values: Array) -> Array:
    return (values[:, 0] if values.shape[1] == 1 else values).astype(values.dtype.newbyteorder("="))


def _columns(values: Array) -> Array:
    return values.reshape(len(values), -1).astype({"b1": "u1", "f2": "f4"}.get(values.dtype.str[1:], values.dtype))


def _unstripped(sizes: Array, ends: Array) -> Array:
    counts = np.maximum(sizes - 2, 0)
    turn = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    first, odd = np.repeat(np.cumsum(sizes) - sizes, counts) + turn, turn % 2
    return ends[np.column_stack([first + odd, first + 1 - odd, first + 2])]
