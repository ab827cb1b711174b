"""Poses between small point sets, by the lengths of the edges between their outermost points."""

import numpy as np

from ..._base.aliases import Array
from ..._base.lazy_scipy import cdist
from ..._geometry.points.descriptors import outermost
from ..._matching.agreement import by_length
from ..._matching.sparse import consistent_sets
from ..._transforms.linear import fit_pose, is_sound, move
from ..candidate import Candidate, as_candidates
from ..problem import Problem

POINT_CANDIDATES = 2500  # pairs tried between two point sets
POINT_TOLERANCES = (0.01, 0.04)  # radii: for measured points, and for noisy ones
POINT_EDGES = 6e7  # edge comparisons for each tolerance, which bound the range of scales
POINT_SCALES = 4.0  # the scale is sought within this factor of the ratio of the radii
POINT_SEEDS = 30  # for each tolerance


def by_outermost(problem: Problem) -> list[Candidate]:
    """Poses from sparse FRGM on either side's outermost points."""
    source, target = problem.source, problem.target
    model = "rigid" if problem.model == "rigid" else "similarity"
    poses = from_points(source.points, target.points, model)
    if problem.model == "affine":
        before, after = source.whitened()[1], target.whitened()[1]
        round_ones = from_points(move(before, source.points), move(after, target.points), model)
        poses = np.concatenate([poses, np.linalg.inv(after) @ round_ones @ before])
    return as_candidates(poses[is_sound(poses)])


def from_points(source: Array, target: Array, model: str) -> Array:
    """Distinct rigid or similarity poses for points that have true correspondences, by edge lengths alone."""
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
