"""Limbs that have moved, where a body is known by a depth view: non-rigid ICP on a deformation graph.

A smooth bend of space cannot part two legs, and geodesics and rims mislead, since a view ends wherever the body turns
away from the camera. Here a point seeks a partner only if it faces the other side's camera, and only one that faces its
own way. The rest rides along. The graph goes from stiff to supple, and keeps its size.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.threads import spread
from ..._geometry.cloud import Cloud
from ..._geometry.feet import feet_on
from ..._transforms.linear import dots, move, unit
from ..._transforms.warps import jacobians
from ..candidate import INLIER_NOISES, Candidate, OnSurface
from ..fit import Fit
from ..problem import Problem
from .deformation import Constraints, Deformation
from .final_warp import final_warp
from .pulls import LEAST_NOISE
from .robust import noise_of
from .surface_fit import Level, deformation_graph, gathered, manifold_of, trust
from .surface_warp import deformations_of

STIFF = Level(nodes=150, samples=1400, rounds=14, stiffness=(1e-1, 2e-4), reach=(0.25, 0.035), lever=0.25)
POSED = replace(STIFF, stiffness=(3e-3, 2e-4), reach=(0.12, 0.035))
SUPPLE = Level(nodes=360, samples=2500, rounds=4, stiffness=(3e-4, 6e-5), reach=(0.03, 0.012), lever=0.08)
SLIDING = 0.004  # cost of sliding along the surface, beside leaving it: a view's ends must not pull
FACING = (0.05, 0.25)  # cosines to the other camera, from which a point has some say, and all of it
SAME_SIZE = 0.3  # log of a scale that is put down to the pressing, and not to another unit
BEATEN = 0.7  # weight of how much nearer its partner is to another point, beside the gap itself


@dataclass(eq=False, kw_only=True)
class Jointed(OnSurface):
    """A deformation that follows the source's own surface."""

    deformation: Deformation

    @property
    def way(self) -> Array:
        return self.pose

    def moved(self, points: Array) -> tuple[Array, Array]:
        graph = self.deformation.graph
        bound = graph.near_samples(points, graph.manifold.sample_tree.nearest(points)[1])
        return self.deformation(bound), self.deformation.linear_at(bound)

    def places(self, points: Array) -> Array:
        return self.moved(points)[0]

    def as_fit(self) -> Fit:
        return Fit(self.pose, final_warp(self.deformation, None), reach=INLIER_NOISES * self.noise)


@dataclass(frozen=True)
class _Outside:
    """A side's samples, with their normals turned outwards. A whole shape has no `eye`."""

    eye: Array | None
    points: Array
    normals: Array

    @classmethod
    def of(cls, cloud: Cloud) -> "_Outside":
        samples, camera = manifold_of(cloud).samples, cloud.camera()
        if camera is None:
            return cls(None, samples.points, samples.normals)
        signs = np.sign(dots(camera.eye - samples.points, samples.normals))
        return cls(camera.eye, samples.points, signs[:, None] * samples.normals)


def followed(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """From each bend, and from its pose alone: the bend may have begun to follow a limb, or taken the wrong one."""
    graph, starts = deformation_graph(problem.source, STIFF.nodes), []
    for candidate in candidates:
        linear = np.tile(candidate.pose[:3, :3], (len(graph.points), 1, 1))
        posed = Deformation(graph, move(candidate.pose, graph.points), linear, 1.0)
        warp = candidate.as_fit().warp
        assert warp is not None
        starts += [posed, replace(posed, places=warp(graph.points), linear=jacobians(warp, graph.points))]
    return _fitted(problem, starts, (STIFF, SUPPLE))


def let_go(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """From a match by geodesics, which has found the limbs but has pressed the unseen side onto the view."""
    in_one_unit, starts = problem.source.unit / problem.target.unit, []
    for each in deformations_of(candidates):
        starts.append(replace(each, scale=in_one_unit) if abs(np.log(each.scale / in_one_unit)) < SAME_SIZE else each)
    return _fitted(problem, starts, (POSED, SUPPLE))


def _fitted(problem: Problem, starts: list[Deformation], levels: tuple[Level, ...]) -> list[Candidate]:
    source, target = spread(_Outside.of, problem.clouds)
    details = spread(Cloud.detail, problem.clouds)

    def fitted(deformation: Deformation) -> Candidate:
        for level in levels:
            deformation = _Pairing(problem, source, target, deformation, level).run(deformation)
        found = Jointed(deformation.pose, deformation=deformation)
        feet = feet_on(details[1], found.places(problem.source.surface().members), problem.target.spacing)
        found.floor = float(np.hypot(deformation.scale * details[0].noise, 0.5 * details[1].noise))
        found.floor = max(found.floor, LEAST_NOISE * problem.target.spacing)
        found.noise = noise_of(feet.heights[feet.over], found.floor) if feet.over.any() else problem.target.spacing
        return found

    return spread(fitted, starts)


class _Pairing:
    """One level's nearest neighbours in place and normal, both ways."""

    def __init__(self, problem: Problem, source: _Outside, target: _Outside, start: Deformation, level: Level) -> None:
        self.source, self.target, self.level = source, target, level
        self.graph = deformation_graph(problem.source, level.nodes)
        own_width, width = start.scale * self.graph.manifold.width, manifold_of(problem.target).width
        self.width = min(own_width, width)
        self.own, self.askers = (
            np.arange(min(int(level.samples * (each / self.width) ** 2), len(side.points)))
            for each, side in ((own_width, source), (width, target))
        )
        # Each point speaks for its share of the area.
        areas = (own_width / self.width) ** 2 / len(self.own), (width / self.width) ** 2 / len(self.askers)
        eye = None if source.eye is None else move(start.pose, source.eye[None])[0]
        self.own_say = areas[0] / 2
        self.askers_say = areas[1] / 2 * _facing(target.points[self.askers], target.normals[self.askers], eye)
        self.keys = np.hstack([target.points, level.lever * self.width * target.normals])
        self.tree = Tree(self.keys)

    def run(self, deformation: Deformation) -> Deformation:
        level, deformation = self.level, deformation.on(self.graph)
        schedule = zip(np.geomspace(*level.stiffness, level.rounds), np.geomspace(*level.reach, level.rounds))
        for stiffness, reach in schedule:
            deformation = deformation.stepped([self._pulls(deformation, reach * self.width)], stiffness)
        return deformation

    def _pulls(self, deformation: Deformation, reach: float) -> Constraints:
        target, bound = self.target, self.graph.samples[self.own]
        moved, normals = deformation(bound), deformation.turn(bound, self.source.normals[self.own])
        own_keys = np.hstack([moved, self.level.lever * self.width * normals])
        to_target, ahead = self.tree.nearest(own_keys)
        to_source, back = Tree(own_keys).nearest(self.keys)

        rows, columns = np.append(self.own, back[self.askers]), np.append(ahead, self.askers)
        beaten = np.append(to_target - to_source[ahead], (to_source - to_target[back])[self.askers])
        weights = np.append(self.own_say * _facing(moved, normals, target.eye), self.askers_say)
        weights *= trust(target.points[columns] - moved[rows], reach)
        weights *= trust(BEATEN * np.maximum(beaten, 0)[:, None], reach)
        weights *= np.maximum(dots(normals[rows], target.normals[columns]), 0)
        across = unit(normals[rows] + target.normals[columns])
        return gathered(bound, rows, target.points[columns], weights, across, SLIDING)


def _facing(points: Array, normals: Array, eye: Array | None) -> Array:
    if eye is None:
        return np.ones(len(points))
    return np.interp(dots(unit(eye - points), normals), FACING, (0.0, 1.0))
