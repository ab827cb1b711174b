"""The caller's own points of one side, against the other side's surface at its full resolution."""

import numpy as np

from ..._base.aliases import Array
from ..._geometry.feet import feet_on
from ..._geometry.salience import drawn
from ..._transforms.linear import lengths, move, scale_of
from ..problem import Problem
from .robust import Residuals

PROBES = 1500  # points that find a fit
FINER = 1.3  # times as fine as the target's, from which the source's points are the better surface
ROUGH = 1.5  # noise levels from which a patch's roughness is an edge or a corner, and lowers its say
NEAR = 1.5  # node spacings from the other side, within which a point may have a partner
LEAST_NOISE = 1e-8  # radii: the rounding of single precision is above it


class Leg:
    """One direction of a fit. Poses run from source to target, and lengths are the target's, whichever side moves.

    Attributes:
        probes: points of the moving side that lie near the other under the first pose.
        floor: the least noise that their residuals can have.
    """

    def __init__(self, problem: Problem, pose: Array, backwards: bool) -> None:
        self.backwards, scale = backwards, float(scale_of(pose))
        self.moving = problem.target if backwards else problem.source
        self.fixed = problem.source if backwards else problem.target
        self.moving_unit = 1.0 if backwards else scale
        self.fixed_unit = scale if backwards else 1.0
        self.detail = self.fixed.detail()
        if not self.moving.is_surface:
            self.spacing, self.probes, own_noise = self.fixed.spacing, self.moving.points[:PROBES], 0.0
        else:
            surfaces = problem.surfaces_for(pose)
            own, other = surfaces[backwards], surfaces[not backwards]
            self.spacing, own_noise = self.fixed_unit * other.spacing, self.moving.detail().noise

            def are_near(points: Array) -> Array:
                return np.isfinite(other.tree.nearest(self.moved(pose, points), NEAR * other.spacing)[0])

            weights = own.salience * own.inner * are_near(own.points)
            rows = np.flatnonzero(weights)
            self.probes = own.members[rows[drawn(weights[rows], PROBES)[0]] if len(rows) else rows]
            if not self.detail.is_resolved or len(rows) < PROBES / 2:  # then every point helps, on a plane or not
                more = self.moving.points[-3 * PROBES :]
                self.probes = np.vstack([self.probes, more[are_near(more)]])
        floor = np.hypot(self.moving_unit * own_noise, 0.5 * self.fixed_unit * self.detail.noise)
        self.floor = max(float(floor), LEAST_NOISE)

    def moved(self, pose: Array, points: Array) -> Array:
        """Into the fixed side's frame."""
        return move(np.linalg.inv(pose) if self.backwards else pose, points)

    def residuals(self, pose: Array, points: Array, reach: float) -> Residuals:
        moved = self.moved(pose, points)
        feet = feet_on(self.detail, moved, reach / self.fixed_unit)
        moved, feet = moved[feet.over], feet[feet.over]
        scales = np.maximum(feet.roughness / (ROUGH * max(self.floor / self.fixed_unit, self.detail.noise)), 1)
        return self.in_target_frame(pose, Residuals(moved, feet.normals, feet.heights, scales))

    def in_target_frame(self, pose: Array, found: Residuals) -> Residuals:
        """From heights over the fixed side in its own frame, to how far the source should move."""
        # At the foot, since a point's own noise in its lever would favour shrinking.
        feet = found.points + found.values[:, None] * found.directions
        if not self.backwards:
            return Residuals(feet, found.directions, found.values, found.scales)
        turned = found.directions @ np.linalg.inv(pose[:-1, :-1])
        enlarged = 1 / lengths(turned)
        return Residuals(move(pose, feet), turned * enlarged[:, None], -found.values * enlarged, found.scales)


def legs_for(problem: Problem, pose: Array) -> list[Leg]:
    """Points go onto triangles where there are any, and otherwise onto the finer cloud. Sparse clouds go both ways."""
    source, target = problem.clouds
    if not source.is_surface or source.is_mesh or target.is_mesh:
        return [Leg(problem, pose, backwards=source.is_mesh and not target.is_mesh)]
    backwards = bool(FINER * scale_of(pose) * source.detail().radius < target.detail().radius)
    first = Leg(problem, pose, backwards)
    return [first] if first.detail.is_resolved else [first, Leg(problem, pose, not backwards)]
