"""Points that are things in themselves: trees, beads, survey marks, cells."""

import numpy as np
import pytest
import synthetic
from synthetic import moved

import frgm3d


def gap(result, points, truth):
    return np.linalg.norm(result.apply(points) - truth, axis=1).mean()


@pytest.mark.parametrize("seed", range(2))
def test_a_plot_of_trees_is_found_in_its_forest(seed):
    rng = np.random.default_rng(seed)
    trees, pose = rng.uniform(0, 150, (1500, 2)), synthetic.random_pose(rng, 2)
    plot = trees[np.linalg.norm(trees - [60, 90], axis=1) < 17]
    result = frgm3d.register(rng.normal(plot, 0.1), moved(pose, rng.normal(trees[:1200], 0.2)))
    assert result.reliable and gap(result, plot, moved(pose, plot)) < 0.2


def test_tiles_of_beads_that_share_a_third(rng):
    beads, pose = rng.uniform(0, (500, 300, 120), (2000, 3)), synthetic.random_pose(rng, stretch=0.03)
    left, right = beads[beads[:, 0] < 300], beads[beads[:, 0] > 200]
    result = frgm3d.register(rng.normal(left, 0.3), moved(pose, rng.normal(right, 0.3)), "affine")
    shared = left[left[:, 0] > 200]
    assert result.reliable and gap(result, shared, moved(pose, shared)) < 0.3


@pytest.mark.parametrize("hint", ["init", "landmarks"])
def test_a_callers_hint_is_made_better(hint, rng):
    marks, pose = rng.uniform(0, (80, 80, 8), (1600, 3)), synthetic.random_pose(rng)
    source, target = rng.normal(marks[:200], 0.01), moved(pose, rng.normal(marks[140:], 0.01))
    rough = pose.copy()
    rough[:3, 3] += 0.4
    given = rough if hint == "init" else (source[140:143], rng.normal(target[:3], 0.2))
    result = frgm3d.register(source, target, **{hint: given})
    assert result.reliable and gap(result, source, moved(pose, source)) < 0.01


def test_a_hint_stands_when_nothing_fits(rng):
    source, target, pose = *rng.uniform(0, 10, (2, 600, 3)), synthetic.random_pose(rng)
    result = frgm3d.register(source, moved(pose, target), init=pose)
    assert not result.reliable and gap(result, source, moved(pose, source)) < 0.5


def test_which_cell_is_which_in_bent_tissue(rng):
    cells = rng.normal(np.argwhere(np.ones((18, 13, 6))), 0.3)
    bent = moved(synthetic.random_pose(rng), synthetic.smooth_map(rng, cells, 0.15)(cells))
    here, there = (rng.permutation(len(cells))[: int(0.9 * len(cells))] for _ in range(2))
    result = frgm3d.register(rng.normal(cells[here], 0.05), rng.normal(bent[there], 0.05), "nonrigid")
    rows, columns = result.correspondence_set.T
    right = here[rows] == there[columns]
    assert result.reliable and gap(result, cells, bent) < 0.1
    assert right.mean() > 0.98 and right.sum() > 0.95 * len(np.intersect1d(here, there))
    assert len(np.unique(columns)) == len(columns)


@pytest.mark.parametrize("model", ["rigid", "affine", "nonrigid"])
def test_unrelated_point_sets_with_one_outline_are_not_reliable(model, rng):
    assert not frgm3d.register(*rng.uniform(0, (9, 6, 3), (2, 300, 3)), model).reliable


@pytest.mark.parametrize("seed", [1, 6])
def test_sets_that_share_only_a_symmetric_outline_have_rivals(seed):
    result = frgm3d.register(*np.random.default_rng(seed).uniform(0, (9, 6, 3), (2, 300, 3)), "similarity")
    assert not result.reliable and "rival" in [each.code for each in result.doubts]


def test_rough_landmarks_are_met_without_bending_the_whole(rng):
    cells = rng.normal(np.argwhere(np.ones((14, 12, 6))), 0.3)
    truth, pins = synthetic.smooth_map(rng, cells, 0.1)(cells), rng.permutation(len(cells))[:8]
    clicks = rng.normal(truth[pins], 0.15)
    result = frgm3d.register(cells, rng.normal(truth, 0.03), "nonrigid", landmarks=(cells[pins], clicks))
    misses = np.linalg.norm(result.apply(cells) - truth, axis=1)
    assert np.abs(result.apply(cells[pins]) - clicks).max() < 0.01 and misses.mean() < 0.12


@pytest.mark.parametrize("seed", range(3))
def test_a_deformation_of_few_points_is_not_fitted_to_wrong_partners(seed):
    rng = np.random.default_rng(seed)
    source = rng.normal(size=(50, 3))
    truth = synthetic.moved(synthetic.random_pose(rng), source)
    result = frgm3d.register(source, rng.normal(truth, 0.01), "nonrigid")
    assert result.reliable and np.abs(result.apply(source) - truth).max() < 0.06
