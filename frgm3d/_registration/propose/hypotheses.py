"""Poses from sparse FRGM: descriptors name candidate pairs, and the edges between them pick the consistent ones."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._geometry.descriptors import outermost
from ..._geometry.shape import in_3d
from ..._geometry.surface import Surface
from ..._matching.agreement import by_length, by_length_and_angle
from ..._matching.sparse import consistent_sets
from ..._threads import blocks, spread
from ..._transforms.linear import fit_pose, is_sound, lengths, move, scale_of
from ..._types import Array

LENGTH_TOLERANCE = 0.8  # node spacings: the two sides never share a node
ANGLE_TOLERANCE = 0.21  # difference of cosines, about 12°
EXPLAINED = 2.0  # node spacings within which a pose accounts for a candidate, which then seeds no other
SCALE_STEP = 1.07  # between the scales at which edges are compared, when the scale is unknown

POINT_CANDIDATES = 2500  # pairs tried between two bare point sets
POINT_TOLERANCES = (0.01, 0.04)  # radii: for measured points, and for noisy ones
POINT_EDGES = 6e7  # edge comparisons for each tolerance, which bound the range of scales
POINT_SCALES = 4.0  # the scale is sought within this factor of the ratio of the radii
POINT_SEEDS = 30  # for each tolerance


@dataclass(frozen=True)
class Effort:
    candidates: int
    seeds: int
    stretch: float = 0.0  # share of its length by which an edge may change
    colored: bool = False


def candidate_pairs(source: Surface, target: Surface, effort: Effort) -> tuple[Array, Array, Array]:
    """Source nodes, target nodes and the sign of the target's normal, for the most alike descriptors."""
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
    return best // each, columns, 1 - 2 * flipped


def from_surfaces(source: Surface, target: Surface, model: str, effort: Effort) -> Array:
    """Distinct rigid or similarity poses. The scale is sought near the ratio of the two spacings."""
    dim, ratio = source.points.shape[1], target.spacing / source.spacing
    rows, columns, signs = candidate_pairs(source, target, effort)
    here, there = source.points[source.nodes[rows]], target.points[target.nodes[columns]]
    normals = source.node_normals[rows], signs[:, None] * target.node_normals[columns]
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


def from_points(source: Array, target: Array, model: str) -> Array:
    """Distinct rigid or similarity poses for points that have true partners, by edge lengths alone."""
    dim = source.shape[1]
    count = min(len(source), max(6, int(np.sqrt(POINT_CANDIDATES * len(source) / len(target) / 1.3))))
    source, target = source[outermost(source, count)], target[outermost(target, POINT_CANDIDATES // count)]
    rows, columns = np.divmod(np.arange(len(source) * len(target)), len(target))
    first, second = cdist(source, source), cdist(target, target)
    poses = []
    for tolerance in POINT_TOLERANCES:
        step = tolerance / 1.5  # long edges are about three radii
        steps = 0 if model == "rigid" else int(min(np.log(POINT_SCALES) / step, POINT_EDGES / len(rows) ** 2 / 2))
        tables = [
            by_length(scale * first, second, rows, columns, tolerance * np.sqrt(scale))
            for scale in np.exp(step * np.arange(-steps, steps + 1))
        ]
        for kept in consistent_sets(tables, POINT_SEEDS):
            poses.append(fit_pose(model, source[rows[kept]], target[columns[kept]]))
    found = np.reshape(poses, (-1, dim + 1, dim + 1))
    return found[is_sound(found)]
