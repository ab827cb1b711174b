"""Whether a pose with a degenerate direction can really slide: displace it, and see what that costs.

The Hessian's smallest eigenvalue is noisy where a few small faces fix a pose, and knows nothing of free space.
"""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import lengths, move, small_motion, whitened_motions
from ..candidate import Candidate, Evidence, as_candidates, poses_of
from ..problem import Problem
from ..refine.samples import coarse_icp
from .calibration import score_of_fit
from .ranking import CLEAR
from .surfaces import pose_evidence

LOW_CONSTRAINT = 0.002  # under which a pose is displaced
DISPLACEMENT = 0.5  # radii of the smaller shape
RETURNED = 0.5  # share of that displacement, within which ICP has brought a pose back
TESTED = 3  # of the best poses


def with_slide_costs(problem: Problem, candidates: list[Candidate]) -> list[Evidence]:
    """The evidence for refined poses. Those that may be the answer, and may slide, also get their `slide_cost`."""
    found = pose_evidence(problem, candidates, queries=1000)
    scores = np.array([each.score for each in found])
    for row in np.argsort(-scores)[:TESTED]:
        if found[row].constraint < LOW_CONSTRAINT and scores[row] > scores.max() - CLEAR:
            found[row] = replace(found[row], slide_cost=slide_cost(problem, candidates[row].pose))
    return found


def slide_cost(problem: Problem, pose: Array) -> float:
    """The nats that `pose` loses at least, once displaced and refined. Infinite if ICP always brings it back."""
    # The smaller shape's anchors, in the target's frame.
    anchors = min(move(pose, problem.anchors[0]), problem.anchors[1], key=lambda points: points.var(0).sum())
    pivot, distance = anchors.mean(0), DISPLACEMENT * float(np.sqrt(anchors.var(0).sum()))
    motions = distance * whitened_motions(problem.pose_model, anchors - pivot, 1 / len(anchors)).T
    starts = problem.projected_to_lock(small_motion(problem.pose_model, np.vstack([motions, -motions]), pivot) @ pose)

    poses = poses_of(coarse_icp(problem, as_candidates([pose, *starts]), queries=400, width=2.0, steps=5))
    left = lengths(move(poses @ np.linalg.inv(poses[0]), anchors) - anchors).mean(1)
    displaced = poses[left > RETURNED * distance]
    if not len(displaced):
        return np.inf
    own, *others = map(score_of_fit, pose_evidence(problem, as_candidates([poses[0], *displaced]), queries=800))
    return own - max(others)
