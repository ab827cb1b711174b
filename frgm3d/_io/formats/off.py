"""OFF. Our own, because trimesh drops its colours and normals."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..text import lines_of, write_rows
from .columns import byte_colors, unit_colors
from .polygons import polygons_of, remembered, runs_of, triangulated


def read(path: Path) -> Shape:
    text = "\n".join(line.partition("#")[0] for line in lines_of(path))
    if not (header := re.match(r"\s*(ST)?(C?)(N?)OFF\s*(\d+)\s+(\d+)[^\n]*", text)):
        raise InputError("is cut off, or not an OFF file: it does not start with 'OFF' and its counts")
    rows = [words for line in text[header.end() :].split("\n") if (words := line.split())]
    count, face_count = int(header[4]), int(header[5])
    if len(rows) != count + face_count:
        state = "is cut off" if len(rows) < count + face_count else "is too long"
        raise InputError(
            f"the file {state}: it declares {count:,} vertices and {face_count:,} faces in {len(rows):,} lines"
        )
    if count == 0:
        raise InputError("is empty: it has no points")
    table, first_color = np.array(rows[:count], float), 6 if header[3] else 3
    if table.shape[1] < first_color + 3 * bool(header[2]):
        raise InputError("the file is cut off: its vertices lack values")
    normals = table[:, 3:6] if header[3] else None
    colors = unit_colors(table[:, first_color : first_color + 3]) if header[2] else None
    sizes = np.array([words[0] for words in rows[count:]], np.int64)
    spare = np.array([len(words) - 1 for words in rows[count:]]) - sizes
    if (spare < 0).any():
        raise InputError("the file is cut off: a face lacks corners")
    corners = np.array([word for words, size in zip(rows[count:], sizes) for word in words[1 : size + 1]], np.int64)
    unread = ["the faces' colours"] if spare.any() else []
    if header[1]:
        unread.append("the OFF file's texture coordinates")
    positions = triangulated(sizes, corners, table[:, :3])
    metadata = {"unread": unread, **remembered(sizes, positions)}
    return Shape(table[:, :3], corners[positions], normals, colors, metadata=metadata)


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    columns, (sizes, corners) = list(shape.points.T), polygons_of(shape)
    if shape.normals is not None:
        columns += list(shape.normals.T)
    if shape.colors is not None:
        columns += [*byte_colors(shape.colors).T, np.full(len(shape.points), 255)]
    prefix = ("" if shape.colors is None else "C") + ("" if shape.normals is None else "N")
    file.write(f"{prefix}OFF\n{len(shape.points)} {len(sizes)} 0\n".encode())
    write_rows(file, columns, " ".join(["%r"] * len(columns)) + "\n")
    for _, rows, size in runs_of(sizes):
        write_rows(
            file,
            list(np.asarray(shape.triangles).ravel()[corners[rows]].reshape(-1, size).T),
            f"{size}{' %d' * size}\n",
        )
    return []
