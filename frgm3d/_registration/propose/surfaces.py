"""Poses from sparse FRGM: descriptors name candidate pairs, and the edges between them pick the consistent ones."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.aliases import Array
from ..._base.threads import blocks, spread
from ..._geometry.cloud import Cloud
from ..._geometry.shape import in_3d
from ..._geometry.surface import Surface
from ..._matching.agreement import by_length_and_angle
from ..._matching.sparse import consistent_sets
from ..._transforms.linear import fit_pose, lengths, move, scale_of
from ..candidate import Candidate, as_candidates
from ..problem import Problem

LENGTH_TOLERANCE = 0.8  # node spacings: the two sides never share a node
ANGLE_TOLERANCE = 0.21  # difference of cosines, about 12°
EXPLAINED = 2.0  # node spacings within which a pose accounts for a candidate, which then seeds no other
SCALE_STEP = 1.07  # between the scales at which edges are compared, when the scale is unknown
ROUGH = 1.3  # times the usual node spacing, for shapes that differ in detail
RESCALINGS = (1.35, 1.8, 2.4, 3.2)  # how much coarser either side is also described; 3.2 finds a tenth of the area


@dataclass(frozen=True)
class Effort:
    candidates: int
    seeds: int
    stretch: float = 0.0  # share of its length by which an edge may change
    colored: bool = False


QUICK = Effort(candidates=2000, seeds=6)
THOROUGH = Effort(candidates=5000, seeds=50)
THOROUGH_SCALED = Effort(candidates=6000, seeds=60)
RESCALED = Effort(candidates=3000, seeds=12)
STRETCHED = Effort(candidates=3000, seeds=20, stretch=0.12)
DEFORMED = Effort(candidates=1500, seeds=6, stretch=0.08)


def by_descriptors(problem: Problem, _: list[Candidate], effort: Effort) -> list[Candidate]:
    return as_candidates(matched(problem, problem.surfaces, effort))


def rescaled(problem: Problem, _: list[Candidate], ratio: float) -> list[Candidate]:
    """For an unknown scale: the side that shows more is described finer, and the other coarser."""
    own, factors = np.array([surface.spacing for surface in problem.surfaces]), np.array([ratio**0.3, ratio**-0.7])
    found = [matched(problem, problem.surfaces_at(*own * way), RESCALED) for way in (factors, factors[::-1])]
    return as_candidates(np.concatenate(found))


def whitened(problem: Problem, _: list[Candidate]) -> list[Candidate]:
    """For an affine map: stretched round, the two sides differ by a rotation."""
    if problem.colored:
        return []
    (first, before), (second, after) = spread(Cloud.whitened, (problem.source, problem.target))
    surfaces = spread(Cloud.surface, (first, second))
    return as_candidates(np.linalg.inv(after) @ matched(problem, (surfaces[0], surfaces[1]), QUICK) @ before)


def matched(problem: Problem, surfaces: tuple[Surface, Surface], effort: Effort) -> Array:
    spread(lambda surface: surface.descriptors, surfaces)
    effort = replace(effort, colored=problem.colored)
    model = "rigid" if problem.model == "rigid" else "similarity"
    return consistent_poses(*surfaces, candidate_pairs(*surfaces, effort), model, effort)


def candidate_pairs(source: Surface, target: Surface, effort: Effort) -> tuple[Array, Array, Array]:
    """Source samples, target samples and the sign of the target's normal, for the most alike descriptors."""
    first, second = source.descriptors[0], np.concatenate(target.descriptors)
    if effort.colored:
        first = np.hstack([first, source.color_descriptors])
        second = np.hstack([second, np.tile(target.color_descriptors, (2, 1))])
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


def consistent_poses(source: Surface, target: Surface, pairs: tuple[Array, ...], model: str, effort: Effort) -> Array:
    """Distinct rigid or similarity poses. The scale is sought near the ratio of the two spacings."""
    dim, ratio = source.points.shape[1], target.spacing / source.spacing
    rows, columns, signs = pairs
    here, there = source.points[rows], target.points[columns]
    normals = source.steady_normals(rows), signs[:, None] * target.steady_normals(columns)
    scales = [1.0] if model == "rigid" else ratio * SCALE_STEP ** np.arange(-2, 3)
    share = effort.stretch + (0 if model == "rigid" else 0.4 * (SCALE_STEP - 1))
    tolerances = LENGTH_TOLERANCE * target.spacing, share, ANGLE_TOLERANCE
    second = np.hstack([in_3d(there), in_3d(normals[1])])
    tables = [
        by_length_and_angle(np.hstack([in_3d(scale * here), in_3d(normals[0])]), second, rows, columns, tolerances)
        for scale in scales
    ]
    poses, spent = [], np.zeros(len(rows), bool)
    for kept in consistent_sets(tables, effort.seeds, spent):
        # The tips of the normals count too: they fix the turn about a thin strip of matches.
        tips = here[kept] + 2 * source.spacing * normals[0][kept], there[kept] + 2 * target.spacing * normals[1][kept]
        pose = fit_pose(model, np.vstack([here[kept], tips[0]]), np.vstack([there[kept], tips[1]]))
        reach = EXPLAINED * target.spacing + effort.stretch * scale_of(pose)
        spent |= lengths(move(pose, here) - there) < reach
        poses.append(pose)
    return np.reshape(poses, (-1, dim + 1, dim + 1))
