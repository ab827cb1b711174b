"""Poses from the edges alone, where clutter or a thin overlap leaves no descriptor whole."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import spread
from ..._geometry.salience import drawn
from ..._geometry.sampling import thin
from ..._geometry.shape import in_3d
from ..._geometry.surface import Surface
from ..._matching.agreement import by_frames
from ..._matching.sparse import consistent_sets
from ..._matching.stars import EdgeTable
from ..._transforms.linear import fit_pose, lengths, move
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
    telling: bool = False  # only the few samples that hold an otherwise loose pose are nodes
    in_scene: bool = False  # the source is an object: its outside faces the scanner, and it is not the ground


THIN_OVERLAP = Effort(nodes=1000, hubs=600, reach=10, poses=50)  # a longer edge seldom has both ends in the overlap
TELLERS = Effort(nodes=300, hubs=200, reach=60, poses=20, fineness=0.5, telling=True)
IN_SCENE = Effort(nodes=500, hubs=2000, reach=24, poses=60, in_scene=True)
DEEP_IN_SCENE = Effort(nodes=650, hubs=3000, reach=24, poses=100, fineness=0.7, in_scene=True)


def by_stars(problem: Problem, _: list[Candidate], effort: Effort) -> list[Candidate]:
    if problem.colored or (effort.in_scene and not problem.is_part):
        return []
    surfaces, signs = problem.surfaces, None
    if effort.in_scene and problem.source.dim == 3:
        first, second = spread(lambda job: job[0].outward(job[1]), zip((problem.source, problem.target), surfaces))
        signs = None if first is None or second is None else (first, second)
    return as_candidates(matched(*surfaces, effort, signs))


def matched(source: Surface, target: Surface, effort: Effort, signs: tuple[Array, Array] | None = None) -> Array:
    """Similarity poses whose scale is the ratio of the spacings. `signs` turn each side's normals outwards."""
    scale, dim = target.spacing / source.spacing, source.points.shape[1]
    pools = [np.flatnonzero(s.telling) if effort.telling else np.arange(len(s.points)) for s in (source, target)]
    if min(map(len, pools)) < 3:
        return np.zeros((0, dim + 1, dim + 1))
    count = len(source.spaced_rows) * len(pools[0]) / len(source.points)
    coarser = max(effort.fineness, (count / effort.nodes) ** (1 / (dim - 1)))
    rows, columns = (pool[thin(s.points[pool], coarser * s.spacing)[0]] for pool, s in zip(pools, (source, target)))
    if effort.in_scene and dim == 3:
        columns = columns[target.facet_shares[columns] < GROUND]
    if min(len(rows), len(columns)) < 3:
        return np.zeros((0, dim + 1, dim + 1))
    normals = [in_3d(source.steady_normals(rows)), in_3d(target.steady_normals(columns))]
    if signs is not None:
        normals = [normals[0] * signs[0][rows, None], normals[1] * signs[1][columns, None]]
    step = max(coarser, 1) * target.spacing
    places = in_3d(target.points[columns])
    table = EdgeTable(scale * in_3d(source.points[rows]), normals[0], step, effort.reach * step, signs is not None)
    hubs = drawn(target.salience[columns] * target.inner[columns], effort.hubs)[0]
    stars = table.best_stars(places, normals[1], hubs, MOST_STARS)
    here, there = table.points[stars.rows], places[stars.hubs]
    agreeing = by_frames(here, there, stars.turns, stars.rows, stars.hubs, (step, TURN_TOLERANCE))
    poses, spent, tips = [], np.zeros(len(here), bool), TIP * step * np.vstack([np.eye(3), -np.eye(3)])
    for kept in consistent_sets([agreeing], effort.poses, spent) if len(here) else ():
        ends = here[kept, None] + tips, there[kept, None] + tips @ stars.turns[kept].mT
        poses.append(fit_pose("rigid", ends[0].reshape(-1, 3), ends[1].reshape(-1, 3)))
        spent |= lengths(move(poses[-1], here) - there) < EXPLAINED * step
    found = np.reshape(poses, (-1, 4, 4)) * [scale, scale, scale, 1]
    return found if dim == 3 else found[found[:, 2, 2] > 0.9 * scale][:, [0, 1, 3]][:, :, [0, 1, 3]]  # not turned over
