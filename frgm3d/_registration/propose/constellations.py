"""Maps between point sets, from the constellation of each point's neighbours. No point is thinned away."""

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread
from ..._geometry.shape import in_3d
from ..._matching.agreement import by_frames
from ..._matching.constellations import best_frames
from ..._matching.sparse import consistent_sets
from ..._transforms.linear import fit_pose, is_sound, lengths, move, nearest_rotation
from ..candidate import Candidate, Matched, poses_of
from ..problem import Problem

# Lengths are in the target's local spacing.
EDGES = 14  # of a source point's constellation
FRAME_EDGES = (6, 20)  # least and most of a target point's edges among which a frame is sought
SCALES = 1.6  # an unknown scale is sought within this factor of the ratio of the two spacings
KEPT = 8  # correspondences of each frame that are looked at closely
NOISES = (0.25, 0.18, 0.13)  # as a constellation's own linear map is fitted
SHIFTS = 30  # nearest target points that are tried as a correspondence, under a rough pose
AGREEMENT = (1.0, 0.35)  # by which two constellations' maps may miss the edge between them: a length, and a share
MOST_PAIRINGS = 1_200_000  # of a seed with a target point, in one search: about a second
FEWEST = 8  # points that a constellation needs


@dataclass(frozen=True)
class ConstellationEffort:
    seeds: int
    maps: int


QUICK = ConstellationEffort(seeds=32, maps=4)
THOROUGH = ConstellationEffort(seeds=300, maps=8)


