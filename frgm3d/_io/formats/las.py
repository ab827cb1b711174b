"""LAS and LAZ, through laspy."""

import copy
import io
import json
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import laspy
import numpy as np

from ..._base.aliases import Array
from ..._base.errors import InputError
from ..._geometry.shape import Shape
from ..attributes import VECTOR
from ..checks import check_declared
from .columns import COLORS, byte_colors, columns_of, shape_from

CHUNK = 1_000_000  # points read at once, so that a false count fails before it is allocated
LAZ_BYTES = 0.005  # the least that a point can take in LAZ
STEPS = 1e9  # of the 32-bit grid that half the extent may use, leaving room to round
PROJECTION, COPC, WKT_RECORD = "LASF_Projection", "copc", 2112
PROJJSON_RECORD = 4225
PDAL_COPIES = (("liblas", WKT_RECORD), ("PDAL", PROJJSON_RECORD))  # where PDAL states the coordinate system again
WAVEFORM = ("x_t", "y_t", "z_t")  # the pulse's travel in a unit of time
GEOTIFF_RECORDS = (34735, 34736, 34737)
COLORED = ((2, 0), (3, 1), (5, 4), (7, 6), (8, 6), (10, 9))  # point formats with colours, and their twins without
LAYERS = {6: 9, 7: 10, 8: 11, 9: 10, 10: 12}  # that LAZ splits these point formats into; each extra byte is one more
RECORD_HEADER = 54  # bytes of a variable-length record before its data


def read(path: Path) -> Shape:
    size = path.stat().st_size
    with path.open("rb") as file:
        _check_tables(file, size)
        with laspy.open(file, laz_backend=laspy.LazBackend.Lazrs, closefd=False) as reader:
            header = reader.header
            each = LAZ_BYTES if header.are_points_compressed else header.point_format.size
            check_declared(header.point_count, each, size - header.offset_to_point_data)
            chunks = [chunk.array for chunk in reader.chunk_iterator(CHUNK)]
    if not chunks:
        raise InputError("is empty: it has no points")
    points = laspy.ScaleAwarePointRecord(np.concatenate(chunks), header.point_format, header.scales, header.offsets)
    if len(points) != header.point_count:
        raise InputError(f"the file is cut off: it declares {header.point_count:,} points and holds {len(points):,}")
    names = [*"xyz", *(name for name in header.point_format.dimension_names if name not in ("X", "Y", "Z"))]
    columns = {name: np.array(points[name]) for name in names}
    shape = shape_from(columns)
    slack = 0.01 * (header.maxs - header.mins).max() + 2 * header.scales
    outside = ((shape.points < header.mins - slack) | (shape.points > header.maxs + slack)).any()
    if header.are_points_compressed and outside and (header.maxs > header.mins).any():  # LAZ has no checksum
        raise InputError("is damaged: points lie outside the bounds in its header")
    metadata: dict[str, Any] = shape.metadata | {"las_header": header, "unread": []}
    if set(WAVEFORM) <= set(header.point_format.standard_dimension_names):
        metadata["field_roles"] = {WAVEFORM: VECTOR}
    if header.global_encoding.waveform_data_packets_external:
        metadata["unread"].append("its waveforms' samples (copy the .wdp file)")
    records = [*header.vlrs, *(header.evlrs or [])]
    stated = [r for r in records if r.user_id == PROJECTION] or [r for r in records if _states_system(r)]
    if stated:
        metadata["coordinate_system"] = json.dumps([[r.record_id, r.record_data_bytes().hex()] for r in stated])
    if any(record.user_id == COPC for record in records):
        metadata["unread"].append("its COPC index (it is a plain LAS cloud now)")
    return replace(shape, metadata=metadata)


def _check_tables(file: BinaryIO, size: int) -> None:
    """The libraries allocate for whatever these counts say, and the LAZ one takes the process down with it."""
    head = file.read(247)
    if head[:4] != b"LASF":
        raise InputError("is not a LAS file: it does not start with 'LASF'")
    start, records, kind, point_size = struct.unpack_from("<IIBH", head, 96)
    check_declared(start, 1, size, "bytes of header")
    check_declared(records, RECORD_HEADER, start, "records")
    if head[25] >= 4:
        position, extended = struct.unpack_from("<QI", head, 235)
        check_declared(extended, RECORD_HEADER, size, "records")
        for _ in range(extended):
            file.seek(min(position + 20, size))
            position += 60 + int.from_bytes(file.read(8), "little")
            check_declared(position, 1, size, "bytes")
    if kind & 0xC0:
        file.seek(start)
        table = struct.unpack("<q", file.read(8))[0]
        if table == -1:  # a streamed file says at its end
            file.seek(size - 8)
            table = struct.unpack("<q", file.read(8))[0]
        check_declared(table + 8, 1, size, "bytes")
        file.seek(table + 4)
        check_declared(int.from_bytes(file.read(4), "little"), 1, size, "chunks")
        if (point_format := kind & 0x3F) in LAYERS:
            _check_layers(file, start + 8, table, point_format, point_size)
    file.seek(0)


