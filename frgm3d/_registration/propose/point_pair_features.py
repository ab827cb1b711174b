"""Poses from the edges alone, where clutter or a thin overlap leaves no descriptor whole.

Point-pair voting names candidate pairs of nodes, each with a rotation. Sparse FRGM then picks the consistent ones.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._geometry.points.sampling import poisson_disk
from ..._geometry.samples.salience import drawn
from ..._geometry.samples.surface import Surface
from ..._geometry.shape import in_3d
from ..._matching.agreement import by_frames
from ..._matching.point_pairs import EdgeTable, NodePairs
from ..._matching.sparse import consistent_sets
from ..._transforms.linear import fit_pose, lengths, move, pose_from
from ..._transforms.locks import NEAR_TURN
from ..candidate import Candidate, as_candidates
from ..problem import Problem
from .descriptors import surfaces_in_ratio
from .direction import from_smaller

TURN_TOLERANCE = 0.25  # radians by which two pairs' rotations may differ
EXPLAINED = 1.5  # node spacings within which a pose accounts for a pair, which then seeds no other
MOST_PAIRS = 4000
GROUND = 0.08  # share of a scene in one plane, from which that is what things stand on
TIP = 3.0  # node spacings out along its axes at which a pair's rotation is held, beside its place


@dataclass(frozen=True)
class VotingEffort:
    nodes: int  # of the smaller side, at most
    references: int  # nodes of the larger side that vote
    longest_edge: float  # node spacings: the longest edge
    poses: int  # from consistent sets of pairs
    singles: int = 0  # from the best pairs that no such set explains
    fineness: float = 1.0  # of the nodes, in node spacings
    is_distinctive: bool = False  # only the few samples that hold an otherwise loose pose are nodes
    in_scene: bool = False  # the smaller side is an object: its outside faces the scanner, and it is not the ground


# A longer edge seldom has both ends in a thin overlap.
LOW_OVERLAP = VotingEffort(nodes=1000, references=600, longest_edge=10, poses=40, singles=300)
ON_SALIENT_POINTS = VotingEffort(
    nodes=300, references=200, longest_edge=60, poses=20, singles=100, fineness=0.5, is_distinctive=True
)
RESCALED = VotingEffort(nodes=600, references=300, longest_edge=10, poses=12, singles=40)
IN_SCENE = VotingEffort(nodes=500, references=1000, longest_edge=24, poses=30, singles=300, in_scene=True)
THOROUGH_IN_SCENE = VotingEffort(
    nodes=650, references=2500, longest_edge=24, poses=60, singles=1500, fineness=0.7, in_scene=True
)


def by_point_pairs(problem: Problem, effort: VotingEffort) -> list[Candidate]:
    """Poses from sparse FRGM on the correspondences that point-pair features vote for."""
    return as_candidates(matched(problem, problem.surfaces, effort))


def rescaled(problem: Problem, ratio: float) -> list[Candidate]:
    """For an unknown scale: the target may be `ratio` times as wide as the source."""
    return as_candidates(matched(problem, surfaces_in_ratio(problem, ratio), RESCALED))


def matched(problem: Problem, surfaces: tuple[Surface, Surface], effort: VotingEffort) -> Array:
    """Similarity poses whose scale is the ratio of the spacings."""
    clouds = dict(zip(surfaces, problem.clouds))

    def search(part: Surface, scene: Surface) -> Array:
        ways: list[tuple[Array, Array] | None] = []
        if effort.in_scene and problem.dim == 3 and (own := clouds[part].outward(part)) is not None:
            ways = [(own, signs) for signs in clouds[scene].outward_ways(scene)]
        locked = problem.kept_directions(surfaces)
        poses = np.concatenate([_consistent_poses(part, scene, effort, signs, locked) for signs in ways or [None]])
        poses[:, :3, :3] *= scene.spacing / part.spacing
        if problem.dim == 3:
            return poses
        is_upright = poses[:, 2, 2] > 0.9 * scene.spacing / part.spacing
        return poses[is_upright][:, [0, 1, 3]][:, :, [0, 1, 3]]

    return from_smaller(search, *surfaces)


def _nodes(part: Surface, scene: Surface, effort: VotingEffort) -> tuple[Array, Array, float]:
    """Rows of either side's samples, and how many node spacings apart they are."""
    dim = part.points.shape[1]
    pools = [np.flatnonzero(each.is_distinctive | (not effort.is_distinctive)) for each in (part, scene)]
    count = len(part.spaced_rows) * len(pools[0]) / len(part.points)
    coarser = max(effort.fineness, (count / effort.nodes) ** (1 / (dim - 1)))
    rows, columns = (
        pool[poisson_disk(each.points[pool], coarser * each.spacing)[0]] for pool, each in zip(pools, (part, scene))
    )
    if effort.in_scene and dim == 3:
        columns = columns[scene.facet_shares[columns] < GROUND]
    return rows, columns, coarser


def _consistent_poses(
    part: Surface, scene: Surface, effort: VotingEffort, signs: tuple[Array, Array] | None, locked: dict[Surface, Array]
) -> Array:
    """Rigid poses in 3D, of the part once it is enlarged to the scene's spacing. `signs` turn normals outwards."""
    rows, columns, coarser = _nodes(part, scene, effort)
    if min(len(rows), len(columns)) < 3:
        return np.zeros((0, 4, 4))
    own_normals, normals = in_3d(part.steady_normals(rows)), in_3d(scene.steady_normals(columns))
    if signs is not None:
        own_normals, normals = own_normals * signs[0][rows, None], normals * signs[1][columns, None]
    step, places = max(coarser, 1) * scene.spacing, in_3d(scene.points[columns])
    enlarged = scene.spacing / part.spacing * in_3d(part.points[rows])
    table = EdgeTable(enlarged, own_normals, step, effort.longest_edge * step, signs is not None)
    references = drawn(scene.salience[columns] * scene.inner[columns], effort.references)[0]
    pairs = table.best_pairs(places, normals, references, MOST_PAIRS)
    cosines = np.einsum("ka,pab,kb->pk", in_3d(locked[scene]), pairs.turns, in_3d(locked[part]))
    is_allowed = (cosines > NEAR_TURN).all(1)
    pairs = NodePairs(pairs.rows[is_allowed], pairs.columns[is_allowed], pairs.turns[is_allowed])
    if not len(pairs.rows):
        return np.zeros((0, 4, 4))

    here, there = table.points[pairs.rows], places[pairs.columns]
    agreeing = by_frames(here, there, pairs.turns, pairs.rows, pairs.columns, (step, TURN_TOLERANCE))
    poses, spent, tips = [], np.zeros(len(here), bool), TIP * step * np.vstack([np.eye(3), -np.eye(3)])
    for kept in consistent_sets([agreeing], effort.poses, spent):
        own_ends, ends = here[kept, None] + tips, there[kept, None] + tips @ pairs.turns[kept].mT
        poses.append(fit_pose("rigid", own_ends.reshape(-1, 3), ends.reshape(-1, 3)))
        spent |= lengths(move(poses[-1], here) - there) < EXPLAINED * step
    alone = np.flatnonzero(~spent)[: effort.singles]
    singles = pose_from(pairs.turns[alone], there[alone] - (pairs.turns[alone] @ here[alone, :, None])[..., 0])
    return np.concatenate([np.reshape(poses, (-1, 4, 4)), singles])
