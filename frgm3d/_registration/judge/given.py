"""The verdict on a map that was not searched for."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..candidate import Candidate, WarpCandidate
from ..fit import Fit
from ..problem import Problem
from ..refine.icp import unrefined
from ..variants import Variant
from . import points, surfaces
from .ranking import Entry, Judge
from .verdict import Verdict, verdict_on


def verdict_on_given(problem: Problem, fit: Fit) -> Verdict:
    """Nothing moves, so the map cannot slide."""
    judge: Judge = points.point_set_evidence
    candidate = Candidate(fit.pose) if fit.warp is None else WarpCandidate(fit.pose, warp=fit.warp)
    if fit.warp is None and problem.are_surfaces:
        judge, candidate = partial(surfaces.pose_evidence, queries=1000), unrefined(problem, fit.pose)
    candidate.evidence = replace(judge(problem, [candidate])[0], constraint=np.inf)
    if fit.warp is None and problem.may_be_surfaces:  # two sparse samplings may coincide with no point in common
        candidate.evidence = replace(candidate.evidence, blur=0.0)
    candidate.noise = candidate.noise or candidate.evidence.noise
    return verdict_on(
        problem, [Entry(Variant(problem), candidate, lambda _, each: each.as_fit(), judge, is_start=True)]
    )