def _check_layers(file: BinaryIO, position: int, end: int, point_format: int, point_size: int) -> None:
    """Each chunk from `position` to `end` holds its first point, its count, the sizes of its layers, and those."""
    extra_bytes = max(point_size - laspy.PointFormat(point_format).size, 0)
    counts = struct.Struct(f"<{1 + LAYERS[point_format] + extra_bytes}I")
    while position + point_size + counts.size <= end:
        file.seek(position + point_size)
        _, *sizes = counts.unpack(file.read(counts.size))
        position = file.tell() + sum(sizes)
        if position > end:
            raise InputError("is damaged: a chunk reaches past the end of the points")


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    if not np.isfinite(shape.points).all():
        raise InputError("LAS cannot hold rows with NaN or infinity; write .ply")
    dropped = list[str]()
    system = _system_of(shape, dropped)
    header = _header_for(shape, system)
    if system and not any(map(_states_system, header.vlrs)):
        dropped.append(f"its coordinate system (point format {header.point_format.id} cannot hold GeoTIFF keys)")
    standard = set(header.point_format.standard_dimension_names)
    arrays = {name: v for name, v in shape.fields.items() if v.ndim == 2 and _described(shape, name, v) is not None}
    plain = replace(shape, colors=None, fields={name: v for name, v in shape.fields.items() if name not in arrays})
    columns = {}
    for name, values in (dict(list(columns_of(plain, dropped, any_name=True).items())[3:]) | arrays).items():
        taken = (
            name in (*"XYZ", *COLORS[0])
            or name in standard
            and not _fits(values, header.point_format.dimension_by_name(name))
        )
        stored = (f"{name}_value" if taken else name).encode()[:32].decode(errors="ignore")
        if stored != name:
            dropped.append(f"the name of {name!r} (its values are in {stored!r})")
        if stored not in standard:
            header.add_extra_dim(_extra_dimension(shape, stored, values))
        columns[stored] = values.astype(np.int64) if stored in standard and _is_whole(header, stored) else values
    if shape.colors is not None:
        columns |= zip(COLORS[0], byte_colors(shape.colors, shape.metadata.get("color_top", 65535)).T)
    cloud = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(shape.points), header=header))
    cloud.x, cloud.y, cloud.z = shape.points.T
    for name, values in columns.items():
        cloud[name] = values
    if suffix == ".laz":
        packed = io.BytesIO()  # the compressor would hide why a write to the disk failed
        cloud.write(packed, do_compress=True, laz_backend=laspy.LazBackend.Lazrs)  # the parallel one hangs after a fork
        file.write(packed.getbuffer())
    else:
        cloud.write(file, do_compress=False)
    if header.scales[0] > 1e-3:
        dropped.append(f"detail finer than {header.scales[0]:g}")
    return dropped


def _states_system(record: Any) -> bool:
    return record.user_id == PROJECTION or (record.user_id, record.record_id) in PDAL_COPIES


def _system_of(shape: Shape, dropped: list[str]) -> list[tuple[int, str]]:
    """Its records: their numbers, and their data in hexadecimal. An E57 file may have given any text, not just WKT."""
    records = dict(json.loads(shape.metadata.get("coordinate_system", "[]")))
    text = bytes.fromhex(records.get(WKT_RECORD, "")).decode(errors="replace").strip("\0'\" \r\n")
    if text and not re.match(r"\w+\s*[\[(]", text):
        del records[WKT_RECORD]
        try:
            records[WKT_RECORD] = (_wkt_for(text).encode() + b"\0").hex()
        except InputError as error:
            dropped.append(f"its coordinate system {text[:40]!r} ({error})")
    return list(records.items())


def _wkt_for(code: str) -> str:
    if not re.fullmatch(r"EPSG:\d+(\+\d+)?", code, re.IGNORECASE):
        raise InputError("LAS needs WKT")
    try:
        import pyproj
    except ImportError:
        raise InputError("LAS needs WKT, which pyproj looks up if it is installed") from None
    try:
        return str(pyproj.CRS(code).to_wkt("WKT1_GDAL"))
    except pyproj.exceptions.CRSError:
        raise InputError("pyproj has no WKT for it") from None


