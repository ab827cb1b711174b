"""Coarse ICP: many poses at once, point to plane, on the even samples of two surfaces. A compiled matcher."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread
from ..._geometry.samples.point_to_plane import NO_VIEWPOINTS, padded_generators, plane_equations, tolerance
from ..._geometry.samples.queries import QueryPoints
from ..._geometry.samples.surface import Surface
from ..._transforms.linear import lengths, move, scale_of
from ..candidate import Candidate, as_candidates, poses_of
from ..problem import Problem
from ..visibility import solid_in_scan
from .correspondences import NormalEquations, PointPairs
from .loop import Scales, alternate
from .poses import Poses

LANDMARK_WEIGHT = 0.2  # in samples: enough to fix a degenerate direction, too little for a rough click to bias the fit
LANDMARK_WIDTH = 3.0  # of the landmarks' Cauchy kernel, in medians of their residuals
QUERIES = 12_000  # points in one thread's piece of work, at least
LARGER = 1.3  # ratio of the widths from which the target gives the query points: more of the smaller side overlaps


@dataclass(frozen=True)
class NearestSamples:
    """Matches each query point to the nearest sample of `surface`, under Tukey's kernel. Colours count, if both have.

    With `backwards`, the queries are the target's and the surface is the source's. With `viewpoints`, one for each
    pose in the queries' frame, only the queries that face it count.
    """

    problem: Problem
    queries: QueryPoints
    surface: Surface
    backwards: bool = False
    viewpoints: Array = field(default_factory=NO_VIEWPOINTS.copy)

    def match(self, model: Poses, widths: Array) -> NormalEquations:
        poses, dim = model.matrices, self.problem.dim
        self.problem.work.add(len(poses) * len(self.queries.points))
        middle = self.queries.middle
        pivots = np.tile(middle, (len(poses), 1)) if self.backwards else move(poses, middle[None])[:, 0]
        products, moments = plane_equations(
            poses, self.queries, self.surface, widths, pivots, self.backwards, self.viewpoints
        )
        basis, used = padded_generators(model.family, dim), [*range(dim), 3]
        hessian, gradient = basis @ products[:, :12, :12] @ basis.T, products[:, 12, :12] @ basis.T
        equations = NormalEquations(hessian, gradient, moments[:, used][:, :, used], pivots)
        if self.problem.landmarks is None:
            return equations
        return equations + _landmark_term(*self.problem.landmarks, poses).equations(model.family, poses, pivots)


def _landmark_term(points: Array, images: Array, poses: Array) -> PointPairs:
    residuals = lengths(move(poses, points) - images)
    widths = LANDMARK_WIDTH * np.median(residuals, axis=1, keepdims=True) + 1e-12
    return PointPairs(points, images, LANDMARK_WEIGHT / (1 + (residuals / widths) ** 2))


def coarse_icp(
    problem: Problem, candidates: list[Candidate], queries: int, width: float, steps: int
) -> list[Candidate]:
    """The kernel narrows from `width` node spacings to three tolerances, in `steps` steps."""
    poses = poses_of(candidates)
    if problem.model == "affine":  # twice the freedoms, from starts that are only similarities
        width, steps = 2 * width, 2 * steps
    scales, solid = scale_of(poses), solid_in_scan(problem)
    for (source, target), alike in problem.by_resolution(poses):
        is_larger = scales[alike] * source.width > LARGER * target.width
        for backwards, (moving, fixed) in ((False, (source, target)), (True, (target, source))):
            rows = alike[is_larger == backwards]
            if not len(rows):
                continue
            last = 3 * tolerance(moving, fixed, 1 / scales[rows] if backwards else scales[rows])
            widths = np.geomspace(np.maximum(width * fixed.spacing, last), last, steps)
            points, viewpoints = problem.queries(moving, queries), NO_VIEWPOINTS
            if solid is not None and not backwards:
                points, viewpoints = solid.queries(queries), solid.viewpoints(poses[rows])
            matcher = NearestSamples(problem, points, fixed, backwards, viewpoints)
            poses[rows] = refined(matcher, poses[rows], problem.pose_model, widths)
    return as_candidates(poses)


def narrow_and_wide_icp(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """A caller's pose may be all but right, or far off: it is kept as it is, and refined with two kernel widths."""
    tries = [coarse_icp(problem, candidates, 1200, width, steps) for width, steps in ((2, 8), (8, 20))]
    return candidates + [each for found in tries for each in found]


def contour_icp(
    problem: Problem, candidates: list[Candidate], queries: int, width: float, steps: int, resizing: bool = True
) -> list[Candidate]:
    """For a source without normals. From afar a free scale would only shrink, and a contour says little of stretch."""
    family = "similarity" if resizing and problem.model != "rigid" else "rigid"
    matcher = NearestSamples(problem, QueryPoints(problem.source.spread_points[:queries]), problem.target.surface())
    widths = np.geomspace(width, width / 3, steps) * matcher.surface.spacing
    return as_candidates(refined(matcher, poses_of(candidates), family, widths))


def refined(matcher: NearestSamples, poses: Array, family: str, widths: Sequence[float] | Array) -> Array:
    """The `poses` after one step for each of the kernel's `widths`, which are (steps,) or (steps, poses)."""
    problem = matcher.problem
    every_width = np.broadcast_to(np.reshape(widths, (len(widths), -1)), (len(widths), len(poses)))
    lock = problem.lock if family == problem.pose_model else None
    matcher.surface.lookup, matcher.queries.packed  # noqa: B018  (once, and not in each thread)

    def run(block: slice) -> Array:
        own = replace(matcher, viewpoints=matcher.viewpoints[block])
        return alternate(Poses(poses[block], family, lock), own, Scales(every_width[:, block])).matrices

    size = max(QUERIES // len(matcher.queries.points), len(poses) // 4, 1)
    found = np.concatenate(spread(run, blocks(len(poses), size)))
    return problem.projected_to_lock(found) if lock is None else found
