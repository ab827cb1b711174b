"""Compile the hot loops into frgm3d/_compiled, by running a small job of each kind. Installing runs this."""

import compileall
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import frgm3d  # noqa: E402
from frgm3d._base import jit  # noqa: E402
from frgm3d._geometry.points.descriptors import chi_squared  # noqa: E402
from frgm3d._viewer.render import rendered  # noqa: E402
from frgm3d.compat import pycpd  # noqa: E402


def lump(seed: int, count: int) -> frgm3d.Shape:
    directions = np.random.default_rng(0).normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    waves = np.sin(directions @ np.random.default_rng(seed).normal(0, 2.5, (3, 8)) + np.arange(8))
    return frgm3d.Shape(directions * (1 + 0.07 * waves.sum(1, keepdims=True)), ConvexHull(directions).simplices)


def bent(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return points + 0.05 * np.sin(2 * points[:, ::-1])


def folded(points: NDArray[np.float64]) -> NDArray[np.float64]:
    return points * [2.5, 0.6, 0.6] + points[:, :1] ** 2 * [0, 1.5, 0]


def main() -> None:
    jit.installing = True
    mesh, rng = lump(1, 3000), np.random.default_rng(0)
    cloud, stranger, point_set = lump(1, 6000).points, lump(2, 4000).points, rng.random((400, 3))
    floor = np.column_stack([rng.uniform(-5, 5, (30_000, 2)), np.zeros(30_000)])
    table = np.vstack([floor[np.linalg.norm(floor, axis=1) > 1], cloud[cloud[:, 2] > 0]]) - [0, 0, 20]
    jobs: list[tuple[Any, Any, Any]] = [
        (mesh, table, "rigid"),
        (cloud[cloud[:, 0] > -0.3], mesh, "rigid"),
        (cloud[cloud[:, 0] > 0], stranger[stranger[:, 0] > 0], "rigid"),  # goes through every stage
        (cloud[::2], 2 * cloud[1::2], "similarity"),
        (mesh, bent(cloud), "nonrigid"),
        (cloud, frgm3d.Shape(bent(mesh.points), mesh.triangles), "nonrigid"),
        (mesh, frgm3d.Shape(folded(mesh.points), mesh.triangles), "nonrigid"),  # needs geodesics
        (point_set[:350], bent(point_set[50:]), "nonrigid"),
        (point_set[:350, :2], point_set[50:, :2], "affine"),
    ]
    for source, target, model in jobs:
        result = frgm3d.register(source, target, model, progress=False)
        print(result, np.isfinite(result.deviations).sum(), "deviations")
    result.inspect(0.1)
    frgm3d.register(mesh, bent(cloud), "nonrigid", wrap=True, progress=False).inspect(0.1)
    for stand_in in (pycpd.RigidRegistration, pycpd.DeformableRegistration):
        stand_in(X=bent(point_set[:50]), Y=point_set[:50]).register()
    network = frgm3d.Graph.from_network(rng.random((20, 20)) < 0.3)
    frgm3d.match(network, network)
    graph = frgm3d.Graph.from_mesh(mesh, 10, node_attributes=np.ones(10))
    frgm3d.match(graph, graph, solver="afw")
    rendered([(mesh, (1.0, 0.5, 0.0))], np.eye(3))
    chi_squared(point_set, point_set)
    compileall.compile_dir(jit.INSTALLED.parent, quiet=1)  # pip does not, for an editable install


if __name__ == "__main__":
    main()
