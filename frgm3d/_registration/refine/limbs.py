"""Limbs that have moved between two depth views of one body: non-rigid ICP on a deformation graph.

A smooth bend of space cannot part two legs, and geodesics and rims mislead, since a view ends wherever the body turns
away from the camera. Here a point seeks a partner only if it faces the other camera, and only one that faces its own
way. The graph goes from stiff to supple, and keeps its size.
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
from .robust import noise_of
from .surface_fit import Level, deformation_graph, gathered, manifold_of, trust

FIRST = Level(nodes=150, samples=1400, rounds=14, stiffness=(1e-1, 2e-4), reach=(0.25, 0.035), lever=0.25)
LAST = Level(nodes=360, samples=2500, rounds=4, stiffness=(3e-4, 6e-5), reach=(0.03, 0.012), lever=0.08)
SLIDING = 0.004  # cost of sliding along the surface, beside leaving it: a view's ends must not pull
FACING = (0.05, 0.25)  # cosines to the other camera, from which a point has some say, and all of it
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
class _View:
    """A scan's samples, with their normals turned to its camera."""

    eye: Array
    points: Array
    normals: Array

    @classmethod
    def of(cls, cloud: Cloud) -> "_View":
        samples, camera = manifold_of(cloud).samples, cloud.camera()
        assert camera is not None
        signs = np.sign(dots(camera.eye - samples.points, samples.normals))
        return cls(camera.eye, samples.points, signs[:, None] * samples.normals)


def followed(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    """From each bend, and from its pose alone: the bend may have begun to follow a limb, or taken the wrong one."""
    source, target = spread(_View.of, problem.clouds)
    graph, starts = deformation_graph(problem.source, FIRST.nodes), []
    for candidate in candidates:
        linear = np.tile(candidate.pose[:3, :3], (len(graph.points), 1, 1))
        posed = Deformation(graph, move(candidate.pose, graph.points), linear, 1.0)
        warp = candidate.as_fit().warp
        assert warp is not None
        starts += [posed, replace(posed, places=warp(graph.points), linear=jacobians(warp, graph.points))]
    return spread(lambda start: _fitted(problem, source, target, start), starts)


def _fitted(problem: Problem, source: _View, target: _View, deformation: Deformation) -> Candidate:
    width = manifold_of(problem.target).width
    # The source's camera, carried along by the pose: the target's points ask whether it could have seen them.
    target_says = _facing(target.points, target.normals, move(deformation.pose, source.eye[None])[0])
    for level in (FIRST, LAST):
        deformation = deformation.on(deformation_graph(problem.source, level.nodes))
        schedule = zip(np.geomspace(*level.stiffness, level.rounds), np.geomspace(*level.reach, level.rounds))
        keys = Tree(np.hstack([target.points, level.lever * width * target.normals]))
        for stiffness, reach in schedule:
            pulls = _pulls(deformation, source, target, keys, target_says, level, reach * width, level.lever * width)
            deformation = deformation.stepped([pulls], stiffness)

    found = Jointed(deformation.pose, deformation=deformation)
    details = [cloud.detail() for cloud in problem.clouds]
    feet = feet_on(details[1], found.places(problem.source.surface().members), problem.target.spacing)
    found.floor = float(np.hypot(details[0].noise, 0.5 * details[1].noise)) + 1e-9
    found.noise = noise_of(feet.heights[feet.over], found.floor) if feet.over.any() else problem.target.spacing
    return found


def _pulls(
    deformation: Deformation,
    source: _View,
    target: _View,
    target_keys: Tree,
    target_says: Array,
    level: Level,
    reach: float,
    lever: float,
) -> Constraints:
    """Nearest neighbours in place and normal, both ways."""
    own = np.arange(min(level.samples, len(source.points)))
    askers = np.arange(len(target.points) * len(own) // len(source.points))
    bound = deformation.graph.samples[own]
    moved, normals = deformation(bound), deformation.turn(bound, source.normals[own])
    own_keys = np.hstack([moved, lever * normals])
    to_target, ahead = target_keys.nearest(own_keys)
    to_source, back = Tree(own_keys).nearest(np.hstack([target.points, lever * target.normals]))

    rows, columns = np.append(own, back[askers]), np.append(ahead, askers)
    beaten = np.append(to_target - to_source[ahead], (to_source - to_target[back])[askers])
    weights = trust(target.points[columns] - moved[rows], reach)
    weights *= trust(BEATEN * np.maximum(beaten, 0)[:, None], reach)
    weights *= np.maximum(dots(normals[rows], target.normals[columns]), 0) / (2 * len(own))
    weights *= np.append(_facing(moved, normals, target.eye), target_says[askers])
    across = unit(normals[rows] + target.normals[columns])
    return gathered(bound, rows, target.points[columns], weights, across, SLIDING)


def _facing(points: Array, normals: Array, eye: Array) -> Array:
    return np.interp(dots(unit(eye - points), normals), FACING, (0.0, 1.0))
