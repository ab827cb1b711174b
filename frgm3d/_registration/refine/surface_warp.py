"""The levels of a deformation between two surfaces."""

from dataclasses import replace

from ..._base.threads import spread
from ..candidate import Candidate
from ..problem import Problem
from .copies import as_copy
from .deformation import Deformation
from .final_warp import final_warp
from .gaussian_warp import through
from .surface_fit import COARSE, FINE, MIDDLE, POSED, SurfaceFit, manifold_of

COPY_STRAIN = 0.03  # mean strain under which the target may be a plain copy


def fit_of(problem: Problem) -> SurfaceFit:
    def make() -> SurfaceFit:
        spread(manifold_of, (problem.source, problem.target))
        return SurfaceFit(problem.source, problem.target, problem.landmarks, problem.settings.stiffness)

    return problem.kept("surface fit", make)


def as_candidate(deformation: Deformation) -> Candidate:
    return Candidate(deformation.pose, deformation=deformation)


def coarsely(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Each on as many nodes as it came with: a few for a nearly rigid shape, more for one with limbs."""
    fit, starts = fit_of(problem), [each.deformation for each in candidates if each.deformation is not None]
    return spread(
        lambda start: as_candidate(fit.run(start, COARSE if start.graph.count == COARSE.nodes else POSED)), starts
    )


def further(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    fit, starts = fit_of(problem), [each.deformation for each in candidates if each.deformation is not None]
    return spread(lambda start: as_candidate(fit.run(start, MIDDLE)), starts)


def finely(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    def fitted(candidate: Candidate) -> Candidate:
        deformation, fit = candidate.deformation, fit_of(problem)
        assert deformation is not None
        if candidate.evidence.strain < COPY_STRAIN and (copy := as_copy(problem, candidate.pose)):
            return replace(copy, deformation=deformation)
        return as_candidate(fit.run(deformation, FINE))

    return spread(fitted, candidates)


def finished(problem: Problem, candidate: Candidate) -> Candidate:
    """With the deformation as a function of space."""
    if candidate.exact or candidate.deformation is None:
        return candidate
    warp, noise = (
        final_warp(candidate.deformation, problem.landmarks),
        candidate.evidence.conflict * fit_of(problem).width,
    )
    if problem.settings.kernel == "gaussian":
        return replace(candidate, warp=through(problem, candidate.pose, warp), noise=noise)
    return replace(candidate, warp=warp, noise=noise)
