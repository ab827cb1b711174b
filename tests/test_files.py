import contextlib
import json
import struct
import warnings

import laspy
import numpy as np
import open3d as o3d
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st

import frgm3d
from frgm3d import InputError, Shape

HOLDS = {
    "ply": "triangles normals colors uv fields",
    "pcd": "normals colors fields",
    "obj": "triangles normals colors uv",
    "off": "triangles normals colors",
    "glb": "triangles normals uv",
    "npy": "",
    "pts": "colors",
    "stl": "",
    **dict.fromkeys(["xyz", "txt", "csv", "tsv", "asc", "las", "laz"], "normals colors fields"),
}
POINTS = np.array([[1.5, -2.25, 3.125], [4.5, 5.0, 6.75], [7.25, 8.5, -9.5], [0.5, 1.25, 2.5]])


def rich_shape(seed, count=12):
    rng = np.random.default_rng(seed)
    triangles = np.array([rng.permutation(count - 1)[:3] + 1 for _ in range(9)])  # vertex 0 is unused
    fields = {"intensity": rng.integers(0, 9000, count).astype("u2"), "height": rng.normal(size=count)}
    normals, colors = trimesh.util.unitize(rng.normal(size=(count, 3))), rng.integers(0, 256, (count, 3)) / 255
    return Shape(rng.normal(size=(count, 3)), triangles, normals, colors, rng.random((count, 2))[triangles], fields)


def written(path, shape):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frgm3d.write(path, shape)
    return " ".join(str(warning.message) for warning in caught if warning.category is frgm3d.DataWarning)


@pytest.mark.parametrize("suffix", HOLDS)
@given(seed=st.integers(0, 10**6))
def test_a_round_trip_keeps_each_part_or_says_so(suffix, seed, tmp_path):
    shape, path = rich_shape(seed), tmp_path / f"形 é.{suffix.upper()}"
    said, back = written(path, shape), frgm3d.read(path)
    assert np.allclose(
        back.points, shape.points[shape.triangles.ravel()] if suffix == "stl" else shape.points, atol=1e-6
    )
    for part, words in {"triangles": "triangles", "normals": "normals", "colors": "colours", "uv": "texture"}.items():
        if part in HOLDS[suffix]:
            assert np.allclose(getattr(back, part), getattr(shape, part), atol=1e-6)
        elif suffix != "stl":
            assert words in said
    for name, values in shape.fields.items():
        assert (
            np.allclose(back.fields[name], values)
            if name in back.fields
            else name in said and "fields" not in HOLDS[suffix]
        )


@pytest.mark.parametrize("suffix", HOLDS)
def test_map_coordinates_keep_the_millimetre_or_warn(suffix, tmp_path):
    shape = Shape(POINTS + [500000.123, 4000000.456, 0], np.array([[0, 1, 2]]) if suffix == "stl" else None)
    said = written(tmp_path / f"a.{suffix}", shape)
    if suffix in ("stl", "glb"):
        assert "single precision" in said
    else:
        assert not said and np.abs(frgm3d.read(tmp_path / f"a.{suffix}").points - shape.points).max() < 1e-6


@pytest.mark.parametrize("suffix", ["ply", "pcd", "xyz", "pts"])
@pytest.mark.parametrize("offset", [0, 4000000.456])
def test_open3d_reads_what_we_write(suffix, offset, tmp_path):
    colors = np.array([[255, 0, 0], [0, 128, 0], [1, 2, 3], [9, 9, 250]]) / 255
    frgm3d.write(tmp_path / f"a.{suffix}", Shape(POINTS + offset, colors=colors))
    cloud = o3d.io.read_point_cloud(str(tmp_path / f"a.{suffix}"))
    assert np.allclose(cloud.points, POINTS + offset, rtol=0, atol=1e-6)
    assert suffix == "xyz" or np.allclose(cloud.colors, colors)


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        ("ply", {}),
        ("ply", {"write_ascii": True}),
        ("pcd", {}),
        ("pcd", {"write_ascii": True}),
        ("pcd", {"compressed": True}),
    ],
)
def test_we_read_what_open3d_writes(suffix, options, tmp_path):
    shape = rich_shape(0, 300)
    cloud = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(np.round(shape.points)))
    cloud.colors, cloud.normals = (o3d.utility.Vector3dVector(part) for part in (shape.colors, shape.normals))
    o3d.io.write_point_cloud(str(tmp_path / f"a.{suffix}"), cloud, **options)
    back = frgm3d.read(tmp_path / f"a.{suffix}")
    assert np.allclose(back.points, cloud.points) and np.allclose(back.colors, shape.colors)
    assert np.allclose(back.normals, shape.normals, atol=1e-5)


