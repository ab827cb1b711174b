"""Rigid, similarity and affine poses between two surfaces."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.threads import meanwhile, together
from ..candidate import Candidate
from ..finish import pose_fit
from ..judge.calibration import CHANCE_SCORE
from ..judge.sliding import with_slide_costs
from ..judge.surfaces import pose_evidence
from ..pool import Level, Search
from ..problem import Problem
from ..propose import degenerate, descriptors, hints, point_pair_features, rotations
from ..refine.icp import fine_icp
from ..refine.samples import coarse_icp, narrow_and_wide_icp

SCALE_STEP = 1.33  # between the size ratios that are tried; each proposer bridges about half of that
SCALE_STEPS = 8
CONVINCING_OVERLAP = 0.5  # overlap from which a fit at one scale is no accident
FULL_OVERLAP = 0.8  # overlap from which no other place along a degenerate direction can share more
FEW_NEAR_OUTLIERS = 0.02  # share that a true pose between clean scans leaves


COARSE = Level(
    partial(coarse_icp, queries=200, width=2.0, steps=5),
    partial(pose_evidence, queries=300, slack=2.0),
    keep=60,
    apart=0.03,
    within=18.0,
)
MEDIUM = Level(
    partial(coarse_icp, queries=800, width=1.2, steps=6),
    partial(pose_evidence, queries=800),
    keep=6,
    apart=0.03,
    within=7.0,
    admits=lambda evidence: evidence.score > CHANCE_SCORE,
    measures_chance=True,
)
FINE = Level(fine_icp, with_slide_costs, keep=100, apart=0.002)
NEAR_INIT = Level(
    narrow_and_wide_icp, partial(pose_evidence, queries=1000, in_free_space=False), keep=3, apart=0.01, within=4.0
)
# Neighbouring places along a degenerate direction score alike, and must not crowd out the other peaks.
FAR_APART = (replace(COARSE, apart=0.15), replace(MEDIUM, apart=0.25), FINE)


def from_init(search: Search) -> None:
    """ICP from the caller's pose."""
    with meanwhile(*_preparations(search.problem)):
        search.refine(hints.from_init(search.problem), (NEAR_INIT, FINE), pose_fit, is_start=True)


def search(search: Search) -> Iterator[None]:
    """FRGM on a few descriptor matches; then on many, and on point-pair features; then the leaders' symmetries."""
    problem = search.problem
    if not search.verdict.is_settled:
        poses = hints.from_landmarks(problem) + hints.as_given(problem) + _quick_poses(problem)
        with meanwhile(*_preparations(problem)):
            _refine(search, poses)
        yield

    _refine_best_guess(search)
    for poses in _thorough_poses(problem) if _may_have_better_pose(search) else ():
        _refine(search, poses)
        yield
        if not _may_have_better_pose(search):
            break

    _refine_best_guess(search)
    if not search.verdict.is_settled or _may_be_symmetric_pose(search):
        _refine(search, hints.by_symmetry(problem, search.leaders))
    if _has_degenerate_directions(search):
        search.refine(degenerate.along_degenerate_directions(problem, search.leaders), FAR_APART, pose_fit)
    yield


def _preparations(problem: Problem) -> list[Callable[[], object]]:
    """Tasks that build what the fine ICP needs. The coarse levels leave a core idle for them."""
    problem.surfaces  # noqa: B018  (these take both cores)
    return [cloud.detail for cloud in problem.clouds]


def _refine(search: Search, poses: list[Candidate]) -> None:
    search.refine(poses, (COARSE, MEDIUM, FINE), pose_fit)


def _refine_best_guess(search: Search) -> None:
    """Where nothing has beaten chance, the best pose so far is still the answer."""
    if not search.verdict.is_settled and all(each.evidence.score < CHANCE_SCORE for each in search.leaders):
        search.refine(search.shortlist(MEDIUM)[:1], [FINE], pose_fit)


def _quick_poses(problem: Problem) -> list[Candidate]:
    if problem.model == "affine":
        return descriptors.whitened(problem)
    poses = descriptors.by_descriptors(problem, descriptors.QUICK)
    if problem.is_part_to_whole:
        poses += point_pair_features.by_point_pairs(problem, point_pair_features.IN_SCENE)
    return poses


def _thorough_poses(problem: Problem) -> Iterator[list[Candidate]]:
    """In one batch; or, for an unknown scale, in one for each ratio of the sizes, from the likeliest outwards."""
    if problem.model == "affine":
        yield descriptors.by_descriptors(problem, descriptors.STRETCHED)
    if problem.model != "rigid":
        first = [(1.0, SCALE_STEP, 1 / SCALE_STEP)]
        for ratios in first + [(ratio, 1 / ratio) for ratio in SCALE_STEP ** np.arange(2, SCALE_STEPS)]:
            yield [
                pose
                for ratio in ratios
                for by in (descriptors, point_pair_features)
                for pose in by.rescaled(problem, ratio)
            ]
        yield _by_many_descriptors(problem) + rotations.from_many_starts(problem)
    else:
        yield thorough_rigid_poses(problem)


def thorough_rigid_poses(problem: Problem) -> list[Candidate]:
    """From many descriptor matches, and from point-pair features, which need less overlap."""
    efforts = (
        (point_pair_features.THOROUGH_IN_SCENE, point_pair_features.LOW_OVERLAP)
        if problem.is_part_to_whole
        else (point_pair_features.LOW_OVERLAP, point_pair_features.ON_SALIENT_POINTS)
    )
    by_pairs = [partial(point_pair_features.by_point_pairs, problem, effort) for effort in efforts]
    return [pose for poses in together(partial(_by_many_descriptors, problem), *by_pairs) for pose in poses]


def _by_many_descriptors(problem: Problem) -> list[Candidate]:
    efforts = descriptors.THOROUGH, descriptors.COLORED
    return [pose for effort in efforts for pose in descriptors.by_descriptors(problem, effort)]


def _may_have_better_pose(search: Search) -> bool:
    """Whether to search on. Even a good fit may be wrong: one stub of a pipe fits another, and a corner any corner."""
    verdict, overlap = search.verdict, search.verdict.best.evidence.overlap
    if not verdict.is_settled or verdict.best.is_start:
        return not verdict.is_settled
    if search.problem.model != "rigid":
        return overlap < CONVINCING_OVERLAP
    return overlap < FULL_OVERLAP and any(each.degenerate.loose for each in search.problem.surfaces)


def _may_be_symmetric_pose(search: Search) -> bool:
    """A nearly symmetric shape also fits well when turned over, but for the near outliers at its details."""
    best = search.verdict.best
    return not best.is_start and best.evidence.near_outliers > FEW_NEAR_OUTLIERS


def _has_degenerate_directions(search: Search) -> bool:
    """Along a tunnel many places fit well, and the first one found may have no rival yet."""
    best = search.verdict.best
    if best.is_start or best.variant is not search.variant:
        return False
    return any(len(surface.degenerate.motions) for surface in search.problem.surfaces_for(best.candidate.pose))
