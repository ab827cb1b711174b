"""The least bend that explains the data.

A pose becomes a deformation rung by rung. Each rung adds bends half as wide, and the climb ends where that no longer
predicts the points that were held out. If even the first rung does not, the answer is the pose.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._geometry.salience import drawn
from ..._geometry.sampling import farthest, thin
from ..._transforms.bends import Bend, Posterior, Process, Pulls
from ..._transforms.linear import lengths, move, scale_of
from ..._transforms.warps import SurfaceWarp, inverse_of
from ..candidate import INLIER_NOISES, Candidate, OnSurface
from ..fit import Fit
from ..problem import Problem
from .pulls import Contact, Meeting

# Lengths are in the moving side's radii.
WIDTHS = np.array([2.4, 1.2, 0.6, 0.3])
MODES = (20, 45, 85, 150)  # for each axis, once so many widths are in use
LARGEST = np.array([0.5, 0.2, 0.08, 0.03])  # size that the bends of each width may be found to have
ROUGH_SIZES = np.array([0.08, 0.05, 0.025])  # and that they are taken to have at first
ROUGH_REACHES = np.geomspace(0.25, 0.05, 12)  # at which a rough pair has a quarter of its say, step by step
ROUGH_MODES = (12, 30, 70)
ROUGH_PROBES, PROBES = 700, 2400
NEAR = 4.0  # node spacings from the other side, within which a sample may come to have a partner
HELD_OUT = 4  # one probe in so many only judges
BRIEF_STEPS = 3
STEPS = 6  # on each rung, at most
SETTLED = 0.4  # noise levels of travel, after which a rung is left
SIGNIFICANT = 3.0  # standard errors by which a rung has to predict better
LEAST_GAIN = 0.04  # and squared noise levels for each point
AT_NOISE = 1.5  # times the sensors' noise, above which the next rung is tried even if this one gained nothing
STRUTS, STRUT = 40, 0.2  # how many places off the surface are held, and how far off
CLICK = 0.01  # by which a landmark may be off while the bend is found
STIFF_NOISE = 0.015  # that each unit of the caller's stiffness above 1 adds to the points, in squares
SMALLER = 1.15  # ratio of the widths from which the smaller side is the one that moves


@dataclass(eq=False, kw_only=True)
class Smooth(OnSurface):
    """A gentle deformation of space."""

    bend: Bend
    supports: Array  # places all over the source
    cost: float = 0.0  # nats that the bend spends
    stiffened: Bend | None = None  # as the caller's stiffness wants it

    @property
    def way(self) -> Array:
        return self.bend.pose

    def moved(self, points: Array) -> tuple[Array, Array]:
        return self.bend.with_jacobians(points)

    def places(self, points: Array) -> Array:
        return self.bend.inverse_with_jacobians(points)[0] if self.backwards else self.bend(points)

    def as_fit(self) -> Fit:
        bend = self.stiffened or self.bend
        images, linear = (
            bend.inverse_with_jacobians(self.supports) if self.backwards else bend.with_jacobians(self.supports)
        )
        return Fit(self.pose, SurfaceWarp(self.supports, images, linear), reach=INLIER_NOISES * self.noise)


def roughly(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """On the even samples, with bends of the usual sizes."""
    return spread(lambda each: _Climb(problem, each, ROUGH_PROBES).on_samples(), candidates)


def from_init(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """The same, from the caller's deformation if there is one."""
    return [_Climb(problem, each, ROUGH_PROBES).on_samples(is_start=True) for each in candidates]


