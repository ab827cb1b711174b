"""The linear models on what users bring, and `reliable`."""

import numpy as np
import pytest
import synthetic
import trimesh
from helpers import error, pose_for
from synthetic import moved, rock, sample, scan

import frgm3d

UP = np.array([0, 0, 1.0])


def solved(source, target, model, rng, limit=0.002, probes=None):
    pose, probes = pose_for(model, rng, source.shape[1]), source if probes is None else probes
    result = frgm3d.register(source, rng.permutation(moved(pose, target)), model)
    return error(result.apply(probes), moved(pose, probes)) < limit and result.reliable


def two_scans(rng, angle=1.0):
    return scan(rock(2), UP, 8000, rng), scan(rock(2), np.array([np.sin(angle), 0, np.cos(angle)]), 8000, rng)


@pytest.mark.parametrize(("model", "angle"), [("rigid", 1.0), ("rigid", 2.2), ("similarity", 1.2), ("affine", 0.6)])
def test_partial_overlap(model, angle, rng):
    assert solved(*two_scans(rng, angle), model, rng)


@pytest.mark.parametrize("model", ["rigid", "similarity"])
def test_a_part_in_a_whole_ten_times_its_area(model, rng):
    whole, part = sample(rock(1), 30_000, rng), sample(rock(1), 30_000, rng)
    part = part[np.argsort(np.linalg.norm(part - part[0], axis=1))[:3000]]
    assert solved(part, whole, model, rng)
    assert solved(whole, part, model, rng)


def test_rooms(rng):
    first, second = (synthetic.room(0, 40_000, rng) for _ in range(2))
    assert solved(first[first[:, 0] < 4.2], second[second[:, 0] > 1.8], "rigid", rng)


def test_far_strays_piles_of_zeros_and_uneven_density(rng):
    scans = two_scans(rng, 0.6)
    uneven = [points[rng.random(len(points)) < np.exp(-1.5 * (points[:, k] + 1))] for k, points in enumerate(scans)]
    source, target = (np.vstack([points, np.zeros((9000, 3)), rng.normal(0, 300, (150, 3))]) for points in uneven)
    assert solved(source, target, "rigid", rng, probes=scans[0])


def test_clutter_at_an_unknown_scale(rng):
    source, target = (sample(rock(4), 3000, rng) for _ in range(2))
    assert solved(source, np.vstack([target, target + rng.normal(0, 0.6, target.shape)]), "similarity", rng)


@pytest.mark.parametrize("model", ["rigid", "similarity"])
@pytest.mark.parametrize("dim", [2, 3])
def test_ten_survey_points_of_which_six_have_partners(dim, model, rng):
    points = rng.uniform(-1, 1, (14, dim))
    assert solved(points[:10], points[4:] + rng.normal(0, 1e-3, (10, dim)), model, rng)


def test_a_planar_contour_on_a_surface(rng):
    contour = trimesh.intersections.mesh_plane(rock(0), [0.3, 0.5, 1], [0, 0, 0.1])[::3, 0]
    assert solved(contour, sample(rock(0), 10_000, rng), "rigid", rng)


def test_overlapping_2d_curves(rng):
    assert solved(synthetic.outline(1, 3000)[:2000], synthetic.outline(1, 2711)[700:], "rigid", rng)


@pytest.mark.parametrize("model", ["rigid", "similarity", "affine"])
def test_a_moved_copy_comes_back_exactly(model, rng):
    for points in (sample(rock(0), 5000, rng), rng.normal(size=(1500, 3))):
        assert solved(points, points, model, rng, limit=1e-8)


def painted_plane(rng):
    waves, places = np.random.default_rng(0).normal(0, 4, (3, 6, 2)), rng.uniform(-1, 1, (6000, 2))
    colors = 0.5 + np.sin(np.einsum("nd,ckd->nck", places, waves) + np.arange(6)).mean(2) / 2
    return np.column_stack([places, np.zeros(6000)]), colors


def test_colour_settles_a_plane(rng):
    (source, source_colors), (target, target_colors) = painted_plane(rng), painted_plane(rng)
    pose = synthetic.random_pose(rng)
    result = frgm3d.register(
        frgm3d.Shape(source, colors=source_colors), frgm3d.Shape(moved(pose, target), colors=0.7 * target_colors)
    )
    assert error(result.apply(source), moved(pose, source)) < 0.002 and result.reliable
    assert not frgm3d.register(source, moved(pose, target)).reliable


BOX = trimesh.creation.box([1, 2, 3])


@pytest.mark.parametrize("mesh", [trimesh.creation.icosphere(4), trimesh.creation.cylinder(0.5, 2, sections=90), BOX])
def test_ambiguous_geometry_is_not_reliable(mesh, rng):
    result = frgm3d.register(sample(mesh, 4000, rng), moved(synthetic.random_pose(rng), sample(mesh, 4000, rng)))
    assert not result.reliable and "ambiguous" in result.warnings[0]


def test_unrelated_disjoint_and_mirrored_shapes_are_not_reliable(rng):
    source = scan(rock(2), UP, 6000, rng)
    for target in (scan(rock(9), UP, 6000, rng), scan(rock(2), -UP, 6000, rng), source * [1, 1, -1]):
        assert frgm3d.register(source, target).doubts[0].code in ("no_fit", "little_overlap")
    assert not frgm3d.register(synthetic.outline(2), synthetic.outline(52)).reliable


@pytest.mark.parametrize("model", ["rigid", "similarity", "affine", "nonrigid"])
def test_landmarks_and_init_choose_among_a_boxs_symmetries(model, rng):
    source, target = sample(BOX, 4000, rng), sample(BOX, 4000, rng)
    for turn in (np.eye(4), np.diag([-1, -1, 1, 1.0])):
        clicks = source[:4], moved(turn, source[:4]) + rng.normal(0, 0.01, (4, 3))
        for options in ({"landmarks": clicks}, {"init": turn}):
            assert error(frgm3d.register(source, target, model, **options).apply(source), moved(turn, source)) < 0.005


def test_init_is_refined_and_never_spoiled(rng):
    source, target = two_scans(rng, 2.2)
    rough = trimesh.transformations.rotation_matrix(0.08, [1, 2, 3])
    for init in (np.eye(4), rough):
        assert error(frgm3d.register(source, target, init=init).apply(source), source) < 0.001
    plane, other = painted_plane(rng)[0], painted_plane(rng)[0]
    assert error(frgm3d.register(plane, other, init=np.eye(4)).apply(plane), plane) < 1e-6


def test_a_million_points(rng):
    source, target = (sample(rock(0), 10**6, rng) for _ in range(2))
    assert solved(source, target, "rigid", rng, limit=2e-4)
