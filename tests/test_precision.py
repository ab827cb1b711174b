"""Poses as precise as the data allow, and what a result says about its own error."""

import json

import numpy as np
import open3d as o3d
import pytest
import synthetic
import trimesh
from helpers import DATA, MODELS, cli, error, pair
from synthetic import moved, sample

import frgm3d


def rms_error(result, pose, points):
    return np.sqrt(((result.apply(points) - moved(pose, points)) ** 2).sum(1).mean())


@pytest.mark.parametrize("seed", range(2))
def test_a_scan_of_one_face_of_a_thin_wall_lands_on_that_face(seed):
    rng = np.random.default_rng(seed)
    (top, solid), pose = synthetic.panel(rng), synthetic.random_pose(rng)
    scan = rng.normal(sample(top, 60_000, rng), 0.05)
    result = frgm3d.register(scan, solid.apply_transform(pose))
    assert result.reliable and rms_error(result, pose, scan) < 0.02
    assert 0.1 < rms_error(result, pose, scan) / result.uncertainty < 10
    assert abs(np.nanmean(result.deviations)) < 0.005 and np.nanstd(result.deviations) == pytest.approx(0.05, rel=0.2)


def test_clean_dense_clouds_meet_far_below_their_spacing(rng):
    rock, pose = synthetic.rock(2), synthetic.random_pose(rng)
    source = sample(rock, 150_000, rng)
    assert rms_error(frgm3d.register(source, moved(pose, sample(rock, 150_000, rng))), pose, source) < 3e-5


def surveys(rng, risen):
    """Two surveys of a slope of 100 m, of which the share `risen` has risen by 0.3 m between them."""
    hills, stones = synthetic.terrain(rng, 50, 3), synthetic.terrain(rng, 8, 0.3)
    before, after = (np.column_stack([xy, hills(xy) + stones(xy)]) for xy in rng.uniform(0, 100, (2, 80_000, 2)))
    after[:, 2] += 0.3 * (after[:, 0] < 100 * risen)
    return rng.normal(before, 0.01), rng.normal(after, 0.01)


def test_the_largest_unchanged_part_decides_and_the_change_shows(rng):
    (before, after), pose = surveys(rng, 0.35), synthetic.random_pose(rng)
    result = frgm3d.register(before, moved(pose, after))
    assert result.reliable and rms_error(result, pose, before) < 0.005
    assert np.nanmedian(np.abs(result.deviations[before[:, 0] < 30])) == pytest.approx(0.27, abs=0.04)
    assert np.nanmedian(np.abs(result.deviations[before[:, 0] > 40])) < 0.02


@pytest.mark.parametrize("as_indices", [False, True])
def test_stable_rows_decide_though_they_are_the_fewer(as_indices, rng):
    (before, after), pose = surveys(rng, 0.7), synthetic.random_pose(rng)
    stable = before[:, 0] > 72
    result = frgm3d.register(before, moved(pose, after), stable=np.flatnonzero(stable) if as_indices else stable)
    assert rms_error(result, pose, before) < 0.01 and result.residuals.shape == (len(before),)


@pytest.mark.parametrize("stable", [[True, False], [10**6], "no such field", np.zeros(2500, bool)])
def test_bad_stable_rows_are_refused(stable, rng):
    with pytest.raises(frgm3d.InputError, match="stable"):
        frgm3d.register(*pair("rigid", rng)[:2], stable=stable)


def test_deviations_are_signed_and_missing_where_nothing_is_opposite(rng):
    rock = synthetic.rock(1)
    lifts = np.where(rock.vertices[:, 0] > 0.9, 0.02, np.where(rock.vertices[:, 0] < -0.9, -0.02, 0))
    cap = trimesh.Trimesh(rock.vertices, rock.faces[rock.triangles_center[:, 2] > -0.4])
    found = frgm3d.register(rock.vertices + lifts[:, None] * rock.vertex_normals, cap).deviations
    above = rock.vertices[:, 2] > -0.3
    assert np.nanquantile(np.abs(found - lifts)[above], 0.95) < 0.002
    assert np.isnan(found[rock.vertices[:, 2] < -0.55]).mean() > 0.9


