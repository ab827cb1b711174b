"""The exact linear step between many points: one to one, where any point may stay unmatched."""

import numpy as np

from .._base.aliases import Array
from .._base.kdtree import Tree
from .._base.lazy_scipy import csr_array, min_weight_full_bipartite_matching

CHOICES = 4  # nearest partners that a point chooses among


def paired_within(moved: Array, target: Tree, reach: float | Array) -> tuple[Array, Array]:
    """The rows and partners of least squared distance, where staying unmatched costs as much as a point's `reach`."""
    reach = np.maximum(np.broadcast_to(reach, len(moved)), 1e-150)[:, None]
    distances, nearest = target.several(moved, min(CHOICES, target.size), float(reach.max(initial=0)))
    near = distances < reach
    rows = np.flatnonzero(near[:, 0])
    wanted = np.bincount(nearest[rows, 0], minlength=target.size)
    if wanted.max() <= 1:
        return rows, nearest[rows, 0]
    here, k = np.nonzero(near[rows])
    costs = np.append(1 + (distances / reach)[rows[here], k] ** 2, np.full(len(rows), 2.0))
    ends = np.append(here, np.arange(len(rows))), np.append(nearest[rows[here], k], target.size + np.arange(len(rows)))
    here, partners = min_weight_full_bipartite_matching(csr_array((costs, ends), (len(rows), target.size + len(rows))))
    return rows[here[partners < target.size]], partners[partners < target.size].astype(np.int64)
