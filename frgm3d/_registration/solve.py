"""A problem into an answer: the search, from each side that the problem can be seen from."""

from dataclasses import replace

import numpy as np

from .candidate import Candidate, Fit
from .judge.verdict import MIRRORED, MOST_BLUR, NO_FIT, NO_PARTNERS, OFF_LANDMARKS, RIVAL, SLIDES, Verdict
from .planar import Planar, has_relief, is_flat
from .problem import Problem
from .refine.growth import PAIRED
from .routes import Route, routes_for, runs_backwards
from .search import Search

INLIER_NOISES = 3.0  # noise levels within which a point is an inlier
CLEARLY_BETTER = 1.05  # times the proper answer's score that a mirror image needs: a symmetric shape is not mirrored


def solve(problem: Problem) -> Fit:
    if not is_flat(problem):
        return _either_hand(problem)
    first, second = (_either_hand, _in_plane) if has_relief(problem) else (_in_plane, _either_hand)
    fit = first(problem)
    if fit.doubts and (first is _either_hand or not _fits(fit)):
        other = second(problem)
        return other if (_fits(other), not other.doubts) > (_fits(fit), False) else fit
    return fit


def _fits(fit: Fit) -> bool:
    return not {NO_FIT, NO_PARTNERS} & set(fit.doubts)


def _is_better(fit: Fit, other: Fit) -> bool:
    clearly = fit.score - other.score > (CLEARLY_BETTER - 1) * abs(other.score)
    return (_fits(fit), OFF_LANDMARKS not in fit.doubts, clearly) > (
        _fits(other),
        OFF_LANDMARKS not in other.doubts,
        False,
    )


def _in_plane(problem: Problem) -> Fit:
    """With either side up, unless the data or the caller say which."""
    plane = Planar(problem)
    flat = plane.problem
    first, second = (
        (_mirrored, _proper) if flat.init is not None and np.linalg.det(flat.init) < 0 else (_proper, _mirrored)
    )
    fit, side_is_known = first(flat), plane.same_way_up or flat.init is not None
    if fit.doubts or not side_is_known:
        other = second(flat)
        if _is_better(other, fit):
            fit = other
        elif not side_is_known and not fit.doubts and not _is_better(fit, other):
            fit = replace(fit, doubts=[RIVAL], alternatives=(replace(other, doubts=[RIVAL], alternatives=()),))
    return plane.lifted(fit)


def _either_hand(problem: Problem) -> Fit:
    fit = _proper(problem)
    if problem.settings.allow_mirror:
        mirrored = _mirrored(problem)
        return mirrored if _is_better(mirrored, fit) else fit
    if not _fits(fit) and problem.rounds is None:
        quietly = replace(problem, rounds=1, init=None, report=lambda *_: None)
        if not _mirrored(quietly).doubts:
            return replace(fit, doubts=[*fit.doubts, MIRRORED])
    return fit


def _mirrored(problem: Problem) -> Fit:
    other, mirror = problem.mirrored()
    return _proper(other).reframed(mirror, np.eye(len(mirror)))


def _proper(problem: Problem) -> Fit:
    if problem.init is not None and np.linalg.det(problem.init) < 0:  # meant for the other hand
        problem = replace(problem, init=None)
    if runs_backwards(problem):
        return _proper(problem.reversed()).inverted()
    fit = _searched(problem)
    if fit.doubts and problem.has_colors:  # only now: light changes between scans, and shape does not
        by_color = _searched(replace(problem, colored=True))
        return fit if by_color.doubts else by_color
    return fit


def _searched(problem: Problem) -> Fit:
    fits = []
    for route in routes_for(problem):
        fits.append(_followed(problem, route))
        if _fits(fits[-1]):
            break
    return fits[0] if fits[-1].doubts else fits[-1]


def _followed(problem: Problem, route: Route) -> Fit:
    """The caller's pose stands unless it fits nowhere near, and the search finds one beyond doubt."""
    hinted = found = None
    if problem.init is not None:
        hinted = Search(problem, route.hinted_levels or route.levels).run([route.hinted])
    if hinted is None or not hinted.fits:
        found = Search(replace(problem, init=None) if hinted else problem, route.levels).run(
            route.rounds[: problem.rounds]
        )
        if found and problem.rounds == 1 < len(route.rounds) and not found.doubts and not found.is_plain:
            found = replace(found, doubts=[NO_FIT])  # no round was left to find its rivals
    found = found if found and (hinted is None or not found.doubts) else hinted
    return Fit(np.eye(problem.source.dim + 1), [NO_FIT]) if found is None else _as_fit(problem, route, found)


def _as_fit(problem: Problem, route: Route, found: Verdict) -> Fit:
    def finished(candidate: Candidate, doubts: list[str]) -> Fit:
        score, candidate = (
            candidate.evidence.score,
            route.finish(problem, candidate) if found.fits or candidate.deformation else candidate,
        )
        bounded = not doubts or doubts == [RIVAL]
        errors = candidate.sigma_poses if bounded else None
        paired = candidate.evidence.blur < MOST_BLUR
        reach = (PAIRED if paired else INLIER_NOISES) * candidate.noise
        return Fit(
            candidate.pose, doubts, reach, candidate.warp, errors, score, one_to_one=paired, sureness=candidate.sureness
        )

    others = [] if SLIDES in found.doubts else found.rivals
    return replace(finished(found.best, found.doubts), alternatives=tuple(finished(each, [RIVAL]) for each in others))
