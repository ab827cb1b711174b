"""Poses between bare point sets, refined on all the points."""

from dataclasses import replace

import numpy as np

from ..._threads import spread
from ..._transforms.linear import fit_pose, is_sound, lengths, move
from ..._types import Array
from ..candidate import Candidate
from ..problem import Problem
from ..propose.alternation import sharpen
from .copies import snapped
from .robust import between_pairs

ASSIGNED = 400  # most points a side for one-to-one rounds; larger sets take nearest neighbours


def settled(problem: Problem, candidates: list[Candidate]) -> list[Candidate]:
    return spread(lambda candidate: _settled(problem, candidate), candidates)


def _settled(problem: Problem, candidate: Candidate) -> Candidate:
    source, target, noise = problem.source.points, problem.target.points, candidate.evidence.noise
    if max(len(source), len(target)) <= ASSIGNED:
        pose = sharpen(candidate.pose, source, target, problem.pose_model, 3.5 * noise)
    else:
        pose = _by_nearest(problem, candidate.pose, 4 * noise)
        if exact := snapped(problem, replace(candidate, pose=pose)):
            return exact
    moved = move(pose, source[:4000])
    gaps, nearest = problem.target.raw_tree().nearest(moved, 4 * noise)
    near = np.isfinite(gaps)
    if near.sum() <= source.shape[1]:
        return replace(candidate, pose=pose, noise=noise)
    system = between_pairs(problem.pose_model, moved[near], problem.target.raw()[nearest[near]])
    errors = system.standard_errors(
        np.zeros(system.rows.shape[1]), float(np.sqrt(np.mean(system.residuals**2))) + 1e-15
    )[0]
    return replace(candidate, pose=pose, noise=noise, sigma_poses=errors @ pose)


def _by_nearest(problem: Problem, pose: Array, reach: float) -> Array:
    source, target, tree = problem.source.points[:1000], problem.target.raw(), problem.target.raw_tree()
    for _ in range(25):
        distances, nearest = tree.nearest(move(pose, source), reach)
        near = np.isfinite(distances)
        if near.sum() <= source.shape[1]:
            break
        weights = (1 - (distances[near] / reach) ** 2) ** 2
        before, pose = pose, fit_pose(problem.pose_model, source[near], target[nearest[near]], weights)
        if not is_sound(pose) or lengths(move(pose, source) - move(before, source)).max() < 1e-4 * reach:
            return pose if is_sound(pose) else before
        reach = min(reach, 5 * float(np.median(distances[near])) + 1e-9)
    return pose