@pytest.mark.parametrize("suffix", ["ply", "obj", "off", "stl", "glb"])
def test_meshes_pass_to_and_from_trimesh(suffix, tmp_path):
    mesh, path = trimesh.creation.icosphere(1), tmp_path / f"a.{suffix}"
    mesh.export(path)
    shape = frgm3d.read(path)
    assert np.allclose(shape.points[shape.triangles], mesh.triangles, atol=1e-6)
    written(path, shape)
    assert np.allclose(trimesh.load_mesh(path, process=False).triangles, mesh.triangles, atol=1e-6)


def test_a_scene_is_flattened_with_its_transforms(tmp_path):
    scene, box = trimesh.Scene(), trimesh.creation.box()
    for x in (10, 20):
        scene.add_geometry(box, transform=trimesh.transformations.translation_matrix([x, 0, 0]))
    scene.export(tmp_path / "a.glb")
    assert sorted(set(frgm3d.read(tmp_path / "a.glb").points[:, 0])) == [9.5, 10.5, 19.5, 20.5]


@pytest.mark.parametrize("suffix", ["ply", "obj"])
def test_texture_seams_survive_without_new_vertices(suffix, rng, tmp_path):
    shape = Shape(POINTS, np.array([[0, 1, 2], [2, 1, 3]]), uv=rng.random((2, 3, 2)))
    frgm3d.write(tmp_path / f"a.{suffix}", shape)
    back = frgm3d.read(tmp_path / f"a.{suffix}")
    assert np.array_equal(back.points, POINTS) and np.allclose(back.uv, shape.uv)


def test_big_endian_ply_with_mixed_polygons(tmp_path):
    header = "ply\nformat binary_big_endian 1.0\nelement vertex 4\n" + "".join(
        f"property float {axis}\n" for axis in "xyz"
    )
    header += "element face 2\nproperty list uchar int vertex_indices\nend_header\n"
    (tmp_path / "a.ply").write_bytes(
        header.encode() + POINTS.astype(">f4").tobytes() + struct.pack(">B3iB4i", 3, 0, 1, 2, 4, 3, 2, 1, 0)
    )
    shape = frgm3d.read(tmp_path / "a.ply")
    assert np.array_equal(shape.points, POINTS) and shape.triangles.tolist() == [[0, 1, 2], [3, 2, 1], [3, 1, 0]]


def test_las_fields_stay_in_their_standard_places(tmp_path):
    cloud = laspy.create(point_format=3)
    cloud.x, cloud.y, cloud.z = POINTS.T
    cloud.intensity, cloud.classification, cloud.red = [5, 6, 7, 8], [2, 2, 6, 9], [1000, 2000, 3000, 65535]
    cloud.write(tmp_path / "a.las")
    frgm3d.write(tmp_path / "b.laz", frgm3d.read(tmp_path / "a.las"))
    back = laspy.read(tmp_path / "b.laz")
    assert back.point_format.id == 3 and np.allclose(back.xyz, cloud.xyz)
    assert all(np.array_equal(back[name], cloud[name]) for name in ("intensity", "classification", "red"))


