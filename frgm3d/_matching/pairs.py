"""One-to-one correspondences between large point sets, by sparse linear assignment. Any point may stay unmatched."""

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.lazy_scipy import csr_array, min_weight_full_bipartite_matching

CHOICES = 4  # nearest neighbours that a point chooses among
SWEEPS = 3  # of Sinkhorn's algorithm in one step; the prices carry over


def paired_within(moved: Array, target: Tree, max_distance: float | Array) -> tuple[Array, Array]:
    """The one-to-one pairs of least squared distance, as rows (k,) of `moved` (m, d) and rows (k,) of `target`.

    Staying unmatched costs a point as much as a pair at `max_distance`, which is one number or (m,).
    """
    max_distance = np.maximum(np.broadcast_to(max_distance, len(moved)), 1e-150)[:, None]
    distances, nearest = target.several(moved, min(CHOICES, target.size), float(max_distance.max(initial=0)))
    near = distances < max_distance
    rows = np.flatnonzero(near[:, 0])
    claims = np.bincount(nearest[rows, 0], minlength=target.size)
    if claims.max() <= 1:
        return rows, nearest[rows, 0]
    here, k = np.nonzero(near[rows])
    # Each row gets a column of its own that stands for no match. Costs start at 1, as a sparse matrix has no zeros.
    costs = np.append(1 + (distances / max_distance)[rows[here], k] ** 2, np.full(len(rows), 2.0))
    ends = np.append(here, np.arange(len(rows))), np.append(nearest[rows[here], k], target.size + np.arange(len(rows)))
    here, columns = min_weight_full_bipartite_matching(csr_array((costs, ends), (len(rows), target.size + len(rows))))
    return rows[here[columns < target.size]], columns[columns < target.size].astype(np.int64)


def chances_of_pairs(odds: Array, nearest: Array) -> Array:
    """The soft form: (m, k) the chance that each point corresponds to each of its k `nearest` target rows.

    `odds` (m, k) are those of a pair against no match. The other points' claims on a target row lower them.
    """
    claims = odds / (1 + np.maximum(odds.sum(1, keepdims=True) - odds, 0))
    odds = odds / (1 + np.maximum(np.bincount(nearest.ravel(), claims.ravel())[nearest] - claims, 0))
    return odds / (1 + odds.sum(1, keepdims=True))


def soft_assignment_among(odds: Array, nearest: Array, prices: Array) -> Array:
    """`soft_assignment` where each of m points may only choose its k `nearest` target rows: the plan as (m, k).

    `odds` (m, k) are those of a pair against no match. `prices` (n,) are the columns' scalings, updated in place.
    """
    for _ in range(SWEEPS):
        plan = odds * prices[nearest]
        plan /= 1 + plan.sum(1, keepdims=True)
        taken = np.bincount(nearest.ravel(), plan.ravel(), len(prices))
        prices /= np.maximum(taken, prices)
    return plan
