"""Landmarks: any file that `read` takes, where row k is landmark k."""

from typing import Any

import numpy as np

from .._base.aliases import Array, PathLike
from .._base.errors import InputError
from .._geometry.shape import Shape
from .adapters import is_path
from .checks import warn
from .files import Columns, read_shape, to_shape


def read_landmarks(path: PathLike, columns: Columns = None) -> Array:
    """(k, d) landmarks, in the file's order; a row of NaN for one that is not placed. `columns` is as for `read`.

    3D Slicer's files are returned in LPS, as `read` returns its meshes.
    """
    return landmark_shape(path, columns).points


def landmark_shape(path: PathLike, columns: Columns = None) -> Shape:
    """The landmarks, with their labels among the fields."""
    return read_shape(path, columns, landmarks=True)


def as_landmarks(pair: Any, dim: int) -> tuple[Array, Array]:
    """The source's and the target's landmarks, each (k, `dim`), from a pair of arrays or paths."""
    if is_path(pair) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError("landmarks: must be a pair (source points, target points)")
    source, target = (
        read_landmarks(side) if is_path(side) else to_shape(side, f"{role} landmarks").points
        for side, role in zip(pair, ("source", "target"))
    )
    count, from_files = min(len(source), len(target)), any(map(is_path, pair))
    if not from_files or np.isfinite(source[count:]).any() or np.isfinite(target[count:]).any():
        count = max(len(source), len(target))
    source, target = source[:count], target[:count]  # rows beyond the other side's end are not placed
    if len(source) != len(target):
        hint = ", with NA for one that is not placed" if from_files else ""
        raise InputError(
            f"landmarks: the source has {len(source)} and the target {len(target)}; they must pair up{hint}"
        )
    if source.shape[1] != dim or target.shape[1] != dim:
        raise InputError(f"landmarks: are {source.shape[1]}D and {target.shape[1]}D, but the shapes are {dim}D")
    if not (placed := np.isfinite(source + target).all(1)).all():
        if not from_files or not placed.any():
            raise InputError(f"landmarks: pair {int(placed.argmin())} holds NaN or infinity")
        warn(f"landmarks: skipped {np.sum(~placed)} of {len(placed)} pairs that are not placed on both sides")
    return source[placed], target[placed]
