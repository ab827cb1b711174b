"""A pose brought down to the noise, on the caller's own points and triangles."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._geometry.contacts import tolerance
from ..._geometry.feet import feet_on
from ..._geometry.orientation import oriented
from ..._geometry.salience import drawn
from ..._geometry.shape import in_3d
from ..._transforms.linear import dots, generators, is_sound, move, scale_of
from ..candidate import Candidate
from ..problem import Problem
from .copies import snapped
from .robust import TUKEY, Linearised

PROBES = 1500  # points that find the fit
MOST_PROBES = 120_000  # and that sharpen it, where more points still buy precision
PASSES = 10  # of finding each point's foot anew, at most
SETTLED = 0.5  # noise levels: after a shorter step the feet would stay as they are
LEAST_NOISE = 1e-8  # radii: the rounding of single precision is above it
UNCHANGED = 0.7  # share of agreeing points under which part of the surface may have changed; pure noise gives 0.8
LEAST_UNCHANGED = 0.06  # share of agreeing points under which any pose can be made to fit them
MESHED = 0.7  # of the vertices' noise, that is left between them
CLEARLY_MORE = 1.3  # times as many points that must agree on another pose for the fit to jump there
REPOLL = 6.0  # noise levels of travel after which another pose may have come into view
INDEPENDENT = 2.5  # variance over that of independent residuals, up to which more points buy precision
DENSER = 1.5  # times as fine as the target's, from which the source's points are the better surface
WALL = 0.8  # node spacings: the thickest wall whose two faces the even samples confuse
WALLED = 0.5  # share of the points with a second face beside them, from which each face is tried
WALL_NEIGHBOURS = 12  # through which the side of a wall is passed on


def on_raw_data(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Each candidate refined; one on each face where it lies along a thin wall."""
    spread(Cloud.detail, [cloud for cloud in (problem.source, problem.target) if cloud.is_surface])
    return [refined for found in spread(lambda each: _refined(problem, each), candidates) for refined in found]


def with_all_points(problem: Problem, candidate: Candidate) -> Candidate:
    """The last step, for the pose that is returned."""
    if candidate.exact or not candidate.improvable:
        return candidate
    return _Fitter(problem, candidate.pose).sharpened(candidate)


def _refined(problem: Problem, candidate: Candidate) -> list[Candidate]:
    if exact := snapped(problem, candidate):
        return [exact]
    fitter = _Fitter(problem, candidate.pose)
    starts = fitter.starts()
    found = [fitter.settled(replace(candidate, on_wall=len(starts) > 1), start) for start in starts]
    return [(len(found) == 1 and snapped(problem, each)) or each for each in found]


def _source_is_the_surface(problem: Problem, scale: float) -> bool:
    """Points go onto triangles where there are any, and otherwise onto the denser cloud."""
    source, target = problem.source, problem.target
    if not source.is_surface or source.is_mesh != target.is_mesh:
        return source.is_mesh
    return not source.is_mesh and DENSER * scale * source.finest_spacing < target.finest_spacing


