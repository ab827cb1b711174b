"""Open3D's and trimesh's objects, in and out."""

import os
import subprocess
import sys

import numpy as np
import open3d as o3d
import pytest
import synthetic
import trimesh
from helpers import DATA, error
from synthetic import moved

import frgm3d

MESH = synthetic.rock(0, 3)
POSE = synthetic.random_pose(np.random.default_rng(0))
COLORS = np.random.default_rng(0).integers(0, 256, MESH.vertices.shape) / 255


def classic(kind):
    mesh = o3d.geometry.TriangleMesh(
        o3d.utility.Vector3dVector(np.array(MESH.vertices)), o3d.utility.Vector3iVector(np.array(MESH.faces))
    )
    mesh.compute_vertex_normals().vertex_colors = o3d.utility.Vector3dVector(COLORS)
    cloud = o3d.geometry.PointCloud(mesh.vertices)
    cloud.normals, cloud.colors = mesh.vertex_normals, mesh.vertex_colors
    return mesh if kind == "mesh" else cloud


def parts(geometry):
    geometry = geometry.to_legacy() if hasattr(geometry, "to_legacy") else geometry
    names = (
        ("vertices", "vertex_normals", "vertex_colors")
        if hasattr(geometry, "vertices")
        else ("points", "normals", "colors")
    )
    return [np.array(getattr(geometry, name)) for name in names]


@pytest.mark.parametrize("model", ["rigid", "nonrigid"])
@pytest.mark.parametrize("tensor", [False, True])
@pytest.mark.parametrize("kind", ["cloud", "mesh"])
def test_open3d_geometry_in_and_the_same_kind_out(kind, tensor, model):
    source, target = classic(kind), classic(kind).transform(POSE)
    if tensor:
        family = o3d.t.geometry.TriangleMesh if kind == "mesh" else o3d.t.geometry.PointCloud
        source, target = family.from_legacy(source), family.from_legacy(target)
    before = parts(source)
    result = frgm3d.register(source, target, model).apply(source)
    assert type(result) is type(source)
    assert all(np.allclose(found, wanted, atol=1e-4) for found, wanted in zip(parts(result), parts(target)))
    assert all(np.array_equal(now, then) for now, then in zip(parts(source), before))


def test_trimesh_in_and_out():
    for source in (
        trimesh.Trimesh(MESH.vertices, MESH.faces, vertex_colors=COLORS, process=False),
        trimesh.PointCloud(MESH.vertices, COLORS),
    ):
        result = frgm3d.register(source, source.copy().apply_transform(POSE)).apply(source)
        assert type(result) is type(source) and np.allclose(result.vertices, moved(POSE, MESH.vertices))
        assert np.array_equal(result.visual.vertex_colors, source.visual.vertex_colors)
        assert np.array_equal(source.vertices, MESH.vertices)


def test_open3d_agrees_with_our_measures_and_takes_our_result():
    source, target = (o3d.io.read_point_cloud(str(DATA / f"scan_{side}.ply")) for side in "ab")
    result, registration = frgm3d.register(source, target), o3d.pipelines.registration
    theirs = registration.evaluate_registration(source, target, result.inlier_distance, result.transformation)
    for ours in (result.to_open3d(), frgm3d.registration_frgm(source, target)):
        assert isinstance(ours, registration.RegistrationResult)
        assert (ours.fitness, ours.inlier_rmse) == pytest.approx((theirs.fitness, theirs.inlier_rmse))
        assert sorted(map(tuple, ours.correspondence_set)) == sorted(map(tuple, theirs.correspondence_set))
    polished, points = registration.registration_icp(source, target, 1.0, ours.transformation), np.array(source.points)
    assert error(moved(polished.transformation, points), moved(np.loadtxt(DATA / "scan_a_to_b.txt"), points)) < 0.002


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_importing_and_help_load_no_slow_library():
    run = python(
        "import sys, frgm3d._cli\nsys.argv = ['frgm3d', '--help']\ntry: frgm3d._cli.main()\n"
        "finally: print({'open3d', 'ot', 'trimesh', 'scipy', 'numba', 'numpy'} & set(sys.modules))"
    )
    assert "register" in run.stdout and run.stdout.endswith("set()\n")


def test_a_missing_system_library_is_named(tmp_path):
    (tmp_path / "open3d.py").write_text("raise ImportError('libusb-1.0.so.0: cannot open shared object file')")
    run = python(
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import frgm3d\n"
        "frgm3d.align_scans([[[0, 0, 0], [1, 0, 0], [0, 1, 0]]]).pose_graph"
    )
    assert "apt-get install libusb-1.0-0" in run.stderr
    packages = run.stderr.split("apt-get install ")[-1].strip()
    assert f"packages=({packages})" in (DATA.parent / "scripts" / "setup.sh").read_text()


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (DATA.parent / "docs" / "interface.md").read_text()
    assert [name for name in frgm3d.__all__ if not getattr(frgm3d, name).__doc__ or name not in manual] == []


def test_a_cut_compile_cache_is_made_anew(tmp_path):
    code = (
        "import numpy as np; from frgm3d._base import jit; jit.INSTALLED /= 'absent';"
        "from frgm3d._geometry.intrinsic.neighbour_graph import pieces_of;"
        "print(pieces_of(3, np.array([0]), np.array([2])))"
    )
    for _ in range(2):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        assert subprocess.check_output([sys.executable, "-c", code], env=environment, text=True) == "[0 1 0]\n"
        files = [path for path in tmp_path.rglob("*.nb?") if path.stat().st_size > 40]
        assert len(files) == 2
        for path in files:
            path.write_bytes(path.read_bytes()[:40])


def test_two_scans_are_registered_without_importing_scipys_large_parts():
    code = (
        f"import sys, frgm3d; r = frgm3d.register({str(DATA / 'scan_a.ply')!r}, {str(DATA / 'scan_b.ply')!r});"
        "print(r.reliable, {'scipy.optimize', 'scipy.sparse', 'scipy.spatial'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True set()\n"