def rows(template, mark="."):
    return "".join(
        template.format(*(str(v).replace(".", mark) for v in point), k=k + 1) for k, point in enumerate(POINTS)
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        rows("{},{},{}\n"),
        rows("{};{};{}\r\n", ","),
        rows("{}\t{}\t{}\r"),
        rows("  {}   {} {}\n\n"),
        rows("{} {} {}\n", ","),
        rows("{}\t{}\t{}\n", ","),
        rows("{}, {}, {},\n"),
        rows('"{}","{}","{}"\n', ","),
        "x,y,z\n" + rows("{},{},{}\n,,\n"),
        "//X Y Z\n4\n" + rows("{} {} {}\n"),
        "ID,Z,x,Y\n" + rows("{k},{2},{0},{1}\n"),
        ",x,y,z\n" + rows("{k},{},{},{}\n"),
        "Relevé 2024, site 3\n\nX (m);Y (m);Z (m)\n" + rows("{};{};{}\n", ","),
        "sep=;\nx;y;z\n" + rows("{};{};{}\n"),
        rows("P{k} {} {} {}\n"),
        "Name,Northing,Easting,Elevation\n" + rows("a b,{1},{0},{2}\n"),
        "Scan 12 of 30\n" + rows("{} {} {}\n"),
    ],
)
def test_text_tables_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    assert np.array_equal(frgm3d.read(tmp_path / "a.txt").points, POINTS)


def test_two_columns_are_2d(tmp_path):
    (tmp_path / "a.csv").write_text(rows("{},{}\n"))
    assert np.array_equal(frgm3d.read_landmarks(tmp_path / "a.csv"), POINTS[:, :2])


def test_slicer_markups_come_in_lps(tmp_path):
    for system, signs in (("LPS", 1), ("RAS", [-1, -1, 1])):
        markups = {
            "markups": [{"coordinateSystem": system, "controlPoints": [{"position": p} for p in POINTS.tolist()]}]
        }
        (tmp_path / "a.mrk.json").write_text(json.dumps(markups), "utf-8-sig")
        assert np.array_equal(frgm3d.read_landmarks(tmp_path / "a.mrk.json"), POINTS * signs)


PLY = "ply\nformat {} 1.0\nelement vertex {}\nproperty float x\nproperty float y\nproperty float z\nend_header\n"
PCD = "FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH {0}\nHEIGHT 1\nPOINTS {0}\nDATA {1}\n0 0 0 1 1 1 \n"


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.ply", "", "empty"),
        ("a.ply", PLY.format("ascii", 5) + "0 0 0\n1 1 1\n", "cut off.*5 vertices"),
        ("a.ply", PLY.format("binary_little_endian", 2 * 10**9) + "abc", "2,000,000,000"),
        *(("a.pcd", PCD.format(2 * 10**9, kind), "2,000,000,000") for kind in ("ascii", "binary", "binary_compressed")),
        ("a.off", "OFF\n2000000000 0 0\n0 0 0\n", "2,000,000,000"),
        ("a.pts", "2000000000\n0 0 0\n", "2,000,000,000"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", "out of range"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 0 1 2\n", "out of range"),
        ("a.obj", "v 0 0 0\nv 1 0", "cut off"),
        ("a.xyz", "1 2 3\n4 5 6\n7 8 9\n1 2", "cut off"),
        ("a.csv", "1,2,3\n4,oops,6\n7,8,9\n1,2,4\n", "line 2.*oops"),
        ("a.csv", "1,oops,3\n4,5,6\n7,8,9\n", "line 1.*oops"),
        ("a.csv", rows("{k},{},{},{}\n"), "id or x"),
        ("a.csv", "x,y,z\n" + rows("{},{},{}\n", ","), "decimal commas"),
        ("a.csv", "x,y,z\n", "no "),
        ("a.csv", "label,x,y,z\na,1,2,3\nb,4,5,6\nTotal,5,7,9\n", "line 4.*summary"),
        ("a.csv", "x,y,z\n1,2,\n4,5,\n", "empty or missing"),
        ("a.stl", "solid a\nfacet normal 0 0 1\n", "cut off"),
        ("a.doc", "1 2 3", "unknown format"),
    ],
)
def test_refusals_name_the_file_and_the_cause(name, content, words, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}: .*{words}"):
        frgm3d.read(tmp_path / name)


