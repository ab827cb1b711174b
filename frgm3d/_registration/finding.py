"""`find_all`: search, keep every pose that fits in a place of its own, take those places out, and search again."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from .._base.aliases import Array
from .._base.threads import small_matrices
from .._geometry.cloud import FEWEST_FOR_SURFACE, Cloud
from .._geometry.detail.closest import closest_points_on
from .._geometry.points.sampling import poisson_disk
from .._public_types import ShapeLike
from .._result.result import Result
from .._transforms.linear import move
from .answer import as_answer
from .candidate import INLIER_NOISES
from .inputs import Input, are_comparable, as_problem, has_distinct
from .judge.calibration import RELIABLE
from .judge.ranking import Entry, total_score
from .judge.verdict import Verdict, verdict_on
from .options import Keywords, Options
from .pipeline import in_callers_units, lock_exactly
from .problem import Problem
from .progress import Reporter
from .search import searched

SAME_PLACE = 0.3  # share of a pose's points of the scene that a better pose may explain too
FAINT = 0.15  # of the best copy's support, under which a doubtful place is chance
FEWEST_SEEN = {2: 5, 3: 12}  # of a part's nodes, by dimension, that a copy shows: twice what fixes a pose
CLAIM = 0.15  # node spacings off a placed surface within which a point is its own, however little noise there is


@dataclass(frozen=True, eq=False)
class _Place:
    """The poses that explain the same points of the scene, best first."""

    entries: list[Entry]
    claimed: Array  # for each point of the scene


def find_all(part: ShapeLike, scene: ShapeLike, **options: Unpack[Keywords]) -> list[Result]:
    """One rigid `Result` for each copy of `part` in `scene`, best first; an empty list if there is none.

    A symmetric part counts once in each place, and has its other poses there as `alternatives`.
    If `part` is itself a scene, the results are the separate rigid motions of the things in it.
    The options are those of `register`. `init` and `landmarks` point to one of the copies.
    """
    checked = Options.of("rigid", options)
    source, target = checked.source(part, "part"), Input.of(scene, "scene", checked.settings.seed)
    with small_matrices():
        found = _all_places(source, _without_zeros(target), checked.checked_for(source))
    return sorted(found, key=lambda result: (not result.reliable, -round(result.probability or 0, 2), -result.overlap))


def _all_places(source: Input, target: Input | None, options: Options) -> list[Result]:
    results: list[Result] = []
    is_scene, most_support = False, 0.0
    while target is not None and are_comparable(source, target):
        problem = as_problem(source, target, "rigid", options.settings, options.hints)
        with Reporter(problem, options.callback, options.progress) as report:
            places = _places(problem, report)
        verdicts = [(place, verdict_on(problem, place.entries)) for place in places]
        verdicts = [(place, verdict) for place, verdict in verdicts if verdict.fit_probability >= RELIABLE]
        verdicts = [(place, verdict) for place, verdict in verdicts if _is_seen(problem, place)]
        most_support = max([most_support, *(verdict.best.evidence.support for _, verdict in verdicts)])
        verdicts = [(place, verdict) for place, verdict in verdicts if not _is_faint(verdict, most_support)]
        if not verdicts:
            break
        is_scene = is_scene or (not results and _is_scene(problem))
        if is_scene:  # each of its points has one motion
            verdicts = verdicts[:1]
        for _, verdict in verdicts:
            results.append(in_callers_units(as_answer(problem, verdict), problem, source, target))
            lock_exactly(results[-1], options.hints, source.centre)
        options = options.changed(landmarks=None)
        target = _without(target, np.any([place.claimed for place, _ in verdicts], axis=0))
        if is_scene:
            rest = _without(source, _moved_with(problem, verdicts[0][1]))
            if rest is None:
                break
            source = rest
    return results


def _is_seen(problem: Problem, place: _Place) -> bool:
    """A few points, or a speck, lie on any surface. A copy shows a part of itself that could be no such accident."""
    if not problem.source.is_surface:
        return True
    points = problem.target.normalised(problem.target.shape.points[place.claimed])
    nodes = poisson_disk(points, problem.source.spacing)[0]
    return len(nodes) >= FEWEST_SEEN[problem.dim]


def _is_faint(verdict: Verdict, most_support: float) -> bool:
    """A flat side of the part fits a few facets of anything, in several ways. Its real copies say far more."""
    evidence = verdict.best.evidence
    return evidence.is_solid and not verdict.is_reliable and evidence.support < FAINT * most_support


def _is_scene(problem: Problem) -> bool:
    """A scan about as large as the other. A model, or a scan of a small thing, may have copies instead."""
    is_small = problem.is_part_to_whole and problem.size_ratio > 1
    return not is_small and problem.source.is_surface and problem.dim == 3 and problem.source.surface().is_open


def _places(problem: Problem, report: Reporter) -> list[_Place]:
    pool = searched(problem, report, is_enough=lambda verdict: verdict.fit_probability >= RELIABLE)
    verdict = pool.verdict
    alike = [entry for entry in pool.entries if entry.judge is verdict.best.judge]
    places: list[_Place] = []
    for entry in sorted(alike, key=lambda entry: -total_score(problem, entry)):
        claimed = _lying_on(problem.target, np.linalg.inv(entry.pose), problem.source, entry.candidate.noise)
        if not claimed.any():
            continue
        known = next((place for place in places if place.claimed[claimed].mean() > SAME_PLACE), None)
        if known is None:
            places.append(_Place([entry], claimed))
        else:
            known.entries.append(entry)
    return places


def _moved_with(problem: Problem, verdict: Verdict) -> Array:
    return _lying_on(problem.source, verdict.best.pose, problem.target, verdict.best.candidate.noise)


def _lying_on(cloud: Cloud, pose: Array, other: Cloud, noise: float) -> Array:
    """For each of the caller's points of `cloud`, whether `pose` puts it on `other`."""
    moved = move(pose, cloud.normalised(cloud.shape.points))
    max_distance = 2 * INLIER_NOISES * noise
    if not other.is_surface:
        return np.isfinite(other.raw_tree().nearest(moved, max_distance + 1e-6)[0])
    max_distance, surface = max(max_distance, CLAIM * other.spacing), other.surface()
    near = np.flatnonzero(np.isfinite(surface.tree.nearest(moved, max_distance + surface.spacing)[0]))
    is_on = np.zeros(len(moved), bool)
    closest = closest_points_on(other.detail(), moved[near], max_distance)
    is_on[near] = closest.is_valid & (np.abs(closest.residuals) < max_distance)
    if not other.has_area:  # along its edges, a cloud has no surface to stand over
        is_on[near] |= np.isfinite(other.raw_tree().nearest(moved[near], max_distance)[0])
    return is_on


def _without_zeros(scene: Input) -> Input | None:
    """A depth camera writes zeros for a pixel with no depth."""
    is_zero = np.count_nonzero(scene.finite.points, axis=1) == 0
    return _without(scene, is_zero) if is_zero.sum() > 1 and scene.finite.triangles is None else scene


def _without(side: Input, is_explained: Array) -> Input | None:
    """None if too little is left to search."""
    rows, dim = np.flatnonzero(~is_explained), len(side.centre)
    was_surface = any(cloud.is_surface for cloud in side.clouds.values())
    if not is_explained.any() or not has_distinct(side.finite.points[rows], dim + 1):
        return None
    rest = side.reduced_to(rows)
    is_cloud = rest.finite.triangles is None
    return None if was_surface and is_cloud and not has_distinct(rest.finite.points, FEWEST_FOR_SURFACE[dim]) else rest