class _Fitter:
    """Takes points of one side onto the other's surface. Poses and lengths here run that way."""

    def __init__(self, problem: Problem, pose: Array) -> None:
        self.model, self.backwards = problem.model, _source_is_the_surface(problem, float(scale_of(pose)))
        way = -1 if self.backwards else 1
        self.moving, self.fixed = (problem.source, problem.target)[::way]
        self.pose = np.linalg.inv(pose) if self.backwards else pose
        self.scale, self.detail = float(scale_of(self.pose)), self.fixed.detail()
        if not self.moving.is_surface:
            self.spacing, self.probes, own_noise = self.fixed.spacing, self.moving.points[:PROBES], 0.0
            self.width = 0.3 * self.spacing
        else:
            own, other = problem.surfaces[::way]
            self.spacing, self.width = other.spacing, 3 * float(tolerance(own, other, self.scale))
            near = np.isfinite(other.tree.nearest(move(self.pose, own.points), 1.5 * other.spacing)[0])
            self.probes = self.moving.points[own.members[drawn_among(own.salience * own.inner * near, PROBES)]]
            own_noise = self.moving.detail().noise
        self.floor = max(float(np.hypot(self.scale * own_noise, 0.5 * self.detail.noise)), LEAST_NOISE)

    def _linearised(self, pose: Array, points: Array, reach: float) -> Linearised | None:
        moved = move(pose, points)
        feet = feet_on(self.detail, moved, reach)
        if feet.over.sum() <= 2 * len(generators(self.model, moved.shape[1])):
            return None
        moved, feet = moved[feet.over], feet[feet.over]
        scales = np.maximum(feet.roughness / (1.5 * max(self.floor, self.detail.noise)), 1)  # edges and corners
        return Linearised(self.model, moved, feet.normals, feet.heights, scales)

    def starts(self) -> list[Array]:
        """The pose itself; or, along a thin wall, the poses on its two faces."""
        some = self.probes[:: 1 + len(self.probes) // 200]
        if (start := self._linearised(self.pose, some, self.spacing)) is None:
            return [self.pose]
        if self._faces(start.points, start.directions)[1].mean() < WALLED:
            return [self.pose]
        every = self._linearised(self.pose, self.probes, self.spacing) or start
        points, normals = every.points, _to_one_side(every.points, every.directions)
        faces, walled = self._faces(points, normals)
        systems = [Linearised(self.model, points, normals, face, np.ones(len(face))) for face in faces]
        return [system.motion(system.solved(walled * 1.0)) @ self.pose for system in systems]

    def _faces(self, points: Array, normals: Array) -> tuple[list[Array], Array]:
        """The heights of the surface as met from above and from below; and where those are two faces."""
        faces, found, lift = [], np.ones(len(normals), bool), WALL * self.spacing
        for side in (lift, -lift):
            feet = self.detail.feet(points + side * normals, 2 * lift)
            faces.append(side + feet.heights * dots(feet.normals, normals))
            found &= feet.over & (np.abs(dots(feet.normals, normals)) > 0.9)
        return faces, found & (faces[0] - faces[1] > max(2 * TUKEY * self.floor, 0.05 * self.spacing))

    def settled(self, candidate: Candidate, pose: Array) -> Candidate:
        width, last, unpolled = self.width, None, np.inf  # the travel since the regions were last asked
        for turn in range(PASSES):
            if (system := self._linearised(pose, self.probes, 2 * self.spacing)) is None:
                break
            amounts, noise = system.settled(width, self.floor)
            if turn < PASSES // 2 and unpolled > REPOLL * (level := self._unchanged_level(noise)):
                agreeing = system.agreeing(amounts, level)
                if agreeing < UNCHANGED:
                    other, unpolled = system.consensus(level), 0.0
                    better = system.agreeing(other, level) > max(CLEARLY_MORE * agreeing, LEAST_UNCHANGED)
                    if better and system.travel(other) < self.spacing:
                        amounts, noise = other, level
            stepped, travel = system.motion(amounts) @ pose, system.travel(amounts)
            unpolled += travel
            if travel > 2 * self.spacing or not is_sound(stepped):
                break
            pose, last, width = stepped, (system, amounts, noise), max(TUKEY * noise, min(width, travel))
            if travel < SETTLED * noise or (turn > 0 and noise > self.width / 3 and travel < 2 * noise):
                break
        return replace(candidate, noise=self.width) if last is None else self._as_candidate(candidate, pose, *last)

    def _unchanged_level(self, noise: float) -> float:
        """The residuals that an unchanged part would have. Triangles are exact, but a meshed scan is not."""
        if not (self.moving.is_mesh and self.fixed.is_mesh):
            return self.floor
        rough = MESHED * np.hypot(self.scale * self.moving.roughness(), self.fixed.roughness())
        return max(self.floor, min(float(rough), noise))

    def sharpened(self, candidate: Candidate) -> Candidate:
        """The feet no longer depend on the pose, so one pass over many points is enough."""
        points = self.moving.points if self.moving.has_area else self.moving.raw()
        noise, points = candidate.noise * (self.scale if self.backwards else 1), points[:MOST_PROBES]
        points = points[np.argsort(points[:, 0] // self.spacing * 1e3 + points[:, 1] // self.spacing)]  # for the cache
        if (system := self._linearised(self.pose, points, 3 * TUKEY * noise)) is None:
            return candidate
        amounts, noise = system.settled(TUKEY * noise, self.floor)
        return self._as_candidate(candidate, system.motion(amounts) @ self.pose, system, amounts, noise)

    def _as_candidate(
        self, candidate: Candidate, pose: Array, system: Linearised, amounts: Array, noise: float
    ) -> Candidate:
        errors, excess = system.standard_errors(amounts, noise)
        poses = np.concatenate([pose[None], errors @ pose])
        if self.backwards:
            poses, noise = np.linalg.inv(poses), noise / self.scale
        return replace(candidate, pose=poses[0], noise=noise, sigma_poses=poses[1:], improvable=excess < INDEPENDENT)


def _to_one_side(points: Array, normals: Array) -> Array:
    """The normals turned alike all the way round, however the wall bends."""
    distances, neighbours = Tree(points).around_own(WALL_NEIGHBOURS)
    turned = oriented(in_3d(points), in_3d(normals), neighbours, float(np.median(distances[:, -1])))
    return turned[:, : points.shape[1]]


def drawn_among(weights: Array, count: int) -> Array:
    rows = np.flatnonzero(weights)
    return rows[drawn(weights[rows], count)[0]] if len(rows) else rows
