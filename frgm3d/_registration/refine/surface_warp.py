"""The levels of a deformation between two surfaces."""

from dataclasses import dataclass, replace

from ..._base.aliases import Array
from ..._base.threads import spread
from ..candidate import INLIER_NOISES, Candidate
from ..fit import Fit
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


@dataclass(eq=False, kw_only=True)
class Deformed(Candidate):
    """A deformation along the source's surface, from which a warp is made at the end."""

    deformation: Deformation

    @property
    def is_bent(self) -> bool:
        return True

    def places(self, points: Array) -> Array:
        graph = self.deformation.graph
        return self.deformation(graph.near_samples(points, graph.manifold.sample_tree.nearest(points)[1]))

    def as_fit(self) -> Fit:
        return Fit(self.pose, self.deformation.warp_at(self.deformation.graph.samples))


def as_candidate(deformation: Deformation) -> Deformed:
    return Deformed(deformation.pose, deformation=deformation)


def deformations_of(candidates: list[Candidate]) -> list[Deformation]:
    return [each.deformation for each in candidates if isinstance(each, Deformed)]


def coarsely(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Each on as many nodes as it came with: a few for a nearly rigid shape, more for one with limbs."""
    fit = fit_of(problem)

    def fitted(start: Deformation) -> Candidate:
        return as_candidate(fit.run(start, COARSE if start.graph.count == COARSE.nodes else POSED))

    return spread(fitted, deformations_of(candidates))


def further(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    fit = fit_of(problem)
    return spread(lambda start: as_candidate(fit.run(start, MIDDLE)), deformations_of(candidates))


def finely(problem: Problem, candidate: Deformed) -> Candidate:
    if candidate.evidence.strain < COPY_STRAIN and (copy := as_copy(problem, candidate.pose)):
        return copy
    return replace(as_candidate(fit_of(problem).run(candidate.deformation, FINE)), evidence=candidate.evidence)


def finished(problem: Problem, candidate: Deformed) -> Fit:
    """With the deformation as a function of space."""
    warp = final_warp(candidate.deformation, problem.landmarks)
    reach = INLIER_NOISES * candidate.evidence.noise
    if problem.settings.kernel == "gaussian":
        return Fit(candidate.pose, through(problem, candidate.pose, warp), reach=reach)
    return Fit(candidate.pose, warp, reach=reach)
