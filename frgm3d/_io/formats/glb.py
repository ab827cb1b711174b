"""GLB, through trimesh. A scene is flattened with its nodes' transforms."""

import io
import json
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import trimesh

from ..._errors import InputError
from ..._geometry.shape import Shape
from ..._transforms.linear import move, turn_normals
from ..adapters import from_trimesh, joined
from ..checks import check_declared
from .columns import byte_colors, vertex_uv


def read(path: Path) -> Shape:
    data = path.read_bytes()
    if data[:4] != b"glTF":
        raise InputError("is not a GLB file: it does not start with 'glTF'")
    check_declared(max(20, int.from_bytes(data[8:12], "little")), 1, len(data), "bytes")
    document = json.loads(data[20 : 20 + int.from_bytes(data[12:16], "little")])
    for accessor in document.get("accessors", []):
        check_declared(accessor["count"], 1, len(data), "values")
    if packed := [name for name in document.get("extensionsRequired", []) if "compression" in name]:
        raise InputError(f"is compressed with {packed[0]}; export it without compression")
    scene = trimesh.load_scene(io.BytesIO(data), file_type="glb", process=False)
    parts, materials = [], []
    for node in scene.graph.nodes_geometry:
        pose, name = scene.graph[node]
        geometry = scene.geometry[name]
        part = from_trimesh(geometry)
        mirrored = part.triangles is not None and np.linalg.det(pose) < 0
        order = slice(None, None, -1 if mirrored else 1)
        parts.append(
            replace(
                part,
                points=move(pose, np.asarray(part.points, float)),
                triangles=None if part.triangles is None else part.triangles[:, order],
                normals=None if part.normals is None else turn_normals(pose, part.normals),
                uv=None if part.uv is None else part.uv[:, order],
            )
        )
        materials.append(getattr(geometry.visual, "material", None))
    shape = joined(parts)
    if len(set(map(id, materials))) == 1:
        shape.metadata["glb_material"] = materials[0]
    elif materials:
        shape.metadata.setdefault("unread", []).append("the parts' materials")
    return shape


def write(file: BinaryIO, shape: Shape, suffix: str) -> list[str]:
    colors, uv = None if shape.colors is None else byte_colors(shape.colors), vertex_uv(shape)
    if not np.isfinite(shape.points).all():
        raise InputError("GLB cannot hold rows with NaN or infinity; write .ply")
    if shape.triangles is None:
        file.write(trimesh.Scene(trimesh.PointCloud(shape.points, colors)).export(file_type="glb"))
        return ["normals"] * (shape.normals is not None)
    mesh = trimesh.Trimesh(
        shape.points, shape.triangles, vertex_normals=shape.normals, vertex_colors=colors, process=False
    )
    material = shape.metadata.get("glb_material")
    textured = uv is not None or (material is not None and colors is None)
    if textured:
        mesh.visual = trimesh.visual.TextureVisuals(uv, material or trimesh.visual.material.PBRMaterial())
    file.write(trimesh.exchange.gltf.export_glb(trimesh.Scene(mesh), include_normals=shape.normals is not None))
    seams = shape.uv is not None and uv is None
    return ["colours"] * (textured and colors is not None) + ["texture coordinates (they have seams)"] * seams
