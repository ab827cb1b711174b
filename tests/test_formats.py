"""The formats of surveyors, morphometricians and 3D Slicer; and a moved file as the same file in another place."""

import json
import warnings

import laspy
import numpy as np
import open3d as o3d
import pytest
import synthetic
import trimesh
from helpers import cli, pair
from hypothesis import given
from hypothesis import strategies as st
from synthetic import moved

import frgm3d
from frgm3d import InputError, Shape

NAN = [np.nan] * 3
CLOUDS = ["e57", "ptx", "vtk", "vtp", "gltf", "bin", "xyzn", "xyzrgb"]
LANDMARKS = ["mrk.json", "fcsv", "pp", "tps"]


@pytest.fixture
def file(tmp_path):
    def make(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return make


@pytest.fixture(scope="module")
def result():
    return frgm3d.register(*pair("rigid", np.random.default_rng(0))[:2])


def saved(path, seed):
    rng = np.random.default_rng(seed)
    normals, colors = trimesh.util.unitize(rng.normal(size=(30, 3))), rng.integers(0, 256, (30, 3)) / 255
    shape = Shape(rng.normal(0, 9, (30, 3)), np.arange(30).reshape(-1, 3), normals, colors)
    with warnings.catch_warnings(action="ignore"):
        frgm3d.write(path, shape)
    return shape


@pytest.mark.parametrize("suffix", CLOUDS + LANDMARKS)
@given(seed=st.integers(0, 10**6))
def test_points_come_back(suffix, seed, tmp_path):
    shape = saved(tmp_path / f"a.{suffix}", seed)
    assert np.allclose(frgm3d.read(tmp_path / f"a.{suffix}").points, shape.points, atol=1e-5)


@pytest.mark.parametrize("suffix", ["e57", "ptx", "vtk", "vtp", "gltf", "mrk.json", "pp", "tps"])
@given(share=st.floats(0.05, 0.9))
def test_a_cut_file_is_refused_or_has_all_its_points(suffix, share, tmp_path):
    shape = saved(path := tmp_path / f"a.{suffix}", 0)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    try:
        assert np.allclose(frgm3d.read(path).points, shape.points, atol=1e-5) and suffix == "vtk"
    except InputError as refusal:
        assert path.name in str(refusal)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.vtk", "# vtk DataFile Version 3.0\nt\nASCII\nDATASET POLYDATA\nPOINTS 90000000 float\n1 2 3\n"),
        ("a.ptx", "9000\n9000\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n1 2 3 0.5\n"),
        ("a.tps", "LM3=90000000\n1 2 3\nID=a\n"),
    ],
)
def test_a_false_count_is_refused(name, text, file):
    with pytest.raises(InputError, match=name):
        frgm3d.read(file(name, text))


@pytest.mark.parametrize(
    ("text", "columns", "first"),
    [
        ("".join(f"{70 * k % 31},{k}.5,2.25,3.5\n" for k in range(1, 9)), "id,x,y,z", [1.5, 2.25, 3.5]),
        ("x,y,depth\n1.5,2,3\n4,5,6\n", "x,y,depth", [1.5, 2, 3]),
        ("x1,y1,z1,x2,y2,z2\n1,2,3,4,5,6\n7,8,9,1,2,3\n", "x2,y2,z2", [4, 5, 6]),
    ],
)
def test_a_table_with_two_readings_is_refused_until_its_columns_are_named(text, columns, first, file):
    with pytest.raises(InputError, match="columns"):
        frgm3d.read(file("a.csv", text))
    assert frgm3d.read(file("a.csv", text), columns=columns).points[0].tolist() == first


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("a.csv", f"x,y,z\n1,2,3\n{gap}\n4,5,6\n") for gap in (",,", "NA,NA,NA", "#N/A,#N/A,#N/A")),
        ("a.csv", "name,x,y,z\n#1,1,2,3\nlost,,,\n#3 cusp,4,5,6\n"),
        ("a.tps", "LM3=3\n2 4 6\nNA NA NA\n8 10 12\nID=jaw\nSCALE=0.5\n"),
        (
            "a.pp",
            '<PickedPoints><point x="1" y="2" z="3" active="1"/><point x="0" y="0" z="0" active="0"/>'
            '<point z="6" y="5" x="4" active="1"/></PickedPoints>',
        ),
    ],
)
def test_row_k_is_landmark_k(name, text, file):
    assert np.array_equal(frgm3d.read_landmarks(file(name, text)), [[1, 2, 3], NAN, [4, 5, 6]], equal_nan=True)


