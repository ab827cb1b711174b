"""Fine ICP: a pose brought down to the noise, on the caller's own points and triangles.

ICP has local minima that the even samples are too coarse to show: the other face of a thin wall, and a compromise
between a part that has changed and one that has not. Each gives another start for the same fit.
"""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._geometry.samples.point_to_plane import tolerance
from ..._transforms.linear import pose_from, scale_of
from ..candidate import Candidate
from ..problem import Problem
from .closest import ClosestPointMatcher, Direction, directions_for
from .copies import ROUNDING, as_same_points
from .correspondences import PlaneConstraints
from .loop import AnnealToNoise, Scales, alternate
from .poses import Poses
from .robust import TUKEY, biweights
from .uncertainty import regions_of, with_standard_errors
from .walls import shift_to_layer, wall_faces

MORE_QUERIES = (12_000, 120_000)  # points of the last fits, where more points still buy precision
CONTOUR_WIDTH = 0.3  # node spacings: the first kernel width for a source that is no surface
INLIER_WIDTH = 3.0  # noise levels: the kernel width within which a point agrees with a pose
UNCHANGED = 0.7  # share of agreeing points under which part of the surface may have changed; pure noise gives 0.8
LEAST_UNCHANGED = 0.06  # share of agreeing points under which any pose can be made to fit them
CLEARLY_MORE = 1.3  # times as many points that must agree on another pose for the fit to start again there
CONSENSUS_POINTS = 500  # points that are asked whether they agree
INTERPOLATED_NOISE = 0.7  # of the vertices' noise, that is left between them


