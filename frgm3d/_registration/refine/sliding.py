"""A deformation between large sets whose points have no partners yet.

Where points lie along a vessel or a sheet, a nearest neighbour tells the offset across it and nothing of the offset
along it. So each pair holds only in the directions in which its neighbours do not spread, and is free to slide.
"""

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._base.lazy_scipy import solve
from ..._geometry.cloud import Cloud
from ..._transforms.linear import dots, fit_pose, move, scale_of
from ..candidate import Bent, Candidate
from ..problem import Problem
from .growth import field_of

MOVED = 8000  # source points that the target's may choose among
SLIP = 0.01  # hold of a pair along its neighbours, beside that across them
INDEPENDENT = 0.3  # share of the pairs that count: neighbours repeat each other


def slid(problem: Problem, start: Candidate, reaches: Array, modes: int, asked: int) -> Candidate:
    """One step on the field's `modes` smoothest modes for each reach, in radii; `asked` points a side seek partners."""
    field, points, target = field_of(problem), problem.source.raw()[:MOVED], problem.target.raw()
    features = problem.kept("sliding features", lambda: field.features(points))
    holds = problem.kept("holds", lambda: _holds(problem.target))
    here, there = problem.landmarks or (points[:0], points[:0])
    moved, dim, amounts = start.places(points), points.shape[1], np.zeros((features.shape[1], points.shape[1]))
    pose, used = fit_pose("similarity", points, moved), slice(-modes, None)
    for reach in reaches * problem.target.radius:
        rows, columns, weights = _partners(moved, problem.target, reach, asked)
        weights = np.append(INDEPENDENT * weights / reach**2, np.full(len(here), 10 / reach**2))
        metrics = np.vstack([holds[columns], np.tile(np.eye(dim), (len(here), 1, 1))]) * weights[:, None, None]
        known = float(scale_of(pose)) * np.vstack([features[rows, used], field.features(here)[:, used]])
        offsets = np.vstack([target[columns] - move(pose, points[rows]), there - move(pose, here)])
        amounts[used] = float(scale_of(pose)) * _likeliest(known, metrics, offsets)
        moved = move(pose, points) + features[:, used] @ amounts[used]
    cost = 0.5 * np.sum((amounts / scale_of(pose)) ** 2)
    return Bent(pose, warp=field.warp(pose, amounts), noise=float(reach), cost=float(cost))


def _holds(cloud: Cloud) -> Array:
    """(n, d, d): 1 in the direction in which a point's neighbours spread least, and less in the others."""
    around = cloud.raw()[cloud.density().neighbours[:, :9]]
    around = around - around.mean(1, keepdims=True)
    spreads, axes = np.linalg.eigh(around.mT @ around)
    floor = 0.03 * spreads[:, -1:] + 1e-30
    return axes * np.maximum(((spreads[:, :1] + floor) / (spreads + floor)) ** 2, SLIP)[:, None] @ axes.mT


def _partners(moved: Array, target: Cloud, reach: float, asked: int) -> tuple[Array, Array, Array]:
    """Nearest neighbours both ways. One that the other side lacks is told by its partner preferring someone else."""
    tree, fixed = Tree(moved), target.raw()
    ahead, back = target.raw_tree().nearest(moved[:asked])[1], tree.nearest(fixed[:asked])[1]
    rows, columns = np.append(np.arange(len(ahead)), back), np.append(ahead, np.arange(len(back)))
    second = np.append(tree.nearest(fixed[ahead])[0], target.raw_tree().nearest(moved[back])[0])
    squares = dots(fixed[columns] - moved[rows], fixed[columns] - moved[rows])
    return rows, columns, 1 / (1 + (squares + 4 * (squares - second**2)) / (2 * reach) ** 2) ** 2


def _likeliest(features: Array, metrics: Array, offsets: Array) -> Array:
    """The (modes, d) amounts of unit prior variance that best give these offsets."""
    count, dim = features.shape[1], offsets.shape[1]
    stiffness = np.eye(dim * count).reshape(dim, count, dim, count)
    for a, b in zip(*np.triu_indices(dim)):
        stiffness[a, :, b] += (features.T * metrics[:, a, b]) @ features
    force = np.einsum("nab,nb->an", metrics, offsets) @ features
    solved = solve(stiffness.reshape(dim * count, -1), force.ravel(), assume_a="pos", check_finite=False)
    return solved.reshape(dim, count).T
