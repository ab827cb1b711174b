"""Poses from sparse FRGM: descriptors name candidate pairs, and the edges between them pick the consistent ones."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread
from ..._geometry.cloud import Cloud
from ..._geometry.samples.surface import Surface
from ..._geometry.shape import in_3d
from ..._matching.agreement import by_length_and_angle
from ..._matching.sparse import consistent_sets
from ..._transforms.linear import dots, fit_pose, lengths, move, scale_of, turn_normals
from ..candidate import Candidate, as_candidates
from ..problem import Problem
from ..resolution import zooms_for
from .direction import from_smaller

LENGTH_TOLERANCE = 0.8  # node spacings: the two sides never share a node
ANGLE_TOLERANCE = 0.21  # difference of cosines, about 12°
EXPLAINED = 2.0  # node spacings within which a pose accounts for a candidate, which then seeds no other
SCALE_STEP = 1.07  # between the scales at which edges are compared, when the scale is unknown
TILT = 1.0  # weight of a locked direction's cosine, beside a descriptor of about unit length
TIP = 2.0  # node spacings out along its normal, at which a match also holds the pose


@dataclass(frozen=True)
class DescriptorEffort:
    candidates: int
    seeds: int
    stretch: float = 0.0  # share of its length by which an edge may change
    colored: bool = False


QUICK = DescriptorEffort(candidates=2000, seeds=8)
THOROUGH = DescriptorEffort(candidates=4000, seeds=30)
COLORED = DescriptorEffort(candidates=2000, seeds=12, colored=True)
RESCALED = DescriptorEffort(candidates=3000, seeds=12)
STRETCHED = DescriptorEffort(candidates=3000, seeds=20, stretch=0.12)
DEFORMED = DescriptorEffort(candidates=1500, seeds=6, stretch=0.08)


def by_descriptors(problem: Problem, effort: DescriptorEffort) -> list[Candidate]:
    """Poses from sparse FRGM on the nodes' nearest descriptors. Empty if the `effort` lacks its colours."""
    if effort.colored and not problem.has_colors:
        return []
    return as_candidates(matched(problem, problem.surfaces, effort))


def rescaled(problem: Problem, ratio: float) -> list[Candidate]:
    """For an unknown scale: the target may be `ratio` times as wide as the source."""
    return as_candidates(matched(problem, surfaces_in_ratio(problem, ratio), RESCALED))


def surfaces_in_ratio(problem: Problem, ratio: float) -> tuple[Surface, Surface]:
    """Equally fine if the target is `ratio` times as wide. The part's spacing is the one to fit: it has few samples."""
    (source, target), own = problem.zoomed(int(zooms_for(np.array(ratio)))), problem.surfaces
    left = ratio * (target.spacing / own[1].spacing) / (source.spacing / own[0].spacing)
    return problem.surfaces_at(source.spacing * max(left, 1), target.spacing * max(1 / left, 1))


def whitened(problem: Problem) -> list[Candidate]:
    """For an affine map: stretched round, the two sides differ by a rotation."""
    (first, before), (second, after) = spread(Cloud.whitened, problem.clouds)
    source, target = spread(Cloud.surface, (first, second))
    return as_candidates(np.linalg.inv(after) @ matched(problem, (source, target), QUICK) @ before)


def matched(problem: Problem, surfaces: tuple[Surface, Surface], effort: DescriptorEffort) -> Array:
    """The same between any two `surfaces`, as poses (k, d + 1, d + 1)."""
    model = "rigid" if problem.model == "rigid" else "similarity"
    return from_smaller(
        partial(_consistent_poses, model=model, effort=effort, kept=problem.kept_directions(surfaces)), *surfaces
    )


def candidate_pairs(
    source: Surface, target: Surface, effort: DescriptorEffort, kept: dict[Surface, Array]
) -> tuple[Array, Array, Array]:
    """Source samples, target samples and the sign of the target's normal, for the most alike descriptors."""
    spread(lambda surface: surface.descriptors, (source, target))
    first, second = source.descriptors[0], np.concatenate(target.descriptors)
    if effort.colored:
        first = np.hstack([first, source.color_descriptors])
        second = np.hstack([second, np.tile(target.color_descriptors, (2, 1))])
    if len(kept[source]):  # under a lock, a normal's tilt is part of its description
        own, other = (TILT * side.normals[side.nodes] @ kept[side].T for side in (source, target))
        first = np.hstack([first, own], dtype=np.float32)
        second = np.hstack([second, np.vstack([other, -other])], dtype=np.float32)
    each = min(max(2, -(-effort.candidates // len(first))), len(second))
    half = 0.5 * (second**2).sum(1)

    def nearest(block: slice) -> tuple[Array, Array]:
        likeness = first[block] @ second.T - half
        found, values, every = [], [], np.arange(len(likeness))
        for _ in range(each):
            found.append(likeness.argmax(1))
            values.append(likeness[every, found[-1]])
            likeness[every, found[-1]] = -np.inf
        return np.column_stack(found), 0.5 * (first[block] ** 2).sum(1)[:, None] - np.column_stack(values)

    columns, costs = (np.concatenate(part) for part in zip(*spread(nearest, blocks(len(first), 256))))
    best = np.argsort(costs, axis=None, kind="stable")[: effort.candidates]
    flipped, columns = np.divmod(columns.ravel()[best], len(target.nodes))
    return source.nodes[best // each], target.nodes[columns], 1 - 2 * flipped


def _consistent_poses(
    source: Surface, target: Surface, model: str, effort: DescriptorEffort, kept: dict[Surface, Array]
) -> Array:
    """Distinct rigid or similarity poses. The scale is sought near the ratio of the two spacings."""
    rows, columns, signs = candidate_pairs(source, target, effort, kept)
    here, there = source.points[rows], target.points[columns]
    here_normals, there_normals = source.steady_normals(rows), signs[:, None] * target.steady_normals(columns)
    scales, stretch = np.ones(1), effort.stretch
    if model != "rigid":
        scales = target.spacing / source.spacing * SCALE_STEP ** np.arange(-2, 3)
        stretch += 0.4 * (SCALE_STEP - 1)
    tolerances = LENGTH_TOLERANCE * target.spacing, stretch, ANGLE_TOLERANCE
    first, second = (np.hstack([in_3d(a), in_3d(b)]) for a, b in ((here, here_normals), (there, there_normals)))
    tables = by_length_and_angle(first, second, rows, columns, tolerances, scales)
    # The tips of the normals count too: they fix the turn about a thin strip of matches.
    here_tips, there_tips = here + TIP * source.spacing * here_normals, there + TIP * target.spacing * there_normals
    poses, spent = [], np.zeros(len(rows), bool)
    for chosen in consistent_sets(tables, effort.seeds, spent):
        pose = fit_pose(
            model, np.vstack([here[chosen], here_tips[chosen]]), np.vstack([there[chosen], there_tips[chosen]])
        )
        if dots(turn_normals(pose, here_normals[chosen]), there_normals[chosen]).mean() < 0:
            pose = fit_pose(model, here[chosen], there[chosen])  # on a plane, no edge can tell a normal's sign
        max_distance = EXPLAINED * target.spacing + effort.stretch * scale_of(pose)
        spent |= lengths(move(pose, here) - there) < max_distance
        poses.append(pose)
    return np.reshape(poses, (-1, here.shape[1] + 1, here.shape[1] + 1))
