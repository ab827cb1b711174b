"""Small deformations: the least deformation that explains the data."""

import csv

import numpy as np
import pytest
import synthetic
import trimesh
from helpers import cli
from scipy.spatial import cKDTree
from simulated import sensors
from synthetic import moved, random_pose, sample

import frgm3d
from frgm3d._base.kdtree import Tree
from frgm3d._geometry.cloud import Cloud
from frgm3d._geometry.visibility.range_image import RangeImage
from frgm3d._registration.candidate import Candidate
from frgm3d._registration.inputs import Input, as_problem
from frgm3d._registration.judge.calibration import Standing, chances_of
from frgm3d._registration.judge.points import drift
from frgm3d._registration.judge.smooth import on_raw_data
from frgm3d._registration.problem import Settings
from frgm3d._registration.refine.smooth import Smooth
from frgm3d._transforms.gaussian_process import SmoothMap


@pytest.fixture(scope="module")
def face():
    return synthetic.face(3000)


def gap(first, second):
    return np.linalg.norm(first - second, axis=1).mean()


def gently(points):
    return points + 0.03 * np.sin(1.3 * points[:, [1, 2, 0]])


def test_a_shape_on_a_scan_of_itself_does_not_bend(face, rng):
    pose = random_pose(rng)
    result = frgm3d.register(face, moved(pose, rng.normal(sample(face, 12_000, rng), 0.001)), "nonrigid")
    assert gap(result.apply(face.vertices), moved(pose, face.vertices)) < 0.001 and result.reliable


def test_what_has_no_partner_rides_along(face, rng):
    eyeball = trimesh.creation.icosphere(2, 0.12).apply_translation(face.vertices.mean(0) - [0, 0, 0.25])
    result = frgm3d.register(face + eyeball, gently(sample(face, 15_000, rng)), "nonrigid")
    assert gap(result.apply(face.vertices), gently(face.vertices)) < 0.008
    assert gap(result.apply(eyeball.vertices), gently(eyeball.vertices)) < 0.025


def test_a_wrap_follows_fine_relief_and_can_be_saved_and_undone(face, rng, tmp_path):
    fine = face.subdivide()
    relief = 0.008 * np.sin(14 * fine.vertices[:, :1]) * np.sin(14 * fine.vertices[:, 1:2])
    target = trimesh.Trimesh(fine.vertices + relief * fine.vertex_normals, fine.faces, process=False)
    plain, wrapped = (frgm3d.register(face, target, "nonrigid", wrap=wrap) for wrap in (False, True))
    assert np.nanmean(np.abs(wrapped.deviations)) < 0.3 * np.nanmean(np.abs(plain.deviations))
    fitted = wrapped.apply(face)
    assert ((fitted.face_normals * face.face_normals).sum(1) > 0).all()
    wrapped.save(tmp_path / "r.npz")
    assert gap(frgm3d.load_result(tmp_path / "r.npz").inverse().apply(fitted.vertices), face.vertices) < 1e-3


def test_an_earlier_deformation_is_a_start(face, rng):
    scan = gently(sample(face, 10_000, rng))
    first = frgm3d.register(face, scan, "nonrigid")
    second = frgm3d.register(face, gently(scan), "nonrigid", init=first, search=False)
    assert gap(second.apply(face.vertices), gently(gently(face.vertices))) < 0.015


def test_the_table_of_pairs_says_who_is_who_and_how_surely(rng, tmp_path):
    cells, labels = rng.uniform(0, 1, (80, 3)) * [3, 1, 1], np.array([f"=c{k}" for k in range(80)])
    order = rng.permutation(80)
    frgm3d.write(tmp_path / "a.csv", frgm3d.Shape(cells, fields={"label": labels}))
    frgm3d.write(
        tmp_path / "b.csv", frgm3d.Shape(rng.normal(gently(cells), 0.01)[order], fields={"label": labels[order]})
    )
    assert cli("register", "a.csv", "b.csv", "--model", "nonrigid", "--pairs", "p.csv", cwd=tmp_path).returncode == 0
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert len(rows) > 75 and all(
        row["source_label"] == row["target_label"] == f"'=c{row['source_row']}" for row in rows
    )
    assert np.mean([float(row["confidence"]) for row in rows]) > 0.9


