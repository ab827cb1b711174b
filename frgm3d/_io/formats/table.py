"""Text tables: XYZ and its kin, PTS, TXT, CSV and ASC."""

import csv
import io
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..metadata import in_lps
from ..tables import Table, read_table
from ..text import as_text_cell, from_text_cell, write_rows
from .axes import FLAT_NOTE, anatomical_axes, column_names, possible_third_axis
from .columns import columns_of, shape_from

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average"}


def read(path: Path, given: str | Sequence[str] | None = None, landmarks: bool = False) -> Shape:
    table = read_table(path, keep_gaps=landmarks)
    for label in (column[-1] for column in table.columns if column.dtype.kind != "f"):
        if label.lower().rstrip(":") in _SUMMARIES:
            raise InputError(
                f"line {table.lines[-1]}: {str(label)!r} looks like a summary, not a point; delete or rename it"
            )
    return shape_of(table, column_names(table, path.suffix.lower(), given, landmarks))


def shape_of(table: Table, names: list[str]) -> Shape:
    columns: dict[str, Array] = {}
    for k, (name, values) in enumerate(zip(names, table.columns)):
        if name in ("x", "y", "z") and (name in columns or values.dtype.kind != "f"):
            raise InputError(
                f"two columns are named {name}"
                if name in columns
                else table.faults.get(k, f"column {name} is not all numbers")
            )
        if values.dtype.kind == "U" and np.char.startswith(values, "'").any():
            values = np.array([from_text_cell(cell) for cell in values])
        columns[name if name and name not in columns else f"column_{k + 1}"] = values
    shape, header = shape_from(columns), table.names or []
    in_ras = (axes := anatomical_axes(header)) and names[axes[0]] == "x" and header[axes[0]].lower() == "r"
    fields = {name.lower(): values for name, values in shape.fields.items()}
    is_defined = fields.get("defined")
    if is_defined is not None and is_defined.dtype.kind in "biuf" and (axes or "locked" in fields):
        shape.points[is_defined == 0] = np.nan  # 3D Slicer leaves numbers in the row of a landmark that is not placed
    return in_lps(shape, "SPACE=RAS") if in_ras else shape


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    if suffix == ".pts":
        return _write_pts(file, shape)
    if suffix in (".xyzn", ".xyzrgb"):
        further = shape.normals if suffix == ".xyzn" else shape.colors
        if further is None:
            raise InputError(
                f"{suffix} needs {'normals' if suffix == '.xyzn' else 'colours'}, and this shape has none; write .xyz"
            )
        write_rows(file, [*shape.points.T, *further.T], " ".join(["%r"] * 6) + "\n")
        return []
    columns = columns_of(shape, spaces=suffix == ".csv")
    if shape.points.shape[1] == 2 and possible_third_axis(list(columns), list(columns.values())):
        file.write(f"{FLAT_NOTE}\n".encode())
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
    return dropped if solid or shape.colors is None else [*dropped, "colours"]