def test_slicers_meshes_and_markups_share_a_frame_and_go_back_in_theirs(file, tmp_path):
    mesh = frgm3d.read(file("a.obj", "# 3D Slicer output. SPACE=RAS\nv 1 2 3\nv 4 5 6\nv 7 8 0\nf 1 2 3\n"))
    markup = {"coordinateSystem": "RAS", "controlPoints": [{"label": "tip", "position": [1, 2, 3]}]}
    marks = frgm3d.read(file("a.mrk.json", json.dumps({"markups": [markup]})))
    assert mesh.points[0].tolist() == marks.points[0].tolist() == [-1, -2, 3]
    frgm3d.write(tmp_path / "b.obj", mesh)
    frgm3d.write(tmp_path / "b.mrk.json", marks)
    assert "SPACE=RAS" in (tmp_path / "b.obj").read_text()
    assert trimesh.load(tmp_path / "b.obj", process=False).vertices[0].tolist() == [1, 2, 3]
    back = json.loads((tmp_path / "b.mrk.json").read_text())["markups"][0]
    assert back["coordinateSystem"] == "RAS" and back["controlPoints"][0].items() >= markup["controlPoints"][0].items()


def test_each_station_of_a_ptx_is_put_in_its_pose(file):
    def station(x):
        return f"1\n2\n{x} 0 0\n0 1 0\n-1 0 0\n0 0 1\n0 1 0 0\n-1 0 0 0\n0 0 1 0\n{x} 0 0 1\n1 0 2 0.5\n0 0 0 0.5\n"

    points = frgm3d.read(file("a.ptx", station(10) + station(20))).points
    assert np.array_equal(points, [[10, 1, 2], NAN, [20, 1, 2], NAN], equal_nan=True)


def test_a_moved_obj_keeps_its_quads_groups_and_material(result, file, tmp_path):
    file("skin.mtl", "newmtl skin\n")
    path = file("a.obj", "mtllib skin.mtl\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\ng lid\nusemtl skin\nf 1 2 3 4\n")
    (tmp_path / "out").mkdir()
    frgm3d.write(tmp_path / "out/b.obj", result.apply(path))
    lines = (tmp_path / "out/b.obj").read_text().splitlines()
    assert lines[-3:] == ["g lid", "usemtl skin", "f 1 2 3 4"] and (tmp_path / "out/skin.mtl").exists()


def test_a_moved_pcd_is_single_and_its_viewpoint_moves(result, file, tmp_path):
    head = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 2\nHEIGHT 1\nVIEWPOINT 0 0 5 1 0 0 0\nPOINTS 2\nDATA ascii\n"
    frgm3d.write(tmp_path / "b.pcd", result.apply(file("a.pcd", head + "1 2 3\n4 5 6\n")))
    header = dict(line.split(b" ", 1) for line in (tmp_path / "b.pcd").read_bytes().split(b"\nDATA")[0].splitlines())
    assert header[b"SIZE"] == b"4 4 4"
    assert np.allclose(np.array(header[b"VIEWPOINT"].split()[:3], float), moved(result.transformation, np.r_[0, 0, 5]))


