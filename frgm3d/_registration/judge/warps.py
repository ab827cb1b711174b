"""The evidence for deformations between two surfaces. Lengths are shares of the target's width."""

from dataclasses import replace

import numpy as np

from ..._geometry.cloud import Cloud
from ..._threads import spread
from ..candidate import Candidate, Evidence
from ..problem import Problem
from ..refine.surface_warp import fit_of
from .surfaces import firmness

JUDGED = 1000  # samples a side that a fit is judged on
LOST = 0.04  # misfit beyond which a point is simply unmatched
PAST_COST = 0.012
STRAIN_COST = 0.018  # misfit that a unit of mean strain counts as
ROUGH = 1.3  # times the usual node spacing, at which a shape is asked whether it slides along itself


def on_samples(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    return spread(lambda candidate: _weighed(problem, candidate), candidates)


def closely(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    held = np.inf if problem.landmarks is not None else min(spread(_own_firmness, (problem.source, problem.target)))
    return [
        Evidence("warp", np.inf) if candidate.exact else replace(_weighed(problem, candidate), firmness=held)
        for candidate in candidates
    ]


def _weighed(problem: Problem, candidate: Candidate) -> Evidence:
    deformation = candidate.deformation
    assert deformation is not None
    misfits, past = fit_of(problem).misfits(deformation, JUDGED)
    shared = [side[~beyond] if not beyond.all() else np.full(1, np.inf) for side, beyond in zip(misfits, past)]
    misfit = float(np.mean([np.minimum(side, LOST).mean() for side in shared]))
    lost = max(float(np.mean(side > LOST)) for side in shared)
    overlap = 1 - float(np.mean([beyond.mean() for beyond in past]))
    strain = float(deformation.strains().mean() + 0.5 * np.abs(deformation.growths()).mean())
    cost = overlap * misfit + (1 - overlap) * PAST_COST + STRAIN_COST * strain
    return Evidence("warp", 1 / cost, support=1 / cost, conflict=misfit, overlap=overlap, strain=strain, stranded=lost)


def _own_firmness(cloud: Cloud) -> float:
    surface = cloud.surface(ROUGH * cloud.spacing)
    return cloud.kept("firmness", lambda: firmness(np.eye(4), surface, surface, "rigid", False, None))
