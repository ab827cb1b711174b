"""E57, through pye57. Every station is put in its pose."""

import json
import shutil
import tempfile
import uuid
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._base.lazy_scipy import Rotation
from ..._base.libraries import pye57
from ..._geometry.shape import Shape
from ..._transforms.linear import move, pose_from, turn_normals
from ..adapters import joined_stations
from ..checks import check_declared
from ..metadata import Station, by_station, stations_of
from .columns import byte_colors, take

CARTESIAN, COLORS = ("cartesianX", "cartesianY", "cartesianZ"), ("colorRed", "colorGreen", "colorBlue")
LEAST_BYTES = 0.25  # that a point can take
WKT_RECORD = 2112  # a coordinate system is kept as the records of a LAS file, where this one holds its text
_WRITTEN = ("intensity", "rowIndex", "columnIndex")


def read(path: Path) -> Shape:
    with path.open("rb") as file:
        head = file.read(24)
    if not head.startswith(b"ASTM-E57"):
        raise InputError("is not an E57 file: it does not start with 'ASTM-E57'")
    check_declared(int.from_bytes(head[16:], "little") // 1024, 1024, path.stat().st_size, "pages")
    with pye57().E57(str(path)) as file:
        headers = [file.get_header(k) for k in range(file.scan_count)]
        check_declared(sum(header.point_count for header in headers), LEAST_BYTES, path.stat().st_size)
        shape = joined_stations([_station(file, header) for header in headers if header.point_count])
        if file.root.isDefined("coordinateMetadata") and (text := file.root["coordinateMetadata"].value()):
            shape.metadata["coordinate_system"] = json.dumps([[WKT_RECORD, (text.encode() + b"\0").hex()]])
        if file.root.isDefined("images2D") and len(file.root["images2D"]):
            shape.metadata.setdefault("unread", []).append("the E57 file's photographs")
    return shape


def _station(file: Any, header: Any) -> Shape:
    library, count = pye57().libe57, header.point_count
    columns, buffers = {name: np.empty(count) for name in header.point_fields}, library.VectorSourceDestBuffer()
    for name, values in columns.items():  # as doubles, so that 16-bit colours and extensions fit too
        buffers.append(library.SourceDestBuffer(file.image_file, name, values, count, True, True))
    reader = header.points.reader(buffers)
    found, _ = reader.read(), reader.close()
    if found != count:
        raise InputError(f"the file is cut off: it declares {count:,} points and holds {found:,}")
    local, polar = (
        _taken(columns, CARTESIAN),
        _taken(columns, ("sphericalRange", "sphericalAzimuth", "sphericalElevation")),
    )
    invalid = [columns.pop(f"{kind}InvalidState", np.zeros(count)) for kind in ("cartesian", "spherical")][
        local is None
    ]
    if local is None:
        if polar is None:
            raise InputError("has a station with no coordinates")
        reach, around, up = polar.T
        local = (reach * np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])).T
    local[invalid != 0] = np.nan
    pose, node = _pose(header.node), header.node
    normals, colors = _taken(columns, ("nor:normalX", "nor:normalY", "nor:normalZ")), _taken(columns, COLORS)
    if colors is not None:
        stated = node.isDefined("colorLimits/colorRedMaximum") and node["colorLimits"]["colorRedMaximum"].value()
        colors /= max(stated or 255, 65535 if colors.max() > 255 else 1)
    station = Station(count, pose, name=node["name"].value() if node.isDefined("name") else "")
    normals = None if normals is None else turn_normals(pose, normals)
    return Shape(move(pose, local), None, normals, colors, None, columns, {"stations": [station]})


def _taken(columns: dict[str, Array], names: tuple[str, ...]) -> Array | None:
    return take(columns, tuple(name.lower() for name in names))


def _pose(node: Any) -> Array:
    """By the names of its numbers: writers differ in their order."""

    def numbers(part: str, names: str, default: list[float]) -> list[float]:
        return [node["pose"][part][name].value() for name in names] if node.isDefined(f"pose/{part}") else default

    turn = numbers("rotation", "xyzw", [0, 0, 0, 1])
    linear = Rotation.from_quat(turn).as_matrix() if any(turn) else np.eye(3)
    return pose_from(linear, np.array(numbers("translation", "xyz", [0, 0, 0])))


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    if not np.isfinite(shape.points).all(1).any():
        raise InputError("E57 needs at least one finite point")
    records = dict(json.loads(shape.metadata.get("coordinate_system", "[]")))
    system = bytes.fromhex(records.get(WKT_RECORD, "")).rstrip(b"\0").decode(errors="replace")
    with tempfile.TemporaryDirectory() as folder:  # the library writes only to names
        written = Path(folder, "scan.e57")
        _write_file(written, shape, system)
        with written.open("rb") as whole:
            shutil.copyfileobj(whole, file)
    dropped = [f"the field {name!r}" for name in shape.fields if name not in (*_WRITTEN, "station")]
    return [*dropped, "its coordinate system"] if records and not system else dropped


