"""Poses between point sets, refined on all the points."""

from dataclasses import replace

from ..._base.threads import spread
from ..candidate import Candidate, Matched
from ..fit import Fit
from ..problem import Problem
from .assignment import sharpened
from .copies import as_same_points
from .growth import PAIRED, finished, grown

MOST_BLUR = 0.25  # beyond it, a point's nearest neighbour is as likely another point's correspondence
FEW = 3000  # points a side, up to which they are paired one to one however doubtfully
ASSIGNED = 400  # most points a side for one-to-one steps; larger sets take nearest neighbours


def refined_poses(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Each pose refined between the two point sets."""
    return spread(lambda candidate: _refined_pose(problem, candidate), candidates)


def _refined_pose(problem: Problem, candidate: Candidate) -> Candidate:
    source, target = problem.source.points, problem.target.points
    if isinstance(candidate, Matched) and problem.model == "nonrigid":  # no pose could hold these pairs
        return candidate
    if not isinstance(candidate, Matched) and max(len(source), len(target)) <= ASSIGNED:
        pose = sharpened(candidate.pose, source, target, problem.pose_model, 3.5 * candidate.evidence.noise)
        return finished(problem, pose, candidate.evidence.noise)
    found = grown(problem, candidate, deforms=False)
    return (len(source) > ASSIGNED and as_same_points(problem, found.pose)) or found


def as_fit(problem: Problem, candidate: Candidate) -> Fit:
    """The map to return. Its points are paired one to one where the noise allows."""
    fit = candidate.as_fit()
    are_few = all(len(cloud.points) <= FEW and not cloud.is_surface for cloud in problem.clouds)
    is_paired = are_few or candidate.evidence.blur < MOST_BLUR
    noise = max(candidate.noise, candidate.evidence.noise)  # a close fit understates it
    return replace(fit, inlier_residual=PAIRED * noise, one_to_one=True) if is_paired else fit