def _new_header(shape: Shape, old: Any, has_only_keys: bool) -> Any:
    """For points that had none, or that have gained or lost their colours. The old one's other entries stay true."""
    if old is not None:
        with_colors, without = next((pair for pair in COLORED if old.point_format.id in pair), (7, 6))
    else:
        with_colors, without = (3, 1) if has_only_keys else (7, 6)
    header = laspy.LasHeader(point_format=without if shape.colors is None else with_colors, version="1.4")
    if old is not None:
        header.global_encoding.gps_time_type = old.global_encoding.gps_time_type
        header.file_source_id, header.system_identifier, header.uuid = (
            old.file_source_id,
            old.system_identifier,
            old.uuid,
        )
        header._vlrs, header.evlrs = old.vlrs, old.evlrs
    return header


def _header_for(shape: Shape, system: list[tuple[int, str]]) -> Any:
    """The source file's own point format and records, on the finest decimal grid that holds the points."""
    header = copy.copy(shape.metadata.get("las_header"))
    has_text = any(number == WKT_RECORD for number, _ in system)
    if header is None or (shape.colors is not None) != ("red" in header.point_format.dimension_names):
        header = _new_header(shape, header, has_only_keys=bool(system) and not has_text)
    header._vlrs, header.evlrs = _still_true(header.vlrs), header.evlrs and _still_true(header.evlrs)
    header = copy.deepcopy(header)
    if header.version.minor == 0:  # laspy reads it but does not write it; its point records are the same in 1.2
        header.version = laspy.header.Version(1, 2)
    needs_text = header.point_format.id > 5
    if needs_text:
        system = [(number, data) for number, data in system if number not in GEOTIFF_RECORDS]
    elif has_text and header.version.minor < 4 and not any(number in GEOTIFF_RECORDS for number, _ in system):
        header.version = laspy.header.Version(1, 4)  # the first with a flag for it
    for number, data in system:
        owner = "PDAL" if number == PROJJSON_RECORD else PROJECTION
        header.vlrs.append(laspy.VLR(owner, number, "", bytes.fromhex(data)))
    header.global_encoding.wkt = needs_text or (has_text and header.version.minor >= 4)
    header.remove_extra_dims(list(header.point_format.extra_dimension_names))
    low, high = shape.points.min(0), shape.points.max(0)
    step = 10 ** np.ceil(np.log10(max((high - low).max() / 2 / STEPS, 1e-14 * np.abs(shape.points).max(), 1e-300)))
    header.scales, header.offsets = np.full(3, step), np.round((low + high) / 2 / (1e6 * step)) * (1e6 * step)
    return header


def _still_true(records: Any) -> Any:
    return laspy.vlrs.vlrlist.VLRList(r for r in records if r.user_id != COPC and not _states_system(r))


def _described(shape: Shape, name: str, values: Array) -> Any:
    """The source file's description of an extra dimension, if it had this one."""
    header = shape.metadata.get("las_header")
    records = [] if header is None else header.vlrs.get("ExtraBytesVlr")
    described = (known for record in records for known in record.extra_bytes_structs)
    return next((d for d in described if d.format_name() == name and d.num_elements() == values[0].size), None)


def _extra_dimension(shape: Shape, name: str, values: Array) -> Any:
    """As the source file described it, with its mark for no data."""
    kind = np.dtype((values.dtype, values.shape[1:]))
    if (known := _described(shape, name, values)) is None or known.data_type == 0:  # 0 is undocumented bytes
        return laspy.ExtraBytesParams(name, kind)
    no_data = known.no_data
    if no_data is not None and known.scale is not None:  # its values are stored as they were read, already scaled
        no_data = no_data * known.scale
    if no_data is not None and known.offset is not None:
        no_data = no_data + known.offset
    return laspy.ExtraBytesParams(name, kind, known.description.decode(errors="ignore").rstrip("\0"), no_data=no_data)


def _is_whole(header: Any, name: str) -> bool:
    return header.point_format.dimension_by_name(name).kind != laspy.DimensionKind.FloatingPoint


def _fits(values: Array, dimension: Any) -> bool:
    if dimension.kind == laspy.DimensionKind.FloatingPoint:
        return True
    return bool((values == np.rint(values)).all() and dimension.min <= values.min() and values.max() <= dimension.max)
