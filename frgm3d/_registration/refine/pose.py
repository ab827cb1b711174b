"""A pose brought down to the noise by robust point-to-plane ICP, on the caller's own points and triangles."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._geometry.contacts import tolerance
from ..._transforms.linear import generators, is_sound, move, pose_from, project, scale_of
from ..candidate import Candidate
from ..fit import Fit
from ..problem import Problem
from .copies import snapped
from .legs import legs_for
from .robust import TUKEY, Linearised, Residuals, noise_of
from .walls import shift_to_layer, wall_faces

MOST_PROBES = 120_000  # points that sharpen a fit, where more points still buy precision
PASSES = 10  # of finding each point's foot anew, at most
SETTLED = 0.5  # noise levels: after a shorter step the feet would stay as they are
UNRESOLVED = 2  # times the patience on a surface that is known only by its nearest points, to which a fit clings
UNCHANGED = 0.7  # share of agreeing points under which part of the surface may have changed; pure noise gives 0.8
LEAST_UNCHANGED = 0.06  # share of agreeing points under which any pose can be made to fit them
MESHED = 0.7  # of the vertices' noise, that is left between them
CLEARLY_MORE = 1.3  # times as many points that must agree on another pose for the fit to jump there
REPOLL = 6.0  # noise levels of travel after which another pose may have come into view
SIGNIFICANT = 2.0  # standard errors by which a fit has to leave the caller's pose, for that motion to be kept


def on_raw_data(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """Each candidate refined; one on each face where it lies along a thin wall."""
    spread(Cloud.detail, [cloud for cloud in problem.clouds if cloud.is_surface])
    return [refined for found in spread(lambda each: _refined(problem, each.pose), candidates) for refined in found]


def with_all_points(problem: Problem, candidate: Candidate) -> Fit:
    """The last step, for the pose that is returned."""
    if candidate.exact:
        return candidate.as_fit()
    if candidate.is_white:  # only then do more points buy precision
        candidate = _Fitter(problem, candidate.pose).sharpened(candidate)
    if problem.is_init_proper:
        candidate = replace(candidate, pose=_least_motion(problem, candidate))
    return candidate.as_fit()


def as_it_lies(problem: Problem, pose: Array) -> Candidate:
    """With the noise of its residuals, and not moved."""
    fitter = _Fitter(problem, pose)
    system = fitter.linearised(pose, [leg.probes for leg in fitter.legs], 2 * fitter.leg.spacing)
    return Candidate(pose, fitter.width if system is None else noise_of(system.values, fitter.floor))


def _least_motion(problem: Problem, candidate: Candidate) -> Array:
    """Back to the caller's pose along the motions of which the data say no more than their own noise."""
    pose, anchors = candidate.pose, problem.anchors[0]
    if problem.init is None or candidate.sigma_poses is None:
        return pose
    steps = candidate.sigma_poses - pose
    errors = np.linalg.lstsq(
        move(steps, anchors).reshape(len(steps), -1).T, move(problem.init - pose, anchors).ravel()
    )[0]
    undone = errors * np.minimum((SIGNIFICANT / (np.abs(errors) + 1e-9)) ** 4, 1)
    return project(problem.pose_model, pose + np.tensordot(undone, steps, 1), anchors.mean(0))


def _refined(problem: Problem, pose: Array) -> list[Candidate]:
    if exact := snapped(problem, pose):
        return [exact]
    fitter = _Fitter(problem, pose)
    found = [fitter.settled(start) for start in fitter.starts()]
    if len(found) == 1 and (exact := snapped(problem, found[0].pose)):
        return [exact]
    return found + (fitter.on_other_layer(found[0]) if len(found) == 1 else [])