def test_information_is_open3ds(rng):
    source, target, _ = pair("rigid", rng)
    result = frgm3d.register(source, target)
    clouds = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(points)) for points in (source, target)]
    theirs = o3d.pipelines.registration.get_information_matrix_from_point_clouds(
        *clouds, result.inlier_distance, result.transformation
    )
    assert np.allclose(result.information, theirs, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("model", MODELS)
def test_the_inverse_brings_points_back(model, dim, rng, tmp_path):
    source, target, truth = pair(model, rng, dim)
    result = frgm3d.register(source, target, model)
    result.inverse().save(tmp_path / "back.npz")
    for back in (result.inverse(), frgm3d.load_result(tmp_path / "back.npz")):
        assert np.quantile(np.linalg.norm(back.apply(result.apply(source)) - source, axis=1), 0.99) < 0.003
        assert error(back.apply(truth), source) < 0.01 and len(back.residuals) == len(target)


def test_the_report_and_the_deviation_field(tmp_path):
    scan, name = frgm3d.read(DATA / "scan_a.ply"), tmp_path / "<b>a&.ply"
    scan.fields["datum"] = (scan.points[:, 0] < 20).astype("u1")
    frgm3d.write(name, scan)
    options = "--stable", "datum", "--deviations", "-o", tmp_path / "m.ply", "--report", tmp_path / "r.html", "--json"
    done = cli("register", name, DATA / "scan_b.ply", *options)
    assert np.allclose(json.loads(done.stdout)["transformation"], np.loadtxt(DATA / "scan_a_to_b.txt"), atol=0.05)
    assert 0.02 < np.nanmedian(np.abs(frgm3d.read(tmp_path / "m.ply").fields["deviation"])) < 0.08  # the noise is 0.05
    page = (tmp_path / "r.html").read_text()
    assert "Reliable" in page and page.count("data:image/") == 1 and 'id="histogram"' in page and "<canvas" in page
    assert "<b>a" not in page and "&lt;b&gt;a&amp;" in page and "http" not in page.replace("http-equiv", "")


def test_the_far_side_of_a_partial_scan_has_no_deviation(rng):
    rock = synthetic.rock(0)
    source, target = (synthetic.scan(rock, np.array(way), 20_000, rng) for way in ([1, 0, 0], [0.2, 1, 0]))
    deviations = frgm3d.register(source, target).deviations
    assert np.isnan(deviations).mean() > 0.2 and np.nanquantile(np.abs(deviations), 0.98) < 0.01


def test_dents_do_not_move_a_meshed_scan_to_the_other_face_of_a_wall():
    rng = np.random.default_rng(0)
    top, solid = synthetic.panel(rng)
    made = top.subdivide().subdivide()
    dent = -0.4 * np.exp(-((made.vertices[:, :2] - (70, 100)) ** 2).sum(1) / 20**2)
    scan = made.vertices + rng.normal(dent, 0.015)[:, None] * made.vertex_normals
    result = frgm3d.register(frgm3d.Shape(moved(synthetic.random_pose(rng), scan), made.faces), solid)
    assert result.reliable and np.nanmean(np.abs(result.deviations - dent)) < 0.02


def test_a_scan_of_a_deeply_corrugated_wall_lies_on_its_own_face(rng):
    flat = synthetic.panel(rng)[0].subdivide()
    points = np.array(flat.vertices)
    points[:, 2] += 22 * np.sin(points[:, 0] / 13)
    top = trimesh.Trimesh(points, flat.faces)
    solid = trimesh.util.concatenate([top, trimesh.Trimesh(points - 2 * top.vertex_normals, top.faces[:, ::-1])])
    scan, pose = rng.normal(sample(top, 40_000, rng), 0.05), synthetic.random_pose(rng)
    result = frgm3d.register(moved(pose, scan), solid)
    assert result.reliable and np.abs(result.apply(moved(pose, scan)) - scan).max() < 0.05


def test_two_meshed_scans_lock_onto_the_third_that_has_not_changed(rng):
    rock, pose = synthetic.rock(1, 6), synthetic.random_pose(rng)
    points = np.array(rock.vertices)
    swollen = points * (1 + np.clip(points[:, :1] + 0.3, 0, 0.3) * (0.04 + 0.02 * np.sin(5 * points[:, 1:2])))
    before, after = (frgm3d.Shape(rng.normal(each, 3e-4), rock.faces) for each in (points, moved(pose, swollen)))
    result = frgm3d.register(before, after)
    assert result.reliable and np.linalg.norm(result.apply(points) - moved(pose, points), axis=1).mean() < 3e-4


@pytest.mark.parametrize("noise", [0.002, 0.015])
def test_a_noisy_copy_is_as_precise_as_with_known_pairs(noise, rng):
    source = sample(synthetic.rock(3, 4), 2500, rng)
    target = rng.normal(moved(synthetic.random_pose(rng), source), noise)
    homogeneous = np.column_stack([source, np.ones(len(source))])
    least_squares = homogeneous @ np.linalg.lstsq(homogeneous, target)[0]
    found = frgm3d.register(source, rng.permutation(target), "affine").apply(source)
    standard_error = noise * np.sqrt(12 / len(source))
    assert np.linalg.norm(found - least_squares, axis=1).mean() < 0.5 * standard_error
