"""Poses of a contour, or a few probed points, on a dense surface. One side has no normals to describe it by."""

import numpy as np

from ..._base.lazy_scipy import Rotation
from ..._transforms.linear import move, pose_from
from ..candidate import Candidate, as_candidates
from ..problem import Problem

STARTS = 3000
SMALLEST = 0.25  # of the surface's radius: the least size tried for a contour of unknown scale


def scattered(problem: Problem) -> list[Candidate]:
    """Random poses all over the target, of random scale where that is free."""
    source, target, rng = problem.source, problem.target, np.random.default_rng(problem.source.seed)
    if source.dim == 3:
        linear = Rotation.random(STARTS, rng).as_matrix()
    else:
        linear = Rotation.from_euler("z", rng.uniform(0, 2 * np.pi, (STARTS, 1))).as_matrix()[:, :2, :2]
    if problem.model != "rigid":
        linear = linear * np.exp(rng.uniform(np.log(SMALLEST), 0.3, (STARTS, 1, 1)))
    # The middle of a contour is the middle of a chord of the surface.
    chords = target.core[rng.integers(len(target.core), size=(2, STARTS))]
    along = rng.uniform(0, 0.5, (STARTS, 1))
    poses = pose_from(linear, (1 - along) * chords[0] + along * chords[1])
    if problem.landmarks is not None:
        poses[:, :-1, -1] += problem.landmarks[1].mean(0) - move(poses, problem.landmarks[0]).mean(1)
    return as_candidates(poses)