def test_a_cable_keeps_its_order(rng):
    along = np.linspace(0, 1, 600)
    first, second = (np.column_stack([along, height * np.sin(5 * along), 0 * along]) for height in (0.1, 0.13))
    result = frgm3d.register(first[::15], rng.normal(second, 0.002), "nonrigid", init=np.eye(4))
    assert np.abs(cKDTree(second).query(result.apply(first[::15]))[1] - np.arange(0, 600, 15)).mean() < 15
    assert result.reliable  # its noise is above the target's spacing, but far under that of its own nodes


def depth_view(mesh, eye, rng):
    viewpoint = sensors.looking(np.array(eye), mesh.centroid)
    return sensors.hits(rng, mesh, viewpoint, sensors.pinhole_rays(45, 300), 0.001, 10)


@pytest.mark.parametrize("is_whole", [False, True])
def test_limbs_are_followed_into_a_depth_view(is_whole, rng):
    body, posed = synthetic.body(0.025), synthetic.posture(np.random.default_rng(1), build=0, motion=0.35)
    later = trimesh.Trimesh(posed(body.vertices), body.faces, process=False)
    before, after = depth_view(body, [-0.7, 1.2, 3], rng), depth_view(later, [0.7, 1.0, 3], rng)
    seen = before[cKDTree(after).query(posed(before))[0] < 0.01]
    by_a_pose = trimesh.registration.procrustes(seen, posed(seen), reflection=False, scale=False)[1]
    pose = random_pose(rng)
    result = frgm3d.register(body if is_whole else before, moved(pose, after), "nonrigid")
    assert gap(result.apply(seen), moved(pose, posed(seen))) < 0.012 < gap(by_a_pose, posed(seen)) / 3
    assert result.reliable


def test_a_whole_is_matched_onto_a_view_of_a_very_different_posture(rng):
    body, posed = synthetic.body(0.025), synthetic.posture(np.random.default_rng(4), build=0, motion=0.8)
    view = depth_view(trimesh.Trimesh(posed(body.vertices), body.faces, process=False), [0.7, 1.0, 3], rng)
    seen, pose = body.vertices[cKDTree(view).query(posed(body.vertices))[0] < 0.01], random_pose(rng)
    result = frgm3d.register(body, moved(pose, view), "nonrigid")
    assert gap(result.apply(seen), moved(pose, posed(seen))) < 0.012 and result.reliable


def test_a_start_on_a_view_is_kept_with_geodesic_edges(rng):
    body = synthetic.body(0.025)
    view = depth_view(body, [3, 1.0, 0.3], rng)
    result = frgm3d.register(body, view, "nonrigid", init=np.eye(4), search=False, graph="geodesic")
    assert np.linalg.norm(result.apply(body.vertices) - body.vertices, axis=1).max() < 0.012 and result.reliable


def test_a_view_occludes_what_lies_behind_it_and_nothing_beside_it(rng):
    ball, eye = trimesh.creation.icosphere(4, 0.5), np.array([0.0, 0.5, 3])
    view = Cloud(frgm3d.Shape(depth_view(ball, eye, rng)), 0, centre=np.zeros(3), radius=0.4, unit=1.0)
    image = RangeImage(view.surface(), eye)
    points = rng.uniform(-1.5, 1.5, (2000, 3))
    rays = (points - eye) / np.linalg.norm(points - eye, axis=1, keepdims=True)
    from_centre, is_behind = np.linalg.norm(np.cross(rays, eye), axis=1), np.sum(points * rays, axis=1) > 0
    is_clear = (np.abs(from_centre - 0.5) > 0.1) & (np.linalg.norm(points, axis=1) > 0.6)
    assert np.array_equal(image.is_occluded(points)[is_clear], (is_behind & (from_centre < 0.5))[is_clear])


def test_the_contours_of_two_views_of_one_object_are_not_pulled_together(rng):
    mask = synthetic.face()
    mask.apply_scale(2 / mask.scale).apply_translation(-mask.centroid)
    first, second = depth_view(mask, [3, 0, -0.3], rng), depth_view(mask, [1, 0, -3], rng)
    assert gap(frgm3d.register(first, second, "nonrigid", init=np.eye(4)).apply(first), first) < 0.001


