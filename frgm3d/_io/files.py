"""`read` and `write`: one table of formats, and the guards that all of them share."""

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.aliases import Array, PathLike
from .._base.errors import InputError
from .._geometry.shape import Shape, in_3d
from .._public_types import ShapeLike
from .adapters import from_object, is_path
from .atomic import as_path, check_writable, replacing
from .attributes import has_deep_colors, is_own_format, single_precision_error, stated_roles, without_conventions
from .checks import check_declared, checked, warn
from .companions import bring_along
from .metadata import CARRIED, in_stated_space, stations_of

PARTS = {"triangles": "triangles", "normals": "normals", "colors": "colours", "uv": "texture coordinates"}
Columns = str | Sequence[str] | None


@dataclass(frozen=True)
class Format:
    """`module` has read(path) -> Shape, and write(file, shape, suffix) -> what else it had to drop."""

    module: str
    holds: str  # the attributes of Shape and entries of its metadata; "text" fields; "deep_colors", finer than bytes
    single: bool = False  # coordinates are float32
    flat: bool = False  # it can tell 2D from 3D

    def load(self) -> Any:
        return importlib.import_module(f".formats.{self.module}", __package__)


@dataclass(frozen=True)
class TablePath(os.PathLike[str]):
    """A path that brings the names of its columns wherever it is read, should it be a text table."""

    path: Path
    columns: Columns

    def __fspath__(self) -> str:
        return str(self.path)


_TABLE = Format("table", "normals colors fields text", flat=True)
_LAS = Format("las", "normals colors deep_colors fields coordinate_system")
_GLTF = Format("glb", "triangles normals colors uv glb_material", single=True)
_VTK = "triangles normals colors uv fields polygons face_fields lines roles space"
FORMATS = {
    ".ply": Format("ply", "triangles normals colors uv fields polygons face_fields texture_files space"),
    ".pcd": Format("pcd", "normals colors fields stations"),
    ".obj": Format("obj", "triangles normals colors deep_colors uv polygons lines corner_normals obj_statements space"),
    ".off": Format("off", "triangles normals colors polygons"),
    ".stl": Format("stl", "triangles space", single=True),
    ".vtk": Format("vtk", _VTK),
    ".vtp": Format("vtp", _VTK),
    **dict.fromkeys((".glb", ".gltf"), _GLTF),
    ".npy": Format("npy", "", flat=True),
    ".pts": Format("table", "colors fields", flat=True),
    **dict.fromkeys((".csv", ".xyz", ".txt", ".tsv", ".asc"), _TABLE),
    ".xyzn": Format("table", "normals"),
    ".xyzrgb": Format("table", "colors deep_colors"),
    **dict.fromkeys((".las", ".laz"), _LAS),
    ".e57": Format("e57", "normals colors deep_colors fields stations coordinate_system"),
    ".ptx": Format("ptx", "colors fields stations"),
    ".bin": Format("kitti", "fields", single=True),
    ".json": Format("slicer", "fields text"),
    ".fcsv": Format("slicer", "fields text space"),
    ".pp": Format("picked", "fields text"),
    ".tps": Format("tps", "", flat=True),
}
_ANY_FIELD = ("ply", "pcd", "vtk", "vtp", "table", "las")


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
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from error
    except MemoryError:
        raise MemoryError(f"{path}: there is not enough memory to read it") from None
    except (KeyboardInterrupt, SystemExit, ImportError):
        raise
    except BaseException as error:  # parsers fail in every way on a damaged file; a Rust panic is no Exception
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: is damaged, cut off, or not a {path.suffix.lower()} file ({cause})") from error


def read(path: PathLike, columns: Columns = None) -> Shape:
    """Read a cloud or a mesh, with the file's own vertex order and count. The suffix names the format.

    Args:
        columns: for a text table: the two or three names in its header that are the axes, as "E,N,depth"; or else a
            name for each column in turn, as "id,x,y,z".

    Raises:
        InputError: the file is missing, empty, cut off, damaged or ambiguous.
    """
    return read_shape(path, columns, landmarks=False)