def halfway(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """A few steps on the caller's own points, which show whether the rest of the climb is worth its cost."""
    spread(Cloud.noise, problem.clouds)
    return spread(lambda each: _Climb(problem, each, 2 * ROUGH_PROBES).briefly(), candidates)


def rung_by_rung(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    spread(Cloud.noise, problem.clouds)
    return spread(lambda each: _Climb(problem, each, PROBES).on_detail(), candidates)


def _is_backwards(problem: Problem, pose: Array) -> bool:
    """Points go onto triangles; and otherwise the smaller side moves, since more of it has partners."""
    if problem.source.is_mesh != problem.target.is_mesh:
        return problem.source.is_mesh
    source, target = problem.surfaces_for(pose)
    return bool(scale_of(pose) * source.width > SMALLER * target.width)


class _Climb:
    """All poses and lengths here run from the moving side to the fixed one."""

    def __init__(self, problem: Problem, start: Candidate, count: int) -> None:
        self.problem = problem
        self.backwards = start.backwards if isinstance(start, Smooth) else _is_backwards(problem, start.pose)
        own, other = int(self.backwards), int(not self.backwards)
        self.start = start.bend if isinstance(start, Smooth) else Bend.none(self._reversed(start.pose))
        surfaces, scale = problem.surfaces_for(start.pose), float(scale_of(self.start.pose))
        moving, fixed = surfaces[own], surfaces[other]

        gaps = fixed.tree.nearest(move(self.start.pose, moving.points), NEAR * fixed.spacing)[0]
        weights = (moving.salience + 1 / len(moving.points)) * (np.isfinite(gaps) + 1e-3)
        rows = drawn(weights, count)[0]
        self.contact = Contact(moving, rows, fixed, (problem.clouds[own], problem.clouds[other]), scale)
        self.count, points = len(rows), self.contact.points
        radius = max(float(np.sqrt(points.var(0).sum())), moving.spacing)
        self.unit = scale * radius

        self.pins = np.zeros((0, 3)) if problem.landmarks is None else problem.landmarks[other]
        if problem.landmarks is not None:
            points = np.vstack([points, problem.landmarks[own]])
        modes = MODES[-1] if count == PROBES else ROUGH_MODES[-1]
        chosen = farthest(self.contact.points, 2 * modes)
        struts = points[chosen[:STRUTS]] + STRUT * radius * moving.normals[rows[chosen[:STRUTS]]]
        self.process = Process(points, points[chosen], struts, WIDTHS * radius, problem.pose_model)
        self.places, self.errors = points, np.zeros((self.count, 3))

    def _reversed(self, pose: Array) -> Array:
        return np.linalg.inv(pose) if self.backwards else pose

    def _fitted(self, last: Posterior, pulls: Pulls, sizes: Array, modes: int) -> Posterior:
        precision = 1 / (CLICK * self.unit) ** 2
        metrics = np.concatenate([pulls.metrics, np.tile(precision * np.eye(3), (len(self.pins), 1, 1))])
        forces = np.vstack([pulls.forces, precision * (self.pins - last.moved[self.count :])])
        return self.process.fitted(last.bend, last.moved, Pulls(metrics, forces), sizes, modes)

    def _met(self, found: Posterior) -> Meeting:
        moved = found.moved[: self.count] + self.errors @ found.bend.pose[:-1, :-1].T
        return self.contact.on_detail(moved, found.bend.pose)

    def _denoised(self, found: Posterior) -> Posterior:
        """A probe's own noise is carried along unbent. Otherwise the bend would flatten a sheet, to be rid of it."""
        self.errors = self._met(found).own_errors @ np.linalg.inv(found.bend.pose[:-1, :-1]).T
        points = self.places - np.vstack([self.errors, np.zeros_like(self.pins)])
        self.process = self.process.at(points)
        return replace(found, moved=found.bend(points))

    def _at_start(self) -> Posterior:
        return Posterior(self.start, self.start(self.process.points), self.start.sizes, 0.0)

    def on_samples(self, is_start: bool = False) -> Candidate:
        found, reaches, warp = self._at_start(), ROUGH_REACHES, self.problem.init_warp
        if is_start and warp is not None:
            found = replace(found, moved=(inverse_of(warp) if self.backwards else warp)(self.process.points))
            reaches = reaches[-4:]
        for step, reach in enumerate(reaches * self.unit, len(ROUGH_REACHES) - len(reaches)):
            rungs = min(1 + step // 3, len(ROUGH_SIZES))
            pulls = self.contact.on_samples(
                found.moved[: self.count], found.bend.pose, max(reach, self.contact.fixed.step)
            )
            found = self._fitted(found, pulls, ROUGH_SIZES[:rungs] * self.unit, ROUGH_MODES[rungs - 1])
        return self._as_candidate(found, 0.0)

    def briefly(self) -> Candidate:
        found = self._at_start()
        for _ in range(BRIEF_STEPS):
            meeting = self._met(found)
            found = self._fitted(found, meeting.pulls, self.start.sizes, ROUGH_MODES[-1])
        return self._as_candidate(found, meeting.noise)

    def on_detail(self) -> Candidate:
        is_judge = np.arange(self.count) % HELD_OUT == 0
        start = self._at_start()
        middle = self._settled(start, start.sizes, ~is_judge)
        sizes, noise = middle[0].sizes, middle[1].noise
        best, best_meeting = self._settled(middle[0], sizes[:0], ~is_judge, steps=2)
        for rung in (1, len(sizes), len(WIDTHS)):
            if rung < len(sizes):
                found, meeting = self._settled(middle[0], sizes[:rung], ~is_judge, steps=2)
            elif rung == len(sizes):
                found, meeting = middle
            elif best is middle[0] or noise > AT_NOISE * self.contact.floor:
                found, meeting = self._settled(middle[0], np.append(sizes, max(noise, sizes[-1] / 4)), ~is_judge)
            gains = (best_meeting.losses(meeting) - meeting.losses(meeting))[is_judge]
            if gains.mean() > max(SIGNIFICANT * gains.std() / np.sqrt(len(gains)), LEAST_GAIN):
                best, best_meeting = found, meeting

        best = replace(best, moved=best.bend(self.process.points))
        found = self._fitted(best, best_meeting.pulls, best.sizes, self._modes(best.sizes))
        candidate = self._as_candidate(found, best_meeting.noise)
        stiffness = self.problem.settings.stiffness
        if stiffness != 1 and len(best.sizes):
            added = max(stiffness - 1, 0) * (STIFF_NOISE * self.unit / best_meeting.noise) ** 2
            pulls = best_meeting.pulls.scaled(np.full(self.count, 1 / (min(stiffness, 1) + added)))
            candidate.stiffened = self._fitted(best, pulls, best.sizes, self._modes(best.sizes)).bend
        return candidate

    @staticmethod
    def _modes(sizes: Array) -> int:
        return MODES[len(sizes) - 1] if len(sizes) else 0

    def _settled(
        self, found: Posterior, sizes: Array, is_fitted: Array, steps: int = STEPS
    ) -> tuple[Posterior, Meeting]:
        found = replace(found, moved=found.bend(self.process.points))
        meeting = self._met(found)
        for step in range(steps):
            if step % 3 == 0 and steps == STEPS and meeting.own_errors.any():
                found = self._denoised(found)
            before, found = found, self._fitted(found, meeting.pulls.scaled(is_fitted), sizes, self._modes(sizes))
            sizes = np.minimum(found.sizes, LARGEST[: len(sizes)] * self.unit)
            found = replace(found, sizes=sizes)
            meeting = self._met(found)
            if lengths(found.moved - before.moved).mean() < SETTLED * meeting.noise:
                break
        return found, meeting

    def _as_candidate(self, found: Posterior, noise: float) -> Smooth:
        source, to_target = self.problem.source, 1 / float(scale_of(found.bend.pose)) if self.backwards else 1.0
        supports = source.kept("supports", lambda: source.points[thin(source.points, source.spacing / 2)[0]])
        return Smooth(
            self._reversed(found.bend.pose),
            to_target * noise,
            bend=found.bend,
            backwards=self.backwards,
            supports=supports,
            cost=found.cost,
            floor=to_target * self.contact.floor if noise else 0.0,
        )
