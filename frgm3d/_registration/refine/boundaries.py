"""Boundary to boundary, along the directions that two surfaces leave open: only its ends fix the place of a plank."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.samples.surface import AT_BOUNDARY, Surface
from ..._transforms.linear import (
    dots,
    generators,
    homogeneous,
    lengths,
    motion_rows,
    move,
    pose_from,
    turn_normals,
    unit,
)
from ..problem import Problem
from .correspondences import NormalEquations
from .loop import Scales, alternate
from .poses import Poses
from .robust import biweights

FIRST_WIDTH = 1.0  # radii: the robust kernel's width at first
LAST_WIDTH = 1.5  # node spacings: and at last
STEPS = 10
FEWEST = 8  # boundary samples
OWN_OUTLINE = 0.7  # share of a side's boundary that has to meet the other's: more than one of two ends


@dataclass(frozen=True)
class _Boundary:
    points: Array
    outward: Array  # the direction in which the surface ends

    @classmethod
    def of(cls, surface: Surface) -> "_Boundary":
        rows = np.flatnonzero(surface.inner < AT_BOUNDARY)
        points = surface.points[rows]
        return cls(points, unit(points - surface.points[surface.neighbours[rows]].mean(1)))

    def under(self, pose: Array) -> "_Boundary":
        return _Boundary(move(pose, self.points), turn_normals(pose, self.outward))

    def closest_on(self, other: "_Boundary", width: float) -> "_Boundary":
        """For each point, the nearest of the `other` boundary that faces about the same way."""
        keys = [np.hstack([each.points, width * each.outward]) for each in (self, other)]
        rows = Tree(keys[1]).nearest(keys[0])[1]
        return _Boundary(other.points[rows], other.outward[rows])


@dataclass(frozen=True)
class BoundaryMatcher:
    """Point-to-line correspondences between two boundaries. Equations are about the `pivot`."""

    source: _Boundary
    target: _Boundary
    pivot: Array

    def match(self, model: Poses, width: float) -> NormalEquations:
        moved = self.source.under(model.matrices[0])
        closest = moved.closest_on(self.target, width)
        offsets, outward = closest.points - moved.points, unit(moved.outward + closest.outward)
        weights = biweights(lengths(offsets), width) * np.maximum(dots(moved.outward, closest.outward), 0)
        jacobian, lifted = (
            motion_rows("rigid", moved.points - self.pivot, outward),
            homogeneous(moved.points - self.pivot),
        )
        hessian, gradient = (jacobian.T * weights) @ jacobian, (weights * dots(offsets, outward)) @ jacobian
        return NormalEquations(hessian[None], gradient[None], ((lifted.T * weights) @ lifted)[None], self.pivot[None])

    def shared(self, pose: Array, directions: Array, width: float) -> float:
        """Of the boundary that resists the `directions`, the share that meets the other's. The larger side's share."""
        sides, shares = (self.source.under(pose), self.target), []
        for own, other in (sides, sides[::-1]):
            resistance = ((motion_rows("rigid", own.points - self.pivot, own.outward) @ directions) ** 2).sum(1)
            meets = lengths(own.closest_on(other, width).points - own.points) < width
            shares.append(resistance @ meets / (resistance.sum() + 1e-100))
        return float(max(shares))


def with_boundaries_aligned(problem: Problem, pose: Array) -> Array | None:
    """None unless both surfaces have a degenerate direction, and their outlines can be made to agree along it."""
    surfaces = problem.surfaces_for(pose)
    counts = [len(surface.degenerate.motions) for surface in surfaces]
    if min(counts) == 0:
        return None
    source, target = map(_Boundary.of, surfaces)
    if min(len(source.points), len(target.points)) < FEWEST:
        return None

    side = int(counts[1] <= counts[0])  # the one that is held more firmly
    degenerate, to_target = surfaces[side].degenerate, np.eye(len(pose)) if side else pose
    pivot = move(to_target, degenerate.pivot[None])[0]
    turn = pose_from(to_target[:-1, :-1], np.zeros(problem.dim))
    motions = turn[:-1, :-1] @ degenerate.motions @ np.linalg.inv(turn)
    directions = np.tensordot(generators("rigid", problem.dim), motions, ((1, 2), (1, 2)))

    matcher, last_width = BoundaryMatcher(source, target, pivot), LAST_WIDTH * surfaces[1].spacing
    widths = np.geomspace(max(FIRST_WIDTH * problem.target.radius, last_width), last_width, STEPS)
    aligned = alternate(Poses(pose[None], "rigid", directions=directions), matcher, Scales(widths)).matrices[0]
    return aligned if matcher.shared(aligned, directions, last_width) > OWN_OUTLINE else None