def test_thin_parts_are_no_reason_to_deform_an_object():
    rng, parts = np.random.default_rng(2), [synthetic.rock(1, 3)]
    for _ in range(7):
        turn = trimesh.transformations.random_rotation_matrix(rng.random(3))
        parts.append(trimesh.creation.box((0.7, 2.9, 0.03)).apply_transform(turn))
    finned = trimesh.util.concatenate(parts)
    first, second = (rng.normal(sample(finned.apply_scale(2 / finned.scale), 8000, rng), 0.001) for _ in range(2))
    first, second = first[first[:, 0] < 0.25], second[second[:, 1] < 0.25]
    result = frgm3d.register(first, second, "nonrigid", init=np.eye(4))
    assert gap(result.apply(first), first) < 0.001 and result.reliable


def test_an_icp_that_strays_does_not_replace_a_fit_that_predicts_better(face, rng, monkeypatch):
    calls = []

    def strayed(problem, candidates):
        calls.append(1)
        return [Candidate(trimesh.transformations.translation_matrix([0, 0, 0.3]) @ candidates[0].pose, noise=0.05)]

    monkeypatch.setattr("frgm3d._registration.refine.smooth.fine_icp", strayed)
    result = frgm3d.register(face, rng.normal(sample(face, 12_000, rng), 0.001), "nonrigid")
    assert calls and gap(result.apply(face.vertices), face.vertices) < 0.001


def test_a_hollow_cloud_is_no_depth_view_through_its_opening(rng):
    shell = sample(synthetic.rock(1, 4), 12_000, rng) * [1, 1, 1.4]
    shell = Input.of(shell[shell[:, 2] > -0.9] + [0, 0, 0.9], "source", 0)
    cloud = as_problem(shell, shell, "nonrigid", Settings()).source
    assert cloud.range_images(cloud.surface()) and cloud.camera() is None


def test_a_round_cloud_is_no_depth_view_from_its_inside(rng):
    rock = synthetic.rock(1, 4)
    sides = Input.of(sample(rock, 2500, rng), "source", 0), Input.of(depth_view(rock, [1, 2, 5], rng), "target", 0)
    problem = as_problem(*sides, "nonrigid", Settings())
    assert problem.source.camera() is None and problem.target.camera() is not None


def test_a_view_of_which_only_the_head_lies_on_the_whole_is_unmatched(rng):
    body = synthetic.body(0.025)
    neck = np.quantile(body.vertices[:, 1], 0.93)
    bowed = body.vertices + np.maximum(neck - body.vertices[:, 1:2], 0) ** 0.5 * [0.3, 0, 0.6]
    view = depth_view(trimesh.Trimesh(bowed, body.faces, process=False), [0.3, 1.0, 3.5], rng)
    problem = as_problem(Input.of(body, "source", 0), Input.of(view, "target", 0), "rigid", Settings())
    unmoved = Smooth(
        problem.as_given, 0.005, smooth_map=SmoothMap.none(problem.as_given), supports=body.vertices, sensor_noise=0.005
    )
    (evidence,) = on_raw_data(problem, [unmoved])
    assert 0 < evidence.overlap < 0.25 and chances_of(evidence, Standing())["stranded"] < 0.1


@pytest.mark.parametrize("noise", [0.0, 0.02])
def test_drift_is_the_offset_that_neighbours_share_and_not_the_noise(noise, rng):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    ring = np.c_[np.cos(angles), np.sin(angles)]
    same, wider = (rng.normal(radius * ring, noise) for radius in (1.0, 1.05))
    assert drift(ring, Tree(same), same, 1.0) == 0
    assert drift(ring, Tree(wider), wider, 1.0) == pytest.approx(0.05, rel=0.2)


def test_a_wrong_start_does_not_hide_a_gentle_bend(rng):
    """Geodesics can force any round shape onto its partner from a wrong pose."""
    points, pose = sample(synthetic.rock(0, 4), 2500, rng), random_pose(rng)
    result = frgm3d.register(points, moved(pose, gently(points)), "nonrigid", init=np.eye(4))
    assert gap(result.apply(points), moved(pose, gently(points))) < 0.01
