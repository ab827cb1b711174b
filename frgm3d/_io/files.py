"""`read` and `write`: one table of formats, and the guards that all of them share."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._geometry.shape import Shape, in_3d
from .._types import Array, PathLike
from .adapters import from_object, is_path
from .atomic import as_path, check_writable, replacing
from .checks import check_declared, checked, warn
from .text import read_table

ROUNDING = 1e-6  # share of a shape's extent that single precision may cost without a warning
PARTS = {"triangles": "triangles", "normals": "normals", "colors": "colours", "uv": "texture coordinates"}


@dataclass(frozen=True)
class Format:
    """`module` has read(path) -> Shape, and write(file, shape, suffix) -> what else it had to drop."""

    module: str
    holds: str  # the attributes of Shape that it can store
    single: bool = False  # coordinates are float32
    flat: bool = False  # it can tell 2D from 3D

    def load(self) -> Any:
        return importlib.import_module(f".formats.{self.module}", __package__)


_TABLE = Format("table", "normals colors fields", flat=True)
_LAS = Format("las", "normals colors fields")
FORMATS = {
    ".ply": Format("ply", "triangles normals colors uv fields"),
    ".pcd": Format("pcd", "normals colors fields"),
    ".obj": Format("obj", "triangles normals colors uv"),
    ".off": Format("off", "triangles normals colors"),
    ".stl": Format("stl", "triangles", single=True),
    ".glb": Format("glb", "triangles normals colors uv", single=True),
    ".npy": Format("npy", "", flat=True),
    ".pts": Format("table", "colors fields", flat=True),
    **dict.fromkeys((".xyz", ".txt", ".csv", ".tsv", ".asc"), _TABLE),
    **dict.fromkeys((".las", ".laz"), _LAS),
}


def _format_of(path: Path) -> Format:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: unknown format {path.suffix!r}; the suffix must be one of {' '.join(FORMATS)}")
    return FORMATS[path.suffix.lower()]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong in the block becomes one line that names the file."""
    try:
        if not path.exists():
            raise InputError("no such file")
        if not path.is_file():
            raise InputError("is a folder or a device, not a file")
        if path.stat().st_size == 0:
            raise InputError("the file is empty")
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from error
    except (KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException as error:  # parsers fail in every way on a damaged file; a Rust panic is no Exception
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: is damaged, cut off, or not a {path.suffix.lower()} file ({cause})") from error


def read(path: PathLike) -> Shape:
    """Read a cloud or a mesh, with the file's own vertex order and count. The suffix names the format.

    Raises:
        InputError: the file is missing, empty, cut off, damaged or ambiguous.
    """
    path = as_path(path)
    module = _format_of(path).load() if path.is_file() else None
    with reading(path):
        assert module is not None
        shape = module.read(path)
        check_declared(len(shape.points), 0, 0)
    with np.errstate(all="ignore"):
        return checked(shape, str(path))


def to_shape(thing: Any, name: str) -> Shape:
    """A checked shape of its own, from a path or an object."""
    return read(thing) if is_path(thing) else from_object(thing, name)


def read_matrix(path: Path) -> Array:
    """A pose from a text file."""
    with reading(path):
        return np.column_stack([column for column in read_table(path).columns if column.dtype.kind == "f"])


def check_output(path: PathLike, shape: Shape | None = None, with_fields: bool = False) -> Path:
    """Refuse a path that `write` would refuse, for this shape if it is known."""
    path = as_path(path)
    if _format_of(path).module == "stl" and shape is not None and shape.triangles is None:
        raise InputError(f"{path}: STL holds only triangles, and this is a point cloud; write .ply")
    if with_fields and "fields" not in _format_of(path).holds:
        raise InputError(f"{path}: this format cannot hold a value for each point; write .ply")
    return check_writable(path)


def write(path: PathLike, shape: Any) -> None:
    """Write anything that `register` accepts, whole or not at all. A `DataWarning` says what the format drops."""
    shape = to_shape(shape, "shape")
    path = check_output(path, shape)
    kind, suffix = _format_of(path), path.suffix.lower()
    holds = kind.holds.split()
    dropped = [words for name, words in PARTS.items() if getattr(shape, name) is not None and name not in holds]
    kept = {
        key: v for key, v in shape.fields.items() if "fields" in holds and (v.dtype.kind in "biuf" or suffix == ".csv")
    }
    dropped += [f"the field {key!r}" for key in shape.fields if key not in kept]
    absent: dict[str, Any] = {name: None for name in PARTS if name not in holds}
    shape = replace(shape, fields=kept, **absent)
    if not kind.flat:
        shape = replace(
            shape, points=in_3d(shape.points), normals=None if shape.normals is None else in_3d(shape.normals)
        )
    with replacing(path) as file:
        dropped += kind.load().write(file, shape, suffix)
    dropped += shape.metadata.get("unread", [])
    if dropped:
        warn(f"{path}: written without {', '.join(dropped)}")
    finite = shape.points[np.isfinite(shape.points).all(1)] if kind.single else shape.points[:0]
    if len(finite):
        lost = np.abs(finite - finite.astype(np.float32)).max()
        if lost > ROUNDING * np.ptp(finite, axis=0).max() or (lost > 5e-4 and np.abs(finite).max() > 1e5):
            warn(f"{path}: {suffix} holds single precision, which moves points by up to {lost:.2g}; .ply keeps them")
