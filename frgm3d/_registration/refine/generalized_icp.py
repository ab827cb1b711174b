"""A deformation between large point sets whose points have no correspondences of their own yet.

Where points lie along a vessel or a sheet, a nearest neighbour tells the offset across it and nothing of the offset
along it. So each pair counts only in the directions in which its neighbours do not spread, as in generalised ICP.
"""

import numpy as np

from ..._base.aliases import Array
from ..._base.kdtree import Tree
from ..._geometry.cloud import Cloud
from ..._transforms.linear import dots, fit_pose
from ..candidate import Candidate
from ..problem import Problem
from .loop import Scales, alternate
from .warped import NodeImages, Nodes, Warped, prior_of

MOVED = 8000  # source points that the target's may choose among
ALONG = 0.01  # weight of a residual along the neighbours, beside one across them
INDEPENDENT = 0.3  # share of the pairs that count: neighbours repeat each other


class NearestBothWays:
    """Nearest neighbours of `queries` points of either side. Its scale is the width of a Geman-McClure kernel."""

    def __init__(self, problem: Problem, queries: int) -> None:
        self._problem, self._queries = problem, queries
        self._metrics = problem.cached("across", lambda: _across(problem.target))

    def match(self, model: Warped, width: float) -> NodeImages:
        moved, fixed, fixed_tree = model.moved, self._problem.target.raw(), self._problem.target.raw_tree()
        tree = Tree(moved)
        ahead, back = fixed_tree.nearest(moved[: self._queries])[1], tree.nearest(fixed[: self._queries])[1]
        rows, columns = np.append(np.arange(len(ahead)), back), np.append(ahead, np.arange(len(back)))
        self._problem.work.add(2 * len(rows))
        # A point that the other side lacks is told by its neighbour having a much nearer one.
        reverse_gaps = np.append(tree.nearest(fixed[ahead])[0], fixed_tree.nearest(moved[back])[0])
        squares = dots(fixed[columns] - moved[rows], fixed[columns] - moved[rows])
        weights = 1 / (1 + (squares + 4 * (squares - reverse_gaps**2)) / (2 * width) ** 2) ** 2
        precisions = (INDEPENDENT * weights / width**2)[:, None, None] * self._metrics[columns]
        return NodeImages(rows, fixed[columns], precisions)


def generalized_icp(problem: Problem, start: Candidate, widths: Array, modes: int, queries: int) -> Candidate:
    """One step on the prior's `modes` smoothest modes for each of the kernel's `widths`, in radii."""
    points, widths = problem.source.raw()[:MOVED], widths * problem.target.radius
    nodes = problem.cached(
        ("sliding nodes", modes), lambda: Nodes.of(problem, points, prior_of(problem).smoothest(modes))
    )
    moved = start.apply(points)
    model = Warped(nodes, fit_pose("similarity", points, moved), moved)
    return alternate(model, NearestBothWays(problem, queries), Scales(widths)).as_candidate(float(widths[-1]))


def _across(cloud: Cloud) -> Array:
    """(n, d, d): 1 in the direction in which a point's neighbours spread least, and less in the others."""
    around = cloud.raw()[cloud.density().neighbours[:, :9]]
    around = around - around.mean(1, keepdims=True)
    spreads, axes = np.linalg.eigh(around.mT @ around)
    floor = 0.03 * spreads[:, -1:] + 1e-30
    return axes * np.maximum(((spreads[:, :1] + floor) / (spreads + floor)) ** 2, ALONG)[:, None] @ axes.mT