def fine_icp(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Each candidate refined. One that lies along a thin wall comes back once for each face."""
    spread(Cloud.detail, [cloud for cloud in problem.clouds if cloud.is_surface])
    return [refined for found in spread(lambda each: _refined(problem, each.pose), candidates) for refined in found]


def on_all_points(problem: Problem, candidate: Candidate) -> Candidate:
    """The pose fitted to many more points. They buy precision only where the residuals are independent."""
    for count in MORE_QUERIES:
        if candidate.exact or not candidate.has_white_residuals:
            break
        candidate, has_more = _on_more_points(problem, candidate, count)
        if not has_more:
            break
    return candidate


def _on_more_points(problem: Problem, candidate: Candidate, count: int) -> tuple[Candidate, bool]:
    """The fit to about `count` points, and whether the shapes have more than that."""
    directions, has_more = directions_for(problem, candidate.pose), False
    for each in directions:
        points = each.moving.points if each.moving.has_area else each.moving.raw()
        if len(points) * len(directions) > 2 * count:
            points, has_more = points[: count // len(directions)], True
        cells = points[:, :2] // (each.spacing / each.moving_unit)
        each.queries = points[np.argsort(cells[:, 0] * 1e3 + cells[:, 1])]  # neighbours find the cache warm
    matcher = ClosestPointMatcher(problem, directions, max_distance=3 * TUKEY * candidate.noise)
    matcher.lookups_left = 1
    return _fitted(problem, candidate.pose, matcher, TUKEY * candidate.noise) or candidate, has_more


def unrefined(problem: Problem, pose: Array) -> Candidate:
    """The `pose`, not moved, with the noise of its residuals."""
    matcher, width = ClosestPointMatcher(problem, directions_for(problem, pose)), _first_width(problem, pose)
    found = matcher.match(Poses(pose[None], problem.pose_model), width)
    return Candidate(pose, width if found is None else found.noise)


def _refined(problem: Problem, pose: Array) -> list[Candidate]:
    copy = as_same_points(problem, pose)
    if copy is not None and copy.noise < ROUNDING:
        return [copy]
    directions, first_width = directions_for(problem, pose), _first_width(problem, pose)
    matcher = ClosestPointMatcher(problem, directions)

    def fitted(start: Array, width: float) -> Candidate:
        matcher.restart()
        return _fitted(problem, start, matcher, width) or Candidate(start, first_width)

    if faces := _on_faces_of_wall(problem, directions[0], pose):
        return [fitted(start, first_width) for start in faces]
    found = fitted(pose, first_width)
    if matcher.constraints is None:
        return [found]
    unchanged_noise = _unchanged_noise(directions[0], matcher.least_noise, found.noise)
    start = _on_unchanged_part(problem, matcher.constraints, (pose, found.pose), unchanged_noise, directions[0].spacing)
    if start is not None:
        found = fitted(start, TUKEY * unchanged_noise)
    if copy := as_same_points(problem, found.pose):
        return [copy]
    if (start := _on_second_layer(problem, matcher.constraints, found, directions[0].spacing)) is not None:
        return [found, fitted(start, TUKEY * found.noise)]
    return [found]


def _fitted(problem: Problem, start: Array, matcher: ClosestPointMatcher, width: float) -> Candidate | None:
    """None if the surfaces do not meet."""
    pose = alternate(Poses(start[None], problem.pose_model, problem.lock), matcher, AnnealToNoise(width)).matrices[0]
    if matcher.constraints is None:
        return None
    return with_standard_errors(pose, matcher.constraints, matcher.noise, problem.lock)


def _first_width(problem: Problem, pose: Array) -> float:
    if not problem.source.is_surface:
        return CONTOUR_WIDTH * problem.target.spacing
    return 3 * float(tolerance(*problem.surfaces_for(pose), scale_of(pose)))


def _on_faces_of_wall(problem: Problem, direction: Direction, pose: Array) -> list[Array]:
    """A start on either face of a thin wall of the fixed side. Empty unless `pose` lies along one."""
    least_gap = 2 * TUKEY * direction.least_noise / direction.fixed_unit
    moved = direction.moved(pose, direction.queries)
    wall = wall_faces(direction.detail, moved, direction.spacing / direction.fixed_unit, least_gap)
    if wall is None:
        return []
    is_on_a_face = np.median(np.abs(wall.faces).min(0)) < least_gap / 2
    starts, model = [pose] if is_on_a_face else [], Poses(pose[None], problem.pose_model, problem.lock)
    for gaps in wall.faces:
        face = direction.in_target_frame(pose, wall.points, wall.normals, gaps, np.ones(len(gaps)))[wall.is_double]
        starts.append(alternate(model, face, Scales([np.inf])).matrices[0] if len(face) else pose)
    return starts


def _on_second_layer(
    problem: Problem, constraints: PlaneConstraints | None, fitted: Candidate, spacing: float
) -> Array | None:
    """A start on the other face of a thin wall. None unless the residuals show a second layer."""
    if constraints is None:
        return None
    gaps = constraints.residuals(fitted.pose) * constraints.scales
    shift = shift_to_layer(gaps, constraints.normals, fitted.noise, spacing)
    return None if shift is None else problem.projected_to_lock(pose_from(np.eye(len(shift)), shift) @ fitted.pose)


def _on_unchanged_part(
    problem: Problem, constraints: PlaneConstraints, poses: tuple[Array, Array], noise: float, spacing: float
) -> Array | None:
    """A restart on the largest consensus set: a pose within `spacing` with clearly more inliers at `noise`, or None.

    `poses` are those before and after a fit. Its first, wide kernel may have drawn it away from the consensus.
    """
    before, pose = poses
    subset, last_width = constraints[:: 1 + len(constraints) // CONSENSUS_POINTS], INLIER_WIDTH * noise
    agreeing = biweights(subset.residuals(pose), last_width).mean()
    if agreeing >= UNCHANGED:
        return None

    # Each two or three regions start one fit, which then gathers the points that agree with it.
    regions = regions_of(subset.points)
    members = regions == np.arange(regions.max() + 1)[:, None]
    pairs, triples = members | np.roll(members, 1, 0), members | np.roll(members, 2, 0) | np.roll(members, 5, 0)
    weights = np.vstack([pairs[::2], triples[1::2]]) + 1e-4
    model = Poses(np.tile(pose, (len(weights), 1, 1)), problem.pose_model, problem.lock)
    model, _ = model.fitted_to(subset.equations(subset.residuals(model.matrices), weights))
    model = replace(model, matrices=np.vstack([model.matrices, before[None]]))
    first_widths = 2 * np.quantile(np.abs(subset.residuals(model.matrices)), 0.2, axis=1, keepdims=True)
    model = alternate(model, subset, Scales(np.maximum(first_widths * 0.6**step, last_width) for step in range(8)))

    shares = biweights(subset.residuals(model.matrices), last_width).mean(1)
    best = model.matrices[shares.argmax()]
    is_better = shares.max() > max(CLEARLY_MORE * agreeing, LEAST_UNCHANGED)
    return best if is_better and subset.distance_to(best) < spacing else None


def _unchanged_noise(direction: Direction, least_noise: float, noise: float) -> float:
    """The residuals that an unchanged part would have. Triangles are exact, but a meshed scan is not."""
    moving, fixed = direction.moving, direction.fixed
    if not (moving.is_mesh and fixed.is_mesh):
        return least_noise
    roughness = np.hypot(direction.moving_unit * moving.roughness(), direction.fixed_unit * fixed.roughness())
    return max(least_noise, min(INTERPOLATED_NOISE * float(roughness), noise))