@pytest.mark.parametrize("system", ['PROJCS["there"]', None])
def test_a_moved_las_has_the_targets_coordinate_system(system, rng, tmp_path):
    for name, points, stated in zip("ab", pair("rigid", rng), ('PROJCS["here"]', system)):
        data = laspy.create(point_format=6, file_version="1.4")
        data.header.scales = [1e-5] * 3
        data.header.vlrs.extend([laspy.vlrs.known.WktCoordinateSystemVlr(stated)] if stated else [])
        data.xyz = points
        data.write(tmp_path / f"{name}.las")
    with warnings.catch_warnings(action="ignore"):
        frgm3d.write(
            tmp_path / "c.las", frgm3d.register(tmp_path / "a.las", tmp_path / "b.las").apply(tmp_path / "a.las")
        )
    stated = [record.string for record in laspy.read(tmp_path / "c.las").header.vlrs.get("WktCoordinateSystemVlr")]
    assert stated == [system] * bool(system)


def test_sixteen_bit_colours_do_not_turn_white(rng, tmp_path):
    cloud = o3d.t.geometry.PointCloud(rng.random((5, 3)))
    cloud.point.colors = np.full((5, 3), 13107, np.uint16)
    frgm3d.write(tmp_path / "a.ply", cloud)
    assert np.allclose(frgm3d.read(tmp_path / "a.ply").colors, 0.2)


def test_a_warning_points_at_the_callers_line(tmp_path):
    with pytest.warns(frgm3d.DataWarning, match="triangles") as caught:
        frgm3d.write(tmp_path / "a.npy", synthetic.rock(0, 1))
    assert caught[0].filename == __file__


def test_running_out_of_memory_is_not_called_damage(file, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("frgm3d._io.formats.off.read", exhausted)
    with pytest.raises(MemoryError, match="not enough memory"):
        frgm3d.read(file("a.off", "OFF\n"))


def test_a_second_batch_keeps_the_first_ones_results(rng, tmp_path):
    source, target, truth = pair("rigid", rng)
    frgm3d.write(tmp_path / "t.ply", source)
    for day in (1, 2):
        (tmp_path / str(day)).mkdir()
        frgm3d.write(tmp_path / f"{day}/scan.ply", target + day)
        assert cli("batch", tmp_path / "t.ply", tmp_path / f"{day}/scan.ply", "-o", tmp_path / "out").returncode == 0
    shifts = [(frgm3d.load_result(path).apply(source) - truth).mean() for path in (tmp_path / "out").glob("*.npz")]
    assert np.allclose(sorted(shifts), [1, 2], atol=0.01)


def test_dashes_under_a_header_and_empty_last_rows_are_no_points(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x,y,z\n-,-,-\n1,2,3\n4,5,6.5\n")
    assert frgm3d.read(path).points.tolist() == [[1, 2, 3], [4, 5, 6.5]]
    with pytest.raises(frgm3d.InputError, match="line 2: dashes"):
        frgm3d.read_landmarks(path)
    path.write_text("label,x,y,z\ntip,1,2,3\nroot,4,5,6.5\n,,,\n,,,\n")
    assert frgm3d.read_landmarks(path).tolist() == [[1, 2, 3], [4, 5, 6.5]]


@pytest.mark.parametrize("name", ["moved.copc.laz", "moved.las"])
def test_a_copc_cloud_is_written_back_without_its_index(name, rng, tmp_path):
    import laspy

    data = laspy.create(point_format=6, file_version="1.4")
    data.x, data.y, data.z = points = rng.integers(0, 100, (3, 50)).astype(float)
    data.vlrs.append(laspy.VLR("copc", 1, record_data=bytes(160)))
    data.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("copc", 1000, record_data=bytes(32))])
    data.write(tmp_path / "a.copc.laz")
    with pytest.warns(frgm3d.DataWarning, match="COPC"):
        frgm3d.write(tmp_path / name, frgm3d.read(tmp_path / "a.copc.laz"))
    assert np.allclose(laspy.read(tmp_path / name).xyz, points.T, atol=0.01)
