"""Landmarks: any file that `read` takes, or 3D Slicer's markups."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._geometry.shape import Shape
from .._types import Array, PathLike
from .adapters import is_path
from .atomic import as_path
from .checks import checked
from .files import read, reading, to_shape
from .text import decoded


def read_landmarks(path: PathLike) -> Array:
    """(k, d) landmarks, in the file's order. Slicer's `.mrk.json` is returned in LPS, as Slicer saves its meshes."""
    return landmark_shape(path).points


def landmark_shape(path: PathLike) -> Shape:
    """The landmarks, with their labels among the fields."""
    path = as_path(path)
    if path.suffix.lower() != ".json":
        return read(path)
    with reading(path):
        shape = _markups(path)
    return checked(shape, str(path))


def _markups(path: Path) -> Shape:
    document, points, labels = json.loads(decoded(path.read_bytes())), list[Array](), []
    if not isinstance(document, dict) or "markups" not in document:
        raise InputError('is not a 3D Slicer markups file: it has no "markups"')
    for markup in document["markups"]:
        system = str(markup.get("coordinateSystem", "LPS")).strip().upper()
        if system not in ("LPS", "RAS"):
            raise InputError(f"unknown coordinate system {system!r}")
        for point in markup.get("controlPoints", []):
            label = str(point.get("label", len(points) + 1))
            placed = point.get("positionStatus", "defined") == "defined"  # an unplaced one keeps its row
            position = np.array(point["position"] if placed else [np.nan] * 3, float)
            if position.shape != (3,):
                raise InputError(f"the position of landmark {label!r} is not three numbers")
            points.append(position * ([-1, -1, 1] if system == "RAS" else 1))
            labels.append(label)
    return Shape(np.array(points), fields={"label": np.array(labels)})


def as_landmarks(pair: Any, dim: int) -> tuple[Array, Array]:
    if is_path(pair) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError("landmarks: must be a pair (source points, target points)")
    source, target = (
        read_landmarks(side) if is_path(side) else to_shape(side, f"{role} landmarks").points
        for side, role in zip(pair, ("source", "target"))
    )
    if len(source) != len(target):
        raise InputError(f"landmarks: the source has {len(source)} and the target {len(target)}; they must pair up")
    if source.shape[1] != dim or target.shape[1] != dim:
        raise InputError(f"landmarks: are {source.shape[1]}D and {target.shape[1]}D, but the shapes are {dim}D")
    if not (finite := np.isfinite(source + target).all(1)).all():
        raise InputError(f"landmarks: pair {int(finite.argmin())} holds NaN or infinity")
    return source, target
