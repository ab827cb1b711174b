"""Poses and deformations between point sets, whose points are things in themselves and have no normals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..candidate import Candidate
from ..judge import points as score
from ..pool import SUSPECT_STRAIN, Level, Search
from ..propose import constellations, given_frame, hints, outermost, rotations
from ..refine import gaussian_warp, points

APART = 0.25  # the separation under which two maps are one
UNMATCHED_REGION = 0.015  # share of the points in regions without correspondences, which another start may place

POSE_LEVELS = (
    Level(lambda _, candidates: candidates, score.likelihood, keep=10, apart=APART),
    Level(points.refined_poses, score.point_set_evidence, keep=10, apart=APART),
)
DEFORMATION_LEVELS = (
    Level(gaussian_warp.deformed, score.likelihood, keep=10, apart=APART),
    *(Level(gaussian_warp.reheated, score.likelihood, keep=10, apart=APART) for _ in range(2)),
    Level(gaussian_warp.on_all_points, score.point_set_evidence, keep=10, apart=APART),
)
ON_ALL_POINTS = replace(DEFORMATION_LEVELS[-1])  # with a shortlist of its own


def from_init(search: Search) -> None:
    """FRGM-D from the caller's pose, and the constellations near it."""
    problem = search.problem
    aligned, near = given_frame.from_start(problem), hints.from_init(problem)
    if problem.model != "nonrigid":
        search.refine(constellations.around(problem, near) + aligned, POSE_LEVELS, points.as_fit, is_start=True)
        return
    search.refine(aligned, [ON_ALL_POINTS], gaussian_warp.as_fit, is_start=True)
    if not search.verdict.is_settled:
        search.refine(constellations.around(problem, near), DEFORMATION_LEVELS, gaussian_warp.as_fit, is_start=True)


def search(search: Search) -> Iterator[None]:
    """By constellations and from the given frame; then from many rotations; then by many more constellations."""
    problem, is_deformed = search.problem, search.problem.model == "nonrigid"
    if _is_in_doubt(search):
        landmarks = constellations.around(problem, hints.from_landmarks(problem))
        _refine(search, landmarks + constellations.by_frames_of_edges(problem, constellations.QUICK))
    if not search.verdict.best.candidate.exact:
        levels, finish = ([ON_ALL_POINTS], gaussian_warp.as_fit) if is_deformed else (POSE_LEVELS, points.as_fit)
        search.refine(given_frame.as_given(problem), levels, finish)
    yield

    if (
        _is_in_doubt(search)
        or search.verdict.best.evidence.unmatched > UNMATCHED_REGION
        or _rests_on_the_outline(search)
    ):
        near = constellations.around(problem, hints.in_one_frame(problem))
        _refine(search, near + rotations.from_many_starts(problem) + outermost.by_outermost(problem))
        yield

    if _is_in_doubt(search):
        leaders = [Candidate(each.pose) for each in search.leaders[:2]]
        found = constellations.by_frames_of_edges(problem, constellations.THOROUGH)
        _refine(search, found + constellations.around(problem, leaders, constellations.THOROUGH))
        yield


def _refine(search: Search, poses: list[Candidate]) -> None:
    if search.problem.model == "nonrigid":
        search.refine(poses, POSE_LEVELS + DEFORMATION_LEVELS, gaussian_warp.as_fit)
    else:
        search.refine(poses, POSE_LEVELS, points.as_fit)


def _is_in_doubt(search: Search) -> bool:
    """From a wrong pose, one set can be forced onto another."""
    verdict = search.verdict
    return not verdict.is_settled or (verdict.best.is_start and verdict.best.evidence.strain > SUSPECT_STRAIN)


def _rests_on_the_outline(search: Search) -> bool:
    """Whether the noise is too wide for pairs. Constellations then find no rival, though another turn may fit too."""
    best, spacing = search.verdict.best, np.median(search.problem.target.density().spacings)
    return not best.is_start and best.evidence.noise > points.MOST_BLUR * spacing
