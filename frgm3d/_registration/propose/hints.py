"""Poses that need no search: the caller's, and those that follow from the ones found."""

import itertools

import numpy as np

from ..._transforms.linear import pose_from, scale_of
from ..candidate import Candidate, as_candidates, poses_of
from ..problem import Problem

SAME_UNIT = 4.0  # ratio of the radii, within which two shapes may be in one frame
COMPOSED = 6  # leading poses whose differences are taken for symmetries


def from_landmarks(problem: Problem) -> list[Candidate]:
    """The pose that the caller's landmarks give, if there are any."""
    return [] if problem.landmarks is None else [Candidate(problem.landmark_pose())]


def from_init(problem: Problem) -> list[Candidate]:
    """The caller's pose, if there is one."""
    return [] if problem.init is None else [Candidate(problem.init)]


def as_given(problem: Problem) -> list[Candidate]:
    """The pose that the shapes came in, if they lie on each other in it."""
    source, target, pose = problem.source, problem.target, problem.as_given
    size = source.radius * scale_of(pose)
    are_near = np.linalg.norm(pose[:-1, -1]) < 2 * (size + target.radius)
    are_alike = problem.model == "rigid" or 1 / SAME_UNIT < size / target.radius < SAME_UNIT
    if problem.lock is not None:
        return [Candidate(problem.lock.base)]
    return [Candidate(pose)] if are_near and are_alike and np.linalg.det(pose) > 0 else []


def in_one_frame(problem: Problem) -> list[Candidate]:
    """The identity, if the shapes lie on each other as they came; and the same with their middles and sizes matched."""
    given = as_given(problem)
    return [*given, Candidate(np.eye(problem.dim + 1))] if given else []


def by_symmetry(problem: Problem, leaders: list[Candidate]) -> list[Candidate]:
    """A nearly symmetric shape's other poses: half turns about either side's axes, and leaders' differences again."""
    if not leaders:
        return []
    poses = poses_of(leaders[:COMPOSED])
    turns = [
        _half_turns(cloud.points[:20_000] if cloud.has_area else surface.points)
        for cloud, surface in zip(problem.clouds, problem.surfaces)
    ]
    differences = (poses[:, None] @ np.linalg.inv(poses))[~np.eye(len(poses), dtype=bool)]
    composed = (differences[:, None] @ poses[:2]).reshape(-1, *poses.shape[1:])
    return as_candidates(np.concatenate([poses[0] @ turns[0], turns[1] @ poses[0], composed]))


def _half_turns(points: np.ndarray) -> np.ndarray:
    dim, middle = points.shape[1], points.mean(0)
    axes = np.linalg.eigh((points - middle).T @ (points - middle))[1]
    signs = [flips for flips in itertools.product((1, -1), repeat=dim) if np.prod(flips) > 0 and min(flips) < 0]
    linear = np.array([axes * flips @ axes.T for flips in signs])
    return pose_from(linear, middle - linear @ middle)
