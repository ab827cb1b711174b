"""The paper's outlier removal."""

import numpy as np

from .._base.aliases import Array

RATIO = 3.0  # the paper's k


def ratio_test(distances: Array, ratio: float = RATIO) -> Array:
    """The columns within `ratio` times the nearest for some row; topped up with the nearest others to one a row."""
    kept = (distances <= ratio * distances.min(1, keepdims=True)).any(0)
    order = np.lexsort((distances.min(0), ~kept))
    return np.sort(order[: max(int(kept.sum()), len(distances))])
