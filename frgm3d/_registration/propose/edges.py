"""Poses from the edges alone, where clutter or a thin overlap leaves no descriptor whole."""

from dataclasses import dataclass

import numpy as np

from ..._geometry.salience import drawn
from ..._geometry.sampling import thin
from ..._geometry.surface import Surface
from ..._matching.agreement import by_frames
from ..._matching.sparse import consistent_sets
from ..._matching.stars import EdgeTable
from ..._threads import spread
from ..._transforms.linear import fit_pose, lengths, move
from ..._types import Array
from ..candidate import Candidate, as_candidates
from ..problem import Problem

TURN_TOLERANCE = 0.25  # radians by which two stars' turns may differ
EXPLAINED = 1.5  # node spacings within which a pose accounts for a star, which then seeds no other
MOST_STARS = 6000
GROUND = 0.08  # share of a scene in one plane, from which that is what things stand on
TIP = 3.0  # node spacings out along its axes at which a star's turn is held, beside its place


@dataclass(frozen=True)
class Effort:
    nodes: int  # of the source, at most
    hubs: int  # target nodes whose stars are asked
    reach: float  # node spacings: the longest edge
    poses: int
    fineness: float = 1.0  # of the nodes, in node spacings
    in_scene: bool = False  # the source is an object: its outside faces the scanner, and it is not the ground


THIN_OVERLAP = Effort(nodes=1000, hubs=600, reach=10, poses=50)  # a longer edge seldom has both ends in the overlap
IN_SCENE = Effort(nodes=500, hubs=2000, reach=24, poses=60, in_scene=True)
DEEP_IN_SCENE = Effort(nodes=650, hubs=3000, reach=24, poses=100, fineness=0.7, in_scene=True)


def by_stars(problem: Problem, _: list[Candidate], effort: Effort) -> list[Candidate]:
    if problem.source.dim != 3 or problem.colored or (effort.in_scene and not problem.is_part):
        return []
    surfaces, signs = problem.surfaces, None
    if effort.in_scene:
        first, second = spread(lambda job: job[0].outward(job[1]), zip((problem.source, problem.target), surfaces))
        signs = None if first is None or second is None else (first, second)
    return as_candidates(matched(*surfaces, effort, signs))


def matched(source: Surface, target: Surface, effort: Effort, signs: tuple[Array, Array] | None = None) -> Array:
    """Similarity poses whose scale is the ratio of the spacings. `signs` turn each side's normals outwards."""
    scale = target.spacing / source.spacing
    coarser = max(effort.fineness, np.sqrt(len(source.spaced_rows) / effort.nodes))
    rows, columns = (thin(surface.points, coarser * surface.spacing)[0] for surface in (source, target))
    if effort.in_scene:
        columns = columns[target.facet_shares[columns] < GROUND]
    if min(len(rows), len(columns)) < 3:
        return np.zeros((0, 4, 4))
    normals = [source.steady_normals(rows), target.steady_normals(columns)]
    if signs is not None:
        normals = [normals[0] * signs[0][rows, None], normals[1] * signs[1][columns, None]]
    step = max(coarser, 1) * target.spacing
    table = EdgeTable(scale * source.points[rows], normals[0], step, effort.reach * step, signs is not None)
    hubs = drawn(target.salience[columns] * target.inner[columns], effort.hubs)[0]
    stars = table.best_stars(target.points[columns], normals[1], hubs, MOST_STARS)
    here, there = table.points[stars.rows], target.points[columns[stars.hubs]]
    agreeing = by_frames(here, there, stars.turns, stars.rows, stars.hubs, (step, TURN_TOLERANCE))
    poses, spent, tips = [], np.zeros(len(here), bool), TIP * step * np.vstack([np.eye(3), -np.eye(3)])
    for kept in consistent_sets([agreeing], effort.poses, spent) if len(here) else ():
        ends = here[kept, None] + tips, there[kept, None] + tips @ stars.turns[kept].mT
        poses.append(fit_pose("rigid", ends[0].reshape(-1, 3), ends[1].reshape(-1, 3)))
        spent |= lengths(move(poses[-1], here) - there) < EXPLAINED * step
    return np.reshape(poses, (-1, 4, 4)) * [scale, scale, scale, 1]
