"""XYZ, PTS, TXT, CSV and ASC: which column of a text table is what."""

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._errors import InputError
from ..._geometry.shape import Shape
from ..._types import Array
from ..text import Table, as_text_cell, read_table, write_rows
from .columns import COLORS, NORMALS, columns_of, shape_from

_ALIASES = {"easting": "x", "east": "x", "northing": "y", "north": "y", "elevation": "z", "elev": "z", "height": "z",
            "altitude": "z", "points:0": "x", "points:1": "y", "points:2": "z"}  # fmt: skip
_AXIS = re.compile(
    r"(?:(?:pos|position|point|coord|coordinate)[ _.-]?)?([xyz])(?:[ _./-]?(?:m|mm|cm|um|px|pos|coord|coordinate))?"
)
_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}
_ROW_NAMES = {"", "id", "index", "no", "nr", "point", "name", "label", "#"}


def read(path: Path) -> Shape:
    table = read_table(path)
    for label in (column[-1] for column in table.columns if column.dtype.kind != "f"):
        if label.lower().rstrip(":") in _SUMMARIES:
            raise InputError(
                f"line {table.lines[-1]}: {str(label)!r} looks like a summary, not a point; delete or rename it"
            )
    names = _named(table) or _guessed(table, path.suffix.lower())
    columns: dict[str, Array] = {}
    for k, (name, values) in enumerate(zip(names, table.columns)):
        if name in ("x", "y", "z") and (name in columns or values.dtype.kind != "f"):
            raise InputError(
                f"two columns are named {name}" if name in columns else f"column {name} is not all numbers"
            )
        columns[name if name and name not in columns else f"column_{k + 1}"] = values
    return shape_from(columns)


def _named(table: Table) -> list[str] | None:
    """The header's names with the axes as x, y and z; None if it does not say which they are."""
    if table.names is None:
        return None
    names = list(table.names)
    for axis in "xyz":  # an axis by its own name wins over one by another
        for find in (lambda name: (found := _AXIS.fullmatch(name)) and found[1], _ALIASES.get):
            places = [k for k, name in enumerate(table.names) if find(name.lower()) == axis]
            for k in places:
                names[k] = axis
            if places:
                break
    if not {"x", "y"} <= set(names):
        return None
    after = max(names.index("x"), names.index("y")) + 1
    if "z" not in names and any("z" in name.lower().split() for name in names[after:]):
        raise InputError("cannot tell which column is z; name it z")
    return names


def _guessed(table: Table, suffix: str) -> list[str]:
    """Without names: labels, then coordinates, then colours, normals and intensity as their values allow."""
    names = [f"column_{k + 1}" if v.dtype.kind == "f" else "label" for k, v in enumerate(table.columns)]
    places = [k for k, values in enumerate(table.columns) if values.dtype.kind == "f"]
    if table.names is not None and len(places) > 2 and table.names[places[0]].lower() in _ROW_NAMES:
        names[places.pop(0)] = "id"
    values = np.column_stack([table.columns[k] for k in places])
    whole = (values == np.rint(values)).all(0)
    fix = "Add a header that names the columns, such as"
    if len(places) > 3 and len(values) > 2 and whole[0] and (np.diff(values[:, 0]) == 1).all() and not whole[1:3].all():
        raise InputError(f"the first column counts up, so it may be an id or x. {fix} id,x,y,z")
    if len(values) > 2 and (values[0] == np.arange(len(places))).all() and (values[1:] != np.rint(values[1:])).all():
        raise InputError(f"line {table.lines[0]} may be a point or numbers for the columns. {fix} x,y,z")
    if len(places) in (4, 6) and whole.all() and (values[:, 1::2] >= 0).all() and values[:, 3::2].max() > 65535:
        raise InputError(f"commas may be both decimal marks and separators. {fix} x,y,z, or use semicolons")
    roles = list("xyz")[: len(places)]
    while len(roles) < len(places):
        start = len(roles)
        three, left = values[:, start : start + 3], len(places) - start
        if left % 3 == 1 and start == 3 and (suffix == ".pts" or left == 1):
            roles.append("intensity")
        elif left >= 3 and "nx" not in roles and np.allclose((three**2).sum(1), 1, atol=0.02):
            roles += NORMALS[0]
        elif (
            left >= 3
            and "red" not in roles
            and three.min() >= 0
            and three.max() <= (255 if whole[start : start + 3].all() else 1)
        ):
            roles += COLORS[0]
        else:
            roles.append(names[places[start]])
    for k, role in zip(places, roles):
        names[k] = role
    return names


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    if suffix == ".pts":
        return _write_pts(file, shape)
    columns = columns_of(shape, spaces=suffix == ".csv")
    if suffix == ".csv":
        text = io.TextIOWrapper(file, "utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(as_text_cell, columns))
        cells = (
            v.tolist() if v.dtype.kind in "iuf" else [as_text_cell(" ".join(str(c).split())) for c in v]
            for v in columns.values()
        )
        writer.writerows(zip(*cells))
        text.detach()
        return []
    gap = "\t" if suffix == ".tsv" else " "
    if len(columns) > shape.points.shape[1]:
        file.write(({".asc": "//", ".tsv": ""}.get(suffix, "# ") + gap.join(columns) + "\n").encode())
    write_rows(file, list(columns.values()), gap.join(["%r"] * len(columns)) + "\n")
    return []


def _write_pts(file: BinaryIO, shape: Shape) -> list[str]:
    """A count, then x y z, intensity and colour: the only columns that other programs expect."""
    solid = shape.points.shape[1] == 3
    columns = columns_of(replace(shape, fields={}, colors=shape.colors if solid else None))
    values = list(columns.values())
    kept = solid and "intensity" in shape.fields and shape.fields["intensity"].size == len(shape.points)
    if kept:
        values.insert(3, shape.fields["intensity"].ravel() * 1)
    file.write(f"{len(shape.points)}\n".encode())
    write_rows(file, values, " ".join(["%r"] * len(values)) + "\n")
    dropped = [f"the field {name!r}" for name in shape.fields if not (kept and name == "intensity")]
    return dropped + ["colours"] * (shape.colors is not None and not solid)
