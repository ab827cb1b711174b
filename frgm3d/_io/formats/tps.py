"""Rohlf's TPS, the morphometricians' landmark file. Coordinates are returned times the file's SCALE."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..text import as_number, lines_of

_KEPT = ("IMAGE", "ID", "COMMENT", "SCALE")
_MISSING = (-1, -999, 9999)  # in every coordinate: tpsDig's, geomorph's and MorphoJ's marks for a landmark not placed


def read(path: Path) -> Shape:
    lines = [line.strip() for line in lines_of(path) if line.strip()]
    keys = [line.partition("=")[0].strip().upper() if "=" in line else "" for line in lines]
    if keys[:1] not in (["LM"], ["LM3"]):
        raise InputError("is not a TPS file: it does not start with LM= or LM3=")
    if (specimens := keys.count("LM") + keys.count("LM3")) > 1:
        raise InputError(f"holds {specimens} specimens; save the one that is meant in a file of its own")
    dim, stated = 3 if keys[0] == "LM3" else 2, {key: line.partition("=")[2].strip() for key, line in zip(keys, lines)}
    count = sum(int(line.partition("=")[2]) for key, line in zip(keys, lines) if key in ("LM", "LM3", "POINTS"))
    rows = [line.split() for key, line in zip(keys, lines) if not key]
    if len(rows) != count:
        state = "is cut off" if len(rows) < count else "does not match its count"
        raise InputError(f"the file {state}: it declares {count:,} points and holds {len(rows):,}")
    if odd := [k for k, row in enumerate(rows) if len(row) != dim]:
        raise InputError(f"is cut off or damaged: landmark {odd[0] + 1} does not have {dim} coordinates")
    points = np.array([list(map(as_number, row)) for row in rows]).reshape(-1, dim)
    points[np.isin(points[:, 0], _MISSING[dim - 2 :]) & (points == points[:, :1]).all(1)] = np.nan
    if not (scale := as_number(stated.get("SCALE", "1"))) > 0:
        raise InputError(f"its SCALE is {stated['SCALE']!r}, not a positive number")
    metadata = {"tps": {key: stated[key] for key in _KEPT if key in stated}}
    unread = ["the curves' division"] if "POINTS" in keys else []
    return Shape(scale * points, metadata=metadata | {"unread": unread})


def specimen_text(points: Array, notes: dict[str, str]) -> str:
    """A landmark that is not placed is NA, as geomorph writes it."""
    rows = [" ".join(repr(value) if np.isfinite(value) else "NA" for value in point) for point in points.tolist()]
    notes = {key: " ".join(text.split()) for key, text in notes.items()}
    lines = [
        f"{'LM3' if points.shape[1] == 3 else 'LM'}={len(points)}",
        *rows,
        *(f"{key}={text}" for key, text in notes.items()),
    ]
    return "\n".join(lines) + "\n"


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    notes = shape.metadata.get("tps", {})
    pixels = shape.points / as_number(notes.get("SCALE", "1"))  # tpsDig draws these on the IMAGE
    file.write(specimen_text(pixels, notes).encode(errors="replace"))
    return []