def _write_file(path: Path, shape: Shape, system: str) -> None:
    """Through libE57's own nodes: pye57's writer knows only single precision, and no coordinate system."""
    library = pye57().libe57
    image = library.ImageFile(str(path), "w")
    try:
        image.extensionsAdd("", library.E57_V1_0_URI)
        header = {
            "formatName": "ASTM E57 3D Imaging Data File",
            "guid": f"{{{uuid.uuid4()}}}",
            "versionMajor": 1,
            "versionMinor": 0,
            "coordinateMetadata": system,
        }
        stations = library.VectorNode(image, True)
        _filled(image, image.root(), header | {"data3D": stations, "images2D": library.VectorNode(image, True)})
        for part in by_station(shape):
            if np.isfinite(part.points).all(1).any():
                _write_station(image, stations, part)
    finally:
        image.close()


def _filled(image: Any, node: Any, entries: dict[str, Any]) -> Any:
    library = pye57().libe57
    kinds = {str: library.StringNode, int: library.IntegerNode, float: library.FloatNode}
    for name, value in entries.items():
        if isinstance(value, dict):
            value = _filled(image, library.StructureNode(image), value)
        node.set(name, kinds[type(value)](image, value) if type(value) in kinds else value)
    return node


def _write_station(image: Any, stations: Any, part: Shape) -> None:
    library, valid = pye57().libe57, np.asarray(np.isfinite(part.points).all(1))
    station = (stations_of(part) or [Station(len(valid), pose_from(np.eye(3), part.points[valid].mean(0).round()))])[0]
    local = np.where(valid[:, None], move(np.linalg.inv(station.pose), part.points), 0)
    reals = dict(zip(CARTESIAN, local.T))
    wholes = {name: np.nan_to_num(part.fields[name]).round() for name in _WRITTEN[1:] if name in part.fields}
    if not valid.all():
        wholes["cartesianInvalidState"] = np.where(valid, 0, 2)
    turn = Rotation.from_matrix(station.pose[:3, :3]).as_quat(scalar_first=True).tolist()
    entries: dict[str, Any] = {
        "guid": f"{{{uuid.uuid4()}}}",
        "name": station.name or f"Scan {stations.childCount()}",
        "pose": {"rotation": dict(zip("wxyz", turn)), "translation": dict(zip("xyz", station.pose[:3, 3].tolist()))},
        "cartesianBounds": _limits(dict(zip("xyz", local[valid].T))),
    }
    if "intensity" in part.fields:
        reals["intensity"] = np.nan_to_num(part.fields["intensity"].reshape(len(valid), -1)[:, 0].astype(float))
        entries["intensityLimits"] = _limits({"intensity": reals["intensity"]})
    if part.colors is not None:
        wholes |= zip(COLORS, byte_colors(part.colors).T)
        entries["colorLimits"] = _limits(dict.fromkeys(COLORS, np.array([0, 255])))

    layout = {name: library.FloatNode(image, 0.0, library.E57_DOUBLE) for name in reals}
    for name, values in wholes.items():
        layout[name] = library.IntegerNode(
            image, 0, min(int(values.min()), 0), 255 if name in COLORS else max(int(values.max()), 2)
        )
    prototype = _filled(image, library.StructureNode(image), layout)
    points = library.CompressedVectorNode(image, prototype, library.VectorNode(image, True))
    stations.append(_filled(image, library.StructureNode(image), entries | {"points": points}))

    columns = {name: np.ascontiguousarray(values, float) for name, values in (reals | wholes).items()}
    buffers = library.VectorSourceDestBuffer()
    for name, values in columns.items():
        buffers.append(library.SourceDestBuffer(image, name, values, len(values), True, True))
    writer = points.writer(buffers)
    writer.write(len(valid))
    writer.close()


def _limits(columns: dict[str, Array]) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    for name, values in columns.items():
        limits |= {f"{name}Minimum": values.min().item(), f"{name}Maximum": values.max().item()}
    return limits
