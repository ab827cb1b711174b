"""The parts of the core, each alone: the loop, its schedules, the models, the matchers and the score."""

import time
from dataclasses import replace

import numpy as np
import pytest
import synthetic
import trimesh
from helpers import error, pose_for
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from simulated import places, sensors
from synthetic import moved, rock, sample

from frgm3d._base.threads import meanwhile, single_threaded
from frgm3d._registration.candidate import Candidate, Evidence
from frgm3d._registration.inputs import Input, as_problem
from frgm3d._registration.judge.calibration import Standing, chances_of, log_odds
from frgm3d._registration.judge.graphs import graph_evidence
from frgm3d._registration.judge.ranking import Entry
from frgm3d._registration.judge.residuals import Residuals
from frgm3d._registration.judge.sliding import slide_cost
from frgm3d._registration.judge.smooth import on_raw_data
from frgm3d._registration.judge.surfaces import pose_evidence
from frgm3d._registration.judge.verdict import verdict_on
from frgm3d._registration.landmarks import inlier_pairs
from frgm3d._registration.problem import Settings
from frgm3d._registration.refine import graph_fit, smooth
from frgm3d._registration.refine.assignment import OneToOne, SoftAssignment
from frgm3d._registration.refine.closest import ClosestPointMatcher, directions_for
from frgm3d._registration.refine.correspondences import PointPairs
from frgm3d._registration.refine.covering import covering
from frgm3d._registration.refine.deformation import Constraints, Deformation, GraphCorrespondences
from frgm3d._registration.refine.graph_matchers import SurfaceMatcher, deformation_graph
from frgm3d._registration.refine.icp import fine_icp, unrefined
from frgm3d._registration.refine.loop import Annealing, AnnealToNoise, Scales, alternate
from frgm3d._registration.refine.poses import Poses
from frgm3d._registration.refine.samples import coarse_icp
from frgm3d._registration.refine.warped import NodeImages, Nodes, Warped, prior_on
from frgm3d._registration.variants import Variant
from frgm3d._transforms.gaussian_process import MultiscaleKernel, Prior, SmoothMap


def problem_of(source, target, model="rigid"):
    return as_problem(Input.of(source, "source", 0), Input.of(target, "target", 0), model, Settings())