def by_frames_of_edges(problem: Problem, effort: ConstellationEffort) -> list[Candidate]:
    """Maps in any pose, from points whose edges to their neighbours form the same pattern on both sides."""
    source, target = problem.source, problem.target
    if min(len(source.points), len(target.points)) < FEWEST:
        return []
    affordable = max(MOST_PAIRINGS // len(target.raw()), QUICK.seeds)
    seeds, spacings = np.arange(min(effort.seeds, affordable, len(source.points))), target.density().spacings
    ratio = float(np.median(spacings) / np.median(source.density().spacings))
    rigid, deep, there = problem.model == "rigid", source.dim == 3, target.raw()
    denser = max(1 / ratio, 1) ** target.density().dim if rigid else 1.3
    near = int(min(np.clip(6 * denser, *FRAME_EDGES), len(there) - 1))
    around = target.density().neighbours if near <= 6 else target.raw_tree().around_own(3 * near)[1]
    patterns = np.ascontiguousarray((in_3d(there)[around[:, 1:]] - in_3d(there)[:, None]).mT, np.float32)
    edges = _edges(problem, seeds)
    seeds, edges, choices = np.tile(seeds, 2), np.tile(edges, (2, 1, 1)), _frames_of(edges, deep)
    edges = np.ascontiguousarray(np.pad(edges.mT, ((0, 0), (0, 3 - source.dim), (0, 0))), np.float32)
    scales = np.ones(2) if rigid else ratio * np.array([1 / SCALES, SCALES])

    def sought(block: slice) -> tuple[Array, Array, Array]:
        scores, rows, maps = best_frames(edges, choices, patterns[block], spacings[block], near, deep, scales, KEPT)
        return scores, rows + block.start, maps

    scores, rows, maps = (
        np.concatenate(part, axis=1) for part in zip(*spread(sought, blocks(len(there), max(300, -(-len(there) // 2)))))
    )
    frame, k = np.nonzero(scores > 0.6 * scores.max(1, keepdims=True))
    return _consistent(problem, seeds[frame], rows[frame, k], maps[frame, k, : source.dim, : source.dim], effort)


def around(problem: Problem, rough: list[Candidate], effort: ConstellationEffort = QUICK) -> list[Candidate]:
    """The `rough` poses, and the maps near them: they turn a constellation about right, and only its place is open."""
    source, target = problem.source.raw(), problem.target
    if not len(poses := poses_of(rough)) or min(len(source), len(target.points)) < FEWEST:
        return rough
    seeds = np.arange(min(effort.seeds, len(source)))
    rows = target.raw_tree().several(move(poses, source[seeds]), min(SHIFTS, len(target.points)))[1]
    pose, seed, _ = np.indices(rows.shape).reshape(3, -1)
    return rough + _consistent(problem, seed, rows.ravel(), poses[pose, :-1, :-1], effort)


def _edges(problem: Problem, seeds: Array) -> Array:
    points = problem.source.raw()
    return points[problem.source.density().neighbours[seeds, 1 : EDGES + 1]] - points[seeds, None]


def _frames_of(edges: Array, deep: bool) -> Array:
    """Two frames for each constellation, on different edges: long enough to fix a turn, and far from parallel."""
    frames = []
    for first, others in ((3, [0, 1]), (2, [1, 4])):
        areas = lengths(np.cross(edges[:, first, None], edges[:, others])) if deep else np.zeros((len(edges), 1))
        frames.append(np.column_stack([np.full(len(edges), first), np.array(others)[areas.argmax(1)]]))
    return np.concatenate(frames)


def _consistent(
    problem: Problem, seeds: Array, rows: Array, maps: Array, effort: ConstellationEffort
) -> list[Candidate]:
    """Sparse FRGM over pairs of constellations. Each set that it keeps is a map, with the pairs of points behind it."""
    source, target, dim = problem.source.raw(), problem.target.raw(), problem.source.dim
    if not len(seeds):
        return []
    scores, maps, matched = _fitted(problem, seeds, rows, maps)
    order = np.argsort(-scores, kind="stable")
    order = order[np.sort(np.unique((seeds * len(target) + rows)[order], return_index=True)[1])][: 3 * effort.seeds]
    seeds, rows, maps, matched = seeds[order], rows[order], maps[order], matched[order]
    spacing, turns = (
        float(np.median(problem.target.density().spacings[rows])),
        np.pad(maps, ((0, 0), (0, 3 - dim), (0, 3 - dim))),
    )
    tolerances = AGREEMENT[0] * spacing, AGREEMENT[1] * float(np.median(np.abs(np.linalg.det(maps)))) ** (1 / dim)
    agreeing = by_frames(in_3d(source[seeds]), in_3d(target[rows]), turns, seeds, rows, tolerances)
    members, spent, found = (
        problem.source.density().neighbours[seeds, : EDGES + 1],
        np.zeros(len(seeds), bool),
        list[Candidate](),
    )

    def take(kept: Array) -> None:
        landed = matched[kept] >= 0
        here, first = np.unique(members[kept][landed], return_index=True)
        pairs = source[here], target[matched[kept][landed][first]]
        if len(here) > dim + 1 and is_sound(pose := fit_pose(problem.pose_model, *pairs)):
            spent[lengths(move(pose, source[seeds]) - target[rows]) < 0.5 * spacing] = True
            found.append(Matched(pose, NOISES[-1] * spacing, rows=here, images=pairs[1]))

    for kept in consistent_sets([agreeing], effort.maps, spent):
        take(kept)
    if not spent[0]:  # the best constellation may be the only one in a thin overlap
        take(np.zeros(1, int))
    return found


def _fitted(problem: Problem, seeds: Array, rows: Array, maps: Array) -> tuple[Array, Array, Array]:
    """For each pair of constellations: its score, its own linear map, and each member's correspondence or −1."""
    target, density, dim = problem.target.raw(), problem.target.density(), problem.source.dim
    edges = np.pad(_edges(problem, seeds), ((0, 0), (1, 0), (0, 0)))
    places, spacings, start = target[rows, None], density.spacings[rows, None], maps
    for noise in NOISES:
        gaps, nearest = problem.target.raw_tree().nearest(places + edges @ maps.mT, 3 * noise * spacings.max())
        odds = density.bell((gaps / spacings) ** 2, noise**2)
        weights, ends = (odds / (1 + odds))[..., None] + 1e-9, target[nearest]
        middle, image = (
            (weights * each).sum(1, keepdims=True) / weights.sum(1, keepdims=True) for each in (edges, ends)
        )
        cross, spreads = (
            (weights * (ends - image)).mT @ (edges - middle),
            (weights * (edges - middle)).mT @ (edges - middle),
        )
        ridge = 0.1 * np.trace(spreads, axis1=1, axis2=2)[:, None, None] + 1e-30
        if problem.model in ("rigid", "similarity"):
            turns = nearest_rotation(cross + ridge * start)
            sizes = (
                1.0
                if problem.model == "rigid"
                else (turns * (cross + ridge * start)).sum((1, 2), keepdims=True) / ((10 + dim) * ridge)
            )
            maps = turns * sizes
        else:
            maps = (cross + ridge * start) @ np.linalg.inv(spreads + ridge * np.eye(dim))
        places = image - middle @ maps.mT
    return np.log1p(odds).sum(1), maps, np.where(odds > 1, nearest, -1)
