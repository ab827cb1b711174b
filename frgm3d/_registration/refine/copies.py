"""Where the two sides hold the very same points, as a moved copy does, the pose is exact."""

import numpy as np

from ..._base.aliases import Array
from ..._transforms.linear import generators, lengths, move
from ..._transforms.warps import GaussianWarp
from ..candidate import Bent, Candidate
from ..problem import Problem
from .robust import between_pairs, fit_pairs

TWIN = 0.25  # nearest over second nearest distance under which a point has a twin; chance gives a sixteenth
TWIN_REACH = 0.3  # radii within which a twin is sought
ASKED = 600  # source points
ROUNDING = 1e-5  # radii under which two points are the same


def snapped(problem: Problem, pose: Array) -> Candidate | None:
    """The pose that takes each point onto its twin; None if there are no twins."""
    model, partners = problem.pose_model, problem.target.raw()
    points, tree = problem.source.raw()[:ASKED], problem.target.raw_tree()
    for _ in range(8):
        distances, nearest = tree.several(move(pose, points), 2, TWIN_REACH * problem.target.radius)
        near = np.isfinite(distances[:, 1])
        twins = near & (distances[:, 0] < TWIN * distances[:, 1])
        if twins.sum() < max(0.15 * near.sum(), min(len(points), 12)):
            return None
        twins &= distances[:, 0] <= 3 * np.median(distances[twins, 0]) + 1e-12
        before, pose = pose, fit_pairs(model, points[twins], partners[nearest[twins, 0]], problem.lock)
        if np.abs(pose - before).max() < 1e-12:
            break
    moved, found = move(pose, points[twins]), partners[nearest[twins, 0]]
    if np.median(lengths(moved - found) / distances[twins, 1]) > TWIN / 3:
        return None
    system = between_pairs(model, points[twins], found, pose, problem.lock)
    noise = float(np.sqrt(np.mean(system.values**2))) + 1e-15
    errors = system.standard_errors(np.zeros(system.rows.shape[1]), noise)[0]
    return Candidate(pose, noise, exact=True, sigma_poses=errors @ pose, excess=1.0)


def unbent(pose: Array) -> GaussianWarp:
    nothing = np.zeros((0, len(pose) - 1))
    return GaussianWarp(pose, nothing, nothing, 1.0)


def as_copy(problem: Problem, pose: Array) -> Bent | None:
    """The map with no deformation, if the source's own points are all in the target, near where `pose` puts them."""
    if (exact := snapped(problem, pose)) is None or exact.noise > ROUNDING:
        return None
    gaps = problem.target.raw_tree().nearest(move(exact.pose, problem.source.raw()), 1.0)[0]
    if problem.landmarks is not None:
        gaps = np.append(gaps, lengths(move(exact.pose, problem.landmarks[0]) - problem.landmarks[1]))
    if gaps.max() > ROUNDING or len(gaps) < 2 * len(generators("similarity", problem.source.dim)):
        return None
    return Bent(exact.pose, ROUNDING / 3, exact=True, warp=unbent(exact.pose))
