"""The caller's `rotation` and `translation`, checked."""

from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import InputError
from .._transforms.locks import Lock
from .checks import as_numbers


def as_lock(rotation: Any, translation: Any, model: str, base: Array, allow_mirror: bool) -> Lock | None:
    """In the caller's coordinates; None if nothing is locked. `base` is the pose whose locked parts stay."""
    dim = len(base) - 1
    kept, shifts = _kept_directions(rotation, dim), _shifts(translation, dim)
    if not len(kept) and len(shifts) == dim:
        return None
    if model not in ("rigid", "similarity"):
        raise InputError(f"rotation and translation: lock a rigid pose or a similarity, not the {model} model")
    if allow_mirror:
        raise InputError("allow_mirror: a mirror image cannot keep what rotation and translation lock")
    if model == "rigid" and len(kept) == dim and not len(shifts):
        raise InputError("rotation and translation: both are 'none', so nothing may move; use compare to measure")
    return Lock(base, kept, shifts, np.zeros(dim))


def _kept_directions(rotation: Any, dim: int) -> Array:
    axes = np.eye(3)
    if isinstance(rotation, str):
        if rotation in ("free", "none"):
            return np.eye(dim)[: 0 if rotation == "free" else dim]
        if rotation not in ("x", "y", "z"):
            raise InputError(f"rotation: must be free, none, x, y, z or a vector along the axis, not {rotation!r}")
        axis = axes["xyz".index(rotation)]
    else:
        axis = as_numbers(rotation, "rotation")
        if axis.shape != (3,) or not np.isfinite(axis).all() or not axis.any():
            raise InputError("rotation: an axis must be three finite numbers that are not all zero")
        axis = axis / np.abs(axis).max()
    if dim == 3:
        return axis[None] / np.linalg.norm(axis)
    if axis[:2].any():
        raise InputError("rotation: 2D shapes can only turn about z")
    return np.zeros((0, 2))


def _shifts(translation: Any, dim: int) -> Array:
    names = "xyz"[:dim]
    letters = {"free": names, "none": ""}.get(translation, translation) if isinstance(translation, str) else None
    if letters is None or translation == "" or not set(letters) <= set(names) or len(set(letters)) < len(letters):
        raise InputError(f"translation: must be free, none, or some of the letters {names}, not {translation!r}")
    return np.eye(dim)[[name in letters for name in names]]
