"""The boundary: what passes these checks is safe for everything behind them."""

import inspect
import numbers
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.errors import DataWarning, InputError
from .._geometry.shape import Shape, finite_rows, subset
from .._transforms.linear import is_sound, project
from .attributes import with_type

MODELS = ("rigid", "similarity", "affine", "nonrigid")
MOST_POINTS = 200_000_000  # in one file: about 5 GB of coordinates
FEWEST_POINTS = 3
EXTREME = 1e100  # coordinates beyond this, or an extent below its inverse, overflow when cubed
NO_DATA = float(np.finfo(np.float32).max)  # what some scanners' software writes for a point that is missing
PRINTED = 1e-5  # share by which that number is off when it is printed with six digits
INIT_SLACK = 0.01  # by which `init` may miss its model: a matrix typed with three decimals
_OWN_FRAMES = ("frgm3d", "contextlib")


def warn(message: str) -> None:
    """Points at the first line outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_FRAMES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def as_numbers(values: Any, name: str, copy: bool = True) -> Array:
    """A new float64 array. Masked entries become NaN."""
    try:
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values.cpu().numpy() if hasattr(values, "cpu") else values)
        if array.dtype.kind not in "iufO" or values is None:
            raise TypeError(f"it holds {array.dtype.name if array.ndim else type(values).__name__}")
        return np.array(array, float, order="C", copy=copy or not array.flags.writeable or None)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise InputError(f"{name}: not a rectangular array of real numbers ({error})") from None


def as_points(values: Any, name: str, empty: bool = False, copy: bool = True) -> Array:
    """A new (n, 2) or (n, 3) float64 array. A row with the mark for no data becomes NaN."""
    if (columns := getattr(getattr(values, "dtype", None), "names", None)) and {"x", "y"} <= set(columns):
        values = np.column_stack([values[axis] for axis in "xyz" if axis in columns])
    points = as_numbers(values, name, copy)
    if points.size == 0 and not empty:
        raise InputError(f"{name}: is empty: it has no points")
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        hint = "; it looks transposed, so pass its .T" if points.ndim == 2 and len(points) in (2, 3) else ""
        raise InputError(f"{name}: has shape {points.shape}, but points must be (n, 2) or (n, 3){hint}")
    if points.size and not -NO_DATA / 2 < points.min() <= points.max() < NO_DATA / 2:  # also where there is a NaN
        is_missing = (np.abs(np.abs(points) - NO_DATA) < PRINTED * NO_DATA).any(1, keepdims=True)
        points = np.where(is_missing, np.nan, points) if is_missing.any() else points
    return points


def as_triangles(values: Any, count: int, name: str) -> Array | None:
    """A checked (t, 3) copy of the `values`, which index `count` vertices. None if there are none."""
    triangles = np.zeros(0) if values is None else np.asarray(values)
    if triangles.size == 0:
        return None
    if triangles.ndim != 2 or triangles.shape[1] != 3 or triangles.dtype.kind not in "iu":
        raise InputError(f"{name}: triangles must be (t, 3) integers, not {triangles.shape} {triangles.dtype.name}")
    if triangles.min() < 0 or triangles.max() >= count:
        index = triangles.min() if triangles.min() < 0 else triangles.max()
        raise InputError(f"{name}: a triangle is out of range: it uses vertex index {index}, and there are {count}")
    return np.array(triangles, np.int64)


def checked(shape: Shape, name: str, empty: bool = False, copy: bool = True) -> Shape:
    """A shape with its own copy of the geometry, whose parts have the sizes they should."""
    points = as_points(shape.points, name, empty, copy)
    triangles = as_triangles(shape.triangles, len(points), name)

    def part(values: Any, what: str, *sizes: tuple[int, ...]) -> Array | None:
        if values is None:
            return None
        if (array := as_numbers(values, f"{name}'s {what}", copy)).shape not in sizes:
            raise InputError(f"{name}: its {what} have shape {array.shape}, not {sizes[0]}")
        return array

    fields = {str(key): np.asarray(values) for key, values in shape.fields.items()}
    for key, values in fields.items():
        if values.shape[:1] != (len(points),):
            raise InputError(f"{name}: field {key!r} has shape {values.shape}, but there are {len(points)} points")
    normals = part(shape.normals, "normals", points.shape)
    colors = part(shape.colors, "colors", (len(points), 3))
    if colors is not None and np.asarray(shape.colors).dtype.kind in "iu" and colors.max(initial=0) > 1:
        colors /= 65535 if np.asarray(shape.colors).dtype == np.uint16 and colors.max() > 255 else 255
    if (lines := shape.metadata.get("lines")) is not None and not 0 <= lines[1].min(initial=0) <= lines[1].max(
        initial=0
    ) < len(points):
        raise InputError(f"{name}: a line is out of range: there are {len(points)} points")
    uv = None if triangles is None else part(shape.uv, "texture coordinates", (len(triangles), 3, 2))
    own = Shape(points, triangles, normals, colors, uv, fields, dict(shape.metadata))
    is_single = getattr(shape.points, "dtype", None) == np.float32
    return with_type(own, "points", "f4") if is_single else own


def usable(shape: Shape, name: str) -> Shape:
    """The finite part of a shape; refused if too little to register."""
    rows = finite_rows(shape.points)
    if rows is not None and len(rows) >= FEWEST_POINTS:
        warn(f"{name}: skipped {len(shape.points) - len(rows)} of {len(shape.points)} rows with NaN or infinity")
    shape = subset(shape, rows)
    if len(shape.points) < FEWEST_POINTS:
        kind = "points" if rows is None else "finite points (the rest are NaN or infinite)"
        raise InputError(
            f"{name}: too few points: it has {len(shape.points)} {kind}, and needs at least {FEWEST_POINTS}"
        )
    if (count := _distinct_count(shape.points[:100])) < FEWEST_POINTS:
        count = _distinct_count(shape.points)
    if count == 1:
        raise InputError(f"{name}: all points are equal, so it has no shape")
    if count < FEWEST_POINTS:
        raise InputError(f"{name}: too few points: only {count} are distinct, and it needs at least {FEWEST_POINTS}")
    if not 1 / EXTREME < max(-shape.points.min(), shape.points.max()) < EXTREME:
        raise InputError(f"{name}: coordinates must be between {1 / EXTREME:g} and {EXTREME:g} in size")
    return shape


def _distinct_count(points: Array) -> int:
    """Counted no further than FEWEST_POINTS."""
    for count in range(FEWEST_POINTS):
        if not len(points):
            return count
        points = points[(points != points[0]).any(1)]
    return FEWEST_POINTS


def check_declared(count: int, bytes_each: float, available: int, what: str = "points") -> None:
    """Refuse a header's count before anything is allocated for it."""
    if count < 0:
        raise InputError(f"the header declares {count} {what}")
    if count * bytes_each > available:
        raise InputError(
            f"the file is cut off: it declares {count:,} {what}, but holds only {available:,} bytes of data"
        )
    if count > MOST_POINTS:
        raise InputError(f"it declares {count:,} {what}, and the limit is {MOST_POINTS:,}")


