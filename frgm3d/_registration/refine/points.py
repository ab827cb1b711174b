"""Poses between bare point sets, refined on all the points."""

from ..._base.threads import spread
from ..candidate import Candidate
from ..problem import Problem
from ..propose.alternation import sharpen
from .copies import snapped
from .growth import Growth, finished

ASSIGNED = 400  # most points a side for one-to-one rounds; larger sets take nearest neighbours


def settled(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    return spread(lambda candidate: _settled(problem, candidate), candidates)


def _settled(problem: Problem, candidate: Candidate) -> Candidate:
    source, target = problem.source.points, problem.target.points
    if candidate.pairs is not None and problem.model == "nonrigid":  # no pose could hold these pairs
        return candidate
    if candidate.pairs is None and max(len(source), len(target)) <= ASSIGNED:
        pose = sharpen(candidate.pose, source, target, problem.pose_model, 3.5 * candidate.evidence.noise)
        return finished(problem, pose, candidate.evidence.noise)
    grown = Growth(problem, candidate, bends=False).run()
    return (len(source) > ASSIGNED and snapped(problem, grown)) or grown