class _Fitter:
    def __init__(self, problem: Problem, pose: Array) -> None:
        self.model, self.pose, self.legs = problem.pose_model, pose, legs_for(problem, pose)
        self.lock, self.held = problem.lock, problem.held
        self.leg, self.floor = self.legs[0], min(leg.floor for leg in self.legs)
        self._left: Residuals | None = None  # by the last fit
        self.width = 0.3 * self.leg.spacing
        if self.leg.moving.is_surface:
            self.width = 3 * float(tolerance(*problem.surfaces_for(pose), scale_of(pose)))

    def linearised(self, pose: Array, points: list[Array], reach: float) -> Linearised | None:
        found = Residuals.joined([leg.residuals(pose, own, reach) for leg, own in zip(self.legs, points)])
        is_enough = len(found.values) > 2 * len(generators(self.model, len(pose) - 1))
        return Linearised(self.model, found, self.lock, pose) if is_enough else None

    def starts(self) -> list[Array]:
        """The pose itself; or, along a thin wall, the poses on its two faces."""
        leg = self.leg
        least_gap = 2 * TUKEY * self.floor / leg.fixed_unit
        wall = wall_faces(leg.detail, leg.moved(self.pose, leg.probes), leg.spacing / leg.fixed_unit, least_gap)
        if wall is None:
            return [self.pose]
        is_on_a_face = np.median(np.abs(wall.faces).min(0)) < least_gap / 2
        starts = [self.pose] if is_on_a_face else []
        for heights in wall.faces:
            residuals = Residuals(wall.points, wall.normals, heights, np.ones(len(heights)))
            system = Linearised(self.model, leg.in_target_frame(self.pose, residuals), self.lock, self.pose)
            starts.append(system.motion(system.solved(wall.is_double * 1.0)) @ self.pose)
        return starts

    def on_other_layer(self, fitted: Candidate) -> list[Candidate]:
        """The fit on the face of a thin wall that the last fit left hovering, if it left one."""
        if self._left is None:
            return []
        shift = shift_to_layer(self._left.values, self._left.directions, fitted.noise, self.leg.spacing)
        if shift is None:
            return []
        return [self.settled(self.held(pose_from(np.eye(len(shift)), shift) @ fitted.pose), TUKEY * fitted.noise)]

    def settled(self, pose: Array, narrow: float | None = None) -> Candidate:
        """With a `narrow` first width, the fit stays on the face where it starts."""
        width, last = narrow or self.width, None
        unpolled = np.inf if narrow is None else -np.inf  # the travel since the regions were last asked
        patience, reach = 1 if self.leg.detail.is_resolved else UNRESOLVED, 2 * self.leg.spacing
        for turn in range(patience * PASSES):
            system = self.linearised(pose, [leg.probes for leg in self.legs], reach)
            if system is None:
                break
            amounts, noise = system.settled(width, self.floor)
            level = self._unchanged_level(noise)
            if turn < PASSES // 2 and unpolled > REPOLL * level and system.agreeing(amounts, level) < UNCHANGED:
                unpolled = 0.0
                if (agreed := self._on_unchanged_part(system, amounts, level)) is not None:
                    amounts, noise = agreed, level
            stepped, travel = self.held(system.motion(amounts) @ pose), system.travel(amounts)
            unpolled += travel
            if not travel < reach or not is_sound(stepped):
                break
            pose, last, width = stepped, (system, amounts, noise), max(TUKEY * noise, min(width, travel))
            is_hopeless = turn > 0 and noise > self.width / 3
            if travel < (2 if is_hopeless else SETTLED) * noise / patience**2:
                break
        if last is None:
            return Candidate(pose, self.width)
        system, amounts, noise = last
        self._left = Residuals(system.points, system.directions, system.left(amounts) * system.scales, system.scales)
        return _as_candidate(pose, system, amounts, noise)

    def _on_unchanged_part(self, system: Linearised, amounts: Array, level: float) -> Array | None:
        """The motion on which clearly more points agree than on `amounts`, if there is one nearby."""
        other = system.consensus(level)
        least = max(CLEARLY_MORE * system.agreeing(amounts, level), LEAST_UNCHANGED)
        return other if system.agreeing(other, level) > least and system.travel(other) < self.leg.spacing else None

    def _unchanged_level(self, noise: float) -> float:
        """The residuals that an unchanged part would have. Triangles are exact, but a meshed scan is not."""
        leg = self.leg
        if not (leg.moving.is_mesh and leg.fixed.is_mesh):
            return self.floor
        rough = MESHED * np.hypot(leg.moving_unit * leg.moving.roughness(), leg.fixed_unit * leg.fixed.roughness())
        return max(self.floor, min(float(rough), noise))

    def sharpened(self, candidate: Candidate) -> Candidate:
        """The feet no longer depend on the pose, so one pass over many points is enough."""
        every = []
        for leg in self.legs:
            points = (leg.moving.points if leg.moving.has_area else leg.moving.raw())[: MOST_PROBES // len(self.legs)]
            cells = points[:, :2] // (leg.spacing / leg.moving_unit)
            every.append(points[np.argsort(cells[:, 0] * 1e3 + cells[:, 1])])  # neighbours find the cache warm
        system = self.linearised(self.pose, every, 3 * TUKEY * candidate.noise)
        if system is None:
            return candidate
        amounts, noise = system.settled(TUKEY * candidate.noise, self.floor)
        return _as_candidate(system.motion(amounts) @ self.pose, system, amounts, noise)


def _as_candidate(pose: Array, system: Linearised, amounts: Array, noise: float) -> Candidate:
    errors, excess = system.standard_errors(amounts, noise)
    return Candidate(pose, noise, sigma_poses=errors @ pose, excess=excess)