def check_choice(value: Any, choices: Collection[str], name: str) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}: must be one of {', '.join(choices)}, not {value!r}")


def as_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}: must be True or False, not {value!r}")
    return bool(value)


def as_positive(value: Any, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
        raise InputError(f"{name}: must be a positive number, not {value!r}")
    return float(value)


def as_whole(value: Any, name: str, least: int = 0) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name}: must be a whole number of at least {least}, not {value!r}")
    return int(value)


def as_rows(values: Any, shape: Shape, name: str) -> Array:
    """Sorted rows of `shape`, from a mask, indices, or the name of a field that is not zero there."""
    count = len(shape.points)
    if isinstance(values, str):
        field = shape.fields.get(values)
        if field is None or field.ndim != 1 or field.dtype.kind not in "biuf":
            known = ", ".join(map(repr, shape.fields)) or "none"
            raise InputError(f"{name}: the source has no field {values!r} of one number a point; its fields: {known}")
        values = np.nan_to_num(field) != 0
    try:
        rows = np.asarray(values)
    except ValueError:
        rows = np.zeros(())
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "biu"):
        raise InputError(f"{name}: must be a mask or a list of row indices")
    if rows.dtype.kind == "b":
        if len(rows) != count:
            raise InputError(f"{name}: the mask has {len(rows)} entries, but the source has {count} rows")
        rows = np.flatnonzero(rows)
    if not rows.size:
        raise InputError(f"{name}: selects no row")
    if rows.min() < -count or rows.max() >= count:
        raise InputError(f"{name}: row {rows.max() if rows.max() >= count else rows.min()} is not among {count} rows")
    if len(rows) == count > 2 and rows.max() == 1 and rows.min() >= 0:
        raise InputError(f"{name}: holds a 0 or a 1 for every row; to use it as a mask, pass it as booleans")
    return np.unique(rows.astype(np.int64) % count)


def as_init(values: Any, dim: int, model: str, pivot: Array, allow_mirror: bool = False) -> Array:
    """A pose of `model`. One that only misses it by rounding is mended about `pivot`."""
    pose = as_numbers(values, "init")
    if pose.shape != (dim + 1, dim + 1):
        raise InputError(f"init: has shape {pose.shape}, but {dim}D points need a {dim + 1}x{dim + 1} matrix")
    if not np.isfinite(pose).all():
        raise InputError("init: holds NaN or infinity")
    if not np.allclose(pose[-1], np.eye(dim + 1)[-1], atol=1e-6):
        raise InputError(f"init: its last row must be {'0 ' * dim}1; is it transposed?")
    if allow_mirror and np.linalg.det(pose) < 0:
        mirror = np.diag([-1.0] + [1.0] * dim)
        return as_init(pose @ mirror, dim, model, pivot * np.diag(mirror)[:-1]) @ mirror
    if not is_sound(pose):
        raise InputError("init: is singular or a mirror image")
    pose[-1] = np.eye(dim + 1)[-1]
    nearest = project("similarity" if model == "nonrigid" else model, pose, pivot)
    if model != "nonrigid" and np.abs(nearest - pose)[:dim, :dim].max() > INIT_SLACK * np.abs(pose[:dim, :dim]).max():
        raise InputError(f"init: scales or shears, which the {model} model cannot")
    return nearest
