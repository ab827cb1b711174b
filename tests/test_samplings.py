"""Clouds that are noisy copies of each other, or two noisy or sparse samplings of one surface."""

import numpy as np
import pytest
import synthetic
import trimesh
from scipy.spatial.distance import cdist
from synthetic import moved, random_pose, rock, sample

import frgm3d
from frgm3d._geometry.cloud import Cloud, centre_and_radius
from frgm3d._geometry.points.sampling import farthest
from frgm3d._matching.linear_steps import soft_assignment
from frgm3d._matching.pairs import soft_assignment_among
from frgm3d._registration.refine.noisy_copies import gap_to_copies
from frgm3d.compat import pycpd


def mean_distance(first, second):
    return np.linalg.norm(first - second, axis=1).mean()


def cloud_of(points):
    centre, radius = centre_and_radius(points)
    return Cloud(frgm3d.Shape(points), 0, centre, radius, radius)


def test_the_soft_assignment_among_all_neighbours_is_the_dense_one(rng):
    first, second = rng.random((30, 3)), rng.random((25, 3))
    odds, nearest = np.exp((9 - cdist(first, second, "sqeuclidean") / 0.02) / 2), np.tile(np.arange(25), (30, 1))
    prices, dense_prices = np.ones(25), np.ones(25)
    for _ in range(200):
        plan = soft_assignment_among(odds, nearest, prices)
        dense = soft_assignment(first, second, 0.02, 3.0, prices=dense_prices)
    assert plan.sum(0).max() < 1.001 and np.allclose(plan, dense, atol=1e-3)


def test_each_farthest_point_is_the_farthest_from_those_before(rng):
    points = rng.normal(size=(200, 3))
    rows = farthest(points, 20)
    assert all(rows[k] == cdist(points, points[rows[:k]]).min(1).argmax() for k in range(1, 20))


@pytest.mark.parametrize("noise", [0.003, 0.03])
@pytest.mark.parametrize("kind", ["copy", "cropped copy", "other sampling", "cropped sampling"])
def test_copies_are_told_from_another_sampling(kind, noise, rng):
    source, other = (sample(rock(1, 4), 1500, rng) for _ in range(2))
    target = rng.normal(source if "copy" in kind else other, noise)
    cloud = cloud_of(target[target[:, 0] < np.quantile(target[:, 0], 0.85)] if "cropped" in kind else target)
    gap = gap_to_copies(cloud, cloud.surface(), cloud.normalised(source), noise / 2, significance=4)
    assert (gap is not None) == ("copy" in kind)


@pytest.mark.parametrize(("count", "noise"), [(600, 0.005), (1500, 0.03)])
def test_a_deformed_copy_does_not_slide_along_its_surface(count, noise, rng):
    """The surface alone would leave it 1 to 6 noise levels off."""
    source = sample(rock(2, 4), count, rng)
    truth = moved(random_pose(rng), synthetic.smooth_map(rng, source, 0.1)(source))
    result = frgm3d.register(source, rng.permutation(rng.normal(truth, noise)), "nonrigid")
    assert result.reliable and mean_distance(result.apply(source), truth) < 0.55 * noise


def test_a_noisy_copy_that_is_not_deformed_gets_a_pose(rng):
    source = sample(rock(2, 4), 800, rng)
    result = frgm3d.register(source, rng.normal(moved(random_pose(rng), source), 0.02), "nonrigid")
    assert np.allclose(result.apply(source), moved(result.transformation, source), atol=1e-9)


@pytest.mark.parametrize("count", [1500, 5000])
def test_noise_that_hides_the_planes_is_still_measured(count, rng):
    cloud = cloud_of(rng.normal(sample(rock(0, 4), count, rng), 0.04))
    assert cloud.noise() * cloud.unit == pytest.approx(0.04, rel=0.3)


def test_the_faces_of_a_thin_wall_are_not_taken_for_noise(rng):
    cloud = cloud_of(rng.normal(sample(trimesh.creation.box((2, 1.3, 0.05)), 2000, rng), 0.002))
    assert cloud.noise() * cloud.unit < 0.006


@pytest.mark.parametrize("noisy_side", ["source", "target"])
def test_heavy_noise_on_either_side_is_no_reason_for_a_freer_deformation(noisy_side, rng):
    source, other = (sample(rock(0, 4), 3000, rng) for _ in range(2))
    bend = synthetic.smooth_map(rng, source, 0.1)
    noises = (0.035, 0) if noisy_side == "source" else (0, 0.035)
    result = frgm3d.register(rng.normal(source, noises[0]), rng.normal(bend(other), noises[1]), "nonrigid")
    assert result.reliable and mean_distance(result.apply(source), bend(source)) < 0.035


def test_a_pose_under_heavy_noise_has_no_rival_that_is_twice_as_far_off(rng):
    source, other = (sample(rock(4, 4), 1500, rng) for _ in range(2))
    pose = random_pose(rng)
    result = frgm3d.register(source, rng.normal(moved(pose, other), 0.04), "similarity")
    assert result.probability > 0.97 and mean_distance(result.apply(source), moved(pose, source)) < 0.02


@pytest.mark.parametrize("count", [350, 480])
@pytest.mark.parametrize(("model", "tolerance"), [("rigid", 0.02), ("nonrigid", 0.08)])
def test_two_sparse_samplings_are_fitted_as_surfaces(model, tolerance, count, rng):
    """Their points are 0.2 apart, and pairing them would leave about half of that."""
    source, other = (sample(rock(0, 4), count, rng) for _ in range(2))
    pose, bend = random_pose(rng), synthetic.smooth_map(rng, source, 0.1 * (model == "nonrigid"))
    result = frgm3d.register(source, rng.normal(moved(pose, bend(other)), 0.003), model)
    assert result.reliable and mean_distance(result.apply(source), moved(pose, bend(source))) < tolerance
    assert result.overlap > 0.9


def test_two_sparse_samplings_of_one_surface_coincide(rng):
    first, second = (sample(rock(0, 4), 350, rng) for _ in range(2))
    assert frgm3d.compare(first, second).reliable and not frgm3d.compare(first + 0.2, second).reliable


def test_sparse_samplings_of_two_different_rocks_are_not_reliable(rng):
    assert not frgm3d.register(sample(rock(5, 4), 250, rng), sample(rock(6, 4), 250, rng)).reliable


def test_a_start_is_not_lost_to_pairs_that_do_not_exist(rng):
    source, other = (sample(rock(0, 4), 100, rng) for _ in range(2))
    bend = synthetic.smooth_map(rng, source, 0.1)
    with pytest.warns(frgm3d.DataWarning, match="not reliable"):
        found = pycpd.DeformableRegistration(X=bend(other), Y=source).register()[0]
    assert mean_distance(found, bend(source)) < 0.15
