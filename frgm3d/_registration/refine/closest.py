"""The closest-point matcher at full resolution: the caller's own points of one side, onto the other's surface."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._geometry.detail.closest import closest_points_on
from ..._geometry.samples.salience import drawn
from ..._transforms.linear import generators, lengths, move, scale_of
from ..problem import Problem
from .correspondences import NormalEquations, PlaneConstraints
from .poses import Poses
from .robust import biweights, noise_of

QUERIES = 1500  # points that find a fit
FINER = 1.3  # times as fine as the target's, from which the source's points are the better surface
ROUGH = 1.5  # noise levels from which a patch's roughness is an edge or a corner, and lowers its weight
NEAR = 1.5  # node spacings from the other side, within which a point may have a correspondence
LEAST_NOISE = 1e-8  # radii: the rounding of single precision is above it
STALE = 0.2  # kernel widths of motion after which the closest points are sought anew
MOST_LOOKUPS = 6  # of the closest points, in one fit
UNRESOLVED = 2  # times as often on a surface that is known only by its nearest points, to which a fit clings
MEASURED = 5000  # residuals that tell the noise


class Direction:
    """One side's points onto the other's surface. Poses run from source to target, whichever side gives the points.

    Attributes:
        queries: points of the moving side that lie near the other under the first pose.
        spacing: of the fixed side's nodes, in the target's frame.
        least_noise: that the residuals can have, in the target's frame.
    """

    def __init__(self, problem: Problem, pose: Array, backwards: bool) -> None:
        self.family, self.backwards, scale = problem.pose_model, backwards, float(scale_of(pose))
        self.moving, self.fixed = problem.clouds[::-1] if backwards else problem.clouds
        self.moving_unit, self.fixed_unit = (1.0, scale) if backwards else (scale, 1.0)
        self.detail = self.fixed.detail()
        self.spacing, self.queries, own_noise = self.fixed.spacing, self.moving.points[:QUERIES], 0.0
        if self.moving.is_surface:
            self.spacing = self.fixed_unit * problem.surfaces_for(pose)[not backwards].spacing
            self.queries, own_noise = self._salient_queries(problem, pose), self.moving.noise()
        noise = np.hypot(self.moving_unit * own_noise, 0.5 * self.fixed_unit * self.detail.noise)
        self.least_noise = max(float(noise), LEAST_NOISE)

    def _salient_queries(self, problem: Problem, pose: Array) -> Array:
        surfaces = problem.surfaces_for(pose)
        own, other = surfaces[self.backwards], surfaces[not self.backwards]

        def are_near(points: Array) -> Array:
            return np.isfinite(other.tree.nearest(self.moved(pose, points), NEAR * other.spacing)[0])

        weights = own.salience * own.inner * are_near(own.points)
        rows = np.flatnonzero(weights)
        queries = own.members[rows[drawn(weights[rows], QUERIES)[0]] if len(rows) else rows]
        if self.detail.is_resolved and len(rows) >= QUERIES / 2:
            return queries
        more = self.moving.points[-3 * QUERIES :]  # then every point helps, salient or not
        return np.vstack([queries, more[are_near(more)]])

    def moved(self, pose: Array, points: Array) -> Array:
        """The moving side's `points` in the fixed side's frame."""
        return move(np.linalg.inv(pose) if self.backwards else pose, points)

    def constraints(self, pose: Array, max_distance: float) -> PlaneConstraints:
        moved = self.moved(pose, self.queries)
        closest = closest_points_on(self.detail, moved, max_distance / self.fixed_unit)
        moved, closest = moved[closest.is_valid], closest[closest.is_valid]
        usual_roughness = max(self.least_noise / self.fixed_unit, self.detail.noise)
        scales = np.maximum(closest.roughness / (ROUGH * usual_roughness), 1)
        return self.in_target_frame(pose, moved, closest.normals, closest.residuals, scales)

    def in_target_frame(
        self, pose: Array, moved: Array, normals: Array, gaps: Array, scales: Array
    ) -> PlaneConstraints:
        """For points `moved` into the fixed side's frame, which are `gaps` from its surface along `normals`."""
        closest = moved + gaps[:, None] * normals  # a point's own noise in its lever arm would favour shrinking
        if not self.backwards:
            return PlaneConstraints(self.family, pose, closest, normals, gaps, scales)
        turned = normals @ np.linalg.inv(pose[:-1, :-1])
        growths = 1 / lengths(turned)
        turned *= growths[:, None]
        return PlaneConstraints(self.family, pose, move(pose, closest), turned, -gaps * growths, scales)


def directions_for(problem: Problem, pose: Array) -> list[Direction]:
    """Points go onto triangles where there are any, and otherwise onto the finer cloud. Sparse clouds go both ways."""
    source, target = problem.clouds
    if not source.is_surface or source.is_mesh or target.is_mesh:
        return [Direction(problem, pose, backwards=source.is_mesh and not target.is_mesh)]
    backwards = bool(FINER * scale_of(pose) * source.detail().radius < target.detail().radius)
    first = Direction(problem, pose, backwards)
    return [first] if first.detail.is_resolved else [first, Direction(problem, pose, not backwards)]


class ClosestPointMatcher:
    """Point-to-plane correspondences for one pose, weighted by Tukey's kernel.

    Finding the closest points is the costly part, so their planes are kept until the pose has moved.

    Attributes:
        constraints: the planes that were found last; None until enough have been.
        noise: of their residuals, when they were last weighed.
    """

    def __init__(self, problem: Problem, directions: list[Direction], max_distance: float | None = None) -> None:
        self._work, self._directions = problem.work, directions
        self._max_distance = max_distance or 2 * directions[0].spacing
        self._patience = 1 if directions[0].detail.is_resolved else UNRESOLVED
        self.noise = self.least_noise = min(each.least_noise for each in directions)
        self.restart()

    def restart(self) -> None:
        self.lookups_left = self._patience * MOST_LOOKUPS
        self.constraints: PlaneConstraints | None = None

    def match(self, model: Poses, width: float) -> NormalEquations | None:
        pose, known = model.matrices[0], self.constraints
        is_stale = known is None or known.distance_to(pose) > STALE * width / self._patience**2
        if is_stale and self.lookups_left > 0:
            known = self._looked_up(pose)
        if known is None:
            return None
        self.constraints, residuals = known, known.residuals(model.matrices)
        self.noise = noise_of(residuals[0, :: 1 + len(known) // MEASURED], self.least_noise)
        equations = known.equations(residuals, biweights(residuals, width))
        return replace(equations, noise=self.noise, longest_step=self._max_distance)

    def _looked_up(self, pose: Array) -> PlaneConstraints | None:
        self.lookups_left -= 1
        self._work.add(sum(len(each.queries) for each in self._directions))
        first, *others = (each.constraints(pose, self._max_distance) for each in self._directions)
        found = sum(others, first)
        return found if len(found) > 2 * len(generators(found.family, len(pose) - 1)) else None