@pytest.mark.parametrize("suffix", HOLDS)
def test_cut_and_garbled_files_are_refused_or_read(suffix, rng, tmp_path):
    path = tmp_path / f"a.{suffix}"
    written(path, rich_shape(0))
    data, whole = path.read_bytes(), frgm3d.read(path)
    for cut in rng.integers(0, len(data), 40):
        path.write_bytes(data[:cut])
        with contextlib.suppress(InputError):
            points = frgm3d.read(path).points
            if suffix in (
                "obj",
                "xyz",
                "txt",
                "csv",
                "tsv",
                "asc",
            ):  # these declare no count: a cut may leave a shorter file
                assert np.array_equal(points[:-1], whole.points[: len(points) - 1, : points.shape[1]])
            else:
                assert np.array_equal(points, whole.points)
    for _ in range(80):
        garbled = np.frombuffer(data, np.uint8).copy()
        garbled[rng.integers(0, len(data), 3)] = rng.integers(0, 256, 3)
        path.write_bytes(garbled.tobytes())
        with contextlib.suppress(InputError):
            shape = frgm3d.read(path)
            assert shape.triangles is None or shape.triangles.max() < len(shape.points)


@pytest.mark.parametrize("point_format", range(6, 11))
def test_a_false_layer_size_in_laz_is_refused_before_it_is_allocated(point_format, rng, tmp_path):
    path, header = tmp_path / "a.laz", laspy.LasHeader(point_format=point_format, version="1.4")
    header.add_extra_dim(laspy.ExtraBytesParams("extra", "u2"))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points = rng.integers(0, 9, (3, 60_000))  # two chunks
    cloud.write(path, laz_backend=laspy.LazBackend.Lazrs)
    assert np.allclose(frgm3d.read(path).points, points.T)
    data = bytearray(path.read_bytes())
    first_size = int.from_bytes(data[96:100], "little") + 8 + header.point_format.size + 4
    data[first_size + 3] = 255
    path.write_bytes(data)
    with pytest.raises(InputError, match="past the end"):
        frgm3d.read(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.las").write_bytes(b"old")
    with pytest.raises(InputError, match="NaN"):
        frgm3d.write(tmp_path / "a.las", POINTS * [1, np.nan, 1])
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
    with pytest.raises(InputError, match="does not exist"):
        frgm3d.write(tmp_path / "no" / "a.ply", POINTS)


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    frgm3d.write(tmp_path / "a.csv", Shape(POINTS, fields={"label": np.array(["=1+1", "@a", "b,c", "d"])}))
    assert ",'=1+1\n" in (tmp_path / "a.csv").read_text() and ",'@a\n" in (tmp_path / "a.csv").read_text()
    assert frgm3d.read(tmp_path / "a.csv").fields["label"].tolist() == ["=1+1", "@a", "b,c", "d"]


PUBLIC = {
    "laspy/simple.las": (1065, 0),
    "laspy/simple.laz": (1065, 0),
    "laspy/test1_4.las": (1000, 0),
    "open3d/cube.obj": (8, 12),
    "open3d/point_cloud_sample1.pts": (10, 0),
    "pcl/bun0.pcd": (397, 0),
    "pcl/colored_cloud.pcd": (1000, 0),
    "pcl/cube.ply": (24, 12),
    "pcl/milk.pcd": (13704, 0),
    "trimesh/angle_block.STL": (2112, 704),
    "trimesh/comments.off": (8, 12),
    "trimesh/fuze.obj": (502, 1000),
    "trimesh/negative_indices.obj": (8, 12),
    "trimesh/points_ascii_with_lists.ply": (5, 0),
    "trimesh/points_emptyface.ply": (1024, 0),
    "trimesh/polygonfaces.obj": (5, 3),
    "trimesh/two_objects.obj": (12, 16),
}


def test_other_projects_files(shared, tmp_path):
    for path in shared.glob("files/*/[!L]*"):
        shape, name = frgm3d.read(path), f"{path.parent.name}/{path.name}"
        if name in PUBLIC:
            assert (len(shape.points), 0 if shape.triangles is None else len(shape.triangles)) == PUBLIC[name]
        if path.suffix == ".pcd":
            assert np.allclose(shape.points, o3d.io.read_point_cloud(str(path)).points)
        if path.suffix == ".glb":
            assert np.allclose(shape.points.max(0), trimesh.load(path).bounds[1])
        for suffix in (path.suffix, ".ply"):
            written(tmp_path / f"a{suffix}", shape)
            back = frgm3d.read(tmp_path / f"a{suffix}")
            assert (
                np.allclose(back.points, shape.points, rtol=0, atol=1e-5) and back.fields.keys() == shape.fields.keys()
            )