def nudged(pose, angle=0.06):
    turn = np.eye(4)
    turn[:2, :2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    turn[2, 3] = angle / 2
    return turn @ pose


@pytest.fixture(scope="module")
def rocks():
    """Two noisy samplings of one rock, which came aligned: the true pose is `as_given`."""
    rng = np.random.default_rng(0)
    return problem_of(*(rng.normal(sample(rock(1, 4), 8000, rng), 0.002) for _ in range(2)))


class Halving:
    """A model and its matcher: each step goes half of the way to 1."""

    def __init__(self, value=0.0):
        self.value, self.scales = value, []

    def match(self, model, scale):
        self.scales.append(scale)
        return None if scale == "lost" else 1.0

    def fitted_to(self, goal):
        return Halving((self.value + goal) / 2), np.array((goal - self.value) / 2)


def test_the_loop_ends_with_its_schedule_or_on_a_short_step_or_without_correspondences():
    matcher = Halving()
    assert alternate(Halving(), matcher, Scales("abc")).value == 7 / 8 and matcher.scales == ["a", "b", "c"]
    assert alternate(Halving(), matcher, Scales(range(50), tolerance=0.1)).value == 15 / 16
    assert alternate(Halving(), matcher, Scales(["a", "lost", "c"])).value == 1 / 2


def test_annealing_goes_to_its_finest_scale_once_the_fit_is_at_rest():
    for tolerance, scales in ((0.3, "abf"), (0.0, "abcdef")):
        matcher = Halving()
        alternate(Halving(), matcher, Annealing("abcdef", tolerance))
        assert "".join(matcher.scales) == scales


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("family", ["rigid", "similarity", "affine"])
def test_a_pose_meets_exact_pairs_whatever_pairs_without_weight_say(family, dim, rng):
    points, pose = rng.normal(size=(30, dim)), pose_for(family, rng, dim)
    images, weights = moved(pose, points), np.arange(30) >= 8
    images[~weights] += 5
    found, _ = Poses(np.eye(dim + 1)[None], family).fitted_to(PointPairs(points, images, 1.0 * weights))
    assert found.matrices[0] == pytest.approx(pose, abs=1e-6)


def test_the_gaussian_process_of_point_sets_predicts_nodes_without_a_correspondence(rng):
    points = rng.normal(0, 0.7, (300, 2))
    truth = points + 0.1 * np.sin(1.5 * points[:, ::-1])
    model = Warped(Nodes(points, prior_on(points, 1.0, 1.0, points[:0])), np.eye(3), points)
    found, _ = model.fitted_to(NodeImages(np.arange(200), truth[:200], np.full(200, 1e6)))
    assert np.median(np.linalg.norm(found.moved - truth, axis=1)[200:]) < 0.002


def test_the_prior_learns_the_amplitudes_that_its_data_were_drawn_with(rng):
    points, widths, sizes, noise = rng.normal(0, 0.7, (250, 2)), np.array([1.2, 0.3]), np.array([0.1, 0.01]), 0.003
    covariance = sum(size**2 * np.exp(-cdist(points, points, "sqeuclidean") / w**2) for size, w in zip(sizes, widths))
    offsets = rng.multivariate_normal(np.zeros(250), covariance + noise**2 * np.eye(250), 12).T
    prior = Prior.of(MultiscaleKernel(points, widths, np.array([0.03, 0.03])), 250)
    features = prior.features(points)
    for _ in range(8):
        posterior = np.linalg.inv(features.T @ features / noise**2 + prior.precision)
        prior = prior.learnt(posterior @ features.T @ offsets / noise**2, posterior, np.inf)
    assert 0.03 * prior.gains == pytest.approx(sizes, rel=0.2)


def test_the_gaussian_process_of_surfaces_follows_a_smooth_deformation(rng):
    source, other = (sample(rock(1, 4), 6000, rng) for _ in range(2))
    change = synthetic.smooth_map(rng, source, 0.05)
    problem = problem_of(source, change(other))
    (found,) = smooth.coarse_fit(problem, [Candidate(problem.as_given)])
    points, truth = problem.source.normalised(source), problem.target.normalised(change(source))
    assert error(found.apply(points), truth) < 0.4 * error(moved(problem.as_given, points), truth)


def test_the_deformation_graph_meets_a_rigid_motion_without_strain(rocks):
    graph, pose = deformation_graph(rocks.source, 50), nudged(np.eye(4), 0.2)
    truth = moved(pose, graph.samples.points)
    wanted = GraphCorrespondences(
        [Constraints.towards(graph.samples, truth, np.full(len(truth), 1 / len(truth)))], 0.01
    )
    found = Deformation.of_pose(graph, np.eye(4))
    for _ in range(4):
        found, _ = found.fitted_to(wanted)
    assert np.abs(found(graph.samples) - truth).max() < 1e-3 and found.strains().max() < 1e-3


def test_the_surface_matcher_brings_a_graph_back(rocks):
    start = Deformation.of_pose(deformation_graph(rocks.source, 50), nudged(rocks.as_given, 0.15))
    found = graph_fit.fitted(rocks, start, SurfaceMatcher.of(rocks), graph_fit.COARSE)
    points = rocks.source.points[:500]
    assert error(found.apply(points), moved(rocks.as_given, points)) < 0.004


def test_nearest_samples_and_then_closest_points_reach_the_noise(rocks):
    points = rocks.source.points[:500]
    truth = moved(rocks.as_given, points)
    (coarse,) = coarse_icp(rocks, [Candidate(nudged(rocks.as_given))], queries=500, width=2.0, steps=6)
    assert error(moved(coarse.pose, points), truth) < 0.001

    matcher = ClosestPointMatcher(rocks, directions_for(rocks, coarse.pose))
    fine = alternate(Poses(coarse.pose[None], "rigid"), matcher, AnnealToNoise(0.05)).matrices[0]
    assert error(moved(fine, points), truth) < 2e-4
    assert 0.002 < matcher.noise * rocks.target.unit < 0.004  # the noise of one side, and some of the other's


def test_the_soft_assignment_becomes_the_exact_one_as_it_cools(rng):
    source = np.argwhere(np.ones((6, 6))).astype(float)
    target = rng.permutation(rng.normal(source, 0.05))
    truth = target[linear_sum_assignment(cdist(source, target, "sqeuclidean"))[1]]
    model = Poses(np.eye(3)[None], "rigid")
    warm, cold = (SoftAssignment(source, target).match(model, blur).images[0] for blur in (1.0, 0.1))
    assert np.abs(cold - truth).max() < 1e-3 < 0.1 < np.abs(warm - truth).max()
    assert OneToOne(source, target, 0.5).match(model, None).images == pytest.approx(truth)


def test_covering_finds_the_noise_of_a_copy(rng):
    source = rng.normal(0, 0.6, (200, 3))
    truth = moved(nudged(np.eye(4), 0.3), source)
    model, matcher = covering(Nodes(source, None), rng.permutation(rng.normal(truth, 0.01)), np.eye(4), "rigid")
    assert np.abs(model.moved - truth).max() < 0.01 and np.sqrt(matcher.variance) == pytest.approx(0.01, rel=0.15)


def test_the_true_pose_scores_highest_and_a_far_one_at_chance(rocks, rng):
    poses = [rocks.as_given, nudged(rocks.as_given, 0.15), synthetic.random_pose(rng)]
    true, near, far = (each.score for each in pose_evidence(rocks, [Candidate(pose) for pose in poses], 1000))
    assert true > near + 2 and true > 6 and far < 0


TYPICAL = Evidence(3.0, overlap=0.3, support=50, extent=8, constraint=0.02)


def test_spurious_points_excuse_contradictions():
    contradicted = vars(replace(TYPICAL, near_outliers=0.1, violations=0.1))
    assert log_odds(vars(TYPICAL)) > log_odds(contradicted | {"spurious": 0.2}) > log_odds(contradicted)


def test_a_pose_gains_nothing_by_lying_where_it_cannot_be_contradicted(rng):
    """A sliver of one side touches the other's boundary, and the rest hangs in space."""
    relief = synthetic.terrain(rng, 1.0, 0.1)
    places = rng.uniform(-1, 1, (2, 8000, 2))
    problem = problem_of(*(np.column_stack([each, relief(each)]) for each in places))
    aside = np.eye(4)
    aside[0, 3] = 1.9 / problem.target.unit
    true, sliver = pose_evidence(problem, [Candidate(problem.as_given), Candidate(aside @ problem.as_given)], 1000)
    assert sliver.score < min(true.score - 5, 0)


@pytest.mark.parametrize("fault", ["near_outliers", "violations", "unmatched", "strain", "misfit", "blur", "excess"])
def test_the_probability_falls_with_each_fault(fault):
    worse = replace(TYPICAL, **{fault: getattr(TYPICAL, fault) + 0.3})
    before, after = (np.prod([*chances_of(each, Standing()).values()]) for each in (TYPICAL, worse))
    assert 0 <= after < before <= 1


def test_an_equal_rival_is_a_doubt_and_a_far_worse_one_is_none():
    assert chances_of(TYPICAL, Standing(lead=0))["rival"] < 0.5 < 0.99 < chances_of(TYPICAL, Standing(lead=10))["rival"]


@pytest.mark.parametrize("has_block", [False, True])
def test_a_trough_slides_for_free_unless_a_block_stands_in_it(has_block, rng):
    def side(length, count):
        x, y = rng.uniform((-length, -0.5), (length, 0.5), (count, 2)).T
        block = 0.25 * has_block * np.clip(2 - np.hypot(x, y) / 0.08, 0, 1)
        return rng.normal(np.c_[x, y, np.abs(y) + block], 0.001)

    problem = problem_of(side(1, 8000), side(2, 16_000))
    cost = slide_cost(problem, problem.as_given)
    assert cost > 4 if has_block else abs(cost) < 1


@pytest.mark.parametrize("family", ["rigid", "similarity"])
def test_contradictory_landmarks_are_told_from_the_rest(family, rng):
    points = rng.normal(size=(40, 3))
    images, is_right = rng.normal(moved(pose_for(family, rng), points), 0.002), np.arange(40) % 4 == 0
    images[~is_right] = np.roll(images[~is_right], 1, axis=0)
    assert (inlier_pairs(family, points, images, 0.1) == is_right).all()


def test_work_on_an_idle_thread_has_ended_with_its_block_and_raises_nothing():
    log = []

    def slow():
        log.append("begun")
        time.sleep(0.05)
        log.append("ended")

    with meanwhile(lambda: 1 / 0, slow):
        time.sleep(0.02)
    assert log in ([], ["begun", "ended"])
    with single_threaded(), meanwhile(lambda: log.append("alone")):
        time.sleep(0.02)
    assert "alone" not in log


def test_a_forced_graph_does_not_beat_a_gaussian_process_that_explains_the_data(rocks):
    variant, pose = Variant(rocks), rocks.as_given
    plain = smooth.Smooth(pose, smooth_map=SmoothMap.none(pose), supports=rocks.source.points)
    plain.evidence = Evidence(25.0, support=80.0, strain=0.15, misfit=0.001, constraint=0.03, unmatched=0.02)
    forced = graph_fit.Deformed.of(Deformation.of_pose(deformation_graph(rocks.source, 50), nudged(pose, 2.0)))
    forced.evidence = Evidence(50.0, strain=0.1, misfit=0.001)
    entries = [Entry(variant, plain, None, on_raw_data), Entry(variant, forced, None, graph_evidence)]
    assert verdict_on(rocks, entries[1:]).probability > verdict_on(rocks, entries[:1]).probability
    assert verdict_on(rocks, entries).best is verdict_on(rocks, entries[::-1]).best is entries[0]


def test_a_start_vouches_only_for_the_answer_that_is_nearest_to_it(rocks):
    problem = replace(rocks, init=rocks.as_given)

    def started(angle, score):
        evidence = Evidence(score, support=40.0, constraint=0.03)
        candidate = Candidate(nudged(problem.init, angle), 0.002, exact=True, evidence=evidence)
        return Entry(Variant(problem), candidate, None, pose_evidence, is_start=True)

    assert verdict_on(problem, [started(0.05, 15.0)]).standing.is_start
    assert not verdict_on(problem, [started(0.8, 15.0)]).standing.is_start
    contested = verdict_on(problem, [started(0.1, 15.0), started(0.0, 13.0)])
    assert contested.best.evidence.score == 15.0 and [doubt.code for doubt in contested.doubts] == ["rival"]


def thin_plate(*boss_places):
    """A sparse cloud of both faces and a depth view in its sensor's frame; and the pose onto either face."""
    rng, stand = np.random.default_rng(3), sensors.looking(np.array([2.0, -2.0, 3.0]), np.zeros(3))
    bosses = [places.block(0.4, 0.4, 0.7).apply_translation([*at, 0]) for at in boss_places]
    plate = trimesh.util.concatenate([places.block(3, 2, 0.05), *bosses])
    view = moved(np.linalg.inv(stand), sensors.hits(rng, plate, stand, sensors.pinhole_rays(60, 260), 0.002, 10))
    problem = problem_of(rng.normal(sample(plate, 8000, rng), 0.005), view)
    lifts = np.array([trimesh.transformations.translation_matrix([0, 0, height]) for height in (0, 0.05)])
    return problem, *(problem.target.frame @ np.linalg.inv(stand) @ lifts @ np.linalg.inv(problem.source.frame))


def test_the_far_face_of_a_thin_wall_does_not_count_against_the_near_one():
    problem, *poses = thin_plate()
    candidates = [unrefined(problem, pose) for pose in poses]
    for candidate, evidence in zip(candidates, pose_evidence(problem, candidates, 800)):
        candidate.evidence = evidence
    near, far = (Residuals.of(problem, candidate) for candidate in candidates)
    assert near.advantage_over(far) > 2


def test_fine_icp_does_not_end_between_the_faces_of_a_thin_wall():
    problem, truth, _ = thin_plate((-0.8, 0.4), (0.2, -0.5), (0.9, 0.3))
    points = problem.source.points
    misses = [
        np.abs(each.apply(points) - moved(truth, points)).mean() for each in fine_icp(problem, [Candidate(truth)])
    ]
    assert min(misses) < 0.002
