"""A part as Open3D's geometry. It is drawn about a centre: map coordinates would shake in a graphics card."""

from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.libraries import open3d
from .exhibit import Part


def as_open3d(part: Part, centre: Array) -> Any:
    o3d = open3d()
    vertices, colors = (
        o3d.utility.Vector3dVector(np.array(each, float, order="C")) for each in (part.vertices - centre, part.colors)
    )
    if part.triangles is not None:
        mesh = o3d.geometry.TriangleMesh(
            vertices, o3d.utility.Vector3iVector(np.array(part.triangles, np.int32, order="C"))
        )
        mesh.vertex_colors = colors
        return mesh
    if part.lines is None:
        geometry = o3d.geometry.PointCloud(vertices)
    else:
        geometry = o3d.geometry.LineSet(vertices, o3d.utility.Vector2iVector(np.array(part.lines, np.int32, order="C")))
    geometry.colors = colors
    return geometry
