"""Judging the fits of a surface deformation: which is best, and whether to rely on it."""

from dataclasses import dataclass

import numpy as np

from ..._geometry.cloud import Cloud
from ..._threads import spread
from ..._transforms.linear import lengths
from .. import surface_search
from ..problem import LITTLE_OVERLAP, NO_FIT, RIVAL, SLIDES, STRAINED, STRANDED, Problem
from ..refine.deformation import Deformation
from ..refine.surface_warp import SurfaceFit
from .surfaces import LEAST_GRIP, grip

# Lengths are shares of the target's width, the root of its area.
JUDGED = 1000  # samples a side that a fit is judged on
LOST = 0.04  # misfit beyond which a point is simply unmatched
STRAIN_COST = 0.03  # misfit that a unit of mean strain counts as
APART = 0.08  # mean distance between two fits that are different answers
RIVAL_COST = 1.05  # times the best cost, under which a rival is as good
EASY_STRAIN = 0.25  # beyond it, the margin over a rival has to grow by as much: costs are then less telling
WORST_MISFIT = 0.0085  # two bones of one species reach about 0.006, and unrelated shapes 0.009 or more
WORST_STRAIN = 0.4  # a cat curled into a ball reaches about 0.37
MOST_LOST = 0.08  # share of samples: a leg is about 0.17, and good fits lose under 0.04
LEAST_OVERLAP = 0.4  # share of samples that are not past the other side's rim


@dataclass(frozen=True)
class Attempt:
    deformation: Deformation
    side: int  # −1 if the source's normals point the other way from the target's
    misfit: float = np.inf
    overlap: float = 0.0
    lost: float = 0.0  # share of the worse side's samples

    @property
    def strain(self) -> float:
        return float(self.deformation.strains().mean() + 0.5 * np.abs(self.deformation.growths()).mean())

    @property
    def cost(self) -> float:
        return self.overlap * self.misfit + (1 - self.overlap) * LOST / 2 + STRAIN_COST * self.strain


def judged(fit: SurfaceFit, deformation: Deformation, side: int) -> Attempt:
    misfits, past = fit.misfits(deformation, side, JUDGED)
    misfit = float(np.minimum(misfits[~past], LOST).mean()) if not past.all() else LOST
    lost = max(float(half.mean()) for half in np.array_split((misfits > LOST) & ~past, 2))
    return Attempt(deformation, side, misfit, 1 - float(past.mean()), lost)


def doubts_about(best: Attempt, attempts: list[Attempt], problem: Problem, width: float) -> list[str]:
    """`attempts` are the coarse fits, cheapest first; `best` is the first of them, fitted finely."""
    if best.misfit > WORST_MISFIT:
        return [NO_FIT]
    if best.strain > WORST_STRAIN:
        return [STRAINED]
    if best.lost > MOST_LOST:
        return [STRANDED.format(best.lost)]
    if best.overlap < LEAST_OVERLAP:
        return [LITTLE_OVERLAP.format(best.overlap)]
    first = attempts[0]
    for other in attempts[1:]:
        apart = lengths(other.deformation.places - first.deformation.places).mean() > APART * width
        if apart and other.cost < (RIVAL_COST + max(best.strain - EASY_STRAIN, 0)) * first.cost:
            return [RIVAL]
    loose = problem.landmarks is None and any(spread(_slides, (problem.source, problem.target)))
    return [SLIDES] if loose else []


def _slides(cloud: Cloud) -> bool:
    surface = cloud.surface(surface_search.ROUGH * cloud.spacing)
    return grip(np.eye(4), surface, surface, "rigid", False, None) < LEAST_GRIP
