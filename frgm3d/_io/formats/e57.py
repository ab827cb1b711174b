"""E57, through pye57. Every station is put in its pose."""

import shutil
import tempfile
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
    with tempfile.TemporaryDirectory() as folder:  # the library writes only to names
        written = Path(folder, "scan.e57")
        with pye57().E57(str(written), mode="w") as out:
            for part in by_station(shape):
                _write_station(out, part)
        with written.open("rb") as whole:
            shutil.copyfileobj(whole, file)
    return [f"the field {name!r}" for name in shape.fields if name not in (*_WRITTEN, "station")]


def _write_station(out: Any, part: Shape) -> None:
    valid = np.asarray(np.isfinite(part.points).all(1))
    if not valid.any():
        return
    middle, size = part.points[valid].mean(0), np.ptp(part.points[valid], axis=0).max()
    station = (stations_of(part) or [Station(len(valid), np.eye(4))])[0]
    pose = station.pose.copy()
    if np.linalg.norm(middle - pose[:3, 3]) > 100 * size:  # about its station, a scan is in single precision
        pose[:3, 3] = middle
    local = move(np.linalg.inv(pose), np.where(valid[:, None], part.points, middle)).astype("f4").astype(float)
    data = dict(zip(CARTESIAN, local.T.copy())) | (
        {} if valid.all() else {"cartesianInvalidState": 2 * (~valid).astype("i1")}
    )
    data |= {} if part.colors is None else dict(zip(COLORS, byte_colors(part.colors).T.copy()))
    for name in set(_WRITTEN) & set(part.fields):
        data[name] = np.nan_to_num(part.fields[name]).astype("f4" if name == "intensity" else "u2")
    turn = Rotation.from_matrix(pose[:3, :3]).as_quat(scalar_first=True)
    out.write_scan_raw(data, name=station.name or None, rotation=turn, translation=pose[:3, 3])