def read_shape(named: PathLike, columns: Columns, landmarks: bool) -> Shape:
    """The checked shape in a file. `columns` and `landmarks` say how to read a text table."""
    path = as_path(named)
    kind = _format_of(path) if path.is_file() else None
    module: Any = kind and kind.load()
    with reading(path):
        assert kind is not None
        if kind.module == "table":
            shape = module.read(path, named.columns if isinstance(named, TablePath) else columns, landmarks)
        elif columns is not None:
            raise InputError("is not a text table, so it has no columns to name")
        else:
            shape = module.read(path)
        check_declared(len(shape.points), 0, 0)
    shape.metadata["file_suffix"] = path.suffix.lower()
    if "obj_statements" in shape.metadata or "texture_files" in shape.metadata:
        shape.metadata["folder"] = path.parent.resolve()
    with np.errstate(all="ignore"):
        return checked(shape, str(path), copy=False)


def to_shape(thing: Any, name: str) -> Shape:
    """A checked shape of its own, from a path or an object."""
    return read(thing) if is_path(thing) else from_object(thing, name)


def check_output(path: PathLike, shape: Shape | None = None, with_fields: bool = False) -> Path:
    """Refuse a path that `write` would refuse, for this shape if it is known."""
    path = as_path(path)
    if _format_of(path).module == "stl" and shape is not None and shape.triangles is None:
        raise InputError(f"{path}: STL holds only triangles, and this is a point cloud; write .ply")
    if with_fields and (_format_of(path).module not in _ANY_FIELD or "fields" not in _format_of(path).holds):
        raise InputError(f"{path}: this format cannot hold a value for each point; write .ply")
    return check_writable(path)


def write(path: PathLike, shape: ShapeLike) -> None:
    """Write anything that `register` accepts, whole or not at all. A `DataWarning` says what the format drops."""
    shape = to_shape(shape, "shape")
    path = check_output(path, shape)
    kind, suffix = _format_of(path), path.suffix.lower()
    holds = kind.holds.split()
    dropped = [words for name, words in PARTS.items() if getattr(shape, name) is not None and name not in holds]
    kept = {
        key: v for key, v in shape.fields.items() if "fields" in holds and (v.dtype.kind in "biuf" or "text" in holds)
    }
    dropped += [f"the field {key!r}" for key in shape.fields if key not in kept]
    dropped += [words for key, words in CARRIED.items() if shape.metadata.get(key) is not None and key not in holds]
    if not is_own_format(shape, suffix):
        shape = without_conventions(shape)
        dropped += _beyond(shape, kept, holds)
    if "stations" in holds and kind.module != "e57" and any(station.details for station in stations_of(shape)):
        dropped.append("the stations' details, such as the sensor and the time")
    absent: dict[str, Any] = {name: None for name in PARTS if name not in holds}
    shape = replace(shape, fields=kept, **absent)
    if not kind.flat:
        shape = replace(
            shape, points=in_3d(shape.points), normals=None if shape.normals is None else in_3d(shape.normals)
        )
    with replacing(path) as file:  # a file that cannot name its frame is taken for LPS
        dropped += kind.load().write(file, in_stated_space(shape) if "space" in holds else shape, suffix)
    dropped += bring_along(shape, path.parent, suffix)
    dropped += shape.metadata.get("unread", [])
    if dropped:
        warn(f"{path}: written without {', '.join(dropped)}")
    if kind.single and (error := single_precision_error(shape.points)):
        warn(f"{path}: {suffix} holds single precision, which moves points by up to {error:.2g}; .ply keeps them")


def _beyond(shape: Shape, kept: dict[str, Array], holds: list[str]) -> list[str]:
    """What the shape's own format said of attributes that are written, and this other format cannot."""
    dropped = []
    if "roles" not in holds:
        written = {*kept, *(shape.metadata.get("face_fields", ()) if "face_fields" in holds else ())}
        for names, role in stated_roles(shape).items():
            if written.issuperset([names] if isinstance(names, str) else names):
                dropped.append(f"the role of {names!r} as a {role} (it will not turn again)")
    if "colors" in holds and "deep_colors" not in holds and has_deep_colors(shape):
        dropped.append("the colours' depth beyond 8 bits")
    return dropped
