"""How far apart two maps are: the mean distance between where they put a few points, over those points' own radius.

Poses are compared from both sides, since a shift that is small for a town is large for one house in it.
"""

from collections.abc import Sequence

import numpy as np

from .._base.aliases import Array
from .._base.jit import kernel
from .._transforms.linear import move
from .candidate import Candidate, poses_of
from .problem import Problem

POSE_ANCHORS = 10  # points a side that tell two poses apart
AS_GIVEN = 0.1  # separation from the identity, within which two shapes came aligned


def lies_as_given(problem: Problem, pose: Array) -> bool:
    """Whether the `pose` leaves the two shapes about as they came."""
    return bool(separation(*anchors_under(problem, np.array([pose, problem.as_given]))) < AS_GIVEN)


def anchors_under(problem: Problem, poses: Array) -> Array:
    """(poses, 2, anchors, d): a few points of the source under each pose, and of the target under its inverse."""
    here, there = (anchors[:POSE_ANCHORS] for anchors in problem.anchors)
    return np.stack([move(poses, here), move(np.linalg.inv(poses), there)], axis=1)


def moved_anchors(problem: Problem, candidates: Sequence[Candidate]) -> Array:
    """(candidates, sides, anchors, d): where each map takes a few points. A deformation has only the source's side."""
    if any(candidate.is_deformed for candidate in candidates):
        return np.array([candidate.apply(problem.anchors[0]) for candidate in candidates])[:, None]
    return anchors_under(problem, poses_of(candidates))


@kernel
def separation(first: Array, second: Array) -> float:
    """Between two entries of `moved_anchors`."""
    sides, count, dim = first.shape
    widest = 0.0
    for side in range(sides):
        distance = variance = 0.0
        for axis in range(dim):
            total = squares = 0.0
            for k in range(count):
                total, squares = total + first[side, k, axis], squares + first[side, k, axis] ** 2
            variance += squares / count - (total / count) ** 2
        for k in range(count):
            squared = 0.0
            for axis in range(dim):
                squared += (first[side, k, axis] - second[side, k, axis]) ** 2
            distance += np.sqrt(squared) / count
        widest = max(widest, distance / np.sqrt(max(variance, 1e-300)))
    return widest


@kernel
def distinct(places: Array, apart: float, most: int) -> Array:
    """The first `most` maps that are `apart` from each one before."""
    kept, count = np.empty(len(places), np.int64), 0
    for row in range(len(places)):
        if count == most:
            break
        is_new = True
        for k in range(count):
            if not separation(places[kept[k]], places[row]) > apart:
                is_new = False
                break
        kept[count] = row
        count += is_new
    return kept[:count]
