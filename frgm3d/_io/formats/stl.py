"""STL, through trimesh. The file has three vertices of its own for each triangle, and so has the shape."""

import io
from pathlib import Path
from typing import BinaryIO

import numpy as np
import trimesh

from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..checks import check_declared
from ..metadata import in_lps, space_statement
from ..text import decoded

HEADER, RECORD = 84, 50  # bytes


def read(path: Path) -> Shape:
    data = path.read_bytes()
    count = int.from_bytes(data[HEADER - 4 : HEADER], "little")
    if len(data) != HEADER + RECORD * count:
        if b"facet" not in data[:1000].replace(b"\0", b"").lower():
            check_declared(max(count, 1), RECORD, len(data) - HEADER, "triangles")
            data = data[: HEADER + RECORD * count]
        else:
            text = decoded(data).lower()
            count, data = text.count("endfacet"), text.encode()
            if "endsolid" not in text[text.rfind("endfacet") :]:
                raise InputError("the file is cut off: it has no 'endsolid'")
    loaded = trimesh.exchange.stl.load_stl(io.BytesIO(data))
    parts = [part["vertices"] for part in (loaded["geometry"].values() if "geometry" in loaded else [loaded])]
    points = np.concatenate(parts) if parts else np.zeros((0, 3))
    if len(points) != 3 * count:
        raise InputError(f"is damaged: it has {count:,} facets and {len(points):,} vertices")
    return in_lps(Shape(points, np.arange(len(points)).reshape(-1, 3)), data[:200].decode(errors="replace"))


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    assert shape.triangles is not None
    data = trimesh.exchange.stl.export_stl(trimesh.Trimesh(shape.points, shape.triangles, process=False))
    file.write(space_statement(shape).encode().ljust(HEADER - 4, b"\0") + data[HEADER - 4 :])
    return [] if np.array_equal(shape.triangles.ravel(), np.arange(len(shape.points))) else ["the vertices' numbering"]
